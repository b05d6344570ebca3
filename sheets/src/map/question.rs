//! What must be asked about a sheet's columns.

use std::cmp::Reverse;

use panjika_model::{Message, Problem, Shape, message};

use super::Draft;
use super::assign::Choice;
use super::neighbours::MANY_YEARS;
use crate::field::FieldId;

use crate::{Candidate, Kind, Options, Question};

impl Draft {
    fn supplies(&self, field: FieldId, options: &Options) -> bool {
        self.plan.has(field)
            || match field {
                FieldId::FullName => self.plan.has(FieldId::FirstName),
                FieldId::School => self.plan.title.school_or(options).is_some(),
                FieldId::Class => self.plan.title.class_or(options).is_some(),
                _ => field.shape() == Shape::Month && self.plan.month_or(options).is_some(),
            }
    }

    /// Rows with an id can update records that are registered, whatever else they lack.
    fn can_update(&self, kind: Kind, lacking: FieldId) -> bool {
        let has = |name| FieldId::named(kind, name).is_some_and(|field| self.plan.has(field));
        match kind {
            Kind::Students => {
                FieldId::IDS.into_iter().any(|id| self.plan.has(id))
                    || self.plan.has(FieldId::StateId)
            }
            Kind::Schools => {
                lacking == FieldId::Name
                    && (kind.catalogue_fields().iter().any(|field| has(field.name))
                        || !self.plan.of_state.is_empty())
            }
            Kind::Teachers => {
                lacking != FieldId::School && (has("teacher_id") || has("employee_code"))
            }
            _ => false,
        }
    }

    /// The unmapped columns that could hold a field, each with its header's confidence.
    pub(super) fn candidates(&self, field: FieldId) -> Vec<(i32, Candidate)> {
        let score = |choice: &Choice| {
            let named = choice
                .possible
                .iter()
                .find(|(possible, _)| *possible == field);
            named
                .map(|(_, score)| *score)
                .or(choice.suggested.contains(&field).then_some(0))
        };
        let open = self
            .choices
            .iter()
            .zip(&self.sheet.columns)
            .filter(|(choice, _)| choice.field.is_none() && !choice.confirmed);
        let mut candidates: Vec<_> = open
            .filter_map(|(choice, column)| Some((score(choice)?, column.candidate())))
            .collect();
        candidates.sort_by_key(|(score, _)| Reverse(*score));
        candidates.truncate(8);
        candidates
    }

    pub(super) fn questions(&mut self, options: &Options) -> Vec<Question> {
        let mut questions = Vec::from_iter(self.register_question(options));
        for &field in FieldId::required(options.kind) {
            let mut candidates = self.candidates(field);
            if self.supplies(field, options) {
                // A title or an option must not quietly overrule a column that may say otherwise.
                candidates.retain(|(score, _)| {
                    *score >= super::assign::MAPPED_FROM
                        && !self.plan.has(field)
                        && field != FieldId::FullName
                });
                if candidates.is_empty() {
                    continue;
                }
            }
            let declined = self.choices.iter().any(|choice| {
                let could_be = choice.suggested.contains(&field)
                    || choice
                        .possible
                        .iter()
                        .any(|(possible, _)| *possible == field);
                choice.confirmed && choice.field.is_none() && could_be
            });
            if candidates.is_empty() && (self.can_update(options.kind, field) || declined) {
                let message = only_updates(field);
                self.problems
                    .push(Problem::warning("missing_column", message).on(field.name()));
            } else {
                questions.push(
                    self.question(
                        field,
                        candidates
                            .into_iter()
                            .map(|(_, candidate)| candidate)
                            .collect(),
                    ),
                );
            }
        }
        questions.extend(self.year_column_question());
        questions
    }

