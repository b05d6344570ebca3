//! Gives each column at most one field, and each field at most one column.

use std::cmp::Reverse;

use panjika_model::{Contact, Shape};

use super::column::ColumnValues;
use super::headings::Headings;
use super::label::Label;
use super::matcher::Meaning;
use super::neighbours;
use super::phrase::Phrase;
use crate::field::{FieldId, SECOND_FORMAT};
use crate::read::Outline;
use crate::survey::letters;
use crate::words::key;
use crate::{ColumnAnswer, Kind, Layout, Options, Sheet, Survey};

/// The least confidence at which a column is mapped.
pub(super) const MAPPED_FROM: i32 = 60;
/// The least at which it is offered in a question.
const OFFERED_FROM: i32 = 35;
/// From here a header outweighs a few bad values, which are then reported row by row.
pub(super) const CLEAR_FROM: i32 = 85;
/// The confidence of a column of codes that are not known. Any column that fits is preferred.
const UNKNOWN_CODES: i32 = MAPPED_FROM + 1;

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

/// What is known of a sheet's columns apart from their headers and values.
pub(super) struct Known<'k> {
    pub(super) outline: &'k Outline,
    pub(super) layout: Option<&'k Layout>,
    /// The choices for the sheet that this one continues.
    pub(super) inherited: &'k [Choice],
    /// The columns from this one on are another table's.
    pub(super) second_table: Option<usize>,
}

pub(super) fn assign(
    headings: &Headings,
    values: &[ColumnValues],
    known: &Known,
    options: &Options,
    format: u8,
) -> Vec<Choice> {
    let mut meanings = headings.meanings.clone();
    if options.kind == Kind::Students {
        neighbours::adjust(&mut meanings, headings, values, format);
    }
    let score = |(column, meanings)| {
        let reason = match (headings.joined_to[column], known.second_table) {
            (_, Some(start)) if column >= start => "It belongs to a second table.".into(),
            (Some(first), _) => format!("It is read together with column {}.", letters(first)),
            _ => {
                return score_by_values(
                    column,
                    meanings,
                    &headings.phrases[column],
                    &values[column],
                    options.kind,
                    format,
                );
            }
        };
        Choice {
            column,
            reason,
            secret: is_secret(&headings.phrases[column]),
            ..Choice::default()
        }
    };
    let mut choices: Vec<Choice> = meanings.into_iter().enumerate().map(score).collect();
    if let Some(layout) = known.layout {
        apply_remembered(&mut choices, &headings.labels, layout, options, format);
    }
    for (choice, before) in choices.iter_mut().zip(known.inherited) {
        choice.confirm(before.field, "As in the sheet before.");
        choice.confidence = before.confidence;
    }
    for pinned in &known.outline.pinned {
        pinned.apply(&mut choices, options);
    }
    apply_answers(&mut choices, headings, &known.outline.name, options);
    match_best_first(&mut choices, &headings.letters);
    unmap_ties(&mut choices, values, options.kind);
    choices
}

fn is_secret(phrase: &Phrase) -> bool {
    !phrase.has("name") && (phrase.has("aadhaar") || phrase.has("mobile") || phrase.has("contact"))
}

