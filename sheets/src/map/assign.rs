//! Gives each column at most one field, and each field at most one column.

use std::cmp::Reverse;

use panjika_model::Shape;

use super::column::ColumnValues;
use super::label::Label;
use super::matcher::{self, Meaning};
use super::neighbours;
use super::phrase::Phrase;
use crate::field::FieldId;
use crate::read::Outline;
use crate::survey::letters;
use crate::words::key;
use crate::{ColumnAnswer, Kind, Options};

/// The least confidence at which a column is mapped.
pub(super) const MAPPED_FROM: i32 = 60;
/// The least at which it is offered in a question.
const OFFERED_FROM: i32 = 35;
/// From here a header outweighs a few bad values, which are then reported row by row.
const CLEAR_FROM: i32 = 85;

#[derive(Default)]
pub(super) struct Choice {
    pub(super) column: usize,
    pub(super) field: Option<FieldId>,
    pub(super) confidence: i32,
    pub(super) reason: String,
    /// Whether a person has said what the column is, now or earlier.
    pub(super) confirmed: bool,
    /// The fields that its header could name.
    pub(super) possible: Vec<Meaning>,
    /// The required fields that its values look like.
    pub(super) suggested: Vec<FieldId>,
    /// The field that its header names and its values contradict.
    pub(super) contradicted: Option<FieldId>,
    pub(super) secret: bool,
    /// Whether a result workbook of ours added it to the sender's columns.
    pub(super) of_report: bool,
}

pub(super) fn assign(
    labels: &[Label],
    values: &[ColumnValues],
    outline: &Outline,
    fingerprint: Option<&str>,
    options: &Options,
    format: u8,
) -> Vec<Choice> {
    let phrases: Vec<Phrase> = labels.iter().map(Label::phrase).collect();
    let mut meanings: Vec<_> = labels
        .iter()
        .map(|label| matcher::meanings(label, options.kind, format))
        .collect();
    if options.kind == Kind::Students {
        neighbours::adjust(&mut meanings, labels, &phrases, values);
    }
    let mut choices: Vec<Choice> = meanings
        .into_iter()
        .enumerate()
        .map(|(column, meanings)| {
            score_by_values(
                column,
                meanings,
                &phrases[column],
                &values[column],
                options.kind,
            )
        })
        .collect();
    apply_remembered(&mut choices, labels, fingerprint, options, format);
    for pinned in &outline.pinned {
        pinned.apply(&mut choices, options.kind);
    }
    apply_answers(&mut choices, labels, &outline.name, options);
    match_best_first(&mut choices);
    unmap_ties(&mut choices, values, options.kind);
    choices
}

/// Moves each of a header's meanings up or down by how well the values fit it.
fn score_by_values(
    column: usize,
    meanings: Vec<Meaning>,
    phrase: &Phrase,
    values: &ColumnValues,
    kind: Kind,
) -> Choice {
    let mut choice = Choice {
        column,
        reason: "The header names no field that is kept.".into(),
        suggested: FieldId::required(kind)
            .iter()
            .copied()
            .filter(|&field| values.suggest(field))
            .collect(),
        secret: !phrase.has("name")
            && (phrase.has("aadhaar") || phrase.has("mobile") || phrase.has("contact")),
        ..Choice::default()
    };
    // A header that is wholly understood as something else is no candidate, whatever its values.
    let vague = phrase.unknown > 0
        || phrase
            .ideas
            .iter()
            .all(|idea| matches!(*idea, "date" | "code" | "id" | "number"));
    if !vague
        || ["other", "previous", "marks"]
            .iter()
            .any(|idea| phrase.has(idea))
    {
        choice.suggested.clear();
    }
    // Nothing else looks like an id that we issued, whatever the column is called.
    let is_ours = |field: &&FieldId| {
        matches!(field.shape(), Shape::Payment | Shape::Teacher) && values.fit(**field) >= Some(80)
    };
    let meanings = FieldId::of(kind)
        .iter()
        .find(is_ours)
        .map_or(meanings, |&field| vec![(field, 99)]);
    for (field, score) in meanings {
        // These headers have other senses, which even a few values show.
        let has_senses = matches!(field, FieldId::Year | FieldId::StateId | FieldId::Initial);
        let many = values.stated.len() >= 5 || has_senses;
        let adjusted = match values.fit(field) {
            _ if score == 100 => score,
            None if values.rows > 0 => score - 4,
            None => score,
            Some(80..) if is_distinctive(field) => (score + 12).min(99).min(score.max(90) + 1),
            Some(30..) => score,
            Some(_) if score >= CLEAR_FROM && !many => score - 20,
            Some(_) => {
                choice.contradicted = choice
                    .contradicted
                    .or((score >= CLEAR_FROM).then_some(field));
                score.min(95) - 45
            }
        };
        if adjusted >= OFFERED_FROM {
            choice.possible.push((field, adjusted));
            choice.reason = format!(
                "It might be the {}, but that is too doubtful.",
                field.words()
            );
        }
    }
    if let Some(field) = choice.contradicted {
        choice.reason = format!(
            "The header suggests the {}, but the values do not.",
            field.words()
        );
    }
    choice
}

/// Whether values of this form are rare in other columns.
fn is_distinctive(field: FieldId) -> bool {
    use FieldId::*;
    matches!(
        field,
        Born | Gender
            | Category
            | Class
            | School
            | Code
            | DistrictCode
            | Pen
            | Pincode
            | Scholarship
    )
}

