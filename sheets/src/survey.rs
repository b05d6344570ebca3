//! What was understood of a file: its sheets, their columns, and the questions left open.

use std::collections::BTreeSet;

use panjika_model::{Class, DistrictCode, Problem, SchoolCode, Wording, Year};
use serde::{Deserialize, Serialize};

use crate::field::FieldId;
use crate::options::first_format;
use crate::{DateOrder, Layout, ValueAnswer};

/// Beyond this many ranges a sheet's skipped rows are only counted.
const LISTED_RANGES: usize = 500;
/// The code of the warning about records that are neither loaded nor refused.
pub const SKIPPED_DATA: &str = "skipped_data";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Survey {
    /// The sheets that are read.
    pub sheets: Vec<Sheet>,
    pub skipped_sheets: Vec<SkippedSheet>,
    /// Findings about a whole sheet or column.
    pub problems: Vec<Problem>,
    pub questions: Vec<Question>,
    /// Exact once the rows have been read.
    pub estimated_rows: Option<u32>,
    /// The format in which the file is read.
    #[serde(default = "first_format")]
    pub format: u8,
    /// The first four digits of the students' school codes. It is known once the rows have been
    /// read, if each has a school.
    #[serde(default)]
    pub districts: Option<BTreeSet<DistrictCode>>,
    /// The words and codes that are not standard, with the others of their columns. It is whole
    /// once the rows have been read.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<FoundValue>,
}

/// One of the different values that a file has for a field.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FoundValue {
    pub field: String,
    pub value: String,
    pub count: u32,
    pub meaning: Option<String>,
    pub source: ValueSource,
}

/// Who says what a value means. An earlier one overrules a later.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ValueSource {
    Answer,
    Layout,
    Header,
    State,
    Standard,
    Guess,
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sheet {
    pub name: String,
    /// The header's last row.
    pub header_row: Option<u32>,
    /// The same for every sheet with these headers in this order.
    pub fingerprint: Option<String>,
    pub columns: Vec<Column>,
    pub skipped_rows: Vec<SkippedRows>,
    pub skipped_row_count: u32,
    #[serde(default)]
    pub in_use: InUse,
    /// Those that were answered for these headers, now or earlier.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub value_answers: Vec<ValueAnswer>,
}

/// What holds for a whole sheet. Each is `None` when it comes from a column, or from nowhere.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct InUse {
    pub school: Option<SchoolCode>,
    pub class: Option<Class>,
    pub year: Option<Year>,
    pub date_order: Option<DateOrder>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Column {
    /// The column's letters. The second field of a column that holds two is `F.2`.
    pub column: String,
    pub header: String,
    pub field: Option<String>,
    /// From 0, for an unmapped column, to 1.
    pub confidence: f64,
    pub reason: String,
    pub samples: Vec<String>,
    /// The column that this one is read with, as a month is with its day.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub joined_to: Option<String>,
}

