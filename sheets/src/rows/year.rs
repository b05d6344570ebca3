//! The academic year of a student's row.

use panjika_model::{Problem, StudentFields, Year, message};

use super::reader::RowReader;
use crate::field::FieldId;
use crate::value::year;

/// From the row's cell, else a heading above it, else the sheet. A row that is for another year
/// than the upload's is refused.
pub(super) fn read(row: &mut RowReader) -> Option<Year> {
    let years = row.plan.years?;
    // As in "6 A 2026-27".
    let class = row.cell(FieldId::Class);
    let present = Year::of(row.options.today);
    let beside_class =
        || (class.text_bytes() > 8).then(|| year::in_text(&class.text(), present))?;
    let in_cell = row.take(FieldId::Year, year::parse).or_else(beside_class);
    if row.is_bad(FieldId::Year) {
        return None;
    }
    let stated = in_cell.or(row.context.year).or(years.in_use())?;
    if let Some(given) = years.given.filter(|given| *given != stated) {
        let message = if in_cell.or(row.context.year).is_some() {
            message!(
                row_year_differs_from_upload,
                "This row is for {stated}, but the upload is for {given}. Correct the year in the file, or send it with no year so that each row goes to its own.",
                stated,
                given
            )
        } else {
            message!(
                sheet_year_differs_from_upload,
                "The sheet's name says {stated}, but the upload is for {given}. Rename the sheet, or send the file with no year so that each sheet goes to its own.",
                stated,
                given
            )
        };
        row.problems
            .push(Problem::error("another_year", message).on(FieldId::Year.name()));
    }
    Some(stated)
}

/// Another year's class is compared with the child's age in that year.
pub(super) fn excuse_age(student: &StudentFields, year: Year, problems: &mut Vec<Problem>) {
    let is_age = |problem: &Problem| problem.code == "unusual_age";
    if problems.iter().any(is_age) {
        let then = student.clone().review(year.next().first_day());
        if !then.iter().any(is_age) {
            problems.retain(|problem| !is_age(problem));
        }
    }
}
