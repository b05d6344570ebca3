//! What must be asked about a sheet's columns, and what its sender should be told.

use std::cmp::Reverse;

use panjika_model::{Problem, Shape};

use super::Draft;
use super::assign::Choice;
use crate::field::FieldId;
use crate::value::class::label;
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
            Kind::Students => FieldId::IDS.into_iter().any(|id| self.plan.has(id)),
            Kind::Schools => {
                lacking == FieldId::Name && kind.attributes().iter().any(|field| has(field.name))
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
                let message = format!(
                    "No column holds the {}, so these rows can only update existing records. {}",
                    field.words(),
                    advice(field)
                );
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
        questions
    }

    pub(super) fn question(&self, field: FieldId, candidates: Vec<Candidate>) -> Question {
        let sheet = &self.sheet.name;
        let words = field.words();
        let listed: Vec<String> = candidates
            .iter()
            .map(|candidate| {
                format!("{} \"{}\"", candidate.column, candidate.header).replace(" \"\"", "")
            })
            .collect();
        let (code, mut message) = if candidates.is_empty() {
            (
                "missing_column",
                format!(
                    "{sheet}: No column was found for the {words}. {}",
                    advice(field)
                ),
            )
        } else {
            let listed = listed.join(" or ");
            (
                "doubtful_column",
                format!(
                    "{sheet}: Which column holds the {words}? It may be {listed}. Map one to {}, \
                     or leave them unmapped.",
                    field.name()
                ),
            )
        };
        if field.shape() == Shape::Count {
            message.push_str(" If it is spread over several columns, add one with their total.");
        }
        if self.legacy_headers {
            message.push_str(" The headers are in a legacy Hindi font such as Kruti Dev: convert the sheet to Unicode.");
        }
        Question {
            code: code.into(),
            sheet: sheet.clone(),
            field: field.name().into(),
            message,
            candidates,
        }
    }

    /// Warns of columns left out against their header, and of titles that overrule something.
    pub(super) fn add_warnings(&mut self, options: &Options) {
        for (choice, column) in self.choices.iter().zip(&self.sheet.columns) {
            if let Some(field) = choice.contradicted.filter(|&field| !self.plan.has(field)) {
                let message = format!(
                    "Column {}, {}, is left out: its values do not look like the {}. Correct \
                     them, or map it to {}.",
                    column.column,
                    column.label(),
                    field.words(),
                    field.name()
                );
                self.problems
                    .push(Problem::warning("unmapped_column", message));
            }
        }
        for (choice, column) in self.choices.iter().zip(&self.sheet.columns) {
            let is_list = |(field, score): &&(FieldId, i32)| {
                field.shape() == Shape::List && *score >= super::assign::MAPPED_FROM
            };
            if let Some((field, _)) = choice
                .possible
                .iter()
                .find(is_list)
                .filter(|_| choice.field.is_none() && !choice.confirmed)
            {
                let message = format!(
                    "Column {}, {}, is left out: another holds the {}. Join them in one column, with commas.",
                    column.column,
                    column.label(),
                    field.words()
                );
                self.problems
                    .push(Problem::warning("unmapped_column", message));
            }
        }
        if let (Some(stated), Some(given)) = (self.plan.month, options.month)
            && stated != given
        {
            let message = format!(
                "The sheet says {stated}, but the upload says {given}. Its marks go to {stated}; correct the sheet if that is wrong."
            );
            self.problems
                .push(Problem::warning("title_disagrees", message));
        }
        if matches!(
            options.kind,
            Kind::Schools | Kind::Districts | Kind::Payments
        ) {
            return;
        }
        let title = &self.plan.title;
        let mut overruled = |what: &str, stated: String, other: String, source: &str| {
            let message = format!(
                "The sheet says {what} {stated}, but {source} says {other}. Its rows go to \
                 {what} {stated}; correct the sheet if that is wrong."
            );
            self.problems
                .push(Problem::warning("title_disagrees", message));
        };
        if let (Some(stated), Some(given), false) =
            (title.school, options.school, self.plan.has(FieldId::School))
            && stated != given
        {
            overruled(
                "school",
                stated.to_string(),
                given.to_string(),
                "the upload",
            );
        }
        if let (Some(stated), false) = (&title.class_section, self.plan.has(FieldId::Class)) {
            let by_name = title
                .class_by_name
                .as_ref()
                .map(|class_section| class_section.class);
            for (other, source) in [(options.class, "the upload"), (by_name, "its name")] {
                if let Some(other) = other.filter(|other| *other != stated.class) {
                    overruled("class", label(stated.class), label(other), source);
                }
            }
        }
    }
}

fn advice(field: FieldId) -> String {
    match field {
        FieldId::School => {
            "Add a column of UDISE codes, or give the school with the upload.".into()
        }
        FieldId::Class => "Add a column for it, or give the class with the upload.".into(),
        _ if field.shape() == Shape::Month => {
            "Name it in the title, as in December 2026, or send the file again with its month."
                .into()
        }
        _ if field.shape() == Shape::Presence => {
            "Give each day a column, headed by its number or its date.".into()
        }
        _ => format!("Add a column for it, or map one to {}.", field.name()),
    }
}
