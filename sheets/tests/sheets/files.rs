//! Small files for tests, and the reading of them.

use std::io::{Cursor, Write};
use std::ops::ControlFlow;

use panjika_model::StudentFields;
use panjika_sheets::{Book, Kind, Options, Record, Row, Survey};
use rust_xlsxwriter::Workbook;
use zip::write::SimpleFileOptions;

pub(crate) const SCHOOL: &str = "09251234567";

pub(crate) fn options(kind: Kind) -> Options {
    Options {
        today: "2026-07-01".parse().unwrap(),
        ..Options::new(kind)
    }
}

/// Students of one school.
pub(crate) fn school() -> Options {
    Options {
        school: SCHOOL.parse().ok(),
        ..options(Kind::Students)
    }
}

/// Students of one school and class.
pub(crate) fn class(number: i64) -> Options {
    Options {
        class: number.try_into().ok(),
        ..school()
    }
}

/// Another kind of file from one school.
pub(crate) fn of_school(kind: Kind) -> Options {
    Options { kind, ..school() }
}

pub(crate) fn sample(name: &str) -> Vec<u8> {
    std::fs::read(format!(
        "{}/tests/samples/{name}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

/// One of the small files that the release got wrong.
pub(crate) fn case(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/cases/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// A workbook of named sheets, each given as lines of cells separated by `|`.
pub(crate) fn workbook(sheets: &[(&str, &str)]) -> Workbook {
    let mut workbook = Workbook::new();
    for (name, lines) in sheets {
        let sheet = workbook.add_worksheet().set_name(*name).unwrap();
        for (row, line) in (0..).zip(lines.lines()) {
            sheet
                .write_row(row, 0, line.split('|').map(str::trim))
                .unwrap();
        }
    }
    workbook
}

pub(crate) fn xlsx(lines: &str) -> Vec<u8> {
    workbook(&[("Sheet1", lines)]).save_to_buffer().unwrap()
}

pub(crate) fn zip(parts: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in parts {
        zip.start_file(*name, SimpleFileOptions::default()).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

pub(crate) struct Read {
    pub(crate) survey: Survey,
    pub(crate) rows: Vec<Row>,
}

pub(crate) fn read(bytes: impl Into<Vec<u8>>, options: Options) -> Read {
    read_in_format(bytes, options, u8::MAX)
}

pub(crate) fn read_in_format(bytes: impl Into<Vec<u8>>, options: Options, format: u8) -> Read {
    let mut rows = Vec::new();
    let book = Book::open_in_format(bytes.into(), options, format);
    let survey = book.unwrap().rows(|row| {
        rows.push(row);
        ControlFlow::Continue(())
    });
    Read {
        survey: survey.unwrap(),
        rows,
    }
}

/// The code with which a file is refused on opening.
pub(crate) fn refusal(bytes: impl Into<Vec<u8>>) -> &'static str {
    Book::open(bytes.into(), school())
        .err()
        .map_or("opened", |refusal| refusal.code)
}

impl Read {
    pub(crate) fn students(&self) -> Vec<&StudentFields> {
        let records = self.rows.iter().filter_map(|row| match &row.record {
            Some(Record::Student(student)) => Some(student),
            _ => None,
        });
        records.collect()
    }

    /// Each student as `name birth gender class+section`.
    pub(crate) fn brief(&self) -> Vec<String> {
        let brief = |student: &StudentFields| {
            Some(format!(
                "{} {} {} {}{}",
                student.full_name.as_ref()?,
                student.date_of_birth?,
                student.gender?,
                student.current_class?,
                student.section.as_deref().unwrap_or_default()
            ))
        };
        self.students()
            .into_iter()
            .map(|student| brief(student).unwrap_or("incomplete".into()))
            .collect()
    }

    /// One field of each row that is not refused, with `-` for none.
    pub(crate) fn column(&self, name: &str) -> Vec<String> {
        let value = |record: &Record| match record {
            Record::Student(student) => {
                let (_, value) = student.values().find(|(field, _)| field.name == name)?;
                value.map(|value| value.to_string())
            }
            Record::Other(values) => Some(values.get(name)?.to_string().replace('"', "")),
            _ => None,
        };
        let records = self.rows.iter().filter_map(|row| row.record.as_ref());
        records
            .map(|record| value(record).unwrap_or("-".into()))
            .collect()
    }

    /// Whether there is no question, warning or refusal.
    pub(crate) fn is_clean(&self) -> bool {
        self.problems().is_empty() && self.remarks().is_empty() && self.asked().is_empty()
    }

    /// Each problem of a row, as its row and code.
    pub(crate) fn problems(&self) -> Vec<(u32, &str)> {
        let rows = self.rows.iter();
        rows.flat_map(|row| {
            row.problems
                .iter()
                .map(|problem| (row.row, problem.code.as_str()))
        })
        .collect()
    }

    pub(crate) fn remarks(&self) -> Vec<&str> {
        self.survey
            .problems
            .iter()
            .map(|problem| problem.code.as_str())
            .collect()
    }

    pub(crate) fn asked(&self) -> Vec<&str> {
        self.survey
            .questions
            .iter()
            .map(|question| question.field.as_str())
            .collect()
    }

    /// The first sheet's fields, with `-` for an unmapped column.
    pub(crate) fn fields(&self) -> String {
        let columns = self.survey.sheets[0].columns.iter();
        Vec::from_iter(columns.map(|column| column.field.as_deref().unwrap_or("-"))).join(" ")
    }
}
