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
/// The last two are found inside names, so they need a value beside them that has a strict form.
const SURE_SEPARATORS: usize = SEPARATORS.len() - 2;
const MAX_CELL_BYTES: usize = 300;

pub(super) struct TwoFields {
    columns: [usize; 2],
    fields: [FieldId; 2],
}

/// The pairs of fields that a header may name, the likeliest first. A half may borrow a word from
/// the other, as "Date" does in "Admission No & Date".
fn pairs_named(header: &str, kind: Kind) -> Vec<[Meaning; 2]> {
    let header = header.to_lowercase();
    let Some((left, right)) = JOINERS.iter().find_map(|joiner| header.split_once(joiner)) else {
        return Vec::new();
    };
    let (left, right) = (left.trim(), right.trim());
    let before = left.rsplit_once(' ').map_or("", |(before, _)| before);
    let after = right.split_once(' ').map_or("", |(_, after)| after);
    let meanings = |text: &str| {
        let mut meanings = matcher::meanings(&Label::single(text), kind, u8::MAX);
        meanings.retain(|(_, score)| *score >= MAPPED_FROM);
        meanings
    };
    let firsts = [left, &format!("{left} {after}"), &format!("{left} number")].map(meanings);
    let firsts = firsts.into_iter().find(|found| !found.is_empty());
    // In "Father's Name & Aadhaar" the number is the father's.
    let owner = Label::single(left).phrase();
    let is_owned = ["father", "mother", "guardian", "parent"]
        .iter()
        .any(|idea| owner.has(idea));
    let mut seconds = meanings(right);
    seconds.retain(|(field, _)| !is_owned || field.shape() == Shape::Person);
    if seconds.is_empty() {
        seconds = meanings(&format!("{before} {right}"));
    }
    let firsts = firsts.into_iter().flatten();
    let mut pairs =
        Vec::from_iter(firsts.flat_map(|first| seconds.iter().map(move |second| [first, *second])));
    // A class's own parser reads its section.
    pairs.retain(|[(first, _), (second, _)]| {
        first != second && (*first, *second) != (FieldId::Class, FieldId::Section)
    });
    pairs.sort_by_key(|[(_, first), (_, second)]| Reverse(first + second));
    pairs
}

pub(super) fn find(
    headings: &mut Headings,
    body: &[Line],
    kind: Kind,
    calendar: Calendar,
) -> Vec<TwoFields> {
    let mut found = Vec::new();
    for column in 0..headings.len() {
        let cells = body.iter().map(|(_, cells)| cell_at(cells, column));
        let stated = cells.filter(|cell| !is_nothing(cell)).take(60);
        let pairs = pairs_named(&headings.labels[column].text(), kind).into_iter();
        let mut pairs = pairs.map(|pair| {
            (
                pair,
                TwoFields {
                    columns: [column; 2],
                    fields: pair.map(|(field, _)| field),
                },
            )
        });
        let holds = |(_, two): &(_, TwoFields)| {
            let halved = stated
                .clone()
                .filter(|cell| two.halves(cell, calendar).is_some());
            halved.count() * 2 > stated.clone().count()
        };
        if let Some((pair, mut two)) = pairs.find(holds) {
            // A column of its own is the better one.
            two.columns[1] =
                headings.split(column, pair.map(|(field, score)| (field, score.min(80))));
            found.push(two);
        }
    }
    found
}

fn is_loose(field: FieldId) -> bool {
    matches!(
        field.shape(),
        Shape::Person | Shape::Label | Shape::Note | Shape::List
    )
}

fn fits(field: FieldId, cell: &Cell, calendar: Calendar) -> bool {
    match field.shape() {
        // Any five digits could be a date's serial number.
        Shape::Date => matches!(
            calendar.written(cell),
            Some(Written::Certain(_) | Written::Numeric { .. })
        ),
        Shape::Person => has_form(field, cell, calendar) && !cell.text().contains(char::is_numeric),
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
        let lower = text.to_ascii_lowercase();
        let tried = match self.fields.into_iter().all(is_loose) {
            true => &SEPARATORS[..SURE_SEPARATORS],
            false => &SEPARATORS[..],
        };
        let mut cuts = tried
            .iter()
            .flat_map(|separator| lower.match_indices(separator));
        cuts.find_map(|(at, separator)| {
            let halves = [&text[..at], &text[at + separator.len()..]];
            let halves =
                halves.map(|half| Cell::owned(half.trim_matches([' ', ',', '/', '-', ')']).into()));
            let mut pairs = self.fields.into_iter().zip(&halves);
            pairs
                .all(|(field, half)| fits(field, half, calendar))
                .then_some(halves)
        })
    }

    pub(super) fn split(&self, cells: &mut Vec<Cell>, calendar: Calendar) {
        let whole = cell_at(cells, self.columns[0]);
        let [_, second] = self.fields;
        let halves = self.halves(whole, calendar).unwrap_or_else(|| {
            let is_second = !is_loose(second)
                && (fits(second, whole, calendar) || matches!(whole, Cell::Date(_)));
            // A second half that cannot be read is reported under its own field.
            let text = whole.text();
            let cut = SEPARATORS[..4]
                .iter()
                .find_map(|separator| text.split_once(separator));
            match cut {
                _ if is_second => [Cell::Empty, whole.to_static()],
                Some((first, second)) => [first, second].map(|half| Cell::owned(half.into())),
                None => [whole.to_static(), Cell::Empty],
            }
        });
        for (column, half) in self.columns.into_iter().zip(halves) {
            put(cells, column, half);
        }
    }
}
