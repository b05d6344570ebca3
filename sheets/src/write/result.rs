//! The result of an upload: every row with its outcome, ready to be corrected and sent again.
//!
//! Rows pass through a temporary file, so no whole Aadhaar number or contact is ever written.

use std::ops::ControlFlow;

use panjika_model::{Pen, Problem, Shape, StudentFields};
use rust_xlsxwriter::{DataValidation, Format, Workbook, Worksheet, XlsxError};

use super::correct::{Corrector, Edits};
use super::{heading, normal, text_format, unwritable, write_header};
use crate::field::FieldId;
use crate::rows::{ParsedRow, Values, shows_status};
use crate::{Book, Kind, SealedNumbers, Unreadable};

const REPORT: [(&str, u16); 4] = [
    ("outcome", 11),
    ("problems", 70),
    ("source_sheet", 14),
    ("source_row", 12),
];

/// Stands for a number that could not be carried. Sent back as it is, it draws a warning.
const TYPE_AGAIN: &str = "Type again";

/// The answers that a held row's dropdown offers.
const SAME_CHILD: &str = "same child";
const NEW_CHILD: &str = "new child";

/// Excel takes 65,534 dropdowns in a sheet, each of up to 255 characters.
const MAX_DROPDOWNS: usize = 60_000;
const MAX_CHOICES: usize = 10;

#[derive(Default)]
pub struct RowResult {
    pub outcome: &'static str,
    pub pen: Option<Pen>,
    /// A teacher's.
    pub id: Option<String>,
    /// All of the row's problems, including those found when it was read.
    pub problems: Vec<Problem>,
    pub edits: Edits,
    /// For a row that waits for an answer: the children whom it may be about, each described.
    pub candidates: Option<Vec<(Pen, String)>>,
}

impl RowResult {
    fn is_refused(&self) -> bool {
        self.outcome == "rejected"
    }
}

/// A student's row that was refused or held.
pub struct RefusedRow<'r> {
    pub sheet: &'r str,
    pub row: u32,
    /// Its good values.
    pub student: &'r StudentFields,
    pub candidates: Vec<Pen>,
    /// Its own token, if the row came from an earlier result workbook.
    pub origin: Option<&'r str>,
}

/// `results` has one item for each of the book's rows, in order. `keep` seals the secrets of a row
/// that was not stored, with any that an earlier workbook carried for it. They come back as
/// [`SealedNumbers`] when the workbook is uploaded. `trace` makes the token that comes back as a row's `origin`.
pub fn result_workbook(
    book: Book,
    results: Vec<RowResult>,
    keep: impl Fn(&StudentFields, Option<&SealedNumbers>) -> String,
    trace: impl Fn(RefusedRow) -> String,
) -> Result<Vec<u8>, Unreadable> {
    let mut workbook = Workbook::new();
    let sheet = workbook
        .add_worksheet_with_constant_memory()
        .map_err(unwritable)?;
    let mut writer = Writer::new(sheet, &book, &results).map_err(unwritable)?;
    let corrector = Corrector::new(&book)?;
    let mut results = results.into_iter();
    let mut written = Ok(());
    book.parsed_rows(|mut parsed| {
        let Some(result) = results.next() else {
            return ControlFlow::Break(());
        };
        if !result.edits.is_empty() {
            parsed = corrector.apply(&parsed, &result.edits);
        }
        let tokens = Tokens {
            numbers: sealed(&mut parsed, &result, &keep),
            origin: writer.refused(&parsed, &result).map(&trace),
        };
        written = writer.push(&parsed, &result, tokens);
        if written.is_ok() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    })?;
    written.and_then(|()| writer.finish()).map_err(unwritable)?;
    workbook.save_to_buffer().map_err(unwritable)
}

