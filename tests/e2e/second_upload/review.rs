//! What a preview shows, and what confirming it does.

use panjika_infra::sample;
use panjika_model::{SchoolCode, Year};
use serde_json::{Value, json};

use crate::fixtures::{SMALL, born, counts, each, text};
use crate::harness::Client;

pub(super) const NAMES: [&str; 8] = [
    "Asha Rani",
    "Vikram Rao",
    "Neha Joshi",
    "Farida Khan",
    "Joseph Mathew",
    "Lakshmi Iyer",
    "Gurpreet Kaur",
    "Tenzin Dolma",
];

/// A roster of some of `NAMES`, each with a number and a father of their own.
pub(super) fn roster(children: impl IntoIterator<Item = usize>, class: u8) -> String {
    let row = |child: usize| {
        let father = NAMES[(child + 3) % NAMES.len()];
        format!(
            "{},{father},{},F,{class},{}\n",
            NAMES[child],
            born(),
            101 + child
        )
    };
    let rows: String = children.into_iter().map(row).collect();
    format!("Student Name,Father Name,DOB,Gender,Class,Admission No\n{rows}")
}

pub(super) async fn school() -> (SchoolCode, Client) {
    let [school] = SMALL.fresh_schools("MZ").await;
    (school, SMALL.client(&format!("school:{school}")))
}

pub(super) fn path(upload: &Value, rest: &str) -> String {
    format!("uploads/{}/{rest}", text(&upload["id"]))
}

/// Posts to one of an upload's routes, and waits for the run that it starts.
pub(super) async fn rerun(client: &Client, upload: &Value, route: &str, body: Value) -> Value {
    let queued = client.post(&path(upload, route), body).await.expect(202);
    client.wait(&queued).await
}

async fn send(client: &Client, what: &str, file: String) -> Value {
    let queued = client.send_file(what, file).await.expect(202);
    client.wait(&queued).await
}

pub(super) async fn enrolled(client: &Client) -> Vec<Value> {
    client.items("students?sort=admission_number").await
}

fn codes(problems: &Value) -> Vec<String> {
    each(problems.as_array().unwrap(), "code")
}

#[tokio::test]
async fn a_preview_shows_its_changes_and_confirming_keeps_a_later_edit() {
    let (school, client) = school().await;
    let file = |rows: &str| {
        let rows = rows.replace("BORN", &born());
        format!("Student Name,DOB,Gender,Class,Admission No,Section,Mobile\n{rows}")
    };
    let first = "Asha Rani,BORN,F,6,1,A,9000000011\nVikram Rao,BORN,M,6,2,A,\n";
    client.upload("students", file(first)).await;
    let second = "Asha Rani,BORN,F,6,1,B,9000000022\nVikram Rao,BORN,M,6,2,B,\nNeha Joshi,BORN,F,6,3,B,9000000033\n";
    let preview = client.upload("students?dry_run=true", file(second)).await;

    let rows = client.rows(&preview).await;
    assert_eq!(each(&rows, "full_name"), NAMES[..3]);
    assert_eq!(
        rows[1]["changes"],
        json!([{"field": "section", "from": "A", "to": "B"}])
    );
    let mobiles = client.items(&path(&preview, "rows?field=mobile")).await;
    assert_eq!(each(&mobiles, "row"), ["2"]);
    let review = client.read(&path(&preview, "review")).await;
    let changes = review["changes"].as_array().unwrap();
    assert_eq!(each(changes, "field"), ["section", "mobile"]);
    assert_eq!(each(changes, "count"), ["2", "1"]);
    assert_eq!(changes[0]["examples"][1]["full_name"], "Vikram Rao");
    let counted = &review["schools"][0];
    assert_eq!(
        json!([
            counted["school_udise_code"],
            counted["created"],
            counted["updated"]
        ]),
        json!([school, 1, 2])
    );
    let samples = review["samples"].as_array().unwrap();
    assert_eq!(samples.len(), 3);
    for sample in samples {
        let student = &sample["student"];
        assert_eq!(
            json!([student["section"], student["academic_year"]]),
            json!(["B", Year::current()])
        );
    }
    let shown = json!([rows, review]).to_string();
    for mobile in ["9000000011", "9000000022", "9000000033"] {
        assert!(!shown.contains(mobile), "{shown}");
    }

    let vikram = format!("students/{}", text(&rows[1]["pen"]));
    client
        .patch(&vikram, json!({"section": "C"}))
        .await
        .expect(200);
    let done = rerun(&client, &preview, "confirm", json!({})).await;
    assert_eq!(each(&enrolled(&client).await, "section"), ["B", "C", "B"]);
    let rows = client.rows(&done).await;
    assert_eq!(rows.len(), 3);
    assert_eq!(codes(&rows[1]["problems"]), ["edited_since_preview"]);
}