impl Choice {
    pub(super) fn confirm(&mut self, field: Option<FieldId>, reason: &str) {
        self.field = field;
        self.confidence = if field.is_some() { 100 } else { 0 };
        self.reason = reason.into();
        self.confirmed = true;
        self.contradicted = None;
        self.secret |= field.is_some_and(FieldId::is_secret);
    }
}

fn apply_remembered(
    choices: &mut [Choice],
    labels: &[Label],
    fingerprint: Option<&str>,
    options: &Options,
    format: u8,
) {
    let Some(layout) = options
        .remembered
        .iter()
        .find(|layout| Some(layout.fingerprint.as_str()) == fingerprint)
    else {
        return;
    };
    let headed = choices
        .iter_mut()
        .filter(|choice| !panjika_model::text::tidy(&labels[choice.column].text()).is_empty());
    for (choice, name) in headed.zip(&layout.fields) {
        let field = name
            .as_deref()
            .and_then(|name| FieldId::named(options.kind, name))
            .filter(|field| field.is_in_format(format));
        // Nobody declined a field that did not exist when the layout was confirmed.
        let is_newer = |(field, _): &Meaning| !field.is_in_format(layout.format);
        if field.is_none() && choice.possible.iter().any(is_newer) {
            choice.possible.retain(is_newer);
            choice.suggested.clear();
        } else {
            choice.confirm(field, "Confirmed earlier for these headers.");
        }
    }
}

impl ColumnAnswer {
    pub(super) fn is_for(&self, sheet: &str) -> bool {
        let same = |name: &str| {
            [sheet.trim(), &crate::conceal::excerpt(sheet, 100)]
                .iter()
                .any(|sheet| name.trim().eq_ignore_ascii_case(sheet))
        };
        self.sheet.as_deref().is_none_or(same)
    }

    /// Finds the column among (letters, header) pairs. A header such as "DOB" outranks letters.
    pub(super) fn find(&self, columns: &[(String, String)]) -> Option<usize> {
        let given = self.column.trim();
        let wanted = key(&self.column);
        let by_letters = columns
            .iter()
            .position(|(letters, _)| letters.eq_ignore_ascii_case(given));
        let by_header = columns
            .iter()
            .position(|(_, header)| header == given)
            .or_else(|| {
                columns
                    .iter()
                    .position(|(_, header)| !wanted.is_empty() && key(header) == wanted)
            });
        if given.len() == 1 {
            by_letters.or(by_header)
        } else {
            by_header.or(by_letters)
        }
    }
}

fn apply_answers(choices: &mut [Choice], labels: &[Label], sheet: &str, options: &Options) {
    let columns: Vec<_> = labels
        .iter()
        .enumerate()
        .map(|(column, label)| (letters(column), label.text()))
        .collect();
    let mut answers: Vec<_> = options
        .answers
        .columns
        .iter()
        .filter(|answer| answer.is_for(sheet))
        .collect();
    // An answer for this sheet overrides one for every sheet.
    answers.sort_by_key(|answer| answer.sheet.is_some());
    for answer in answers {
        let Some(column) = answer.find(&columns) else {
            continue;
        };
        let field = answer
            .field
            .as_deref()
            .and_then(|name| FieldId::named(options.kind, name));
        for rival in choices
            .iter_mut()
            .filter(|choice| field.is_some() && choice.field == field)
        {
            rival.confirm(None, "Another column was chosen for its field.");
        }
        choices[column].confirm(field, "As answered.");
    }
}

fn match_best_first(choices: &mut [Choice]) {
    let open = choices.iter().filter(|choice| !choice.confirmed);
    let mut pairs: Vec<_> = open
        .flat_map(|choice| {
            choice
                .possible
                .iter()
                .map(|&(field, score)| (Reverse(score), choice.column, field))
        })
        .filter(|(Reverse(score), ..)| *score >= MAPPED_FROM)
        .collect();
    pairs.sort();
    for (Reverse(score), column, field) in pairs {
        let holder = choices
            .iter()
            .position(|choice| choice.field == Some(field));
        let choice = &mut choices[column];
        match (choice.field, holder) {
            (Some(_), _) => {}
            (None, Some(holder)) => {
                choice.reason =
                    format!("Column {} is a better {}.", letters(holder), field.words());
            }
            (None, None) => {
                choice.field = Some(field);
                choice.confidence = score;
                choice.contradicted = None;
                choice.secret |= field.is_secret();
                choice.reason = match score {
                    100 => "The header is the field's own name.".into(),
                    CLEAR_FROM.. => format!("The header means {}.", field.words()),
                    _ => format!(
                        "The header, with the values and the other columns, points to the {}.",
                        field.words()
                    ),
                };
            }
        }
    }
}

/// When two columns are equally good for a required field and disagree, neither is taken.
fn unmap_ties(choices: &mut [Choice], values: &[ColumnValues], kind: Kind) {
    for &field in FieldId::required(kind) {
        let Some(holder) = choices
            .iter()
            .position(|choice| choice.field == Some(field) && !choice.confirmed)
        else {
            continue;
        };
        let tied = choices.iter().any(|other| {
            other.field.is_none()
                && !other.confirmed
                && other.possible.iter().any(|&(possible, score)| {
                    // A bank's file may have several statuses, and the wrong one is final.
                    possible == field
                        && (score == choices[holder].confidence
                            || (kind == Kind::Payments && score >= MAPPED_FROM))
                })
                && values[other.column].stated != values[holder].stated
        });
        if tied {
            let choice = &mut choices[holder];
            choice.field = None;
            choice.confidence = 0;
            choice.reason = format!("Another column could equally be the {}.", field.words());
        }
    }
}
