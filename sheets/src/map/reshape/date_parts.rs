//! A date in three columns: day, month and year.

use panjika_model::Shape;

use super::{cell_at, put};
use crate::Kind;
use crate::field::FieldId;
use crate::map::headings::{Headings, best_of};
use crate::map::label::Label;
use crate::map::matcher::{self, Meaning};
use crate::map::sample::Line;
use crate::read::Cell;
use crate::value::is_nothing;
use crate::vocabulary::VOCABULARY;
use crate::words::{is_digits, plain, words};

const PARTS: [&str; 3] = ["day", "month", "year"];

pub(super) struct DateParts {
    /// The leftmost of the three.
    first: usize,
    /// The columns of the day, the month and the year, if the headers say which is which.
    named: Option<[usize; 3]>,
}

/// What a header is, if it is no more than "DD", "Month" or "FN".
pub(in crate::map) fn part_of(header: &str) -> Option<&'static str> {
    VOCABULARY.part.of_text(header)
}

/// The part that a header names, and its other words. "Date of Birth (Month)" is the month.
fn named_part(label: &Label) -> Option<(&'static str, String)> {
    let mut words = words(&label.text());
    let part_at = |at: usize| {
        VOCABULARY
            .part
            .of_key(&words[at])
            .filter(|part| PARTS.contains(part))
    };
    let (at, part) = [words.len().checked_sub(1)?, 0]
        .into_iter()
        .find_map(|at| Some((at, part_at(at)?)))?;
    words.remove(at);
    Some((part, words.join(" ")))
}

fn date_field(header: &str, kind: Kind) -> Option<Meaning> {
    let meanings = [header.to_owned(), format!("{header} date")]
        .into_iter()
        .flat_map(|header| matcher::meanings(&Label::single(&header), kind, u8::MAX));
    best_of(meanings.filter(|(field, _)| field.shape() == Shape::Date))
}

pub(super) fn find(headings: &mut Headings, body: &[Line], kind: Kind) -> Vec<DateParts> {
    let mut found = Vec::new();
    let mut first = 0;
    while first + 3 <= headings.len() {
        let columns = [first, first + 1, first + 2];
        let fits = |(_, cells): &&Line| {
            columns
                .iter()
                .all(|&column| is_part(cell_at(cells, column)))
        };
        let is_filled = |(_, cells): &&Line| !is_nothing(cell_at(cells, first));
        let parts = named(headings, columns, kind)
            .or_else(|| merged(headings, columns).filter(|_| !body.is_empty()));
        match parts.filter(|_| {
            body.iter().filter(is_filled).filter(fits).count() * 2
                >= body.iter().filter(is_filled).count()
        }) {
            Some((named, meaning)) => {
                headings.join(&columns, meaning);
                found.push(DateParts { first, named });
                first += 3;
            }
            None => first += 1,
        }
    }
    found
}

fn is_part(cell: &Cell) -> bool {
    let text = cell.text();
    let text = plain(&text);
    is_digits(&text) && text.len() <= 4 || VOCABULARY.month.of_text(&text).is_some()
}

fn named(
    headings: &Headings,
    columns: [usize; 3],
    kind: Kind,
) -> Option<(Option<[usize; 3]>, Meaning)> {
    let [one, two, three] = columns.map(|column| named_part(&headings.labels[column]));
    let parts = [one?, two?, three?];
    let [day, month, year] = PARTS.map(|wanted| parts.iter().position(|(part, _)| *part == wanted));
    let order = [day?, month?, year?].map(|at| columns[at]);
    let mut rests = parts
        .iter()
        .map(|(_, rest)| rest)
        .filter(|rest| !rest.is_empty());
    let meaning = match rests.next() {
        Some(rest) => date_field(rest, kind)?,
        // With no other word, it is the date that the list must have.
        None => {
            let mut required = FieldId::required(kind).iter().copied();
            let field = required.find(|field| field.shape() == Shape::Date)?;
            let is_rival = |column| {
                !columns.contains(&column)
                    && headings.best(column).is_some_and(|(best, _)| best == field)
            };
            (!(0..headings.len()).any(is_rival)).then_some((field, 70))?
        }
    };
    Some((Some(order), meaning))
}

/// One header over three columns.
fn merged(
    headings: &Headings,
    [first, second, third]: [usize; 3],
) -> Option<(Option<[usize; 3]>, Meaning)> {
    let is_bare = |column: usize| headings.labels[column] == Label::default();
    let meaning = headings
        .best(first)
        .filter(|(field, _)| field.shape() == Shape::Date)?;
    (is_bare(second) && is_bare(third)).then_some((None, meaning))
}

impl DateParts {
    pub(super) fn join(&self, cells: &mut Vec<Cell>) {
        let columns = self
            .named
            .unwrap_or([self.first, self.first + 1, self.first + 2]);
        let parts = columns.map(|column| cell_at(cells, column));
        if parts.iter().filter(|part| !is_nothing(part)).count() < 2 {
            return;
        }
        let [day, month, year] = parts.map(|part| plain(&part.text()).into_owned());
        let number = month.parse::<u8>().ok().filter(|_| self.named.is_some());
        // With the month's name, the date has no other order.
        let date = match number.map(chrono::Month::try_from) {
            Some(Ok(month)) => format!("{day} {} {year}", month.name()),
            Some(Err(_)) => format!("{day} (month {month}) {year}"),
            None => format!("{day}/{month}/{year}"),
        };
        put(cells, self.first, Cell::owned(date));
    }
}
