//! The word lists under `vocabulary/`, compiled in and indexed on first use.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use foldhash::HashMap;

use crate::Kind;
use crate::map::WholeHeaders;
use crate::words::{key, with_key};

macro_rules! files {
    ($($name:literal),+) => {
        [$(include_str!(concat!("../vocabulary/", $name, ".txt"))),+]
    };
}

const FILES: &[&str] = &files!(
    "fields",
    "census",
    "schools",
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
    pub(crate) year: Spellings,
    pub(crate) placeholder: Spellings,
    pub(crate) college: Spellings,
    pub(crate) numeral: Spellings,
    pub(crate) name: Spellings,
    pub(crate) part: Spellings,
    pub(crate) title: Spellings,
    pub(crate) guess: Spellings,
    /// The header spellings by first letter, in a fixed order, for the search for typos.
    pub(crate) header_by_initial: BTreeMap<char, Vec<(String, &'static str)>>,
    /// For each kind, in the order of [`Kind::ALL`].
    pub(crate) whole_headers: [WholeHeaders<'static>; Kind::ALL.len()],
    /// The rules over ideas, unparsed, each with the kind that it is for.
    pub(crate) rules: Vec<(Kind, &'static str)>,
    /// The values of coded fields, by section.
    coded: HashMap<&'static str, Spellings>,
}

pub(crate) static VOCABULARY: LazyLock<Vocabulary> = LazyLock::new(|| {
    let mut all = Vocabulary::default();
    for (section, line) in sectioned_lines() {
        let kind = Kind::ALL.into_iter().find(|kind| kind.as_str() == section);
        match (kind, entry(line)) {
            (Some(kind), None) => all.rules.push((kind, line)),
            (Some(kind), Some((field, headers))) => {
                all.whole_headers[kind as usize].add(field, headers.chain([field]));
            }
            (None, Some((meaning, spellings))) => all.add(section, meaning, spellings),
            (None, None) => panic!("this vocabulary line needs a colon: {line}"),
        }
    }
    all
});

impl Vocabulary {
    fn add(
        &mut self,
        section: &'static str,
        meaning: &'static str,
        spellings: impl Iterator<Item = &'static str>,
    ) {
        let known = match section {
            "header" => &mut self.header,
            "gender" => &mut self.gender,
            "category" => &mut self.category,
            "class" => &mut self.class,
            "answer" => &mut self.answer,
            "month" => &mut self.month,
            "nothing" => &mut self.nothing,
            "row" => &mut self.row,
            "year" => &mut self.year,
            "placeholder" => &mut self.placeholder,
            "college" => &mut self.college,
            "numeral" => &mut self.numeral,
            "name" => &mut self.name,
            "part" => &mut self.part,
            "title" => &mut self.title,
            "category_guess" => &mut self.guess,
            _ => {
                let coded = self.coded.entry(section).or_default();
                // The key of a range such as "1 5" would be the code 15.
                if !meaning.contains(' ') {
                    coded.0.insert(key(meaning).into(), meaning);
                }
                coded
            }
        };
        for key in spellings.map(key) {
            known.0.insert(key.clone().into(), meaning);
            if let ("header", Some(initial)) = (section, key.chars().next()) {
                self.header_by_initial
                    .entry(initial)
                    .or_default()
                    .push((key, meaning));
            }
        }
    }

    pub(crate) fn spellings(&self, section: &str) -> Option<&Spellings> {
        self.coded.get(section)
    }

    /// What a coded field's cell means, by its whole text or, as in `1-Rural`, by its label.
    pub(crate) fn coded(&self, section: &str, text: &str) -> Option<&'static str> {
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
        self.coded
            .get(section)?
            .of_key(&key(label.map_or(text, |(_, label)| label)))
    }
}

/// The lines of a data file that are neither blank nor comments.
pub(crate) fn lines(file: &'static str) -> impl Iterator<Item = &'static str> {
    file.lines()
        .map(str::trim)
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
}

/// Every line of every file, with the name of its section.
fn sectioned_lines() -> impl Iterator<Item = (&'static str, &'static str)> {
    let mut section = "";
    FILES
        .iter()
        .copied()
        .flat_map(lines)
        .filter_map(move |line| {
            let Some(name) = line.strip_prefix('[') else {
                return Some((section, line));
            };
            section = name.trim_end_matches(']');
            None
        })
}

/// Parses `meaning: spelling, spelling`.
fn entry(line: &str) -> Option<(&str, impl Iterator<Item = &str>)> {
    let (meaning, spellings) = line.split_once(':')?;
    let spellings = spellings.split(',').map(str::trim);
    Some((meaning.trim(), spellings.filter(|text| !text.is_empty())))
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
    use panjika_model::Shape;

    use super::*;
    use crate::field::FieldId;

    #[test]
    fn no_spelling_has_two_meanings() {
        let mut seen = HashMap::default();
        let mut clashes = Vec::new();
        for (section, line) in sectioned_lines() {
            let Some((meaning, spellings)) = entry(line) else {
                continue;
            };
            let has_own_name = VOCABULARY.coded.contains_key(section)
                || Kind::ALL.iter().any(|kind| kind.as_str() == section);
            let own_name = (has_own_name && !meaning.contains(' ')).then_some(meaning);
            for spelling in spellings.chain(own_name) {
                match seen.insert((section, key(spelling)), meaning) {
                    Some(other) if other != meaning => {
                        clashes.push(format!("[{section}] {spelling}: {other} and {meaning}"));
                    }
                    _ => {}
                }
            }
        }
        assert_eq!(clashes, [""; 0]);
    }

    #[test]
    fn every_section_and_field_is_known() {
        for (section, line) in sectioned_lines() {
            let Some((meaning, _)) = entry(line) else {
                continue;
            };
            if let Some(kind) = Kind::ALL.into_iter().find(|kind| kind.as_str() == section) {
                assert!(
                    FieldId::named(kind, meaning).is_some(),
                    "[{section}] {meaning}"
                );
            } else if VOCABULARY.coded.contains_key(section)
                && !["class_range", "presence"].contains(&section)
            {
                let mut fields = Kind::ALL
                    .into_iter()
                    .filter_map(|kind| FieldId::named(kind, section));
                let has_value = |field: FieldId| matches!(field.shape(), Shape::Choice(values, _) if values.contains(&meaning));
                assert!(fields.any(has_value), "[{section}] {meaning}");
            }
        }
    }
}
