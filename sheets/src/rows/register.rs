//! The rows of a register that are not a child's.

use super::non_record::{NonRecord, is_numbering, starts_with};
use crate::Kind;
use crate::field::FieldId;
use crate::map::{Plan, row_key};
use crate::read::Cell;
use crate::value::register::{day_heading, mark, month_in};
use crate::vocabulary::VOCABULARY;
use crate::words::key;

/// `Some(None)` for a row that is surely a child's, and `None` if the rules of any list must decide.
pub(super) fn recognise(
    plan: &Plan,
    cells: &[Cell],
    stated: &[&Cell],
    under_header: bool,
) -> Option<Option<NonRecord>> {
    let days = FieldId::of(Kind::Attendance)
        .iter()
        .filter_map(|&field| Some((field.day()?, plan.cell(field, cells))));
    let days: Vec<(u32, &Cell)> = days.filter(|(_, cell)| !cell.is_empty()).collect();
    let marked = days
        .iter()
        .filter(|(_, cell)| mark(&cell.text()).is_ok_and(|mark| mark.is_some()))
        .count();
    let is_named = FieldId::REGISTER_KEYS
        .into_iter()
        .any(|field| !plan.cell(field, cells).is_empty());
    if stated.iter().any(|cell| starts_with(cell, "total")) {
        return None;
    } else if marked * 2 > days.len() {
        return Some(None);
    }
    let text = stated
        .iter()
        .map(|cell| cell.text())
        .collect::<Vec<_>>()
        .join(" ");
    let has_own_month =
        FieldId::named(Kind::Attendance, "month").is_some_and(|month| plan.has(month));
    if let Some(month) = month_in(&text).filter(|_| marked == 0 && !has_own_month) {
        return Some(Some(NonRecord::Month(month)));
    }
    let headings: Option<Vec<_>> = days
        .iter()
        .map(|(day, cell)| Some((*day, day_heading(&cell.text())?)))
        .collect();
    let headings = headings.filter(|headings| {
        headings.len() >= 2 && headings.is_sorted_by(|one, next| one.1.day < next.1.day)
    });
    match headings {
        Some(_) if under_header && is_numbering(cells) => Some(Some(NonRecord::Numbering)),
        Some(headings)
            if plan.heading_keys.contains(&row_key(cells))
                || headings
                    .iter()
                    .all(|(day, heading)| *day == heading.day && heading.month.is_none()) =>
        {
            Some(Some(NonRecord::RepeatedHeader))
        }
        Some(_) => Some(Some(NonRecord::OtherHeader)),
        // The days of the week.
        None if !is_named && marked == 0 && days.len() >= 2 => Some(Some(NonRecord::Hint)),
        None => None,
    }
}

pub(super) fn is_second_session(plan: &Plan, cells: &[Cell]) -> bool {
    plan.session.as_ref().is_some_and(|(column, first)| {
        let session = key(&cells.get(*column).map(Cell::text).unwrap_or_default());
        session != *first && VOCABULARY.part.of_key(&session) == Some("session")
    })
}
