//! Taking a child out of a file.

use std::collections::BTreeSet;

use panjika_model::{Aadhaar, Pen, StoredAadhaar, Student, StudentFields, Year, now};
use panjika_sheets::{Book, DELETED_FILE, Options, Record, Sought};
use rust_xlsxwriter::Format;

use crate::files::{Read, SCHOOL, read, refusal, sample, school, workbook, xlsx};

const AADHAAR: &str = "999900000016";

fn digest(number: &Aadhaar) -> [u8; 16] {
    let mut digest = [0; 16];
    digest[..12].copy_from_slice(number.expose().as_bytes());
    digest
}

fn pen() -> Pen {
    Pen::new("UP".parse().unwrap(), 2026, 7)
}

fn sought(fields: &StudentFields) -> Sought {
    let school = fields.school_udise_code.unwrap();
    let known = StudentFields {
        pen: Some(pen()),
        ..fields.clone()
    };
    let mut child = Student::new(
        known,
        school.default_district(),
        Year::starting(2026),
        "",
        now(),
    )
    .unwrap();
    child.aadhaar = fields.aadhaar.as_ref().map(|number| StoredAadhaar {
        digest: digest(number),
        last_four: 16,
    });
    let mut sought = Sought::default();
    sought.add(&child);
    sought
}

fn asha() -> Sought {
    let lines = format!(
        "Name|Father|DOB|Gender|Class|Admission No|Aadhaar|EMIS No\n\
         Asha Rani|Mohan Lal|25/03/2014|F|6|101|{AADHAAR}|1012345671"
    );
    sought(read(xlsx(&lines), school()).students()[0])
}

fn redacted(file: &[u8], sought: &Sought) -> Vec<u8> {
    let mut book = Book::open(file.to_vec(), school()).unwrap();
    let found = book.search(sought, &BTreeSet::new(), &digest).unwrap();
    book.redact(sought, &found).unwrap().0
}

fn positions(read: &Read) -> Vec<(usize, u32)> {
    read.rows.iter().map(|row| (row.sheet, row.row)).collect()
}

#[test]
fn a_row_is_the_childs_by_an_id_or_by_name_and_birth_and_a_namesakes_is_not() {
    let by_pen = format!("PEN|Section\n{}|A", pen());
    let elsewhere = "Name|DOB|UDISE Code\nAsha Rani|25/03/2014|09259999999";
    let here = format!("Name|DOB|UDISE Code\nAsha Rani|25/03/2014|{SCHOOL}");
    for (lines, is_child) in [
        (by_pen.as_str(), true),
        ("Name|Remarks\nA. R.|9999 0000 0016", true),
        ("Admission No|Section\n0101|A", true),
        ("EMIS No|Class\n1012345671|7", true),
        (&here, true),
        ("Name|DOB\nRANI ASHA|2014-03-25", true),
        ("Name|DOB|Class\nAsha Rani|25/03/2014|99", true),
        ("Name|Father|DOB\nAsha Rani|Mohan Lal|31/02/2014", true),
        (
            "Name|DOB|Admission No\nAsha Rani Verma|26/03/2014|101",
            true,
        ),
        (
            "Name|Father|DOB|EMIS No\nAsha Rani|Mohan Lal|25/03/2014|1012345672",
            true,
        ),
        ("Aa|Bb|Cc\nAsha|Rani|25 March 2014", true),
        ("Name|DOB\nAsha Rani|16/07/2016", false),
        ("Name|Father|DOB\nAsha Rani|Suresh Rao|25/03/2014", false),
        ("Name|Father|DOB\nAsha Rani|Mohan Lal|16/07/2016", false),
        ("Name|Father|DOB\nKiran Rani|Mohan Lal|25/03/2014", false),
        ("Name|DOB|Admission No\nAsha Rani|25/03/2014|202", false),
        ("Name|DOB|EMIS No\nAsha Rani|25/03/2014|1012345672", false),
        ("Name|Mother|DOB\nRavi|Asha Rani|25/03/2014", false),
        ("Name|DOB|Admission No\nVikram Rao|14/08/2014|101", false),
        (elsewhere, false),
    ] {
        let mut book = Book::open(xlsx(lines), school()).unwrap();
        let found = book.search(&asha(), &BTreeSet::new(), &digest).unwrap();
        assert_eq!(!found.is_empty(), is_child, "{lines}");
    }
}

