//! A piece of a header as a set of ideas: "Father's Mob. No." is father, mobile and number.

use strsim::osa_distance;

use crate::vocabulary::VOCABULARY;
use crate::words::{is_digits, words};

#[derive(Clone, Default)]
pub(super) struct Phrase {
    /// The words run together, without the number of a form's question.
    pub(super) key: String,
    pub(super) ideas: Vec<&'static str>,
    /// Words that the vocabulary lacks.
    pub(super) unknown: i32,
    /// Words taken for a misspelling or an inflection.
    pub(super) guessed: i32,
    /// Whether a number marks it as a second or later one, as in "Mobile 2".
    pub(super) later: bool,
}

impl Phrase {
    pub(super) fn read(text: &str) -> Self {
        let tags = ["<br>", "<br/>", "<br />", "<b>", "</b>", "&nbsp;"];
        let text = tags
            .iter()
            .fold(text.to_owned(), |text, tag| text.replace(tag, " "));
        let mut words = words(&text.replace('#', " number ").replace('%', " percent "));
        // Hindi typists abbreviate with a zero, as in "एस0आर0".
        words.dedup_by(|word, before| word == "0" && !before.is_ascii());
        let mut rest = without_numbering(&words);
        let mut phrase = Self {
            key: rest.concat(),
            ..Self::default()
        };
        // "Has Aadhaar" asks a question about the number.
        if matches!(rest, [first, _, ..] if matches!(first.as_str(), "is" | "has" | "have" | "whether"))
        {
            phrase.add("yesno");
        }
        if has_student_prefix(rest) {
            phrase.add("student");
            rest = &rest[1..];
        }
        while let Some(word) = rest.first() {
            let known = VOCABULARY.header.leading(rest);
            match known {
                Some((idea, _)) => phrase.add(idea),
                None if is_digits(word) => phrase.later |= word.len() == 1 && word.as_str() > "1",
                None => phrase.guess(word),
            }
            rest = &rest[known.map_or(1, |(_, count)| count)..];
        }
        phrase
    }

    pub(super) fn has(&self, idea: &str) -> bool {
        self.ideas.contains(&idea)
    }

    /// Whether it leaves open what the column holds.
    pub(super) fn is_vague(&self) -> bool {
        let is_general = |idea: &&str| matches!(*idea, "date" | "code" | "id" | "number");
        let elsewhere = ["other", "previous", "marks", "remarks", "leaving", "words"];
        (self.unknown > 0 || self.ideas.iter().all(is_general))
            && !elsewhere.iter().any(|idea| self.has(idea))
    }

    fn add(&mut self, idea: &'static str) {
        if idea != "filler" && !self.has(idea) {
            self.ideas.push(idea);
        }
    }

    fn guess(&mut self, word: &str) {
        let ideas = run_together(word, 4).or_else(|| {
            misspelt(word)
                .or_else(|| inflected(word))
                .map(|idea| vec![idea])
        });
        match ideas {
            Some(ideas) => {
                self.guessed += 1;
                ideas.into_iter().for_each(|idea| self.add(idea));
            }
            None => self.unknown += 1,
        }
    }
}

/// In `std_dob` and "St. Aadhaar" the first word is neither a standard nor a scheduled tribe.
fn has_student_prefix(words: &[String]) -> bool {
    const PERSONAL: [&str; 14] = [
        "first", "middle", "last", "surname", "full", "father", "mother", "guardian", "dob",
        "gender", "aadhaar", "mobile", "contact", "class",
    ];
    matches!(words, [first, rest @ ..] if matches!(first.as_str(), "st" | "std")
        && VOCABULARY.header.leading(rest).is_some_and(|(idea, _)| PERSONAL.contains(&idea)))
}

/// Drops the `4.1.2 (a)` or `Q7` of a form's question.
fn without_numbering(words: &[String]) -> &[String] {
    let start = usize::from(matches!(words, [q, number, _, ..] if q == "q" && is_digits(number)));
    let digits = words[start..]
        .iter()
        .take_while(|word| is_digits(word))
        .count();
    match &words[start + digits..] {
        [letter, rest @ ..]
            if digits > 0 && !rest.is_empty() && matches!(letter.as_str(), "a" | "b" | "c") =>
        {
            rest
        }
        rest => rest,
    }
}

/// `studentdob` as at most `parts` known words.
fn run_together(word: &str, parts: usize) -> Option<Vec<&'static str>> {
    if let Some(idea) = VOCABULARY.header.of_key(word) {
        return Some(vec![idea]);
    }
    if parts == 1 || word.len() > 90 {
        return None;
    }
    // Short pieces would find words in anything, so only a few are allowed.
    let solid = |piece: &str| {
        piece.chars().count() >= 3
            || matches!(
                piece,
                "no" | "id" | "of" | "cd" | "dt" | "nm" | "is" | "gr" | "sr"
            )
    };
    word.char_indices().rev().find_map(|(cut, _)| {
        let (start, rest) = word.split_at(cut);
        let idea = VOCABULARY
            .header
            .of_key(start)
            .filter(|_| solid(start) && solid(rest))?;
        let mut ideas = run_together(rest, parts - 1)?;
        ideas.insert(0, idea);
        Some(ideas)
    })
}

/// The one idea whose spelling is a typo or two away. Typos seldom touch the first letter.
fn misspelt(word: &str) -> Option<&'static str> {
    let length = word.chars().count();
    let typos = match length {
        ..5 => return None,
        5..9 => 1,
        _ => 2,
    };
    let near = VOCABULARY
        .header_by_initial
        .get(&word.chars().next()?)?
        .iter()
        .filter_map(|(spelling, idea)| {
            let other = spelling.chars().count();
            let distance = (other >= 5 && other.abs_diff(length) <= typos)
                .then(|| osa_distance(word, spelling))?;
            (distance <= typos).then_some((distance, *idea))
        });
    let near: Vec<_> = near.collect();
    let &(least, idea) = near.iter().min()?;
    near.iter()
        .all(|&(distance, other)| distance > least || other == idea)
        .then_some(idea)
}

/// A known word with a plural or, in Indian languages, a case ending.
fn inflected(word: &str) -> Option<&'static str> {
    if word.is_ascii() {
        return VOCABULARY
            .header
            .of_key(word.strip_suffix('s').filter(|stem| stem.len() >= 3)?);
    }
    let stems = word
        .char_indices()
        .skip(4)
        .map(|(cut, _)| &word[..cut])
        .collect::<Vec<_>>();
    stems
        .into_iter()
        .rev()
        .take(4)
        .find_map(|stem| VOCABULARY.header.of_key(stem))
}
