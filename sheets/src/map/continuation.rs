//! A sheet with no header that continues the sheet before it, as a PDF's second page does.

use panjika_model::{Problem, Shape, message};

use super::Draft;
use super::draft::Input;
use super::header::Header;
use super::sample::Line;
use crate::field::FieldId;
use crate::value::form::has_form;
use crate::value::is_nothing;

/// At most this many titles may stand above its rows.
const TITLES: usize = 5;

/// Whether a row would be a record under the earlier sheet's header.
fn fits(before: &Draft, (_, cells): &Line, input: Input) -> bool {
    let reshaped = before.plan.reshape.apply(cells, input.calendar());
    let cells = reshaped.as_deref().unwrap_or(cells);
    let mut fitting = Vec::new();
    let mut stated = 0;
    for &field in FieldId::of(input.options.kind) {
        let cell = before.plan.cell(field, cells);
        let is_known = before
            .plan
            .column(field)
            .is_some_and(|column| column.legend.get(cell).is_some());
        if !is_nothing(cell) {
            stated += 1;
            fitting.extend((is_known || has_form(field, cell, input.calendar())).then_some(field));
        }
    }
    // Any text fits a name, and any small number a class or a count.
    let is_telling = |field: &&FieldId| match field.shape() {
        Shape::Person | Shape::Label | Shape::Note | Shape::List | Shape::Class | Shape::Count => {
            **field == FieldId::DistrictCode
        }
        _ => true,
    };
    let mapped = FieldId::of(input.options.kind)
        .iter()
        .filter(|field| before.plan.has(**field));
    let required = mapped.filter(|field| {
        FieldId::required(input.options.kind).contains(field) && **field != FieldId::Class
    });
    fitting.len() >= 2
        && fitting.len() * 5 >= stated * 4
        && fitting.iter().any(|field| is_telling(&field))
        && required.filter(|field| !fitting.contains(field)).count()
            <= usize::from(fitting.len() > 2)
}

pub(super) fn draft(before: &Draft, input: Input) -> Option<Draft> {
    let rows = &input.sample.rows;
    let start = rows
        .iter()
        .take(TITLES + 1)
        .position(|line| fits(before, line, input))?;
    let is_title = |(_, cells): &Line| cells.iter().filter(|cell| !cell.is_empty()).count() <= 2;
    let records = rows[start..]
        .iter()
        .filter(|line| fits(before, line, input))
        .count();
    if !rows[..start].iter().all(is_title) || records * 2 < rows.len() - start {
        return None;
    }
    let header = Header {
        start,
        end: start,
        labels: before.labels.clone(),
    };
    let mut draft = Draft::new(input, header, &before.choices);
    // Not its class, since the next sheet is as likely to be the next class.
    let (plan, earlier) = (&mut draft.plan, &before.plan);
    if plan.title.school.is_none() {
        plan.title.school = earlier.title.school;
        plan.title.school_sign = earlier.title.school_sign;
    }
    plan.month = plan.month.or(earlier.month);
    if let Some((years, earlier)) = plan
        .years
        .as_mut()
        .zip(earlier.years)
        .filter(|(years, _)| years.named.is_none())
    {
        years.titled = years.titled.or(earlier.named).or(earlier.titled);
    }
    let message = message!(
        sheet_continues,
        "The sheet has no header, so it is read with the columns of {before}. If that is wrong, give it a header.",
        before = before.sheet.name
    );
    draft
        .problems
        .push(Problem::warning("sheet_continues", message));
    Some(draft)
}