#[tokio::test]
async fn classes_that_do_not_fit_the_year_are_asked_about_once() {
    let (_, client) = school().await;
    let this_year = Year::current();
    let last_year = this_year.previous();
    let for_year = |year| format!("students?year={year}");
    client.upload(&for_year(last_year), roster(0..4, 5)).await;
    let classes = async || each(&enrolled(&client).await, "current_class").concat();

    let kept = send(&client, &for_year(this_year), roster(0..4, 5)).await;
    assert_eq!(kept["questions"][0]["reason"], "year_question_kept");
    let settled = rerun(
        &client,
        &kept,
        &format!("mapping?year={last_year}"),
        json!({}),
    )
    .await;
    assert_eq!(counts(&settled), [0, 0, 4, 0]);

    let ahead = send(&client, "students", roster(0..4, 6)).await;
    let question = &ahead["questions"][0];
    assert_eq!(
        json!([ahead["status"], question["code"], question["years"]]),
        json!(["needs_mapping", "year", [this_year, last_year]])
    );
    assert_eq!(classes().await, "5555");
    let turned = rerun(
        &client,
        &ahead,
        &format!("mapping?year={this_year}"),
        json!({}),
    )
    .await;
    assert_eq!(counts(&turned), [0, 4, 0, 0]);
    assert_eq!(turned["problems"], json!([]));
    assert_eq!(classes().await, "6666");

    let old = send(&client, "students", roster(0..4, 5)).await;
    assert_eq!(old["questions"][0]["years"], json!([last_year, this_year]));
    let old = rerun(
        &client,
        &old,
        &format!("mapping?year={last_year}"),
        json!({}),
    )
    .await;
    assert_eq!(codes(&old["problems"]), ["older_file"]);
    assert_eq!(classes().await, "6666");

    let next = format!("students?dry_run=true&year={}", this_year.next());
    let repeating = send(&client, &next, roster(0..4, 6)).await;
    let route = format!("mapping?year={}", this_year.next());
    let repeating = rerun(&client, &repeating, &route, json!({})).await;
    assert_eq!(repeating["status"], "done");

    client.upload("students", roster([0], 7)).await;
    assert_eq!(classes().await, "7666");
}

#[tokio::test]
async fn a_file_that_looks_like_a_mistake_says_so_first() {
    let (_, client) = school().await;
    let in_section = |section: &str| {
        let file = roster(0..4, 6).replace('\n', &format!(",{section}\n"));
        file.replacen(&format!("No,{section}"), "No,Section", 1)
    };
    for section in ["A", "B"] {
        let upload = client.upload("students", in_section(section)).await;
        assert_eq!(upload["problems"], json!([]));
    }
    for (file, expected) in [
        (in_section("A"), "older_file"),
        (roster(0..4, 8), "most_classes_changed"),
        (roster([0], 6), "most_absent"),
        (roster(4..8, 6), "another_school most_absent"),
    ] {
        let preview = client.upload("students?dry_run=true", file).await;
        assert_eq!(codes(&preview["problems"]).join(" "), expected);
        let review = client.read(&path(&preview, "review")).await;
        assert_eq!(codes(&review["warnings"]).join(" "), expected);
    }
}

#[tokio::test]
async fn a_mapping_is_remembered_only_once_it_is_confirmed() {
    let (_, client) = school().await;
    let preview = async || {
        client
            .upload("students?dry_run=true", roster(0..2, 6))
            .await
    };
    let first_column = |upload: Value| text(&upload["sheets"][0]["columns"][0]["field"]);
    let swap = json!({"columns": [{"column": "A", "field": "father_name"}, {"column": "B", "field": "full_name"}]});
    let swapped = rerun(&client, &preview().await, "mapping", swap).await;
    assert_eq!(first_column(preview().await), "full_name");
    rerun(&client, &swapped, "confirm", json!({})).await;
    assert_eq!(first_column(preview().await), "father_name");
}

#[tokio::test]
async fn the_command_line_answers_the_year_counts_the_absent_and_undoes() {
    let (school, client) = school().await;
    let this_year = Year::current();
    let first = format!("students?year={}", this_year.previous());
    client.upload(&first, roster(0..5, 5)).await;
    let file = format!("{school}.csv");
    std::fs::write(SMALL.folder.join(&file), roster(0..4, 6)).unwrap();
    let run = |arguments: &[&str], code: i32, expected: &str| {
        let output = SMALL.run(&[arguments, &["--token", client.token()]].concat());
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(
            output.status.code() == Some(code) && said.contains(expected),
            "{said}"
        );
        said
    };
    let asked = run(&["upload", &file], 1, &format!("--year {this_year}|"));
    let id = asked.split_whitespace().nth(1).unwrap();
    let year = this_year.to_string();
    run(&["map", id, "--year", &year], 0, "absent from the file: 1.");
    let classes = async || each(&enrolled(&client).await, "current_class").concat();
    run(&["undo", id, "--dry-run"], 0, "4 undone");
    assert_eq!(classes().await, "66665");
    run(&["undo", id], 0, "4 undone");
    assert_eq!(classes().await, "55555");
}

#[tokio::test]
async fn a_long_file_that_starts_with_new_children_is_asked_its_year_too() {
    let schools = SMALL.fresh_schools::<4>("NL").await;
    let client = SMALL.client("state:NL");
    let in_class = |class: &'static str| {
        sample::students(700_000..700_600, &schools).map(move |row| {
            let mut row = sample::a_year_earlier(sample::in_class_one(row));
            row[7] = class.into();
            row
        })
    };
    let last_year = format!("students?year={}", Year::current().previous());
    let earlier = sample::students_csv(in_class("1"));
    client.upload(&last_year, earlier).await;
    let new = sample::students(710_000..712_000, &schools);
    let asked = send(
        &client,
        "students",
        sample::students_csv(new.chain(in_class("2"))),
    )
    .await;
    assert_eq!(
        json!([asked["rows"], asked["questions"][0]["code"]]),
        json!([0, "year"])
    );
}