/// Both ends are included.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SkippedRows {
    pub from: u32,
    pub to: u32,
    pub reason: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SkippedSheet {
    pub name: String,
    pub reason: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Question {
    /// `missing_column`, `doubtful_column`, `date_order`, `year` or `unknown_values`.
    pub code: String,
    pub sheet: String,
    pub field: String,
    pub message: String,
    /// Absent from questions that were stored in format 1.
    #[serde(flatten)]
    pub wording: Option<Box<Wording>>,
    /// The likeliest first.
    pub candidates: Vec<Candidate>,
    /// The years to choose from, in a question about the year.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub years: Vec<Year>,
    /// In a question about values: those that are not known, and what they may mean.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<FoundValue>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub meanings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Candidate {
    pub column: String,
    pub header: String,
    pub samples: Vec<String>,
}

impl Survey {
    pub fn needs_mapping(&self) -> bool {
        !self.questions.is_empty()
    }

    /// Whether the file has records that are neither loaded nor refused.
    pub fn skips_data(&self) -> bool {
        self.problems
            .iter()
            .any(|problem| problem.code == SKIPPED_DATA)
    }

    /// The mappings to remember once a person has confirmed them.
    pub fn layouts(&self) -> Vec<Layout> {
        let mut layouts: Vec<Layout> = Vec::new();
        for sheet in &self.sheets {
            let Some(fingerprint) = sheet.fingerprint.clone() else {
                continue;
            };
            let (headed, bare): (Vec<_>, Vec<_>) = sheet
                .columns
                .iter()
                .partition(|column| !column.header.is_empty());
            // A column with no header could hold anything in the next file.
            let certain = bare.iter().all(|column| column.field.is_none());
            if certain && layouts.iter().all(|known| known.fingerprint != fingerprint) {
                let fields = headed.iter().map(|column| column.field.clone()).collect();
                layouts.push(Layout {
                    fingerprint,
                    fields,
                    format: self.format,
                    values: sheet.value_answers.clone(),
                });
            }
        }
        layouts
    }

    /// Takes its headers and sample values from the survey of the file's redacted copy, or drops
    /// the values if there is none.
    pub fn resample(&mut self, redacted: Option<&Survey>) {
        let resample =
            |sheet: &str, letters: &str, header: &mut String, samples: &mut Vec<String>| {
                let sheets = redacted.iter().flat_map(|survey| &survey.sheets);
                let mut columns = sheets
                    .filter(|new| new.name == sheet)
                    .flat_map(|new| &new.columns);
                let new = columns.find(|new| new.column == letters);
                *samples = new.map(|new| new.samples.clone()).unwrap_or_default();
                if let Some(new) = new {
                    header.clone_from(&new.header);
                }
            };
        for Sheet { name, columns, .. } in &mut self.sheets {
            for old in columns {
                resample(name, &old.column, &mut old.header, &mut old.samples);
            }
        }
        self.values = redacted
            .map(|survey| survey.values.clone())
            .unwrap_or_default();
        for Question {
            sheet,
            candidates,
            values,
            ..
        } in &mut self.questions
        {
            values.retain(|old| {
                self.values
                    .iter()
                    .any(|new| (&new.field, &new.value) == (&old.field, &old.value))
            });
            for old in candidates {
                resample(sheet, &old.column, &mut old.header, &mut old.samples);
            }
        }
    }

    /// Gives a problem its column, from its field, and starts its message with the sheet, row and column.
    pub fn locate(&self, sheet: usize, row: u32, problem: Problem) -> Problem {
        match self.sheets.get(sheet) {
            Some(sheet) => sheet.locate(row, problem),
            None => problem,
        }
    }
}

impl Sheet {
    fn column_of(&self, field: &str) -> Option<&Column> {
        let find = |field| {
            self.columns
                .iter()
                .find(|column| column.field.as_deref() == Some(field))
        };
        find(field).or_else(|| match field {
            "udise_pen" => find(FieldId::Pen.name()),
            "full_name" => find(FieldId::FirstName.name()),
            "district_code" => find(FieldId::DistrictName.name()),
            "left_on" => find(FieldId::Status.name()),
            _ => None,
        })
    }

    pub(crate) fn locate(&self, row: u32, problem: Problem) -> Problem {
        self.add_location(Some(row), problem)
    }

    /// For a problem of the whole sheet or of a whole column.
    pub(crate) fn locate_in_sheet(&self, problem: Problem) -> Problem {
        self.add_location(None, problem)
    }

    /// The location is no part of the sentence that the reason names. It is given to a translator
    /// as the arguments `at_sheet`, `at_row` and `at_header`.
    fn add_location(&self, row: Option<u32>, mut problem: Problem) -> Problem {
        let column = problem
            .field
            .as_deref()
            .and_then(|field| self.column_of(field));
        let mut location = vec![self.name.clone()];
        location.extend(row.map(|row| format!("row {row}")));
        location.extend(column.map(Column::label));
        problem.message = format!("{}: {}", location.join(", "), problem.message);
        if let Some(Wording { args, .. }) = problem.wording.as_deref_mut() {
            let header = column
                .map(|column| column.header.clone())
                .filter(|header| !header.is_empty());
            args.insert("at_sheet".into(), self.name.clone());
            args.extend(row.map(|row| ("at_row".into(), row.to_string())));
            args.extend(header.map(|header| ("at_header".into(), header)));
        }
        problem.column = column.map(|column| column.column.clone());
        problem
    }

    pub(crate) fn skip(&mut self, from: u32, to: u32, reason: &str) {
        self.skipped_row_count = self.skipped_row_count.saturating_add(to - from + 1);
        let can_list = self.skipped_rows.len() < LISTED_RANGES;
        match self.skipped_rows.last_mut() {
            Some(last) if last.to + 1 == from && last.reason == reason => last.to = to,
            _ if can_list => {
                let reason = reason.to_owned();
                self.skipped_rows.push(SkippedRows { from, to, reason });
            }
            _ => {}
        }
    }
}

impl Column {
    pub(crate) fn label(&self) -> String {
        if self.header.is_empty() {
            format!("column {}", self.column)
        } else {
            format!("\"{}\"", self.header)
        }
    }

    pub(crate) fn candidate(&self) -> Candidate {
        Candidate {
            column: self.column.clone(),
            header: self.header.clone(),
            samples: self.samples.clone(),
        }
    }
}

/// `A` for column 0.
pub(crate) fn letters(column: usize) -> String {
    rust_xlsxwriter::utility::column_number_to_name(column as u16)
}
