//! Rows to records: what is refused, what is warned of and what is skipped.

use panjika_model::{Pen, Scope};
use panjika_sheets::{Answers, DateOrder, Kind, Options, Record, check};

use crate::files::{options, read, school, xlsx};

#[test]
fn a_bad_required_value_refuses_and_a_bad_optional_one_warns() {
    let read = read(
        xlsx(
            "Name|D.O.B.|Gender|Class|Aadhaar|Category
            Asha|31/02/2014|F|6
            Ravi|21/11/2015|M|6|999900000017|Purple
            Usha||F|6
            |21/11/2015|F|6
            Mira|21/11/2015|F|0",
        ),
        school(),
    );
    assert_eq!(read.brief(), ["Ravi 2015-11-21 M 6", "incomplete"]);
    assert_eq!(
        read.problems(),
        [
            (2, "bad_date"),
            (3, "bad_category"),
            (3, "bad_aadhaar"),
            (5, "required"),
            (6, "bad_class")
        ]
    );
    let problem = &read.rows[0].problems[0];
    assert_eq!(problem.column.as_deref(), Some("B"));
    assert_eq!(
        problem.message,
        "Sheet1, row 2, \"D.O.B.\": 31/02/2014 is not a date. Write it as day/month/year."
    );
    let wording = problem.wording.as_ref().unwrap();
    assert_eq!(wording.reason, "not_a_written_date");
    assert_eq!(
        serde_json::json!(wording.args),
        serde_json::json!({"subject": "31/02/2014", "at_sheet": "Sheet1", "at_row": "2", "at_header": "D.O.B."})
    );
}

#[test]
fn a_pen_column_takes_both_kinds_and_refuses_a_mistyped_one() {
    let pen = Pen::new("UP".parse().unwrap(), 2026, 0x1234567);
    let slip = pen.as_str().replace("123", "132");
    let lines =
        format!("PEN|Name\n{pen}|Asha\n20000000001|Ravi\nPEN-PENDING|Usha\n1|Mira\n{slip}|Tara");
    let read = read(xlsx(&lines), school());
    let ids = read
        .students()
        .into_iter()
        .map(|student| (student.pen.is_some(), student.udise_pen.is_some()));
    assert_eq!(
        Vec::from_iter(ids),
        [(true, false), (false, true), (false, false), (false, false)]
    );
    assert_eq!(read.problems(), [(6, "bad_pen")]);
}

#[test]
fn every_row_is_a_record_or_accounted_for() {
    let read = read(
        xlsx(
            "Class VI
            No|Name|DOB|Gender
            |Required|dd/mm/yyyy|M/F
            1|Asha|21/11/2015|F
            Total|1

            Class VII-A
            No|Name|DOB|Gender
            1|Total Singh|21/11/2014|M
            2
            |Principal's signature
            No|Father|DOB|Gender|Name
            1|Ram Lal|21/11/2014|M|Ravi",
        ),
        school(),
    );
    assert_eq!(
        read.brief(),
        ["Asha 2015-11-21 F 6", "Total Singh 2014-11-21 M 7A"]
    );
    assert_eq!(read.problems(), [(13, "second_table")]);
    let sheet = &read.survey.sheets[0];
    assert_eq!(sheet.skipped_row_count as usize + read.rows.len(), 13);
    assert_eq!(
        Vec::from_iter(sheet.skipped_rows.iter().map(|rows| rows.reason.as_str())).join(", "),
        "title, header, hints, total, blank, heading, repeated header, nothing in the mapped columns, \
         note or signature, header of another table"
    );
}

