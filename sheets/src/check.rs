//! A whole file read and validated with no server, as JSON or as a report.

use std::fmt;
use std::ops::ControlFlow;

use panjika_model::{Message, Problem, StudentFields};
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::Value;

use crate::{Book, FoundValue, Kind, Options, Record, Row, Sheet, Survey, Unreadable, ValueSource};

/// The report lists this many problems of rows. The JSON has them all.
const REPORTED_PROBLEMS: usize = 200;

#[derive(Debug)]
pub struct Check {
    kind: Kind,
    survey: Survey,
    rows: Vec<Row>,
}

/// With no register to look in, every student is taken to be new and needs every required field.
pub fn check(bytes: Vec<u8>, options: Options) -> Result<Check, Unreadable> {
    let kind = options.kind;
    let book = Book::open(bytes, options)?;
    let opened = book.survey().clone();
    let mut rows = Vec::new();
    let mut survey = book.rows(|mut row| {
        if let Some(Record::Student(student)) = &row.record {
            let missing = student.missing();
            if !missing.is_empty() {
                row.record = None;
            }
            row.problems.extend(
                missing
                    .into_iter()
                    .map(|problem| opened.locate(row.sheet, row.row, problem)),
            );
        }
        rows.push(row);
        ControlFlow::Continue(())
    })?;
    let open = survey.questions.iter().map(|question| {
        let message = Message {
            text: question.message.clone(),
            wording: question.wording.clone(),
        };
        Problem::error(&question.code, message).on(&question.field)
    });
    survey.problems.extend(open);
    Ok(Check { kind, survey, rows })
}

impl Check {
    /// Whether a row is refused, a question is open, or records are skipped.
    pub fn refused(&self) -> bool {
        self.survey.needs_mapping()
            || self.survey.skips_data()
            || self.rows.iter().any(|row| row.record.is_none())
    }
}

impl Serialize for Check {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("sheets", &self.survey.sheets)?;
        map.serialize_entry("skipped_sheets", &self.survey.skipped_sheets)?;
        map.serialize_entry("problems", &self.survey.problems)?;
        map.serialize_entry("questions", &self.survey.questions)?;
        map.serialize_entry("values", &self.survey.values)?;
        map.serialize_entry(
            "rows",
            &Vec::from_iter(self.rows.iter().map(|row| ShownRow(self, row))),
        )?;
        map.end()
    }
}

struct ShownRow<'c>(&'c Check, &'c Row);

impl Serialize for ShownRow<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(check, row) = self;
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("sheet", &check.survey.sheets[row.sheet].name)?;
        map.serialize_entry("row", &row.row)?;
        if let Some(year) = row.year {
            map.serialize_entry("year", &year)?;
        }
        map.serialize_key(check.kind.as_str().trim_end_matches('s'))?;
        match &row.record {
            Some(Record::Student(student)) => map.serialize_value(&ShownStudent(student))?,
            Some(Record::School(school)) => map.serialize_value(school)?,
            Some(Record::District(district)) => map.serialize_value(district)?,
            Some(Record::Other(values)) => map.serialize_value(values)?,
            None => map.serialize_value(&())?,
        }
        map.serialize_entry("problems", &row.problems)?;
        map.end()
    }
}

/// A student as the API shows one to a caller who may see the contacts.
struct ShownStudent<'c>(&'c StudentFields);

impl Serialize for ShownStudent<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let student = self.0;
        let school = student.school_udise_code;
        let mut map = serializer.serialize_map(None)?;
        for (field, value) in student.values() {
            let value: Option<Value> =
                value.map(|value| value.exposed().map_or_else(|| value.to_json(), Value::from));
            map.serialize_entry(field.name, &value)?;
        }
        map.serialize_entry(
            "district_code",
            &school.map(|school| school.default_district()),
        )?;
        map.serialize_entry("state_code", &school.map(|school| school.state()))?;
        map.end()
    }
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for sheet in &self.survey.sheets {
            describe(sheet, f)?;
        }
        for sheet in &self.survey.skipped_sheets {
            writeln!(
                f,
                "Sheet \"{}\" is left out. {}\n",
                sheet.name, sheet.reason
            )?;
        }
        let unknown = self
            .survey
            .values
            .iter()
            .filter(|found| found.source == ValueSource::Unknown);
        for FoundValue {
            field,
            value,
            count,
            ..
        } in unknown.clone()
        {
            writeln!(f, "Not known as {field}: \"{value}\" ({count})")?;
        }
        if unknown.count() > 0 {
            writeln!(f, "Say what each means with --value FIELD:VALUE=MEANING.\n")?;
        }
        let of_rows = self.rows.iter().flat_map(|row| &row.problems);
        let problems = self
            .survey
            .problems
            .iter()
            .chain(of_rows.clone().take(REPORTED_PROBLEMS));
        for problem in problems.clone() {
            let severity = if problem.is_error() {
                "error"
            } else {
                "warning"
            };
            writeln!(f, "{severity}: {}", problem.message)?;
        }
        if let more @ 1.. = of_rows.count().saturating_sub(REPORTED_PROBLEMS) {
            writeln!(f, "{more} more problems are listed with --json.")?;
        }
        if problems.count() > 0 {
            writeln!(f)?;
        }
        let refused = self.rows.iter().filter(|row| row.record.is_none()).count();
        let warned = self
            .rows
            .iter()
            .filter(|row| row.record.is_some() && !row.problems.is_empty())
            .count();
        let rows = self.rows.len();
        let fine = self.rows.len() - refused - warned;
        let noun = if rows == 1 { "row" } else { "rows" };
        write!(
            f,
            "{rows} {noun}: {fine} fine, {warned} with warnings, {refused} refused."
        )
    }
}

fn describe(sheet: &Sheet, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    match sheet.header_row {
        Some(row) => writeln!(f, "Sheet \"{}\", header in row {row}", sheet.name)?,
        None => writeln!(f, "Sheet \"{}\", no header", sheet.name)?,
    }
    if let Some(year) = sheet.in_use.year {
        writeln!(f, "  Academic year: {year}")?;
    }
    let mut unmapped = Vec::new();
    for column in &sheet.columns {
        match &column.field {
            Some(field) => {
                let percent = column.confidence * 100.0;
                writeln!(
                    f,
                    "  {:>2}  {field:<18} {percent:>3.0}%  {}",
                    column.column, column.header
                )?;
            }
            None if column.joined_to.is_some() => {
                let first = column.joined_to.as_deref().unwrap_or_default();
                writeln!(
                    f,
                    "  {:>2}  {:<24} {}",
                    column.column,
                    format!("joined to {first}"),
                    column.header
                )?;
            }
            None if column.header.is_empty() && column.samples.is_empty() => {}
            None => unmapped.push(column.label()),
        }
    }
    if !unmapped.is_empty() {
        writeln!(f, "  Not used: {}", unmapped.join(", "))?;
    }
    let skipped = sheet
        .skipped_rows
        .iter()
        .filter(|rows| rows.reason != "header");
    let skipped: Vec<String> = skipped
        .map(|rows| match rows.to - rows.from {
            0 => format!("{} ({})", rows.from, rows.reason),
            _ => format!("{} to {} ({})", rows.from, rows.to, rows.reason),
        })
        .collect();
    if !skipped.is_empty() {
        writeln!(f, "  Rows skipped: {}", skipped.join(", "))?;
    }
    writeln!(f)
}
