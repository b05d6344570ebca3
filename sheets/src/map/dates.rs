//! Decides for each date column whether the day or the month comes first.

use panjika_model::{Problem, message};

use super::Draft;
use super::column::ColumnValues;
use crate::field::FieldId;
use crate::value::date::{DateStyle, Evidence, Order};
use crate::words::key;
use crate::{DateOrder, Options, Question};

#[derive(Clone, Copy, Default)]
pub(super) struct DateEvidence {
    evidence: Evidence,
    /// From a header such as "DOB (MM/DD/YYYY)".
    announced: Option<Order>,
}

impl DateEvidence {
    pub(super) fn new(header: &str, values: &ColumnValues, pinned: Option<Evidence>) -> Self {
        let mut evidence = Evidence::default();
        for written in values
            .stated
            .iter()
            .filter_map(|cell| values.calendar.written(cell))
        {
            evidence.add(written);
        }
        let header = key(header);
        let announced = [("ddmmyy", Order::DayFirst), ("mmddyy", Order::MonthFirst)];
        let announced = announced
            .into_iter()
            .find(|(pattern, _)| header.contains(pattern));
        Self {
            evidence: pinned.unwrap_or(evidence),
            announced: announced.map(|(_, order)| order),
        }
    }
}

/// A column with no evidence of its own follows the rest of the file, and failing that is day first.
pub(super) fn decide(drafts: &mut [Draft], options: &Options) -> Vec<Question> {
    let mut pooled = Evidence::default();
    for (_, seen) in drafts.iter().flat_map(|draft| &draft.dates) {
        pooled.day_first = pooled.day_first.saturating_add(seen.evidence.day_first);
        pooled.month_first = pooled.month_first.saturating_add(seen.evidence.month_first);
    }
    let elsewhere = pooled.order().filter(|order| *order != Order::Mixed);
    let answered = options.answers.date_order.map(Order::from);
    let mut questions = Vec::new();
    for draft in drafts {
        for &(
            field,
            DateEvidence {
                evidence,
                announced,
            },
        ) in &draft.dates
        {
            let known = answered.or(evidence.order()).or(announced).or(elsewhere);
            let order = known.unwrap_or_default();
            if let Some(column) = &mut draft.plan.columns[field.index()] {
                column.date_evidence = Some(evidence);
                column.date_style = DateStyle {
                    order,
                    swap: evidence.swap(),
                };
            }
            if field == FieldId::Born || draft.dates[0].0 == field {
                draft.sheet.in_use.date_order = match order {
                    Order::DayFirst => Some(DateOrder::DayFirst),
                    Order::MonthFirst => Some(DateOrder::MonthFirst),
                    Order::Mixed => None,
                };
            }
            if evidence.either == 0 || answered.is_some() {
                continue;
            }
            let message = match known {
                Some(Order::Mixed) if field == FieldId::Born => {
                    questions.push(question(draft, field));
                    continue;
                }
                Some(Order::MonthFirst) if announced != known => message!(
                    dates_read_month_first,
                    "Some dates fit only month/day/year, so all are read that way. If that is wrong, give date_order."
                ),
                None => message!(
                    dates_assumed_day_first,
                    "Nothing shows whether the day or the month comes first, so dates are read as day/month/year. If that is wrong, give date_order."
                ),
                _ => continue,
            };
            draft
                .problems
                .push(Problem::warning("date_order", message).on(field.name()));
        }
    }
    questions
}

fn question(draft: &Draft, field: FieldId) -> Question {
    let message = message!(
        date_orders_mixed,
        "Some dates have the day first and some the month, so a date such as 03/04/2015 could be either. Answer date_order with day_first or month_first."
    );
    let column = draft
        .sheet
        .columns
        .iter()
        .filter(|column| column.field.as_deref() == Some(field.name()));
    let problem = draft
        .sheet
        .locate_in_sheet(Problem::error("date_order", message).on(field.name()));
    Question {
        code: "date_order".into(),
        sheet: draft.sheet.name.clone(),
        field: field.name().into(),
        message: problem.message,
        wording: problem.wording,
        candidates: column.map(|column| column.candidate()).collect(),
        years: Vec::new(),
    }
}
