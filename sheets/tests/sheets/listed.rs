//! Registers, meals, teachers, profiles and bank results, as clerks lay them out.

use panjika_sheets::{Kind, Options, check};
use serde_json::{Value, json};

use crate::files::options;

/// For each row its values or null, and then the codes of all problems and questions.
fn read(kind: Kind, file: impl Into<Vec<u8>>) -> (Vec<Value>, Vec<String>) {
    let options = Options {
        school: "09251234567".parse().ok(),
        month: "2026-09".parse().ok(),
        ..options(kind)
    };
    let checked = json!(check(file.into(), options).unwrap());
    let rows = checked["rows"].as_array().unwrap();
    let problems = [&checked]
        .into_iter()
        .chain(rows)
        .flat_map(|part| part["problems"].as_array().unwrap());
    (
        rows.iter()
            .map(|row| row[kind.as_str().trim_end_matches('s')].clone())
            .collect(),
        problems
            .map(|problem| problem["code"].as_str().unwrap().into())
            .filter(|code| code != "title_disagrees")
            .collect(),
    )
}

/// Each row as its name, its month and its first five days.
fn register(file: impl Into<Vec<u8>>) -> (Vec<String>, Vec<String>) {
    let (rows, problems) = read(Kind::Attendance, file);
    let said = |row: &Value| {
        let days: String = (1..=5)
            .map(|day| {
                row[format!("day_{day}")]
                    .as_str()
                    .map_or("-", |mark| &mark[..1])
            })
            .collect();
        format!("{} {} {days}", row["full_name"], row["month"]).replace('"', "")
    };
    (rows.iter().map(said).collect(), problems)
}

#[test]
fn a_registers_header_may_be_several_rows_deep() {
    let (days, week, child) = (",,1,2,3,4,5", ",,M,T,W,T,F", "7,Asha,P,A,L,H,P");
    for header in [
        format!("Adm No,Name,October 2026,,,,\n{days}"),
        format!("Adm No,Name,October 2026,,,,\n{days}\n{week}"),
        format!("Adm No,Name,October 2026,,,,\n{week}\n{days}"),
        format!("October 2026\n{days}\nAdm No,Name,M,T,W,T,F"),
        "October 2026\nAdm No,Name,1,2,3,4,5\n1,2,3,4,5,6,7".into(),
        "Adm No,Name,01/10/2026,02/10/2026,03/10/2026,04/10/2026,05/10/2026".into(),
    ] {
        assert_eq!(
            register(format!("{header}\n{child}")),
            (vec!["Asha 2026-10 pal-p".into()], vec![]),
            "{header}"
        );
    }
    assert_eq!(register("Roll,1,2,3\n1,P,P,A").1, ["missing_column"]);
}

#[test]
fn no_symbol_is_dropped_in_silence() {
    assert_eq!(
        register("Name,1,2,3,4,5\nAsha,×,✔️,❌,-,√"),
        (vec!["Asha 2026-09 apa-p".into()], vec![])
    );
    assert_eq!(
        register("Name,1,2,3,4,5\nAsha,X,/,.,*,P").1,
        ["bad_value"; 4]
    );
}

#[test]
fn marks_never_go_to_another_month() {
    for days in [
        "29-Sep,30-Sep,1-Oct",
        "29,30,1",
        "1-Oct,2-Oct,3-Oct",
        "01/09/2026,02/09/2026,03/10/2026",
    ] {
        assert_eq!(
            register(format!("Name,{days}\nAsha,P,P,A")).1,
            ["doubtful_column"],
            "{days}"
        );
    }
    let blocks =
        "August 2026\nName,1,2,3\nAsha,P,P,A\nMonth: September 2026\nName,1,2,3\nTara,A,P,P";
    assert_eq!(
        register(blocks),
        (
            vec!["Asha 2026-08 ppa--".into(), "Tara 2026-09 app--".into()],
            vec![]
        )
    );
    let dated = "Name,01/08/2026,02/08/2026\nAsha,P,A\nName,01/09/2026,02/09/2026\nTara,A,P";
    assert_eq!(register(dated).1, ["second_table"]);
}

#[test]
fn part_of_a_days_meals_is_not_taken_for_all() {
    let (rows, _) = read(
        Kind::Meals,
        "Date,Meals served,,\n,Boys,Girls,Total\n16/09/2026,1,2,3",
    );
    assert_eq!(rows[0]["meals_served"], 3);
    assert!(
        read(
            Kind::Meals,
            "Date,Meals served,\n,Boys,Girls\n16/09/2026,1,2"
        )
        .1[0]
            .ends_with("_column")
    );
    assert_eq!(
        read(
            Kind::Meals,
            "Date,Class,Meals\n16/09/2026,1,2\n16/09/2026,2,5"
        )
        .1,
        ["repeated_code"]
    );
}

#[test]
fn a_code_for_no_is_no_count() {
    let file = "UDISE Code,Girls Toilet (1-Yes 2-No),Computers (Y/N),Classrooms,Library,Latitude,Longitude\n09251234567,2,2,2,×,\"27,1\",78";
    let school = &read(Kind::Schools, file).0[0];
    assert_eq!(
        json!(
            [
                "girls_toilets",
                "computers",
                "classrooms",
                "library",
                "latitude"
            ]
            .map(|name| &school[name])
        ),
        json!([0, 0, 2, false, 27.1])
    );
}

#[test]
fn a_teacher_who_has_gone_is_not_read_as_serving() {
    let file = "Name,Sex,DOB,Status,Classes Taught,Qualification,Professional Qualification\nUma,F,21/03/1960,Retd.,6-8,B.A.,B.Ed\nRavi,M,21/03/1960,Suspended,,,";
    let (rows, problems) = read(Kind::Teachers, file);
    assert_eq!(
        json!([rows[0]["service"], rows[0]["level"], rows[1]]),
        json!(["retired", "upper_primary", null])
    );
    assert_eq!(rows[0]["professional_qualification"], "b_ed");
    assert_eq!(problems, ["bad_value"]);
}

#[test]
fn a_banks_columns_are_all_heeded() {
    let reference = "UP-R3FA9C21B7-L1-A1";
    let (rows, _) = read(
        Kind::Payments,
        format!("Txn Ref No,Txn Status,Amount Credited\n{reference},Pending,500"),
    );
    assert_eq!(
        rows,
        [json!({"reference": reference, "result": "pending", "amount": "500.00"})]
    );
    assert_eq!(
        read(
            Kind::Payments,
            format!("Reference,Status,Credit Status\n{reference},Success,Returned")
        )
        .1[0],
        "doubtful_column"
    );
}
