//! Academic years, in a cell of their own or among the words of a title.

use panjika_model::{Invalid, Year};

use crate::read::Cell;
use crate::vocabulary::VOCABULARY;
use crate::words::{is_digits, plain, words};

/// A year that no word introduces is believed only this many years before and after the present.
const BELIEVED: std::ops::RangeInclusive<i16> = -10..=2;
/// How many words before a year can say what kind of year it is.
const LABEL_WORDS: usize = 7;

/// The year that two runs of digits span: `2026` and `27`, `2026` and `2027`, or `26` and `27`.
pub(super) fn span(start: &str, end: &str) -> Option<Year> {
    match (start.len(), end.len()) {
        (4, 2 | 4) => format!("{start}-{end}").parse().ok(),
        (2, 2) => format!("20{start}-{end}").parse().ok(),
        _ => None,
    }
}

/// A cell that names both halves of a year: `2026-27`, `AY 2026/2027`, `202627`.
pub(crate) fn spanned(cell: &Cell) -> Option<Year> {
    let mut numbers = words(&cell.text());
    numbers.retain(|word| is_digits(word));
    match numbers.as_slice() {
        [start, end] => span(start, end),
        [joined] if joined.len() > 4 => span(&joined[..4], &joined[4..]),
        _ => None,
    }
}

/// A single number is the calendar year in which the academic year starts.
pub(crate) fn parse(cell: &Cell) -> Result<Year, Invalid> {
    plain(&cell.text())
        .parse()
        .or_else(|invalid| spanned(cell).ok_or(invalid))
}

/// The only academic year that a title or a sheet's name gives for its list.
pub(crate) fn in_text(text: &str, present: Year) -> Option<Year> {
    let text = plain(&text[..text.floor_char_boundary(1000)]);
    let runs = digit_runs(&text);
    let between = |left: usize| Some(text[runs.get(left)?.end..runs.get(left + 1)?.start].trim());
    let is_joined = |left: usize| matches!(between(left), Some("-" | "/" | "_"));
    let mut years = (0..runs.len()).filter_map(|index| {
        let start = &text[runs[index].clone()];
        let end = runs.get(index + 1).filter(|_| is_joined(index))?;
        let year = span(start, &text[end.clone()])?;
        let before = &text[..runs[index].start];
        // A date, or a letter's number such as 45/2025-26.
        if is_joined(index + 1) || before.ends_with('/') {
            return None;
        }
        let before = words(before);
        let near = &before[before.len().saturating_sub(LABEL_WORDS)..];
        let label = VOCABULARY.year.among(near).pop();
        let plausible = BELIEVED.contains(&(year.start() - present.start()));
        let named = match label {
            Some("not") => false,
            // "Roll 25-26" and "Class 11-12" are no years.
            _ if start.len() == 2 => {
                let alone = index == 0 && before.is_empty() && end.end == text.len();
                plausible && (alone || label == Some("year"))
            }
            Some("year") => true,
            _ => plausible,
        };
        // A period, such as 2022-23 to 2026-27, names neither of its ends.
        let ends_period = index >= 2 && is_joined(index - 2) && is_range_word(between(index - 1));
        let starts_period = is_joined(index + 2) && is_range_word(between(index + 1));
        (named && !ends_period && !starts_period).then_some(year)
    });
    let first = years.next()?;
    years.all(|other| other == first).then_some(first)
}

fn is_range_word(text: Option<&str>) -> bool {
    text.and_then(|text| VOCABULARY.class.of_text(text)) == Some("range")
}

fn digit_runs(text: &str) -> Vec<std::ops::Range<usize>> {
    let mut runs: Vec<std::ops::Range<usize>> = Vec::new();
    for (at, _) in text.match_indices(|c: char| c.is_ascii_digit()) {
        match runs.last_mut() {
            Some(run) if run.end == at => run.end += 1,
            _ => runs.push(at..at + 1),
        }
    }
    runs
}

pub(crate) fn in_row(cells: &[Cell], present: Year) -> Option<Year> {
    let texts = Vec::from_iter(cells.iter().filter(|cell| !cell.is_empty()).map(Cell::text));
    in_text(&texts.join(" "), present)
}
