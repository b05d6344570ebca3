//! One column for two fields, such as "Admission No & Date" or "Name / Father's Name".

use std::cmp::Reverse;

use panjika_model::Shape;

use super::{cell_at, put};
use crate::Kind;
use crate::field::FieldId;
use crate::map::assign::MAPPED_FROM;
use crate::map::headings::Headings;
use crate::map::label::Label;
use crate::map::matcher::{self, Meaning};
use crate::map::sample::Line;
use crate::read::Cell;
use crate::value::date::{Calendar, Written};
use crate::value::form::has_form;
use crate::value::is_nothing;

/// Between the two halves of a header.
const JOINERS: [&str; 11] = [
    "&",
    " and ",
    " with ",
    "/",
    ",",
    "+",
    " एवं ",
    " व ",
    " और ",
    " तथा ",
    " आणि ",
];
/// Between the two values, the surest first.
const SEPARATORS: [&str; 15] = [
    "\n", " / ", " & ", ";", ",", " - ", " dt.", " dt ", " dated ", " s/o ", " d/o ", "(", "/",
    "-", " ",
];
/// The last two are found inside names, so they need a value of another form beside them.
const SURE_SEPARATORS: usize = SEPARATORS.len() - 2;
const MAX_CELL_BYTES: usize = 300;
/// A column of its own is the better one.
const MAX_CONFIDENCE: i32 = 80;

pub(super) struct TwoFields {
    column: usize,
    first: FieldId,
    /// With its added column. `None` for something that is not kept, such as an occupation.
    second: Option<(FieldId, usize)>,
}

/// The pairs that a header may name, the likeliest first. A half may borrow a word from the other,
/// as "Date" does in "Admission No & Date".
fn pairs_named(header: &str, kind: Kind) -> Vec<(Meaning, Option<Meaning>)> {
    let header = header.to_lowercase();
    let Some((left, right)) = JOINERS.iter().find_map(|joiner| header.split_once(joiner)) else {
        return Vec::new();
    };
    let (left, right) = (left.trim(), right.trim());
    let before = left.rsplit_once(' ').map_or("", |(before, _)| before);
    let after = right.split_once(' ').map_or("", |(_, after)| after);
    let meanings = |text: &str| {
        let mut meanings = matcher::meanings(&Label::single(text), kind, u8::MAX);
        // The year in "Admission No / Year" is not the list's.
        meanings.retain(|(field, score)| *score >= MAPPED_FROM && *field != FieldId::Year);
        meanings
    };
    let firsts = [left, &format!("{left} {after}"), &format!("{left} number")].map(meanings);
    let firsts = firsts.into_iter().find(|found| !found.is_empty());
    let owner = Label::single(left).phrase();
    let is_parents = ["father", "mother", "guardian", "parent"]
        .iter()
        .any(|idea| owner.has(idea));
    let mut seconds = meanings(right);
    // In "Father's Name & Aadhaar" the number is the father's.
    seconds.retain(|(field, _)| !is_parents || field.shape() == Shape::Person);
    if seconds.is_empty() {
        seconds = meanings(&format!("{before} {right}"));
    }
    let mut pairs = Vec::new();
    for first in firsts.into_iter().flatten() {
        // A class's own parser reads its section.
        let differs = |(second, _): &&Meaning| {
            first.0 != *second && (first.0, *second) != (FieldId::Class, FieldId::Section)
        };
        pairs.extend(
            seconds
                .iter()
                .filter(differs)
                .map(|second| (first, Some(*second))),
        );
        // "Name & Address" may be anyone's.
        let is_owned = first.0.shape() == Shape::Person && (is_parents || owner.has("student"));
        if is_owned || first.0 == FieldId::Born {
            pairs.push((first, None));
        }
    }
    pairs.sort_by_key(|(first, second)| Reverse(first.1 + second.map_or(0, |(_, score)| score)));
    pairs
}