fn sealed(
    parsed: &mut ParsedRow,
    result: &RowResult,
    keep: impl Fn(&StudentFields, Option<&SealedNumbers>) -> String,
) -> Option<String> {
    let Values::Student(student) = &parsed.values else {
        return None;
    };
    // A new child in a dry run has no PEN, and has not been stored either.
    if result.pen.is_some() && !result.problems.iter().any(Problem::is_error) {
        return None;
    }
    let Some(earlier) = &parsed.sealed_numbers else {
        let mut stated = student.built_in().filter(|(_, value)| value.is_some());
        let has_secret = stated.any(|(field, _)| field.shape.is_secret());
        return has_secret.then(|| keep(student, None));
    };
    // A mistyped number is shown masked, and would pass for one that is carried.
    for (field, text) in &mut parsed.typed {
        if field.is_secret()
            && field.shape() != Shape::Address
            && !earlier.masked.contains(&field.name())
        {
            *text = TYPE_AGAIN.into();
        }
    }
    Some(keep(student, Some(earlier)))
}

struct Tokens {
    numbers: Option<String>,
    origin: Option<String>,
}

/// A column of a students' workbook that follows the report.
#[derive(Clone, Copy)]
enum Extra {
    SealedNumbers,
    Year,
    Status,
    Candidates,
    Answer,
    Origin,
}

fn has_status(results: &[RowResult]) -> bool {
    results.iter().any(|row| shows_status(&row.problems))
}

impl Extra {
    fn needed(fields: &[FieldId], results: &[RowResult]) -> Vec<Self> {
        let any_held = results.iter().any(|row| row.candidates.is_some());
        let columns = [
            (Self::SealedNumbers, fields.iter().any(|id| id.is_secret())),
            (Self::Year, true),
            (Self::Status, has_status(results)),
            (Self::Candidates, any_held),
            (Self::Answer, any_held),
            (Self::Origin, results.iter().any(RowResult::is_refused)),
        ];
        let needed = columns.into_iter().filter(|(_, needed)| *needed);
        needed.map(|(column, _)| column).collect()
    }

    fn heading(self) -> (&'static str, u16) {
        match self {
            Self::SealedNumbers => heading(FieldId::Sealed),
            Self::Year => heading(FieldId::Year),
            Self::Status => heading(FieldId::Status),
            Self::Candidates => ("candidates", 70),
            Self::Answer => ("answer", 20),
            Self::Origin => ("origin", 14),
        }
    }
}

struct Writer<'w> {
    sheet: &'w mut Worksheet,
    fields: Vec<FieldId>,
    extras: Vec<Extra>,
    source_names: Vec<String>,
    row: u32,
    dropdowns: usize,
    at_fault: Format,
}

impl<'w> Writer<'w> {
    fn new(
        sheet: &'w mut Worksheet,
        book: &Book,
        results: &[RowResult],
    ) -> Result<Self, XlsxError> {
        let kind = book.options().kind;
        let mut columns = normal::columns(book);
        if has_status(results) {
            columns.extend(normal::OF_LEAVING);
        }
        let is_typed = |field: &FieldId| {
            let mut typed = results.iter().filter_map(|row| row.edits.get(field.name()));
            typed.any(|text| !text.is_empty())
        };
        let fields: Vec<FieldId> = (book.options().stored())
            .filter(|field| columns.contains(field) || is_typed(field))
            .collect();
        let extras = match kind {
            Kind::Students => Extra::needed(&fields, results),
            _ => Vec::new(),
        };
        sheet.set_name("Result")?;
        sheet.set_column_range_format(0, fields.len() as u16 - 1, &text_format())?;
        for column in (fields.len() + REPORT.len()..).take(extras.len()) {
            sheet.set_column_format(column as u16, &text_format())?;
        }
        let headings = fields.iter().copied().map(heading).chain(REPORT);
        write_header(
            sheet,
            headings.chain(extras.iter().copied().map(Extra::heading)),
        )?;
        Ok(Self {
            sheet,
            fields,
            extras,
            source_names: book
                .survey()
                .sheets
                .iter()
                .map(|sheet| sheet.name.clone())
                .collect(),
            row: 0,
            dropdowns: 0,
            at_fault: text_format().set_background_color("#FDE3E1"),
        })
    }

    fn refused<'r>(&'r self, parsed: &'r ParsedRow, result: &RowResult) -> Option<RefusedRow<'r>> {
        let Values::Student(student) = &parsed.values else {
            return None;
        };
        let candidates = result.candidates.iter().flatten();
        result.is_refused().then(|| RefusedRow {
            sheet: &self.source_names[parsed.sheet],
            row: parsed.row,
            student,
            candidates: candidates.map(|(pen, _)| *pen).collect(),
            origin: parsed.origin.as_deref(),
        })
    }

