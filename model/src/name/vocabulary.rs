//! The lists of words in `data/name-words.txt`.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use unicode_normalization::UnicodeNormalization;

use super::Word;

const DATA: &str = include_str!("../../data/name-words.txt");

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Listed {
    Title,
    FormOf(&'static str),
}

static WORDS: LazyLock<HashMap<String, Listed>> = LazyLock::new(|| {
    let titles = section("[titles]")
        .flat_map(str::split_whitespace)
        .map(|title| (title, Listed::Title));
    let forms = pairs("[forms]").map(|(form, word)| (form, Listed::FormOf(word)));
    titles
        .chain(forms)
        .map(|(word, listed)| (word.nfc().collect(), listed))
        .collect()
});

static LETTERS: LazyLock<HashMap<&str, &str>> = LazyLock::new(|| pairs("[letters]").collect());

static PLACEHOLDERS: LazyLock<HashSet<String>> = LazyLock::new(|| {
    let words = section("[placeholders]").chain(section("[titles]"));
    let words = words.flat_map(str::split_whitespace);
    words.map(|word| word.nfc().collect()).collect()
});

static PREFIXES: LazyLock<HashSet<String>> = LazyLock::new(|| spellings("[prefixes]"));
static SURNAMES: LazyLock<HashSet<String>> = LazyLock::new(|| spellings("[surnames]"));

fn spellings(heading: &'static str) -> HashSet<String> {
    let words = section(heading).flat_map(str::split_whitespace);
    words
        .map(|word| Word::new(word, false).spelling().to_owned())
        .collect()
}

/// `letters` are lower-cased, with nothing between them.
pub(super) fn is_placeholder(letters: &str) -> bool {
    PLACEHOLDERS.contains(letters)
}

pub(super) fn is_prefix(word: &Word) -> bool {
    PREFIXES.contains(word.spelling())
}

pub(super) fn is_surname(word: &Word) -> bool {
    SURNAMES.contains(word.spelling())
}

pub(super) fn look_up(plain: &str) -> Option<Listed> {
    WORDS.get(plain).copied()
}

/// The English letter whose name has this spelling: "k" for "ke".
pub(super) fn letter_named(spelling: &str) -> Option<&'static str> {
    LETTERS.get(spelling).copied()
}

fn section(heading: &'static str) -> impl Iterator<Item = &'static str> {
    DATA.lines()
        .map(str::trim)
        .skip_while(move |line| *line != heading)
        .skip(1)
        .take_while(|line| !line.starts_with('['))
        .filter(|line| !line.starts_with('#'))
}

/// Each later word of a line, with the line's first word.
fn pairs(heading: &'static str) -> impl Iterator<Item = (&'static str, &'static str)> {
    section(heading).flat_map(|line| {
        let mut words = line.split_whitespace();
        let first = words.next().unwrap_or_default();
        words.map(move |word| (word, first))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::name::Name;

    #[test]
    fn every_listed_word_is_read_as_one_word() {
        assert!(WORDS.len() > 100);
        for (word, listed) in WORDS.iter() {
            let expected = match listed {
                Listed::Title => "Asha".to_owned(),
                Listed::FormOf(full) => format!("{full} Asha"),
            };
            assert_eq!(
                Name::new(&format!("{word} Asha")).spelling(),
                Name::new(&expected).spelling(),
                "{word}"
            );
        }
    }
}
