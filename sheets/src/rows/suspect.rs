//! Faults of a row as a whole: it is hidden or struck out, or its cells have slipped sideways.

use panjika_model::{Problem, Shape, message};

use crate::Kind;
use crate::field::FieldId;
use crate::map::Plan;
use crate::read::{Cell, Marks};
use crate::value::form::has_form;

/// The column that says whose a row is. A struck cell in another is a correction.
pub(super) fn key_column(plan: &Plan, kind: Kind) -> Option<usize> {
    let names = [FieldId::FullName, FieldId::FirstName, FieldId::Name];
    let mut fields = names
        .iter()
        .chain(FieldId::required(kind))
        .chain(FieldId::of(kind));
    fields.find_map(|&field| Some(plan.column(field)?.index))
}

pub(super) fn marked(marks: &Marks, row: u32, key_column: Option<usize>) -> Option<Problem> {
    if key_column.is_some_and(|column| marks.is_struck(row, column)) {
        let message = message!(
            row_struck_out,
            "This row is struck out, and is read like the others. If it should not be loaded, delete it."
        );
        Some(Problem::warning("struck_row", message))
    } else if marks.is_hidden(row) {
        let message = message!(
            row_hidden,
            "This row is hidden or filtered out, and is read like the others. If it should not be loaded, delete it."
        );
        Some(Problem::warning("hidden_row", message))
    } else {
        None
    }
}

/// In delimited text, a stray separator moves every later value of its row.
pub(super) fn slipped(plan: &Plan, kind: Kind, raw: &[Cell]) -> Option<Problem> {
    let has_extra_value = raw
        .get(plan.width?..)
        .is_some_and(|extra| extra.iter().any(|cell| !cell.is_empty()));
    let is_wide = plan.header_width.is_some_and(|width| raw.len() > width);
    (has_extra_value || is_wide && !ends_in_place(plan, kind, raw)).then(|| {
        let message = message!(row_has_extra_values, "This row has more values than the header has columns, so they may have slipped sideways. Put quotation marks around any value that holds the separator.");
        Problem::error("extra_values", message)
    })
}

/// Whether the last value that is read shows that nothing before it has moved. Any text would pass
/// for a name, so a name shows nothing.
fn ends_in_place(plan: &Plan, kind: Kind, raw: &[Cell]) -> bool {
    let columns = FieldId::of(kind)
        .iter()
        .filter_map(|&field| Some((plan.column(field)?.index, field)));
    let filled = columns.filter(|&(_, field)| !plan.cell(field, raw).is_empty());
    filled.max().is_none_or(|(_, field)| {
        let is_text = matches!(field.shape(), Shape::Person | Shape::Note | Shape::List);
        !is_text && has_form(field, plan.cell(field, raw), plan.calendar)
    })
}
