//! Decides for each date column whether the day or the month comes first.

use chrono::{Datelike, NaiveDate};
use panjika_model::{Month, Problem, message};

use super::Draft;
use super::column::ColumnValues;
use crate::field::{FieldId, SECOND_FORMAT};
use crate::read::Cell;
use crate::value::date::{DateStyle, Evidence, Order, Swap, Written, swapped};
use crate::words::{is_digits, key};
use crate::{DateOrder, Kind, Options, Question};

#[derive(Clone, Copy, Default)]
pub(super) struct DateEvidence {
    pub(super) evidence: Evidence,
    /// From a header such as "DOB (MM/DD/YYYY)".
    announced: Option<Order>,
    /// In a log of days: the order in which they follow each other.
    in_sequence: Option<Order>,
    /// In such a log: whether its date cells follow each other only with day and month swapped.
    swap: Swap,
}

impl DateEvidence {
    pub(super) fn new(header: &str, values: &ColumnValues, options: &Options) -> Self {
        let dates = values
            .stated
            .iter()
            .filter_map(|cell| values.calendar.in_column(cell));
        let dates = Vec::from_iter(dates);
        let mut evidence = Evidence::default();
        dates.iter().for_each(|written| evidence.add(*written));
        let header = key(header);
        let announced = [("ddmmyy", Order::DayFirst), ("mmddyy", Order::MonthFirst)];
        let announced = announced
            .into_iter()
            .find(|(pattern, _)| header.contains(pattern));
        let is_first = |written: &Written| matches!(written, Written::Numeric { day_first: Some(date), .. } if date.day() == 1);
        // The first days of several months are also several days of January.
        let may_be_monthly =
            options.kind == Kind::Meals && options.month.is_none() && dates.iter().all(is_first);
        let in_sequence = sequence_order(&dates, options.month)
            .map(|order| if may_be_monthly { Order::Mixed } else { order });
        let is_log = matches!(options.kind, Kind::Meals | Kind::Payments);
        Self {
            evidence,
            announced: announced.map(|(_, order)| order),
            in_sequence: in_sequence.filter(|_| is_log),
            swap: if is_log {
                swap_in_log(&dates, options.month)
            } else {
                Swap::No
            },
        }
    }
}

/// What a column that is not read says about its file. A time of day marks a program's own stamp,
/// which need not be in the order that people typed.
pub(super) fn of_unmapped(values: &ColumnValues) -> Evidence {
    let typed = |cell: &Cell| match cell {
        Cell::Text(text) if !text.contains(':') && !is_digits(text) => {
            values.calendar.written(cell)
        }
        _ => None,
    };
    let mut evidence = Evidence::default();
    if values.percent_passing(|cell| typed(cell).is_some()) >= Some(80) {
        values
            .stated
            .iter()
            .filter_map(|cell| typed(cell))
            .for_each(|written| evidence.add(written));
    }
    evidence
}

/// The order that puts the dates in `month`, or else much closer together than the other does.
pub(super) fn sequence_order(dates: &[Written], month: Option<Month>) -> Option<Order> {
    let readings = dates.iter().filter_map(|written| match *written {
        Written::Numeric {
            day_first,
            month_first,
        } => day_first.zip(month_first),
        _ => None,
    });
    let (day_first, month_first): (Vec<_>, Vec<_>) = readings.unzip();
    let is_in_month =
        |dates: &[NaiveDate]| dates.iter().all(|date| Some(Month::of(*date)) == month);
    let span = |dates: &[NaiveDate]| Some((*dates.iter().max()? - *dates.iter().min()?).num_days());
    match (
        is_in_month(&day_first),
        is_in_month(&month_first),
        span(&day_first)?,
        span(&month_first)?,
    ) {
        (true, false, ..) => Some(Order::DayFirst),
        (false, true, ..) => Some(Order::MonthFirst),
        (.., days, other) if days * 2 < other => Some(Order::DayFirst),
        (.., other, days) if days * 2 < other => Some(Order::MonthFirst),
        _ => None,
    }
}

fn swap_in_log(dates: &[Written], month: Option<Month>) -> Swap {
    let both_ways = dates.iter().map(|written| match *written {
        Written::Stored(date) if date.day() <= 12 => Some(Written::Numeric {
            day_first: Some(date),
            month_first: swapped(date).or(Some(date)),
        }),
        _ => None,
    });
    let Some(both_ways) = both_ways.collect::<Option<Vec<_>>>() else {
        return Swap::No;
    };
    match sequence_order(&both_ways, month) {
        Some(Order::MonthFirst) if month.is_some() && both_ways.len() > 1 => Swap::Yes,
        Some(Order::MonthFirst) => Swap::Perhaps,
        _ => Swap::No,
    }
}

fn pooled(all: impl Iterator<Item = Evidence>) -> Option<Order> {
    let mut pooled = Evidence::default();
    for evidence in all {
        pooled.day_first = pooled.day_first.saturating_add(evidence.day_first);
        pooled.month_first = pooled.month_first.saturating_add(evidence.month_first);
    }
    pooled.order().filter(|order| *order != Order::Mixed)
}

/// A column with no evidence of its own follows the rest of the file, and failing that is day first.
pub(super) fn decide(drafts: &mut [Draft], options: &Options) -> Vec<Question> {
    let mapped = drafts.iter().flat_map(|draft| &draft.dates);
    let all = drafts
        .iter()
        .flat_map(|draft| draft.plan.date_evidence.values());
    let elsewhere = pooled(mapped.clone().map(|(_, seen)| seen.evidence)).or(pooled(all.copied()));
    let in_sequence = mapped.filter_map(|(_, seen)| seen.in_sequence).next();
    let answered = options.answers.date_order.map(Order::from);
    let mut questions = Vec::new();
    for draft in drafts {
        for &(
            field,
            DateEvidence {
                evidence,
                announced,
                swap,
                ..
            },
        ) in &draft.dates
        {
            let shown = answered.or(evidence.order()).or(announced).or(elsewhere);
            let known = shown.or(in_sequence);
            let order = known.unwrap_or_default();
            if let Some(column) = &mut draft.plan.columns[field.index()] {
                column.date_style = DateStyle {
                    order,
                    swap: if swap == Swap::No {
                        evidence.swap()
                    } else {
                        swap
                    },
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
                Some(Order::Mixed)
                    if field == FieldId::Born
                        || options.kind == Kind::Meals && draft.plan.format >= SECOND_FORMAT =>
                {
                    questions.push(question(draft, field));
                    continue;
                }
                Some(Order::MonthFirst) if shown.is_none() => message!(
                    dates_in_sequence_month_first,
                    "The dates follow each other only as month/day/year, so they are read that way. If that is wrong, give date_order."
                ),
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
        "The dates point to both orders, so a date such as 03/04/2015 could be either. Answer date_order with day_first or month_first."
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
        ..Question::default()
    }
}