#[test]
fn the_order_of_day_and_month_is_decided_for_the_column() {
    let first_birth = |others: &str, date_order| {
        let rows = others
            .split_whitespace()
            .map(|date| format!("\nRavi|{date}|M|6"));
        let lines = format!(
            "Name|DOB|Sex|Class\nAsha|03/04/2015|F|6{}",
            String::from_iter(rows)
        );
        let answers = Answers {
            date_order,
            ..Answers::default()
        };
        let read = read(
            xlsx(&lines),
            Options {
                answers,
                ..school()
            },
        );
        read.survey.questions.first().map_or_else(
            || read.students()[0].date_of_birth.unwrap().to_string(),
            |question| question.code.clone(),
        )
    };
    assert_eq!(first_birth("", None), "2015-04-03");
    assert_eq!(first_birth("21/11/2015", None), "2015-04-03");
    assert_eq!(first_birth("11/21/2015", None), "2015-03-04");
    assert_eq!(first_birth("11/21/2015 21/11/2015", None), "date_order");
    assert_eq!(
        first_birth("11/21/2015 21/11/2015", Some(DateOrder::MonthFirst)),
        "2015-03-04"
    );
}

#[test]
fn codes_mean_what_the_header_says() {
    let lines = "Name|Gender (1-Female, 2-Male)|No. of Uniform Sets|MDM\nAsha|1|2|2";
    let coded = read(xlsx(lines), school());
    let asha = coded.students()[0];
    assert_eq!(
        (asha.gender, asha.uniform_received, asha.midday_meal),
        ("F".parse().ok(), Some(true), Some(false))
    );
    let binary = read(xlsx("Name|Gender\nAsha|1\nRavi|0"), school());
    assert_eq!(binary.problems(), [(2, "bad_gender"), (3, "bad_gender")]);
}

#[test]
fn parts_of_a_name_are_joined_once() {
    let read = read(
        xlsx("Surname|Name|Middle Name\nRao|Asha|R\nRao|Ravi Rao\n|Pooja"),
        school(),
    );
    let names = read
        .students()
        .into_iter()
        .filter_map(|student| student.full_name.as_deref());
    assert_eq!(Vec::from_iter(names), ["Asha R Rao", "Ravi Rao", "Pooja"]);
}

#[test]
fn a_legacy_font_is_named_as_the_cause() {
    let lines = "fo|kFkhZ dk uke,tUe frfFk,d{kk\njkds'k dqekj,21/11/2015,6\nxxu,21/11/2015,6";
    assert_eq!(
        read(lines, school()).problems(),
        [(2, "legacy_font"), (3, "legacy_font")]
    );
}

#[test]
fn no_report_holds_a_whole_secret_whatever_its_column() {
    let header = "Name|DOB|Gender|Class|Category|Aadhaar|Mobile|Father|PEN|Notes 9000000012";
    let rows = [
        "999900000016",
        "9999.0000.0016",
        "+91 90000-00012",
        "x9000000012",
    ]
    .map(|secret| [secret; 10].join("|"));
    let checked = check(xlsx(&format!("{header}\n{}", rows.join("\n"))), school()).unwrap();
    let shown = format!("{checked}{}", serde_json::to_string(&checked).unwrap())
        .replace([' ', '.', '-'], "");
    assert!(shown.contains("XXXXXXXX0016") && shown.contains("XXXXXX0012"));
    assert!(!shown.contains("999900000016") && !shown.contains("9000000012"));
}

#[test]
fn school_codes_are_padded_checked_and_not_repeated() {
    let list = "UDISE Code,School,District Code\n9251234567,GHS Agra,925\n9251234567,GHS Agra,925\n\
                09251234567,GHS Mathura,925\n9.25E+09,GHS Banda,925\n,GHS Etah,925\n3329010350,PUPS Alangulam,\n";
    let in_tamil_nadu = Options {
        scope: Scope::State("TN".parse().unwrap()),
        ..options(Kind::Schools)
    };
    let read = read(list, in_tamil_nadu);
    assert_eq!(
        read.problems(),
        [
            (3, "repeated_code"),
            (4, "repeated_code"),
            (5, "bad_school_code"),
            (6, "bad_school_code"),
            (7, "bad_school_code")
        ]
    );
    assert!(read.rows[1].problems[0].message.contains("row 2"));
    let loaded = read.rows.iter().filter_map(|row| match &row.record {
        Some(Record::School(school)) => {
            Some(format!("{} {}", school.udise_code, school.district_code?))
        }
        _ => None,
    });
    assert_eq!(Vec::from_iter(loaded), ["09251234567 0925"; 2]);
}
