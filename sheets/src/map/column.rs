//! What a column's sampled values say about its field.

use std::collections::BTreeSet;

use chrono::Datelike;
use panjika_model::{Aadhaar, Contact};

use super::legend::Meanings;
use super::sample::Line;
use crate::conceal;
use crate::field::FieldId;
use crate::read::Cell;
use crate::rows::is_numbering;
use crate::value::date::{Calendar, Written};
use crate::value::{choice, failure, form, is_nothing, legacy_font, year};
use crate::words::{is_digits, plain};

/// At most this many of a column's values are tested.
const MAX_TESTED: usize = 60;

pub(super) struct ColumnValues<'s> {
    /// The cells that are neither blank nor a word for nothing.
    pub(super) stated: Vec<&'s Cell<'static>>,
    pub(super) zeros: usize,
    pub(super) rows: usize,
    pub(super) calendar: Calendar,
    meanings: &'s Meanings,
}

impl<'s> ColumnValues<'s> {
    pub(super) fn new(
        body: &'s [Line],
        column: usize,
        calendar: Calendar,
        meanings: &'s Meanings,
    ) -> Self {
        let numbered = body.first().is_some_and(|(_, cells)| is_numbering(cells));
        let body = &body[usize::from(numbered)..];
        let cells = body.iter().filter_map(|(_, cells)| cells.get(column));
        Self {
            zeros: cells.clone().filter(|cell| cell.text() == "0").count(),
            stated: cells
                .filter(|cell| !is_nothing(cell) && failure(cell).is_none())
                .collect(),
            rows: body.len(),
            calendar,
            meanings,
        }
    }

    pub(super) fn is_blank(&self) -> bool {
        self.stated.is_empty()
    }

    /// The percentage of values that pass a test, or `None` when there are none.
    pub(super) fn percent_passing(&self, test: impl Fn(&Cell) -> bool) -> Option<usize> {
        let tested = self
            .stated
            .iter()
            .step_by(self.stated.len().div_ceil(MAX_TESTED).max(1));
        (tested.clone().filter(|cell| test(cell)).count() * 100).checked_div(tested.len())
    }

    /// The percentage of values that have the field's form, even if they are not valid.
    pub(super) fn fit(&self, field: FieldId) -> Option<usize> {
        // "EMIS Code" may be the school's, which is the same in every row.
        if field == FieldId::StateId && self.stated.len() >= 3 && self.different() == 1 {
            return Some(0);
        }
        self.percent_passing(|cell| self.has_form(field, cell))
    }

    /// How many different values there are.
    pub(super) fn different(&self) -> usize {
        BTreeSet::from_iter(self.stated.iter().map(|cell| cell.text())).len()
    }

    /// Whether it has only a few different values, none longer than this, as a list of codes does.
    pub(super) fn are_codes(&self, chars: usize) -> bool {
        let is_code = |cell: &&Cell| {
            cell.text().chars().count() <= chars && self.calendar.written(cell).is_none()
        };
        self.different() <= 12 && self.stated.iter().all(is_code)
    }

    /// Whether most values name both halves of an academic year.
    pub(super) fn spans_years(&self) -> bool {
        self.percent_passing(|cell| year::spanned(cell).is_some()) >= Some(50)
    }

    fn has_form(&self, field: FieldId, cell: &Cell) -> bool {
        form::has_form(field, cell, self.calendar) || self.meanings.knows(field, cell)
    }

    /// Whether the values alone would make a person think of the field.
    pub(super) fn suggest(&self, field: FieldId) -> bool {
        let typical = |cell: &Cell| match field {
            FieldId::Born => match self.calendar.in_column(cell) {
                Some(
                    Written::Stored(date)
                    | Written::Certain(date)
                    | Written::Numeric {
                        day_first: Some(date),
                        ..
                    }
                    | Written::Numeric {
                        month_first: Some(date),
                        ..
                    },
                ) => (2..30).contains(&(self.calendar.today.year() - date.year())),
                _ => false,
            },
            FieldId::Gender => {
                matches!(cell, Cell::Text(text) if !is_digits(text)) && self.has_form(field, cell)
            }
            FieldId::Class => self.has_form(field, cell) && !self.counts_rows(),
            FieldId::FullName | FieldId::Name => {
                let text = cell.text();
                text.len() > 3
                    && text.contains(char::is_alphabetic)
                    && !text.starts_with(char::is_numeric)
                    && choice::gender(cell).is_err()
                    && choice::category(cell).is_err()
            }
            _ => self.has_form(field, cell),
        };
        self.percent_passing(typical)
            .is_some_and(|percent| percent >= 70)
    }

    /// Whether the values count upwards as a serial number does, perhaps starting again at 1.
    pub(super) fn counts_rows(&self) -> bool {
        let numbers: Vec<u32> = self
            .stated
            .iter()
            .filter_map(|cell| {
                let text = cell.text();
                let text = plain(&text);
                text.trim_end_matches('.')
                    .parse()
                    .ok()
                    .filter(|_| !text.starts_with('0') || text.len() == 2)
            })
            .collect();
        let steps = numbers
            .windows(2)
            .filter(|pair| pair[1] == pair[0].wrapping_add(1) || (pair[1] == 1 && pair[0] > 1))
            .count();
        numbers.len() * 2 > self.stated.len() && steps * 10 >= (numbers.len() - 1) * 7
    }

    /// The first value, if it is a whole number.
    pub(super) fn first_number(&self) -> Option<u64> {
        plain(&self.stated.first()?.text())
            .trim_end_matches('.')
            .parse()
            .ok()
    }

    pub(super) fn in_legacy_font(&self) -> bool {
        self.percent_passing(|cell| legacy_font::is_likely(&cell.text()))
            .is_some_and(|percent| percent >= 50 && self.stated.len() >= 2)
    }

    /// For a column of addresses, which no digits' mask would hide.
    pub(super) fn samples_masked(&self) -> Vec<String> {
        Vec::from_iter((!self.is_blank()).then(|| Contact::MASK.into()))
    }

    /// A few different values, fit to be shown.
    pub(super) fn samples(&self, secret: bool) -> Vec<String> {
        let secret = secret
            || self
                .percent_passing(|cell| cell.text().parse::<Aadhaar>().is_ok())
                .is_some_and(|percent| percent >= 50);
        let mut samples = Vec::new();
        for cell in self.stated.iter().take(20) {
            let text = if secret {
                conceal::number(&cell.text()).into()
            } else {
                cell.text()
            };
            let shown = conceal::excerpt(&text, 40);
            if samples.len() < 3 && !samples.contains(&shown) {
                samples.push(shown);
            }
        }
        samples
    }
}
