//! The same twelve children, saved in every way under `tests/samples`.

use panjika_sheets::check;
use serde_json::{Value, json};

use crate::files::{read, sample, school};

const CORE: &str = "full_name father_name gender school_udise_code current_class";

fn checked(name: &str) -> Value {
    serde_json::to_value(check(sample(name), school()).unwrap()).unwrap()
}

#[test]
fn every_sample_gives_the_twelve_children_in_the_columns_it_has() {
    let everything = "mother_name date_of_birth category admission_number aadhaar mobile";
    let expected = sample("expected.csv");
    let mut expected = csv::Reader::from_reader(expected.as_slice());
    let header = expected.headers().unwrap().clone();
    let children: Vec<_> = expected.records().map(Result::unwrap).collect();
    for (name, more) in [
        ("clean.xlsx", everything),
        ("excel-97.xls", everything),
        ("xlsx-named-xls.xls", everything),
        ("dates-1904.xlsx", everything),
        ("stray-far-cell.xlsx", everything),
        ("day-month-swapped.xlsx", everything),
        (
            "resaved-by-excel.csv",
            "mother_name date_of_birth category admission_number mobile",
        ),
        (
            "html-table.xls",
            "mother_name date_of_birth category admission_number mobile",
        ),
        (
            "udise-active-students.xlsx",
            "mother_name date_of_birth category admission_number",
        ),
        (
            "hindi-utf16.csv",
            "mother_name date_of_birth category admission_number",
        ),
        ("sheet-per-class.xlsx", "date_of_birth admission_number"),
        ("merged-header-and-total.xlsx", "mother_name date_of_birth"),
    ] {
        let checked = checked(name);
        assert_eq!(checked["questions"], json!([]), "{name}");
        let rows = checked["rows"].as_array().unwrap();
        assert_eq!(rows.len(), 12, "{name}");
        for (row, child) in rows.iter().zip(&children) {
            for (field, value) in header.iter().zip(child) {
                let expected = match field {
                    _ if !CORE.contains(field) && !more.contains(field) => Value::Null,
                    "aadhaar" => json!(format!("XXXX-XXXX-{}", &value[8..])),
                    "current_class" => json!(value.parse::<i8>().unwrap()),
                    _ => json!(value),
                };
                assert_eq!(
                    row["student"][field], expected,
                    "{name}, row {}, {field}",
                    row["row"]
                );
            }
        }
    }
}

#[test]
fn damage_by_excel_is_named_and_masked_values_make_no_noise() {
    for (name, expected) in [
        ("resaved-by-excel.csv", vec!["destroyed_number"; 12]),
        ("day-month-swapped.xlsx", vec!["day_month_swapped"; 6]),
        ("udise-active-students.xlsx", vec![]),
        ("html-table.xls", vec![]),
    ] {
        let read = read(sample(name), school());
        assert_eq!(
            Vec::from_iter(read.problems().iter().map(|(_, code)| *code)),
            expected,
            "{name}"
        );
    }
}

#[test]
fn a_list_with_pens_and_no_birth_dates_can_update_but_not_create() {
    let read = read(sample("udise-all-students.xlsx"), school());
    assert!(!read.survey.needs_mapping());
    assert_eq!(
        read.students()
            .iter()
            .filter(|student| student.udise_pen.is_some())
            .count(),
        12
    );

    let row = &checked("udise-all-students.xlsx")["rows"][0];
    assert_eq!((&row["row"], &row["student"]), (&json!(4), &Value::Null));
    assert_eq!(row["problems"][0]["field"], "date_of_birth");
    assert_eq!(row["problems"][0]["severity"], "error");
}

#[test]
fn the_report_names_what_was_skipped() {
    let report = |name| check(sample(name), school()).unwrap().to_string();
    assert!(report("sheet-per-class.xlsx").contains("Sheet \"Summary\" is left out."));
    assert!(report("merged-header-and-total.xlsx").ends_with(
        "Rows skipped: 1 (title), 16 (blank), 17 (total), 18 (note or signature)\n\n\
         12 rows: 12 fine, 0 with warnings, 0 refused."
    ));
}
