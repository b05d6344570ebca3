//! A column's header, and the ways to read it with a hint or a translation set aside.

use super::phrase::Phrase;
use crate::vocabulary::VOCABULARY;
use crate::words::{key, words};

/// A header, under the heading of its group of columns when there are two rows.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Label {
    pub(super) group: String,
    pub(super) own: String,
}

/// Ideas that change whose value a column holds, or what kind, even from inside brackets.
pub(super) const DECISIVE: [&str; 16] = [
    "other",
    "words",
    "remarks",
    "leaving",
    "marks",
    "previous",
    "alternate",
    "father",
    "mother",
    "guardian",
    "parent",
    "last",
    "first",
    "middle",
    "yesno",
    "local",
];

/// A header with some part, such as a hint or a translation, set aside.
pub(super) struct View {
    pub(super) kept: Phrase,
    pub(super) aside_key: String,
    /// Those of [`DECISIVE`] that were set aside.
    pub(super) decisive: Vec<&'static str>,
    pub(super) cost: i32,
}

impl View {
    fn new(kept: &str, aside: &str) -> Self {
        let cost = if aside.trim().is_empty() { 0 } else { 3 };
        let mut decisive = Phrase::read(aside).ideas;
        // A whole sentence is an instruction, in which any word may occur.
        let sentence = aside.split_whitespace().count() > 5;
        decisive.retain(|idea| DECISIVE.contains(idea) && !sentence);
        // In "Category (SC/ST/OBC/EWS)" the EWS is one of the answers.
        if VOCABULARY.category.among(&words(aside)).len() >= 2 {
            decisive.retain(|idea| *idea != "other");
        }
        // "Name (First Middle Last)" describes one name; it does not pick a part of it.
        if decisive.contains(&"first") && decisive.contains(&"last") {
            decisive.retain(|idea| !matches!(*idea, "first" | "middle" | "last"));
        }
        Self {
            kept: Phrase::read(kept),
            aside_key: key(aside),
            decisive,
            cost,
        }
    }
}

impl Label {
    pub(super) fn single(text: &str) -> Self {
        Self {
            group: String::new(),
            own: text[..text.floor_char_boundary(400)].to_owned(),
        }
    }

    pub(super) fn text(&self) -> String {
        format!("{} {}", self.group, self.own).trim().to_owned()
    }

    pub(super) fn phrase(&self) -> Phrase {
        Phrase::read(&self.text())
    }

    pub(super) fn views(&self) -> Vec<View> {
        let whole = self.text();
        let mut cuts = vec![(whole.clone(), String::new())];
        if !self.group.is_empty() {
            cuts.push((self.own.clone(), self.group.clone()));
        }
        for cut in [brackets, trailing_hint, latin, not_latin] {
            for (text, aside) in cuts.clone() {
                let (kept, more) = cut(&text);
                if !more.trim().is_empty() && !kept.trim().is_empty() {
                    cuts.push((kept, format!("{aside} {more}")));
                }
            }
        }
        let mut views: Vec<View> = cuts
            .iter()
            .map(|(kept, aside)| View::new(kept, aside))
            .collect();
        views.extend(without_source(&whole));
        views.extend(without_school(&whole));
        views
    }
}

/// "Name as per SSC" is a name, though a plain "Name" beside it is the better one.
fn without_source(text: &str) -> Option<View> {
    let lower = text.to_ascii_lowercase().replace(['_', '(', '\n'], " ");
    let cut = [" as per ", " as in ", " as on ", " according to "]
        .iter()
        .find_map(|mark| lower.find(mark))?;
    let copied = Phrase::read(&text[cut..]).has("aadhaar") || lower.contains("bank");
    (!copied).then(|| View {
        cost: 12,
        ..View::new(&text[..cut], "")
    })
}

/// "School Father Name" is the father as the school has him, but "Father's School Name" is not.
fn without_school(text: &str) -> Option<View> {
    let words = words(text);
    let ("school", count) = VOCABULARY.header.leading(&words)? else {
        return None;
    };
    let (next, _) = VOCABULARY.header.leading(&words[count..])?;
    matches!(next, "student" | "father" | "mother" | "guardian" | "class").then(|| View {
        cost: 10,
        ..View::new(&words[count..].join(" "), "")
    })
}

fn brackets(text: &str) -> (String, String) {
    let mut depth = 0;
    text.chars().partition(|c| {
        depth += i32::from(matches!(c, '(' | '[' | '{'));
        let outside = depth <= 0;
        depth -= i32::from(matches!(c, ')' | ']' | '}') && depth > 0);
        outside
    })
}

/// Sets aside the hint in "Gender: M or F" and "Category - 1 General, 2 SC".
fn trailing_hint(text: &str) -> (String, String) {
    let cut = [":", "?", " - ", "\n", "e.g"]
        .iter()
        .filter_map(|mark| text.find(mark))
        .min();
    let (kept, aside) = text.split_at(cut.unwrap_or(text.len()));
    // One or two words are more likely the rest of the header, as in "Name\nof School".
    let hint = aside
        .split([' ', '/', ','])
        .filter(|word| word.contains(char::is_alphanumeric))
        .count()
        > 2;
    if hint {
        (kept.into(), aside.into())
    } else {
        (text.into(), String::new())
    }
}

fn latin(text: &str) -> (String, String) {
    let only = |ascii: bool| {
        text.chars()
            .map(|c| if c.is_ascii() == ascii { c } else { ' ' })
            .collect::<String>()
    };
    let latin = only(true);
    let other = only(false);
    if other.contains(char::is_alphabetic) && latin.contains(char::is_alphabetic) {
        (latin, other)
    } else {
        (text.into(), String::new())
    }
}

fn not_latin(text: &str) -> (String, String) {
    let (latin, other) = latin(text);
    (other, latin)
}
