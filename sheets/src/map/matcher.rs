//! The header matcher: the fields that a header can name, by `vocabulary/fields.txt`.

use std::sync::LazyLock;

use strsim::osa_distance;

use super::label::{Label, View};
use crate::field::{FieldId, SECOND_FORMAT};
use crate::value::register::day_heading;
use crate::vocabulary::VOCABULARY;
use crate::words::{key, words};
use crate::{Kind, official};

/// A field, with a confidence out of 100.
pub(super) type Meaning = (FieldId, i32);

/// The best confidence for each field that the header could name, among the fields of `format`.
pub(super) fn meanings(label: &Label, kind: Kind, format: u8) -> Vec<Meaning> {
    let own_name = FieldId::named(kind, &label.text());
    if let Some(field) = own_name.filter(|field| field.is_in_format(format)) {
        return vec![(field, 100)];
    }
    let views = label.views();
    let mut meanings = Vec::from_iter(whole_meaning(label, &views, kind));
    for rule in RULES.iter().filter(|rule| rule.applies_to(kind)) {
        let Some(score) = views.iter().filter_map(|view| rule.score(view)).max() else {
            continue;
        };
        match meanings.iter_mut().find(|(field, _)| *field == rule.field) {
            Some((_, best)) => *best = score.max(*best),
            None => meanings.push((rule.field, score)),
        }
    }
    if kind == Kind::Students
        && format >= SECOND_FORMAT
        && let Some(field) = official::field_of(&label.text())
        && meanings.iter().all(|(known, _)| *known != field)
    {
        // Any PEN is read under "Student PEN", unless the file has a column of ours too.
        meanings.push((field, if field == FieldId::UdisePen { 80 } else { 98 }));
    }
    meanings.extend(crate::rows::finer::meaning(&label.text(), kind));
    meanings.retain(|(field, _)| field.is_in_format(format));
    meanings
}

fn whole_meaning(label: &Label, views: &[View], kind: Kind) -> Option<Meaning> {
    let known = &VOCABULARY.whole_headers[kind as usize];
    // A register's day may stand under its month's name, or over its weekday.
    let texts = [&label.text(), &label.own];
    if kind == Kind::Attendance
        && let Some(heading) = texts.iter().find_map(|text| day_heading(text))
    {
        return Some((FieldId::named(kind, &format!("day_{}", heading.day))?, 100));
    }
    let (name, score) = match kind {
        // Rosters are full of look-alikes, such as "Section (previous year)", so nothing is guessed.
        Kind::Students => views.iter().find_map(|view| known.of_view(view)),
        _ => texts.iter().find_map(|text| known.closest(text, kind)),
    }?;
    Some((FieldId::named(kind, name)?, score))
}

/// Headers that are known as a whole: each one's key, its field's name, and its confidence.
#[derive(Default)]
pub(crate) struct WholeHeaders<'n>(Vec<(String, &'n str, i32)>);

/// What a match loses when words had to be dropped or corrected.
const INEXACT_COST: i32 = 14;
const FILLER: &str = "no number of has is available availability facility yn";

impl<'n> WholeHeaders<'n> {
    /// An earlier header is preferred to a later.
    pub(crate) fn add<'h>(&mut self, field: &'n str, headers: impl Iterator<Item = &'h str>) {
        let ranked = headers.zip(0..);
        self.0
            .extend(ranked.map(|(header, rank)| (key(header), field, 98 - rank)));
    }

    pub(crate) fn of_key(&self, key: &str) -> Option<(&'n str, i32)> {
        self.find(|known| known == key)
    }

    fn find(&self, fits: impl Fn(&str) -> bool) -> Option<(&'n str, i32)> {
        let (_, field, score) = self.0.iter().find(|(key, ..)| fits(key))?;
        Some((field, *score))
    }

    /// What was set aside must leave the meaning as it is, as a hint or a translation does.
    fn of_view(&self, view: &View) -> Option<(&'n str, i32)> {
        let (field, score) = self.of_key(&view.kept.key)?;
        let translated = self
            .of_key(&view.aside_key)
            .is_some_and(|(other, _)| other == field);
        (view.decisive.is_empty() || translated).then_some((field, score - view.cost))
    }

    /// Allows for a hint in brackets, for filler words and for one typo.
    fn closest(&self, text: &str, kind: Kind) -> Option<(&'n str, i32)> {
        let mut words = words(text.split(['(', '[']).next().unwrap_or_default());
        if let Some(found) = self
            .of_key(&key(text))
            .or_else(|| self.of_key(&words.concat()))
        {
            return Some(found);
        }
        // An amount that is left unmapped is one that is not checked.
        if kind == Kind::Payments && words.iter().any(|word| word == "amount" || word == "amt") {
            return Some(("amount", 85));
        }
        words.retain(|word| FILLER.split(' ').all(|filler| filler != word));
        let bare = words.concat();
        let mistyped =
            |known: &str| bare.len() >= 8 && bare.is_ascii() && osa_distance(known, &bare) == 1;
        let (field, score) = self.of_key(&bare).or_else(|| self.find(mistyped))?;
        Some((field, score - INEXACT_COST))
    }
}

struct Rule {
    kind: Kind,
    field: FieldId,
    confidence: i32,
    /// One idea from each list must be present.
    needed: Vec<Vec<&'static str>>,
    allowed: Vec<&'static str>,
}

static RULES: LazyLock<Vec<Rule>> = LazyLock::new(|| {
    let parse = |&(kind, line)| {
        Rule::parse(kind, line)
            .unwrap_or_else(|| panic!("the vocabulary has a faulty rule: {line}"))
    };
    VOCABULARY.rules.iter().map(parse).collect()
});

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

    fn applies_to(&self, kind: Kind) -> bool {
        let inherited = self.kind == Kind::Students && kind.topic().is_some();
        self.kind == kind || inherited && FieldId::of(kind).contains(&self.field)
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

#[cfg(test)]
mod tests {
    use super::super::label::DECISIVE;
    use super::*;

    #[test]
    fn every_field_is_matched_by_its_own_name() {
        for kind in Kind::ALL {
            for &field in FieldId::of(kind) {
                let label = Label::single(field.name());
                assert_eq!(meanings(&label, kind, u8::MAX), [(field, 100)]);
                let earlier = meanings(&label, kind, field.described().since - 1);
                assert!(earlier.iter().all(|(other, _)| *other != field));
            }
        }
    }

    #[test]
    fn a_whole_header_of_a_roster_may_have_a_hint_but_no_other_owner() {
        let mut known = WholeHeaders::default();
        known.add("house", ["house name", "सदन"].into_iter());
        for (header, matches) in [
            ("4.2 HOUSE_NAME*", true),
            ("House name (optional)", true),
            ("सदन / House name", true),
            ("House name (previous year)", false),
            ("Father's house name", false),
        ] {
            let views = Label::single(header).views();
            assert_eq!(
                views.iter().any(|view| known.of_view(view).is_some()),
                matches,
                "{header}"
            );
        }
    }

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
