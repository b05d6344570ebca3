//! The word lists under `vocabulary/`, compiled in and indexed on first use.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use foldhash::HashMap;

use crate::words::{key, with_key};

macro_rules! languages {
    ($($name:literal),+) => {
        [$(include_str!(concat!("../vocabulary/", $name, ".txt"))),+]
    };
}

const LANGUAGES: &[&str] = &languages!(
    "english",
    "hindi",
    "hindi-kruti-dev",
    "foreign",
    "marathi",
    "gujarati",
    "bengali",
    "assamese",
    "odia",
    "punjabi",
    "tamil",
    "telugu",
    "kannada",
    "malayalam",
    "urdu"
);

/// One section of the files: every spelling, by its key, with its meaning.
#[derive(Default)]
pub(crate) struct Spellings(HashMap<Vec<u8>, &'static str>);

#[derive(Default)]
pub(crate) struct Vocabulary {
    pub(crate) header: Spellings,
    pub(crate) gender: Spellings,
    pub(crate) category: Spellings,
    pub(crate) class: Spellings,
    pub(crate) answer: Spellings,
    pub(crate) month: Spellings,
    pub(crate) nothing: Spellings,
    pub(crate) row: Spellings,
    /// The header spellings by first letter, in a fixed order, for the search for typos.
    pub(crate) header_by_initial: BTreeMap<char, Vec<(String, &'static str)>>,
}

pub(crate) static VOCABULARY: LazyLock<Vocabulary> = LazyLock::new(|| {
    let mut all = Vocabulary::default();
    for (section, meaning, spelling) in entries() {
        let key = key(spelling);
        let spellings = match section {
            "header" => &mut all.header,
            "gender" => &mut all.gender,
            "category" => &mut all.category,
            "class" => &mut all.class,
            "answer" => &mut all.answer,
            "month" => &mut all.month,
            "nothing" => &mut all.nothing,
            "row" => &mut all.row,
            other => panic!("the vocabulary has an unknown section [{other}]"),
        };
        spellings.0.insert(key.clone().into(), meaning);
        if let ("header", Some(initial)) = (section, key.chars().next()) {
            all.header_by_initial
                .entry(initial)
                .or_default()
                .push((key, meaning));
        }
    }
    all
});

/// The lines of a data file that are neither blank nor comments.
pub(crate) fn lines(file: &'static str) -> impl Iterator<Item = &'static str> {
    file.lines()
        .map(str::trim)
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
}

/// Every spelling, after its section and meaning.
fn entries() -> Vec<(&'static str, &'static str, &'static str)> {
    let mut entries = Vec::new();
    let mut section = "";
    for line in LANGUAGES.iter().copied().flat_map(lines) {
        if let Some(name) = line.strip_prefix('[') {
            section = name.trim_end_matches(']');
        } else {
            let (meaning, spellings) = line
                .split_once(':')
                .unwrap_or_else(|| panic!("this vocabulary line needs a colon: {line}"));
            let spellings = spellings
                .split(',')
                .map(str::trim)
                .filter(|text| !text.is_empty());
            entries.extend(spellings.map(|spelling| (section, meaning.trim(), spelling)));
        }
    }
    entries
}

impl Spellings {
    pub(crate) fn of_key(&self, key: &(impl AsRef<[u8]> + ?Sized)) -> Option<&'static str> {
        self.0.get(key.as_ref()).copied()
    }

    pub(crate) fn of_text(&self, text: &str) -> Option<&'static str> {
        with_key(text, |key| self.of_key(key))
    }

    /// The longest phrase that the words start with: its meaning and its number of words.
    pub(crate) fn leading(&self, words: &[String]) -> Option<(&'static str, usize)> {
        (1..=words.len().min(7))
            .rev()
            .find_map(|count| Some((self.of_key(&words[..count].concat())?, count)))
    }

    /// The meanings of the phrases among the words, in order.
    pub(crate) fn among(&self, mut words: &[String]) -> Vec<&'static str> {
        let mut meanings = Vec::new();
        while !words.is_empty() {
            let found = self.leading(words);
            meanings.extend(found.map(|(meaning, _)| meaning));
            words = &words[found.map_or(1, |(_, count)| count)..];
        }
        meanings
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_spelling_has_two_meanings() {
        let mut seen = HashMap::default();
        let mut clashes = Vec::new();
        for (section, meaning, spelling) in entries() {
            match seen.insert((section, key(spelling)), meaning) {
                Some(other) if other != meaning => {
                    clashes.push(format!("[{section}] {spelling}: {other} and {meaning}"));
                }
                _ => {}
            }
        }
        assert_eq!(clashes, [""; 0]);
    }
}
