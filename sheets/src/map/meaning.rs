//! What a header can mean on its own, by the rules in `vocabulary/fields.txt`.

use std::sync::LazyLock;

use super::phrase::Phrase;
use crate::field::FieldId;
use crate::value::register::{DayHeading, day_heading};
use crate::vocabulary::{VOCABULARY, lines};
use crate::words::words;
use crate::{Kind, attributes};

/// A header, under the heading of its group of columns when there are two rows.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Label {
    pub(super) group: String,
    pub(super) own: String,
}

/// A field, with a confidence out of 100.
pub(super) type Meaning = (FieldId, i32);

struct Rule {
    kind: Kind,
    field: FieldId,
    confidence: i32,
    /// One idea from each list must be present.
    needed: Vec<Vec<&'static str>>,
    allowed: Vec<&'static str>,
}

static RULES: LazyLock<Vec<Rule>> = LazyLock::new(|| {
    let mut kind = Kind::Students;
    let mut rules = Vec::new();
    for line in lines(include_str!("../../vocabulary/fields.txt")) {
        match line {
            "[students]" => kind = Kind::Students,
            "[schools]" => kind = Kind::Schools,
            "[districts]" => kind = Kind::Districts,
            _ => rules.push(
                Rule::parse(kind, line)
                    .unwrap_or_else(|| panic!("fields.txt has a faulty line: {line}")),
            ),
        }
    }
    rules
});

/// Ideas that change whose value a column holds, or what kind, even from inside brackets.
const DECISIVE: [&str; 13] = [
    "other",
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

impl Rule {
    fn parse(kind: Kind, line: &'static str) -> Option<Self> {
        let mut parts = line.split('|').map(str::trim);
        Some(Self {
            kind,
            field: FieldId::named(kind, parts.next()?)?,
            confidence: parts.next()?.parse().ok()?,
            needed: parts
                .next()?
                .split_whitespace()
                .map(|choice| choice.split('/').collect())
                .collect(),
            allowed: parts
                .next()
                .unwrap_or_default()
                .split_whitespace()
                .collect(),
        })
    }

    fn accepts(&self, idea: &str) -> bool {
        idea == "student" && self.kind == Kind::Students && !self.allowed.contains(&"-student")
            || self.allowed.contains(&idea)
            || self.needed.iter().any(|choice| choice.contains(&idea))
    }

    fn score(&self, view: &View) -> Option<i32> {
        let phrase = &view.kept;
        let fits = self
            .needed
            .iter()
            .all(|choice| choice.iter().any(|idea| phrase.has(idea)))
            && phrase.ideas.iter().all(|idea| self.accepts(idea))
            && view.decisive.iter().all(|idea| self.accepts(idea));
        let unknown = match phrase.unknown {
            0 => 0,
            count if self.allowed.contains(&"?") => 13 * count,
            count => 35 + 8 * count,
        };
        let doubts = unknown + 6 * phrase.guessed + 20 * i32::from(phrase.later) + view.cost;
        fits.then_some(self.confidence - doubts)
    }
}

/// A header with some part, such as a hint or a translation, set aside.
struct View {
    kept: Phrase,
    decisive: Vec<&'static str>,
    cost: i32,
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

    /// The best confidence for each field that the header could name.
    pub(super) fn meanings(&self, kind: Kind) -> Vec<Meaning> {
        if let Some(field) = FieldId::named(kind, &self.text()) {
            return vec![(field, 100)];
        }
        let views = self.views();
        let mut meanings = Vec::from_iter(self.listed_meaning(kind));
        let is_shared = |rule: &Rule| {
            rule.kind == Kind::Students
                && kind.topic().is_some()
                && FieldId::of(kind).contains(&rule.field)
        };
        for rule in RULES
            .iter()
            .filter(|rule| rule.kind == kind || is_shared(rule))
        {
            let Some(score) = views.iter().filter_map(|view| rule.score(view)).max() else {
                continue;
            };
            match meanings.iter_mut().find(|(field, _)| *field == rule.field) {
                Some((_, best)) => *best = score.max(*best),
                None => meanings.push((rule.field, score)),
            }
        }
        meanings
    }

    fn listed_meaning(&self, kind: Kind) -> Option<Meaning> {
        let whole = self.text();
        // A register's day may stand under its month's name, or over its weekday.
        let day = || {
            [&whole, &self.own]
                .into_iter()
                .find_map(|text| day_heading(text))
        };
        if kind == Kind::Attendance
            && let Some(DayHeading { day, .. }) = day()
        {
            return Some((FieldId::named(kind, &format!("day_{day}"))?, 100));
        }
        let (name, score) = [&whole, &self.own]
            .into_iter()
            .find_map(|text| attributes::header(kind.as_str(), text))?;
        Some((FieldId::named(kind, name)?, score))
    }

    fn views(&self) -> Vec<View> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_idea_in_a_rule_has_a_spelling() {
        let spelt: Vec<&str> = VOCABULARY
            .header_by_initial
            .values()
            .flatten()
            .map(|(_, idea)| *idea)
            .collect();
        for rule in RULES.iter() {
            for idea in rule
                .needed
                .iter()
                .flatten()
                .chain(&rule.allowed)
                .chain(&DECISIVE)
            {
                assert!(
                    matches!(*idea, "?" | "-student") || spelt.contains(idea),
                    "{idea}"
                );
            }
        }
    }
}