    fn push(
        &mut self,
        parsed: &ParsedRow,
        result: &RowResult,
        mut tokens: Tokens,
    ) -> Result<(), XlsxError> {
        self.row += 1;
        let is_at_fault = |field: FieldId| {
            let mut problems = result.problems.iter();
            problems.any(|problem| problem.field.as_deref() == Some(field.name()))
        };
        let mut cells = Vec::new();
        for (&field, text) in self.fields.iter().zip(normal::cells(parsed, &self.fields)) {
            let issued = match field.shape() {
                Shape::Pen => result.pen.map(|pen| pen.to_string()),
                Shape::Teacher => result.id.clone(),
                _ => None,
            };
            cells.push((issued.unwrap_or(text), is_at_fault(field)));
        }
        for (column, (text, at_fault)) in (0..).zip(cells) {
            self.write(column, text, at_fault)?;
        }

        let messages = result.problems.iter().map(|problem| &*problem.message);
        let report = self.fields.len() as u16;
        self.sheet.write_string(self.row, report, result.outcome)?;
        self.write(report + 1, Vec::from_iter(messages).join("\n"), false)?;
        self.sheet
            .write_string(self.row, report + 2, &self.source_names[parsed.sheet])?;
        self.sheet.write_number(self.row, report + 3, parsed.row)?;

        for (column, extra) in (report + REPORT.len() as u16..).zip(self.extras.clone()) {
            let (text, at_fault) = match (extra, &result.candidates) {
                (Extra::SealedNumbers, _) => (tokens.numbers.take(), false),
                (Extra::Origin, _) => (tokens.origin.take(), false),
                (Extra::Year, _) => (
                    normal::cells(parsed, &[FieldId::Year]).pop(),
                    is_at_fault(FieldId::Year),
                ),
                (Extra::Status, _) => (
                    normal::cells(parsed, &[FieldId::Status]).pop(),
                    is_at_fault(FieldId::Status),
                ),
                (Extra::Candidates, Some(candidates)) => {
                    let lines = candidates
                        .iter()
                        .map(|(pen, words)| format!("{pen}: {words}"));
                    (Some(Vec::from_iter(lines).join("\n")), false)
                }
                (Extra::Answer, Some(candidates)) => {
                    self.offer_answers(column, candidates)?;
                    (None, true)
                }
                (Extra::Candidates | Extra::Answer, None) => (None, false),
            };
            self.write(column, text.unwrap_or_default(), at_fault)?;
        }
        Ok(())
    }

    fn write(&mut self, column: u16, text: String, at_fault: bool) -> Result<(), XlsxError> {
        if at_fault {
            self.sheet
                .write_string_with_format(self.row, column, text, &self.at_fault)?;
        } else {
            self.sheet.write_string(self.row, column, text)?;
        }
        Ok(())
    }

    /// The dropdown refuses nothing, since an answer may be spelt in other ways.
    fn offer_answers(
        &mut self,
        column: u16,
        candidates: &[(Pen, String)],
    ) -> Result<(), XlsxError> {
        self.dropdowns += 1;
        if self.dropdowns > MAX_DROPDOWNS {
            return Ok(());
        }
        let mut choices = match candidates {
            [_] => vec![SAME_CHILD],
            _ => Vec::from_iter(candidates.iter().map(|(pen, _)| pen.as_str())),
        };
        choices.truncate(MAX_CHOICES);
        choices.push(NEW_CHILD);
        let dropdown = DataValidation::new()
            .allow_list_strings(&choices)?
            .show_error_message(false);
        self.sheet
            .add_data_validation(self.row, column, self.row, column, &dropdown)
            .map(drop)
    }

    fn finish(self) -> Result<(), XlsxError> {
        let columns = self.fields.len() + REPORT.len() + self.extras.len();
        self.sheet
            .autofilter(0, 0, self.row, columns as u16 - 1)
            .map(drop)
    }
}
