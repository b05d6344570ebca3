//! The spellings in `vocabulary/attributes.txt`, for the fields that the model's catalogue describes.

use std::sync::LazyLock;

use foldhash::HashMap;
use strsim::osa_distance;

use crate::vocabulary::lines;
use crate::words::{key, words};

/// By section: each spelling's key, its meaning, and its place in its line.
type Sections = HashMap<&'static str, Vec<(String, &'static str, i32)>>;

static SECTIONS: LazyLock<Sections> = LazyLock::new(|| {
    let mut sections = Sections::default();
    let mut section = "";
    for line in lines(include_str!("../vocabulary/attributes.txt")) {
        let Some((meaning, spellings)) = line.split_once(':') else {
            section = line.trim_matches(['[', ']']);
            continue;
        };
        let spellings = spellings
            .split(',')
            .chain(Some(meaning).filter(|name| !name.contains(' ')))
            .zip(0..);
        let entries = spellings.map(|(spelling, rank)| (key(spelling), meaning, rank));
        sections.entry(section).or_default().extend(entries);
    }
    sections
});

fn exactly(section: &str, key: &str) -> Option<(&'static str, i32)> {
    let found = SECTIONS
        .get(section)?
        .iter()
        .find(|(spelling, ..)| spelling == key);
    found.map(|(_, meaning, rank)| (*meaning, *rank))
}

/// What a cell's whole text means or, as in `1-Rural`, its label.
pub(crate) fn value(section: &str, text: &str) -> Option<&'static str> {
    // The key of a number would lose its sign and its point.
    if text
        .parse::<f64>()
        .is_ok_and(|number| number < 0.0 || number.fract() != 0.0)
    {
        return None;
    }
    let label = text
        .split_once('-')
        .filter(|(code, _)| code.trim().parse::<u8>().is_ok());
    let found = exactly(section, &key(label.map_or(text, |(_, label)| label)));
    found.map(|(meaning, _)| meaning)
}

/// The field that a header of a kind of file names, with a confidence out of 100.
pub(crate) fn header(kind: &str, text: &str) -> Option<(&'static str, i32)> {
    let mut words = words(text.split(['(', '[']).next().unwrap_or_default());
    if let Some((field, rank)) =
        exactly(kind, &key(text)).or_else(|| exactly(kind, &words.concat()))
    {
        return Some((field, 98 - rank));
    }
    // An amount that is left unmapped is one that is not checked.
    if kind == "payments" && words.iter().any(|word| word == "amount" || word == "amt") {
        return Some(("amount", 85));
    }
    let filler = [
        "no",
        "number",
        "of",
        "has",
        "is",
        "available",
        "availability",
        "facility",
        "yn",
    ];
    words.retain(|word| !filler.contains(&word.as_str()));
    let bare = words.concat();
    let mistyped = || {
        let near = |(spelling, ..): &&(String, &str, i32)| {
            bare.len() >= 8 && bare.is_ascii() && osa_distance(spelling, &bare) == 1
        };
        SECTIONS
            .get(kind)?
            .iter()
            .find(near)
            .map(|(_, field, rank)| (*field, *rank))
    };
    exactly(kind, &bare)
        .or_else(mistyped)
        .map(|(field, rank)| (field, 84 - rank))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_spelling_has_two_meanings() {
        for (section, entries) in SECTIONS.iter() {
            for (spelling, meaning, _) in entries {
                assert_eq!(
                    exactly(section, spelling).unwrap().0,
                    *meaning,
                    "[{section}] {spelling}"
                );
            }
        }
    }
}