/// Moves each of a header's meanings up or down by how well the values fit it.
fn score_by_values(
    column: usize,
    meanings: Vec<Meaning>,
    phrase: &Phrase,
    values: &ColumnValues,
    kind: Kind,
    format: u8,
) -> Choice {
    let mut choice = Choice {
        column,
        reason: "The header names no field that is kept.".into(),
        suggested: FieldId::required(kind)
            .iter()
            .copied()
            .filter(|&field| values.suggest(field))
            .collect(),
        secret: is_secret(phrase),
        ..Choice::default()
    };
    // A header that is wholly understood as something else is no candidate, whatever its values.
    if !phrase.is_vague() {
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
            // `neighbours` has looked at a status's values.
            // "Medium" or "Distance" is a field's own name only by chance.
            Some(..30) if score == 100 && is_plain_word(field) => 0,
            _ if score == 100 || field == FieldId::Status => score,
            None if values.rows > 0 => score - 4,
            None => score,
            Some(80..) if is_distinctive(field) => (score + 12).min(99).min(score.max(90) + 1),
            Some(30..) => score,
            Some(_) if format >= SECOND_FORMAT && has_unknown_codes(field, score, values) => {
                UNKNOWN_CODES
            }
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

fn is_plain_word(field: FieldId) -> bool {
    !field.is_asked_about()
        && !matches!(field, FieldId::OfState(_))
        && !field.name().contains('_')
        && field.coded_name().is_some()
}

/// Whether the sender is to be asked what the values mean, rather than which column to take.
fn has_unknown_codes(field: FieldId, score: i32, values: &ColumnValues) -> bool {
    field.coded_name().is_some()
        && field.is_asked_about()
        && match score {
            CLEAR_FROM.. => values.are_codes(30),
            // Longer words under "Caste" are the castes' names.
            MAPPED_FROM.. => field == FieldId::Category && score > 65 && values.are_codes(4),
            _ => false,
        }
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
    pub(super) fn holds_contacts(&self, header: &Phrase) -> bool {
        let mut fields = self
            .possible
            .iter()
            .map(|(field, _)| field)
            .chain(&self.field)
            .chain(&self.contradicted);
        fields.any(|field| matches!(field.shape(), Shape::Address | Shape::Email))
            || self.field.is_none()
                && ["address", "email"]
                    .iter()
                    .any(|word| header.key.contains(word))
    }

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
    layout: &Layout,
    options: &Options,
    format: u8,
) {
    let headed = choices
        .iter_mut()
        .filter(|choice| !panjika_model::text::tidy(&labels[choice.column].text()).is_empty());
    for (choice, name) in headed.zip(&layout.fields) {
        let field = name
            .as_deref()
            .and_then(|name| options.field(name))
            .filter(|field| field.is_in_format(format));
        // Nobody declined a field that did not exist when the layout was confirmed.
        let is_newer = |(field, _): &Meaning| {
            matches!(field, FieldId::OfState(_)) || !field.is_in_format(layout.format)
        };
        if field.is_none() && choice.possible.iter().any(is_newer) {
            choice.possible.retain(is_newer);
            choice.suggested.clear();
        } else {
            choice.confirm(field, "Confirmed earlier for these headers.");
        }
    }
}

impl Survey {
    /// Whether an answer gives a column of addresses a field that is shown whole.
    pub fn unmasks_contacts(&self, answer: &ColumnAnswer) -> bool {
        let is_shown = |name| FieldId::named(Kind::Students, name).is_none_or(|id| !id.is_secret());
        let has_contacts = |sheet: &Sheet| {
            let columns = sheet.columns.iter();
            let columns = Vec::from_iter(
                columns.map(|column| (column.column.clone(), column.header.clone())),
            );
            answer
                .find(&columns)
                .is_some_and(|index| sheet.columns[index].samples == [Contact::MASK])
        };
        answer.field.as_deref().is_some_and(is_shown) && self.sheets.iter().any(has_contacts)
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

fn apply_answers(choices: &mut [Choice], headings: &Headings, sheet: &str, options: &Options) {
    let headers = headings.labels.iter().map(Label::text);
    let columns = Vec::from_iter(headings.letters.iter().cloned().zip(headers));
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
        let field = answer.field.as_deref().and_then(|name| options.field(name));
        for rival in choices
            .iter_mut()
            .filter(|choice| field.is_some() && choice.field == field)
        {
            rival.confirm(None, "Another column was chosen for its field.");
        }
        choices[column].confirm(field, "As answered.");
    }
}

/// A column that is the file's only name, class or section is that, whatever else it is too.
fn gives_way(field: FieldId, score: i32) -> bool {
    score < 100
        && matches!(
            field.name(),
            "name_as_on_aadhaar" | "name_in_second_script" | "stream"
        )
}

fn match_best_first(choices: &mut [Choice], letters: &[String]) {
    let open = choices.iter().filter(|choice| !choice.confirmed);
    let mut pairs: Vec<_> = open
        .flat_map(|choice| {
            choice.possible.iter().map(|&(field, score)| {
                (
                    gives_way(field, score),
                    Reverse(score),
                    choice.column,
                    field,
                )
            })
        })
        .filter(|(_, Reverse(score), ..)| *score >= MAPPED_FROM)
        .collect();
    pairs.sort();
    for (_, Reverse(score), column, field) in pairs {
        let holder = choices
            .iter()
            .position(|choice| choice.field == Some(field));
        let choice = &mut choices[column];
        match (choice.field, holder) {
            (Some(_), _) => {}
            (None, Some(holder)) => {
                choice.reason =
                    format!("Column {} is a better {}.", letters[holder], field.words());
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
