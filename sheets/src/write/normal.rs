//! Each value in the one form that our own files use.

use panjika_model::{FieldValue, Shape};
use serde_json::Value;

use crate::field::FieldId;
use crate::rows::{ParsedRow, Values};
use crate::value::class;
use crate::{Book, LEFT_SCHOOL};

/// What a row is also shown with when its status is.
pub(super) const OF_LEAVING: [FieldId; 2] = [FieldId::LeftOn, FieldId::LeavingReason];

/// The stored fields that a book's rows are shown with, in the catalogue's order.
pub(super) fn columns(book: &Book) -> Vec<FieldId> {
    let kind = book.options().kind;
    let wanted = |&field: &FieldId| {
        book.has(field)
            || FieldId::required(kind).contains(&field)
            || matches!(field, FieldId::OfState(id) if id.0.required)
            || matches!(field, FieldId::Pen | FieldId::Section)
            || field.shape() == Shape::Teacher
            || (field == FieldId::UdisePen && book.has(FieldId::Pen))
    };
    book.options().stored().filter(wanted).collect()
}

/// What a row shows for each of `fields`: its value, masked, or what was typed if that is bad.
pub(super) fn cells(row: &ParsedRow, fields: &[FieldId]) -> Vec<String> {
    let typed = |field: &FieldId| {
        let (_, typed) = row.typed.iter().find(|(bad, _)| bad == field)?;
        Some(typed.clone())
    };
    let is_refused = |field: &FieldId| {
        let mut errors = row.problems.iter().filter(|problem| problem.is_error());
        errors.any(|problem| problem.field.as_deref() == Some(field.name()))
    };
    let cell = |(field, good): (&FieldId, Option<String>)| match is_refused(field) {
        true => typed(field).or(good),
        false => good.or_else(|| typed(field)),
    };
    let cells = fields.iter().zip(of_row(row, fields, of_value));
    cells.map(cell).map(Option::unwrap_or_default).collect()
}

/// The good value of each of `fields`, which are in the catalogue's order, with the year and the status last.
pub(super) fn of_row(
    row: &ParsedRow,
    fields: &[FieldId],
    show: fn(FieldValue) -> String,
) -> Vec<Option<String>> {
    match &row.values {
        Values::Student(student) => {
            let mut values = student.built_in();
            let text = |&id: &FieldId| match id {
                FieldId::Year => row.year.map(|year| year.to_string()),
                FieldId::Status => {
                    let has_left = row
                        .problems
                        .iter()
                        .any(|problem| problem.code == LEFT_SCHOOL);
                    has_left.then(|| "left".into())
                }
                FieldId::OfState(_) => student.state_values.get(id.name()).map(show),
                _ => values
                    .find(|(field, _)| field.name == id.name())?
                    .1
                    .map(show),
            };
            fields.iter().map(text).collect()
        }
        Values::Other(values) => {
            let text = |id: &FieldId| of_json(id.shape(), values.get(id.name())?);
            fields.iter().map(text).collect()
        }
    }
}

/// Never for a file: secrets are whole.
pub(super) fn unmasked(value: FieldValue) -> String {
    match value {
        FieldValue::Aadhaar(number) => number.expose().into(),
        other => other
            .exposed()
            .map(str::to_owned)
            .unwrap_or_else(|| of_value(other)),
    }
}

/// Secrets are masked.
pub(super) fn of_value(value: FieldValue) -> String {
    match value {
        FieldValue::Flag(yes) => if yes { "Yes" } else { "No" }.into(),
        FieldValue::Class(class) => class::label(class),
        other => other.to_string(),
    }
}

pub(super) fn of_json(shape: Shape, value: &Value) -> Option<String> {
    Some(match value {
        Value::Bool(yes) => of_value(FieldValue::Flag(*yes)),
        Value::Array(items) => Vec::from_iter(
            items
                .iter()
                .filter_map(|item| item.as_str().or(item["title"].as_str())),
        )
        .join(", "),
        Value::String(text) => text.clone(),
        number if shape == Shape::Class => class::label(number.as_i64()?.try_into().ok()?),
        number => number.to_string(),
    })
}
