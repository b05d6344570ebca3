//! The result of an upload: every row with its outcome, ready to be corrected and sent again.
//!
//! Rows pass through a temporary file, so no whole Aadhaar or mobile number is ever written.

use std::ops::ControlFlow;

use panjika_model::{Aadhaar, Mobile, Pen, Problem, Shape, message};
use rust_xlsxwriter::{Format, Workbook, Worksheet, XlsxError};

use super::{heading, normal, text_format, unwritable, write_header};
use crate::field::FieldId;
use crate::rows::{ParsedRow, Values};
use crate::{Book, Kind, Unreadable};

pub(super) const REPORT: [(&str, u16); 4] = [
    ("outcome", 11),
    ("problems", 70),
    ("source_sheet", 14),
    ("source_row", 12),
];

/// Stands for a number that could not be carried. Sent back as it is, it draws a warning.
const TYPE_AGAIN: &str = "Type again";

pub struct RowResult {
    pub outcome: &'static str,
    pub pen: Option<Pen>,
    /// A teacher's.
    pub id: Option<String>,
    /// All of the row's problems, including those found when it was read.
    pub problems: Vec<Problem>,
}

/// `results` has one item for each of the book's rows, in order. `keep` seals the numbers of a row
/// that was not stored, which come back as [`SealedNumbers`](crate::SealedNumbers) when the workbook is uploaded.
pub fn result_workbook(
    book: Book,
    mut results: impl Iterator<Item = RowResult>,
    keep: impl Fn(Option<Aadhaar>, Option<Mobile>) -> String,
) -> Result<Vec<u8>, Unreadable> {
    let mut workbook = Workbook::new();
    let sheet = workbook
        .add_worksheet_with_constant_memory()
        .map_err(unwritable)?;
    let mut writer = Writer::new(sheet, &book).map_err(unwritable)?;
    let mut written = Ok(());
    book.parsed_rows(|mut parsed| {
        let Some(mut result) = results.next() else {
            return ControlFlow::Break(());
        };
        let token = sealed(&mut parsed, &mut result, &keep);
        written = writer.push(&parsed, &result, token);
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
    result: &mut RowResult,
    keep: impl Fn(Option<Aadhaar>, Option<Mobile>) -> String,
) -> Option<String> {
    let Values::Student(student) = &parsed.values else {
        return None;
    };
    // A new child in a dry run has no PEN, and has not been stored either.
    if result.pen.is_some() && !result.problems.iter().any(Problem::is_error) {
        None
    } else if student.aadhaar.is_some() || student.mobile.is_some() {
        let token = keep(student.aadhaar, student.mobile);
        ask_again(parsed, result);
        Some(token)
    } else {
        let kept = parsed.sealed_numbers.as_ref()?;
        // A mistyped number is shown masked, which would bring back the one it was to replace.
        for (field, text) in &mut parsed.typed {
            if *field == FieldId::Aadhaar && !kept.aadhaar
                || *field == FieldId::Mobile && !kept.mobile
            {
                *text = TYPE_AGAIN.into();
            }
        }
        Some(kept.token.clone())
    }
}

/// A row has one sealed token, which this crate cannot open. A new token therefore cannot include
/// a number that is still masked, so the sender is asked to type that number again.
fn ask_again(parsed: &mut ParsedRow, result: &mut RowResult) {
    let Some(kept) = &parsed.sealed_numbers else {
        return;
    };
    for (field, masked) in [
        (FieldId::Aadhaar, kept.aadhaar),
        (FieldId::Mobile, kept.mobile),
    ] {
        if masked {
            parsed.typed.retain(|(other, _)| *other != field);
            parsed.typed.push((field, TYPE_AGAIN.into()));
            let message = message!(
                sealed_number_not_kept,
                "The {field} could not be kept together with the number that was retyped. Type it again.",
                field = field.words()
            );
            result
                .problems
                .push(Problem::warning("number_not_kept", message).on(field.name()));
        }
    }
}

struct Writer<'w> {
    sheet: &'w mut Worksheet,
    fields: Vec<FieldId>,
    seals: bool,
    source_names: Vec<String>,
    row: u32,
    at_fault: Format,
}

impl<'w> Writer<'w> {
    fn new(sheet: &'w mut Worksheet, book: &Book) -> Result<Self, XlsxError> {
        let kind = book.options().kind;
        let wanted = |&field: &FieldId| {
            book.has(field)
                || FieldId::required(kind).contains(&field)
                || matches!(field, FieldId::Pen | FieldId::Section)
                || field.shape() == Shape::Teacher
                || (field == FieldId::UdisePen && book.has(FieldId::Pen))
        };
        let fields: Vec<FieldId> = FieldId::stored(kind).filter(wanted).collect();
        let seals = kind == Kind::Students && fields.iter().any(|field| field.is_secret());
        sheet.set_name("Result")?;
        sheet.set_column_range_format(0, fields.len() as u16 - 1, &text_format())?;
        let last = seals.then(|| heading(FieldId::Sealed));
        write_header(
            sheet,
            fields
                .iter()
                .copied()
                .map(heading)
                .chain(REPORT)
                .chain(last),
        )?;
        Ok(Self {
            sheet,
            fields,
            seals,
            source_names: book
                .survey()
                .sheets
                .iter()
                .map(|sheet| sheet.name.clone())
                .collect(),
            row: 0,
            at_fault: text_format().set_background_color("#FDE3E1"),
        })
    }

    fn push(
        &mut self,
        parsed: &ParsedRow,
        result: &RowResult,
        sealed: Option<String>,
    ) -> Result<(), XlsxError> {
        self.row += 1;
        let texts = normal::of_row(&parsed.values, &self.fields);
        for ((column, &field), text) in (0..).zip(&self.fields).zip(texts) {
            let issued = match field.shape() {
                Shape::Pen => result.pen.map(|pen| pen.to_string()),
                Shape::Teacher => result.id.clone(),
                _ => None,
            };
            let typed = || {
                parsed
                    .typed
                    .iter()
                    .find(|(bad, _)| *bad == field)
                    .map(|(_, typed)| typed.clone())
            };
            let text = issued.or(text).or_else(typed).unwrap_or_default();
            if result
                .problems
                .iter()
                .any(|problem| problem.field.as_deref() == Some(field.name()))
            {
                self.sheet
                    .write_string_with_format(self.row, column, text, &self.at_fault)?;
            } else {
                self.sheet.write_string(self.row, column, text)?;
            }
        }
        let messages: Vec<&str> = result
            .problems
            .iter()
            .map(|problem| problem.message.as_str())
            .collect();
        let column = self.fields.len() as u16;
        self.sheet.write_string(self.row, column, result.outcome)?;
        self.sheet
            .write_string(self.row, column + 1, messages.join("\n"))?;
        self.sheet
            .write_string(self.row, column + 2, &self.source_names[parsed.sheet])?;
        self.sheet.write_number(self.row, column + 3, parsed.row)?;
        if let Some(token) = sealed.filter(|_| self.seals) {
            self.sheet.write_string(self.row, column + 4, token)?;
        }
        Ok(())
    }

    fn finish(self) -> Result<(), XlsxError> {
        let columns = self.fields.len() + REPORT.len() + usize::from(self.seals);
        self.sheet
            .autofilter(0, 0, self.row, columns as u16 - 1)
            .map(drop)
    }
}
