//! What a register needs beyond its required columns: a child, some days, and one month for them all.

use chrono::Datelike;
use panjika_model::{Month, message};

use super::Draft;
use super::assign::Choice;
use super::column::ColumnValues;
use super::dates::sequence_order;
use super::label::Label;
use super::reshape::part_of;
use super::sample::Line;
use crate::field::FieldId;
use crate::read::Cell;
use crate::value::date::{Calendar, Evidence, Order, Written};
use crate::value::register::{day_heading, month_in};
use crate::{Kind, Options, Question};

pub(super) fn month_of(headers: &[String], titles: &[Line], sheet: &str) -> Option<Month> {
    let of_title =
        |(_, cells): &Line| month_in(&cells.iter().map(Cell::text).collect::<Vec<_>>().join(" "));
    let of_header = |header: &String| {
        day_heading(header)
            .and_then(|heading| heading.whole)
            .or_else(|| month_in(header))
    };
    headers
        .iter()
        .find_map(of_header)
        .or_else(|| titles.iter().rev().find_map(of_title))
        .or_else(|| month_in(sheet))
}

/// Rewrites days that are headed month first, as `11/2/2026`, so that they have one reading.
/// Says whether it did.
pub(super) fn read_month_first(
    labels: &mut [Label],
    calendar: Calendar,
    options: &Options,
) -> bool {
    let written = |label: &Label| calendar.written(&Cell::borrowed(&label.own));
    let dates = Vec::from_iter(labels.iter().filter_map(written));
    let mut evidence = Evidence::default();
    dates.iter().for_each(|date| evidence.add(*date));
    let answered = options.answers.date_order.map(Order::from);
    let order = answered
        .or(evidence.order())
        .or(sequence_order(&dates, options.month));
    let mut changed = false;
    for label in labels
        .iter_mut()
        .filter(|_| order == Some(Order::MonthFirst))
    {
        if let Some(Written::Numeric {
            month_first: Some(date),
            ..
        }) = written(label)
        {
            label.own = date.to_string();
            changed = true;
        }
    }
    changed
}

/// The unmapped columns of marks that follow a day's, such as its afternoon's.
pub(super) fn second_sessions(
    choices: &[Choice],
    labels: &[Label],
    values: &[ColumnValues],
) -> Vec<usize> {
    let is_second = |pair: &&[Choice]| {
        let Some(day) = pair[0].field.filter(|field| field.day().is_some()) else {
            return false;
        };
        let Choice {
            column,
            field,
            possible,
            ..
        } = &pair[1];
        let own = &labels[*column].own;
        let is_under_day =
            !labels[*column].group.is_empty() && labels[*column].group == labels[column - 1].group;
        let is_bare = own.is_empty() || is_under_day || part_of(own) == Some("session");
        let is_same_day = possible.iter().any(|(field, _)| *field == day);
        field.is_none() && (is_same_day || is_bare && values[*column].fit(day) >= Some(50))
    };
    let seconds = choices.windows(2).filter(is_second);
    match Vec::from_iter(seconds.map(|pair| pair[1].column)) {
        // One number that is repeated is a slip, and is asked about.
        only if only.len() == 1 && labels[only[0]] == labels[only[0] - 1] => Vec::new(),
        seconds => seconds,
    }
}

impl Draft {
    pub(super) fn register_question(&self, options: &Options) -> Option<Question> {
        let first_day =
            FieldId::named(options.kind, "day_1").filter(|_| options.kind == Kind::Attendance)?;
        if !FieldId::REGISTER_KEYS
            .into_iter()
            .any(|field| self.plan.has(field))
        {
            let candidates = self
                .candidates(FieldId::FullName)
                .into_iter()
                .map(|(_, column)| column);
            return Some(self.question(FieldId::FullName, candidates.collect()));
        }
        if !self
            .choices
            .iter()
            .any(|choice| choice.field.and_then(FieldId::day).is_some())
        {
            return Some(self.question(first_day, Vec::new()));
        }
        // A day that does not follow the one before it, or that names another month, is of another month.
        let month = self.plan.month_or(options);
        let mut last = 0;
        let mut strays = Vec::new();
        for (choice, column) in
            self.choices
                .iter()
                .zip(&self.sheet.columns)
                .filter(|(choice, _)| {
                    !choice.confirmed && !self.second_sessions.contains(&choice.column)
                })
        {
            let Some((field, day)) = choice
                .possible
                .iter()
                .find_map(|(field, _)| Some((*field, field.day()?)))
            else {
                continue;
            };
            let named = day_heading(&column.header).and_then(|heading| heading.month);
            let other_month = named
                .zip(month)
                .is_some_and(|(named, month)| named != month.first_day().month());
            if day <= last || other_month {
                strays.push((field, column.candidate()));
            } else {
                last = day;
            }
        }
        let (field, first) = strays.first()?;
        let message = message!(
            column_of_another_month,
            "{sheet}: Column {column}, \"{header}\", seems to be of another month. Give each month a sheet of its own, or leave such columns unmapped.",
            sheet = self.sheet.name,
            column = first.column,
            header = first.header
        );
        Some(Question {
            message: message.text,
            wording: message.wording,
            ..self.question(
                *field,
                strays.iter().map(|(_, column)| column.clone()).collect(),
            )
        })
    }
}
