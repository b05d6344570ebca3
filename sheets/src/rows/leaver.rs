//! Rows of children who have left. A roster often keeps them, with a word in some column.

use panjika_model::{Problem, StudentFields, message};

use super::reader::RowReader;
use crate::conceal;
use crate::field::FieldId;
use crate::read::Cell;
use crate::value::{says_left, shape, starts_with_leaving};
use crate::vocabulary::VOCABULARY;

/// The code of a row that is refused because its child has left, on a day that it does not give.
pub const LEFT_SCHOOL: &str = "left_school";

pub(super) fn read(student: &mut StudentFields, row: &mut RowReader) {
    let status = FieldId::Status;
    let has_left = |cell: &Cell| {
        let value = shape::read(status, status.described(), cell, false)?;
        Ok(value.is_some_and(|value| value.to_string() == "left"))
    };
    let stated = row.take(status, has_left);
    let sign = if stated == Some(true) {
        row.cell(status).text()
    } else if row.is_bad(FieldId::LeftOn) && says_left(row.cell(FieldId::LeftOn)) {
        row.problems
            .retain(|problem| problem.field.as_deref() != Some(FieldId::LeftOn.name()));
        row.typed.retain(|(field, _)| *field != FieldId::LeftOn);
        row.cell(FieldId::LeftOn).text()
    } else if row.cell(FieldId::Section).text_bytes() > 1 && says_left(row.cell(FieldId::Section)) {
        student.section = None;
        row.cell(FieldId::Section).text()
    } else if let (Some(name), None) = (&row.plan.of_leavers, stated) {
        name.into()
    } else {
        return warn_of_remark(student, row);
    };
    let reason = VOCABULARY.coded(FieldId::LeavingReason.name(), &sign);
    student.leaving_reason = student
        .leaving_reason
        .or(reason.and_then(|reason| reason.parse().ok()));
    if student.left_on.is_none() {
        let message = message!(
            row_of_leaver_without_date,
            "\"{sign}\" says that the child has left, so the row is not loaded. To record the leaving, give its date in a column \"Date of leaving\". If it is recorded already, leave the row out.",
            sign = conceal::excerpt(&sign, 40)
        );
        row.problems
            .push(Problem::error(LEFT_SCHOOL, message).on(FieldId::LeftOn.name()));
    }
}

/// Whether a row with these problems is shown with its status, so that it is not taken for a
/// present pupil's when it is corrected or sent again.
pub(crate) fn shows_status(problems: &[Problem]) -> bool {
    let is_of_status = |problem: &Problem| {
        problem.code == LEFT_SCHOOL || problem.field.as_deref() == Some(FieldId::Status.name())
    };
    problems.iter().any(is_of_status)
}

/// A remark may be about a parent or an earlier school, so it is no more than a warning.
fn warn_of_remark(student: &StudentFields, row: &mut RowReader) {
    let remarks = row
        .plan
        .remarks
        .iter()
        .filter_map(|&column| match row.cells.get(column)? {
            Cell::Text(text) => Some(text.as_ref()),
            _ => None,
        });
    let in_name = student
        .full_name
        .as_deref()
        .and_then(|name| name.strip_suffix(')')?.rsplit_once('('));
    let mut remarks = remarks.chain(in_name.map(|(_, remark)| remark));
    if let Some(remark) = remarks
        .find(|remark| starts_with_leaving(remark))
        .filter(|_| student.left_on.is_none())
    {
        let message = message!(
            remark_says_left,
            "The remark \"{remark}\" may mean that the child has left, but the row is read as a present pupil's. If they have left, give the date of leaving or leave the row out.",
            remark = conceal::excerpt(remark, 40)
        );
        row.problems
            .push(Problem::warning("may_have_left", message));
    }
}
