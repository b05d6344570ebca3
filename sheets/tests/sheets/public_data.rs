//! Real lists and headers from `../shared/data`, which is not part of the repository.

use std::io::Write;

use panjika_model::catalogue::STUDENT;
use panjika_sheets::{Book, Kind};
use serde_json::Value;

use crate::files::{options, read, school};

fn shared(name: &str) -> Option<Vec<u8>> {
    let bytes = std::fs::read(format!(
        "{}/../../shared/data/{name}",
        env!("CARGO_MANIFEST_DIR")
    ));
    if bytes.is_err() {
        // Not `eprintln!`, which the test harness hides when a test passes.
        let notice = format!("skipped: ../shared/data/{name} is not there\n");
        std::io::stderr().write_all(notice.as_bytes()).unwrap();
    }
    bytes.ok()
}

#[test]
fn real_headers_are_found_and_never_mistaken() {
    let Some(layouts) = shared("headers.jsonl") else {
        return;
    };
    let mut scored = 0;
    let mut labelled = 0;
    let mut found = 0;
    let mut wrong = 0;
    for layout in serde_json::Deserializer::from_slice(&layouts).into_iter::<Value>() {
        let layout = layout.unwrap();
        let columns = layout["columns"].as_array().unwrap();
        let mut csv = csv::Writer::from_writer(Vec::new());
        csv.write_record(
            columns
                .iter()
                .map(|column| column["header"].as_str().unwrap()),
        )
        .unwrap();
        let fields = read(csv.into_inner().unwrap(), school()).fields();
        for (column, field) in columns
            .iter()
            .zip(fields.split(' ').chain(std::iter::repeat("-")))
        {
            let label = column["field"].as_str().unwrap_or("-");
            // The labels know only the fields of format 1. A later field must not take their columns.
            let is_later = ["academic_year", "initial"].contains(&field)
                || STUDENT
                    .iter()
                    .any(|known| known.name == field && known.since > 1);
            if label != "?" && !(is_later && label == "-") {
                scored += 1;
                labelled += usize::from(label != "-");
                found += usize::from(label != "-" && field == label);
                wrong += usize::from(field != "-" && field != label);
            }
        }
    }
    println!(
        "{found} of {labelled} labelled columns found; {wrong} of {scored} scored columns wrong"
    );
    assert!(found * 100 >= labelled * 99 && wrong == 0);
}

#[test]
fn real_lists_load_but_for_their_unusable_and_repeated_codes() {
    for (name, kind, rows, unusable, repeated) in [
        ("schools/mixed-states.xlsx", Kind::Schools, 10_000, 4, 2),
        ("schools/tamil-nadu.csv", Kind::Schools, 11_817, 3, 0),
        ("schools/odd-codes.csv", Kind::Schools, 245, 5, 0),
        ("districts.csv", Kind::Districts, 740, 0, 0),
    ] {
        let Some(bytes) = shared(name) else { continue };
        let read = read(bytes, options(kind));
        let count = |wanted| {
            read.problems()
                .iter()
                .filter(|(_, code)| *code == wanted)
                .count()
        };
        assert!(!read.survey.needs_mapping(), "{name}");
        assert_eq!(
            (
                read.rows.len(),
                count("bad_school_code"),
                count("repeated_code")
            ),
            (rows, unusable, repeated),
            "{name}"
        );
        // One school there has the type 6, which is no type.
        let odd_values = usize::from(name.ends_with("odd-codes.csv"));
        assert_eq!(
            read.problems().len(),
            unusable + repeated + odd_values,
            "{name}"
        );
    }
}

#[test]
fn a_list_mangled_by_pdf_extraction_is_refused() {
    let Some(bytes) = shared("schools/delhi-from-pdf.csv") else {
        return;
    };
    assert_eq!(
        Book::open(bytes, options(Kind::Schools))
            .err()
            .unwrap()
            .code,
        "no_code_column"
    );
}

#[test]
fn no_real_name_is_taken_for_gibberish_or_for_nothing() {
    let Some(names) = shared("names/cmu_indian_names.tsv") else {
        return;
    };
    let names = String::from_utf8(names).unwrap();
    let names: Vec<&str> = names
        .split(['\t', '\n'])
        .filter(|name| name.chars().count() > 3)
        .collect();
    let rows = names
        .iter()
        .map(|name| format!("{},F\n", name.to_lowercase()));
    let read = read(
        format!("Name,Gender\n{}", String::from_iter(rows)),
        school(),
    );
    let refused = read
        .rows
        .iter()
        .flat_map(|row| &row.problems)
        .map(|problem| problem.message.as_str());
    assert_eq!(Vec::from_iter(refused), [""; 0]);
    assert_eq!(read.students().len(), names.len());
}

#[test]
fn a_districts_export_maps_with_no_question_and_names_its_year() {
    for year in ["2025-26", "2026-27"] {
        let Some(bytes) = shared(&format!("district/{year}.csv")) else {
            continue;
        };
        let read = read(bytes, options(Kind::Students));
        assert_eq!((read.asked(), read.remarks()), (vec![], vec![]));
        assert_eq!(read.students().len(), read.rows.len());
        assert!(read.rows.iter().all(|row| row.year == year.parse().ok()));
        let students = read.students();
        assert!(
            students
                .iter()
                .all(|child| child.state_student_id.is_some())
        );
    }
}