    /// A column that may be the rows' years, or the years in which the children were admitted.
    fn year_column_question(&self) -> Option<Question> {
        let candidates = self.candidates(FieldId::Year).into_iter();
        let doubtful = candidates.filter(|(score, _)| *score == MANY_YEARS);
        let doubtful = Vec::from_iter(doubtful.map(|(_, candidate)| candidate));
        (!self.plan.has(FieldId::Year) && !doubtful.is_empty())
            .then(|| self.question(FieldId::Year, doubtful))
    }

    pub(super) fn question(&self, field: FieldId, candidates: Vec<Candidate>) -> Question {
        let sheet = &self.sheet.name;
        let (code, mut message) = if candidates.is_empty() {
            ("missing_column", missing_column(sheet, field))
        } else {
            (
                "doubtful_column",
                doubtful_column(sheet, field, &candidates),
            )
        };
        if self.legacy_headers {
            message = message!(
                headers_in_legacy_font,
                "{question} The headers are in a legacy Hindi font such as Kruti Dev: convert the sheet to Unicode.",
                question = message
            );
        }
        Question {
            code: code.into(),
            sheet: sheet.clone(),
            field: field.name().into(),
            message: message.text,
            wording: message.wording,
            candidates,
            ..Question::default()
        }
    }
}

#[rustfmt::skip]
fn missing_column(sheet: &str, id: FieldId) -> Message {
    let field = id.words();
    let name = id.name();
    match id.shape() {
        _ if id == FieldId::School => message!(no_school_column,
            "{sheet}: No column was found for the school code. Add a column of UDISE codes, or give the school with the upload.", sheet),
        _ if id == FieldId::Class => message!(no_class_column,
            "{sheet}: No column was found for the class. Add a column for it, or give the class with the upload.", sheet),
        Shape::Month => message!(no_month_column,
            "{sheet}: No column was found for the month. Name it in the title, as in December 2026, or send the file again with its month.", sheet),
        Shape::Presence => message!(no_day_columns,
            "{sheet}: No column was found for the {field}. Give each day a column, headed by its number or its date.", sheet, field),
        Shape::Count => message!(no_column_for_count,
            "{sheet}: No column was found for the {field}. Add a column for it, or map one to {name}. If it is spread over several columns, add one with their total.", sheet, field, name),
        _ => message!(no_column_for_field,
            "{sheet}: No column was found for the {field}. Add a column for it, or map one to {name}.", sheet, field, name),
    }
}

#[rustfmt::skip]
fn doubtful_column(sheet: &str, id: FieldId, candidates: &[Candidate]) -> Message {
    let field = id.words();
    let name = id.name();
    let shown = |Candidate { column, header, .. }: &Candidate| {
        format!("{column} \"{header}\"").replace(" \"\"", "")
    };
    let columns = Vec::from_iter(candidates.iter().map(shown)).join(" or ");
    match id.shape() {
        Shape::Count => message!(which_column_for_count,
            "{sheet}: Which column holds the {field}? It may be {columns}. Map one to {name}, or leave them unmapped. If it is spread over several columns, add one with their total.", sheet, field, columns, name),
        _ => message!(which_column_for_field,
            "{sheet}: Which column holds the {field}? It may be {columns}. Map one to {name}, or leave them unmapped.", sheet, field, columns, name),
    }
}

#[rustfmt::skip]
fn only_updates(id: FieldId) -> Message {
    match id {
        FieldId::School => message!(only_updates_without_school,
            "No column holds the school code, so these rows can only update existing records. Add a column of UDISE codes, or give the school with the upload."),
        FieldId::Class => message!(only_updates_without_class,
            "No column holds the class, so these rows can only update existing records. Add a column for it, or give the class with the upload."),
        _ if id.shape() == Shape::Month => message!(only_updates_without_month,
            "No column holds the month, so these rows can only update existing records. Name it in the title, as in December 2026, or send the file again with its month."),
        _ => message!(only_updates_without_field,
            "No column holds the {field}, so these rows can only update existing records. Add a column for it, or map one to {name}.", field = id.words(), name = id.name()),
    }
}