#[test]
fn every_format_keeps_its_other_rows_and_their_numbers() {
    for name in [
        "clean.xlsx",
        "dates-1904.xlsx",
        "day-month-swapped.xlsx",
        "excel-97.xls",
        "hindi-utf16.csv",
        "html-table.xls",
        "merged-header-and-total.xlsx",
        "resaved-by-excel.csv",
        "sheet-per-class.xlsx",
    ] {
        let mut file = sample(name);
        let original = read(file.clone(), school());
        let mut expected = Vec::from_iter(original.rows.iter().map(|row| row.record.clone()));
        // A copy can be redacted again.
        for index in [0, 3] {
            let Some(Record::Student(child)) = expected[index].take() else {
                panic!("{name} has no child in row {index}");
            };
            file = redacted(&file, &sought(&child));
            let copy = read(file.clone(), school());
            assert_eq!(positions(&copy), positions(&original), "{name}");
            assert_eq!(copy.fields(), original.fields(), "{name}");
            assert_eq!(copy.rows[index].problems[0].code, "erased", "{name}");
            let records = Vec::from_iter(copy.rows.iter().map(|row| row.record.clone()));
            assert_eq!(records, expected, "{name}");
            let survey = format!("{:?}", copy.survey);
            assert!(!survey.contains(&child.full_name.unwrap()), "{name}");
        }
    }
}

#[test]
fn what_the_childs_row_showed_about_a_column_still_holds() {
    let file = xlsx("Name|DOB|Gender|वर्ग\nAsha Rani|03/25/2014|F|6\nRavi|08/04/2014|M|6");
    let copy = read(redacted(&file, &asha()), school());
    assert_eq!(copy.brief(), ["Ravi 2014-08-04 M 6"]);

    let alone = xlsx("Name|DOB|Gender|वर्ग\nAsha Rani|25/03/2014|F|6");
    let copy = read(redacted(&alone, &asha()), school());
    assert_eq!(
        (copy.problems(), copy.asked()),
        (vec![(2, "erased")], vec![])
    );
}

#[test]
fn a_cell_that_is_merged_over_a_sibling_stays_theirs() {
    let lines = "Name|DOB|Gender|Class\nAsha Rani|25/03/2014|F|\nRavi|14/08/2014|M|";
    let mut file = workbook(&[("Sheet1", lines)]);
    let sheet = file.worksheet_from_index(0).unwrap();
    sheet.merge_range(1, 3, 2, 3, "6", &Format::new()).unwrap();
    let copy = read(redacted(&file.save_to_buffer().unwrap(), &asha()), school());
    assert_eq!(copy.brief(), ["Ravi 2014-08-14 M 6"]);
}

#[test]
fn sheets_that_are_not_read_and_remarks_about_the_child_are_redacted_too() {
    let list = format!(
        "Name|DOB|Gender|Class|problems\nRavi|14/08/2014|M|6|May be Asha Rani ({})",
        pen()
    );
    let other = "Name|DOB|Gender|Class\nAsha Rani|25/03/2014|F|6\nUsha|16/07/2016|F|4";
    let mut file = workbook(&[("VI", &list), ("Staff", other)]);
    let copy = redacted(&file.save_to_buffer().unwrap(), &asha());
    let answers = r#"{"columns": [{"sheet": "Staff", "column": "A", "field": "full_name"}]}"#;
    let both = Options {
        answers: serde_json::from_str(answers).unwrap(),
        ..school()
    };
    let copy = read(copy, both);
    assert_eq!(copy.brief(), ["Ravi 2014-08-14 M 6", "Usha 2016-07-16 F 4"]);
    assert!(!format!("{:?}", copy.survey).contains("Asha"));
}

#[test]
fn a_deleted_or_damaged_copy_is_refused() {
    assert_eq!(refusal(DELETED_FILE), "erased");
    let copy = redacted(&xlsx("Name|DOB\nAsha Rani|25/03/2014"), &asha());
    assert_eq!(refusal(&copy[..copy.len() - 30]), "damaged_file");
}

#[test]
fn the_copy_keeps_its_struck_and_hidden_rows() {
    let file = sample("looks.xls");
    let first = read(file.clone(), school()).students()[0].clone();
    let copy = read(redacted(&file, &sought(&first)), school());
    assert_eq!(
        copy.problems()[..3],
        [(2, "erased"), (3, "struck_row"), (4, "hidden_row")]
    );
    assert_eq!(copy.column("admission_number")[0], "A-008");
}
