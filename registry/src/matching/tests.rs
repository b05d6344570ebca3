use std::sync::LazyLock;

use panjika_access::{KeyFile, Vault};
use panjika_model::{
    Caller, Class, Outcome, Pen, RowOutcome, School, SchoolMap, Scope, Stamp, Student,
    StudentFields, Year, now,
};

use super::{Candidates, KeyedRow, Progress, RowKeys, Setting};

static VAULT: LazyLock<Vault> =
    LazyLock::new(|| Vault::new(&KeyFile::generate(true).unwrap()).unwrap());

fn pen(serial: u32) -> Pen {
    Pen::new("UP".parse().unwrap(), 2026, serial)
}

/// `name|born|father|mother|admission|id`, where the id is an Aadhaar number or `#n`, the nth PEN issued.
fn fields(row: &str) -> StudentFields {
    let cell = |index| row.split('|').nth(index).filter(|text| !text.is_empty());
    StudentFields {
        full_name: cell(0).map(Into::into),
        date_of_birth: cell(1).map(|text| text.parse().unwrap()),
        father_name: cell(2).map(Into::into),
        mother_name: cell(3).map(Into::into),
        admission_number: cell(4).map(Into::into),
        aadhaar: cell(5).and_then(|text| text.parse().ok()),
        pen: cell(5)
            .and_then(|text| text.strip_prefix('#'))
            .map(|serial| pen(serial.parse().unwrap())),
        gender: "F".parse().ok(),
        current_class: Class::try_from(6).ok(),
        school_udise_code: "09251234567".parse().ok(),
        ..Default::default()
    }
}

/// Returns, for each row, its outcome, which child it was about, and its problems' codes.
fn upload(stored: &mut Vec<Student>, rows: &[&str]) -> Vec<String> {
    let rows: Vec<StudentFields> = rows.iter().map(|row| fields(row)).collect();
    let keys: Vec<RowKeys> = rows.iter().map(|row| RowKeys::of(row, &VAULT)).collect();
    let entries: Vec<KeyedRow> = rows
        .iter()
        .zip(&keys)
        .map(|(row, keys)| KeyedRow::new(2, row, row.school_udise_code, keys))
        .collect();
    let code = rows[0].school_udise_code.unwrap();
    let schools = SchoolMap::from([(code, School::provisional(code, now()))]);
    let caller = Caller::operator("tester", Scope::National);
    let mut candidates = Candidates::default();
    let mut pens = (stored.len() as u32..).map(pen);
    candidates.add_stored(std::mem::take(stored));
    let outcomes = candidates.settle(
        &entries,
        &Setting::new(&schools, Some(Year::current()), Stamp::now(&caller)),
        &Progress::default(),
        &mut pens,
    );
    *stored = candidates
        .records
        .into_iter()
        .map(|record| record.student)
        .collect();
    let describe = |result: &RowOutcome| {
        let child = stored
            .iter()
            .position(|student| Some(student.pen) == result.pen)
            .map(|position| format!(" #{position}"));
        let codes: String = result
            .problems
            .iter()
            .map(|problem| format!(" {}", problem.code))
            .collect();
        format!(
            "{}{}{codes}",
            result.outcome.as_str(),
            child.unwrap_or_default()
        )
    };
    outcomes.iter().map(describe).collect()
}

const RIYA: &str = "Riya Verma|2015-11-21|Manoj Verma|Kavita Verma|0102|999900000016";
const SIYA: &str = "Siya Verma|2015-11-21|Manoj Verma|Kavita Verma|0103|999900000028";
const POOJA: &str = "Pooja|2014-07-01|Ram Prasad|Geeta Devi|0105|999900000044";
const OTHER_POOJA: &str = "Pooja|2014-07-01|Shyam Lal|Meena Devi|0106|999900000059";

