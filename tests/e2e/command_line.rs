use serde_json::{Value, json};

use crate::fixtures::{SMALL, born, each, sample_file};
use crate::harness::{panjika, scratch};

#[test]
fn check_needs_no_server_and_its_exit_code_says_how_the_file_is() {
    let file = scratch("check").join("roster");
    let check = |content: &[u8]| {
        std::fs::write(&file, content).unwrap();
        let output = panjika()
            .arg("check")
            .arg(&file)
            .args(["--school", "09251234567", "--class", "-1", "--json"])
            .output()
            .unwrap();
        (
            output.status.code().unwrap(),
            serde_json::from_slice::<Value>(&output.stdout).unwrap(),
        )
    };
    let (code, report) = check(&sample_file("excel-97.xls"));
    assert_eq!(
        (code, &report["rows"][11]["student"]["full_name"]),
        (0, &json!("Tenzin Norbu"))
    );
    let (code, report) = check(b"Name,D.O.B.,Sex\nAsha,23/04/2021,F\nBina,31/02/2021,F");
    assert_eq!(
        json!([
            code,
            report["rows"][0]["student"]["current_class"],
            report["rows"][1]["student"]
        ]),
        json!([1, -1, null])
    );
    let (_, report) = check(b"Name,D.O.B.,House Colour");
    assert_eq!(
        each(report["sheets"][0]["columns"].as_array().unwrap(), "field"),
        ["full_name", "date_of_birth", "null"]
    );
    assert_eq!(check(b"%PDF-1.7").0, 2);
}

#[tokio::test]
async fn upload_asks_map_answers_and_the_result_is_saved() {
    let [school] = SMALL.fresh_schools("SK").await;
    let token = SMALL.run_ok(&[
        "token",
        "--role",
        "school",
        "--scope",
        school.as_str(),
        "--name",
        "Head Teacher",
    ]);
    let file = format!(
        "Name,Gender,Class,Date 1,Date 2\nDolma,F,6,{},2021-04-23\nTenzin,M,99,{0},2021-04-23",
        born()
    );
    std::fs::write(SMALL.folder.join("class six.csv"), file).unwrap();
    let run = |arguments: &[&str]| {
        let output = SMALL.run(&[arguments, &["--token", &token]].concat());
        (
            output.status.code().unwrap(),
            String::from_utf8(output.stdout).unwrap(),
        )
    };

    let (code, asked) = run(&["upload", "class six.csv"]);
    let id = asked.split_whitespace().nth(1).unwrap();
    assert!(
        code == 1 && asked.contains(&format!("panjika map {id} --map COLUMN=date_of_birth")),
        "{asked}"
    );
    let (code, loaded) = run(&["map", id, "--map", "Date 1=date_of_birth"]);
    assert!(
        code == 1
            && loaded.contains("2 rows: 1 created, 0 updated, 0 unchanged, 1 refused")
            && loaded.contains("row 3"),
        "{loaded}"
    );
    assert!(SMALL.folder.join("class six.result.xlsx").exists());
    assert_eq!(
        each(
            &SMALL
                .client("national")
                .items(&format!("students?school={school}"))
                .await,
            "updated_by"
        ),
        ["Head Teacher"]
    );
}

#[tokio::test]
async fn upload_takes_values_and_fails_when_a_table_is_skipped() {
    let [school] = SMALL.fresh_schools("SK").await;
    let file = format!(
        "Name,DOB,Sex,,Name,DOB,Sex\nPema,{},Meye,,Karma,23/04/2015,M",
        born()
    );
    std::fs::write(SMALL.folder.join("halves.csv"), file).unwrap();
    let output = SMALL.run(&[
        "upload",
        "halves.csv",
        "--school",
        school.as_str(),
        "--class",
        "6",
        "--value",
        "gender:meye=F",
    ]);
    let said = String::from_utf8(output.stdout).unwrap();
    assert!(
        said.contains("1 created") && said.contains("another table"),
        "{said}"
    );
    assert_eq!(output.status.code(), Some(1));
}