pub(super) fn find(
    headings: &mut Headings,
    body: &[Line],
    kind: Kind,
    calendar: Calendar,
) -> Vec<TwoFields> {
    let mut found = Vec::new();
    let capped = |(field, score): Meaning| (field, score.min(MAX_CONFIDENCE));
    for column in 0..headings.len() {
        let cells = body.iter().map(|(_, cells)| cell_at(cells, column));
        let stated = Vec::from_iter(cells.filter(|cell| !is_nothing(cell)).take(60));
        for (first, second) in pairs_named(&headings.labels[column].text(), kind) {
            let added = headings.len();
            let two = TwoFields {
                column,
                first: first.0,
                second: second.map(|(field, _)| (field, added)),
            };
            let halved = stated
                .iter()
                .filter(|cell| two.halves(cell, calendar).is_some())
                .count();
            // An occupation that cannot be told from the name must not be stored in it.
            let is_name_alone = second.is_none() && first.0.shape() == Shape::Person;
            let needed = match second {
                _ if is_name_alone => stated.len(),
                // Many rows may lack their date.
                Some((field, _)) if field.shape() == Shape::Date => stated.len().div_ceil(4),
                _ => stated.len() / 2 + 1,
            };
            if halved >= needed.max(1) {
                headings.split(column, capped(first), second.map(capped));
                found.push(two);
                break;
            } else if headings.meanings[column].is_empty() && !stated.is_empty() {
                headings.meanings[column].push((first.0, MAPPED_FROM - 5));
            }
        }
    }
    found
}

fn fits(field: FieldId, cell: &Cell, calendar: Calendar) -> bool {
    let has_digit = cell.text().contains(char::is_numeric);
    match field.shape() {
        // Any five digits could be a date's serial number.
        Shape::Date => matches!(
            calendar.written(cell),
            Some(Written::Certain(_) | Written::Numeric { .. })
        ),
        Shape::Person => has_form(field, cell, calendar) && !has_digit,
        Shape::Label if field != FieldId::Section => has_form(field, cell, calendar) && has_digit,
        _ => !cell.is_empty() && has_form(field, cell, calendar),
    }
}

impl TwoFields {
    fn halves(&self, cell: &Cell, calendar: Calendar) -> Option<[Cell<'static>; 2]> {
        let text = match cell {
            Cell::Text(text)
                if text.len() <= MAX_CELL_BYTES && calendar.written(cell).is_none() =>
            {
                text
            }
            _ => return None,
        };
        let is_name = |field: FieldId| field.shape() == Shape::Person;
        let second = self.second.map(|(field, _)| field);
        let tried = match is_name(self.first) && second.is_none_or(is_name) {
            true => &SEPARATORS[..SURE_SEPARATORS],
            false => &SEPARATORS[..],
        };
        let lower = text.to_ascii_lowercase();
        let cut = |(at, separator): (usize, &str)| {
            let halves = [&text[..at], &text[at + separator.len()..]];
            let halves =
                halves.map(|half| Cell::owned(half.trim_matches([' ', ',', '/', '-', ')']).into()));
            let is_whole = fits(self.first, &halves[0], calendar)
                && second.is_none_or(|field| fits(field, &halves[1], calendar));
            is_whole.then_some(halves)
        };
        tried.iter().enumerate().find_map(|(rank, separator)| {
            // A name takes all the words that it can.
            match is_name(self.first) && rank >= SURE_SEPARATORS {
                true => lower.rmatch_indices(separator).find_map(cut),
                false => lower.match_indices(separator).find_map(cut),
            }
        })
    }

    /// A cell that holds one value, or a second that cannot be read and is reported under its field.
    fn unhalved(&self, whole: &Cell, calendar: Calendar) -> [Cell<'static>; 2] {
        let is_second = self.second.is_some_and(|(field, _)| match whole {
            Cell::Date(_) => field.shape() == Shape::Date,
            _ => {
                fits(field, whole, calendar)
                    && (field.shape() == Shape::Date || !fits(self.first, whole, calendar))
            }
        });
        let text = whole.text();
        match SEPARATORS[..5]
            .iter()
            .find_map(|separator| text.split_once(separator))
        {
            _ if is_second => [Cell::Empty, whole.to_static()],
            Some((first, second)) => [first, second].map(|half| Cell::owned(half.into())),
            None => [whole.to_static(), Cell::Empty],
        }
    }

    pub(super) fn split(&self, cells: &mut Vec<Cell>, calendar: Calendar) {
        let whole = cell_at(cells, self.column);
        let [first, second] = self
            .halves(whole, calendar)
            .unwrap_or_else(|| self.unhalved(whole, calendar));
        put(cells, self.column, first);
        if let Some((_, column)) = self.second {
            put(cells, column, second);
        }
    }
}