#[test]
fn a_row_is_tied_to_the_right_child_or_to_none() {
    for (row, expected) in [
        (RIYA, "unchanged #0"),
        ("Riya Verma|2015-11-21|||102", "unchanged #0"),
        ("VERMA RIYA|2015-11-21", "updated #0"),
        ("Riya Kumari Verma|2015-11-21|||0102", "updated #0"),
        ("Riya Verma|2015-11-12|Manoj Verma||0102", "updated #0"),
        ("Riya Verma|2015-11-21|Manoj Verma||7001", "updated #0"),
        ("Meera Verma|2015-11-21||||#0", "updated #0"),
        ("|||Kavita Devi Verma||#0", "updated #0"),
        ("Pooja||Shyam Lal", "unchanged #3"),
        ("Puja|2014-07-01|Ram Prasad", "updated #2"),
        ("Pooja|2014-07-01", "rejected ambiguous doubtful_match"),
        (
            "Meera Verma|2015-11-21|Manoj Verma|Kavita Verma",
            "created #4",
        ),
        ("Diya Verma|2015-11-21|Manoj Verma||0200", "created #4"),
        (
            "Meera Khan|2013-02-02|||0102",
            "created #4 repeated_admission_number",
        ),
        ("Riya Kumari Verma|2015-11-21", "updated #0"),
        ("Riya Verma|2014-11-21|Manoj Verma", "updated #0"),
        ("Pooja|2014-07-01|Mohan Das|Sita Devi", "created #4"),
        ("Pooja|2014-07-01|||0200", "created #4 possible_duplicate"),
        (
            "Diya Verma|2015-11-21|Manoj Verma|Kavita Verma",
            "rejected doubtful_match",
        ),
        (
            "Diya Verma|2015-11-21|Manoj Verma|Kavita Verma|0102",
            "rejected doubtful_match",
        ),
        (
            "Diya Verma|2015-11-21|Manoj Verma|Kavita Verma||999900000016",
            "rejected different_child",
        ),
        (
            "Siya Verma|2015-11-21|Manoj Verma|Kavita Verma||#0",
            "rejected different_child",
        ),
        (
            "Pooja|2014-07-01|Shyam Lal|||999900000044",
            "rejected different_child",
        ),
        ("Arif Khan|2012-01-01||||#0", "rejected different_child"),
        ("Riya Verma|2015-11-21||||#9", "rejected unknown_pen"),
        ("Anita||Suresh", "rejected required"),
    ] {
        let mut stored = Vec::new();
        upload(&mut stored, &[RIYA, SIYA, POOJA, OTHER_POOJA]);
        let before = stored.clone();
        assert_eq!(upload(&mut stored, &[row]), [expected], "{row}");
        if !expected.starts_with(Outcome::Updated.as_str()) {
            assert_eq!(stored[..4], before, "{row}");
        }
    }
}

#[test]
fn a_file_means_the_same_the_second_time() {
    let cases: [(&[&str], &[&str]); 5] = [
        (&[RIYA, RIYA], &["created #0", "unchanged #0 repeated_row"]),
        (
            &["Riya Verma|2015-11-21", RIYA],
            &["created #0", "updated #0 repeated_row"],
        ),
        (
            &["Pooja|2014-07-01|||1", "Pooja|2014-07-01|||2"],
            &["created #0", "created #1 possible_duplicate"],
        ),
        (
            &[
                "Pooja|2014-07-01|Ram Prasad||7",
                "Pooja|2014-07-01|Shyam Lal||7",
            ],
            &["created #0", "created #1 repeated_admission_number"],
        ),
        (
            &[RIYA, "Siya Verma|2015-11-21|Manoj Verma|||999900000016"],
            &["created #0", "rejected different_child"],
        ),
    ];
    for (rows, expected) in cases {
        let mut stored = Vec::new();
        assert_eq!(upload(&mut stored, rows), expected);
        let after_one = stored.clone();
        upload(&mut stored, rows);
        assert_eq!(stored, after_one, "{rows:?}");
    }
}

#[test]
fn a_close_name_listed_first_cannot_take_the_record_of_an_exact_one() {
    let mut stored = Vec::new();
    upload(&mut stored, &["Riya Verma|2015-11-21|||7"]);
    let outcomes = upload(
        &mut stored,
        &[
            "Riya Rani Verma|2015-11-21|||7",
            "Riya Verma|2015-11-21|||7",
        ],
    );
    assert_eq!(
        outcomes,
        ["created #1 repeated_admission_number", "unchanged #0"]
    );
}
