//! What became of a row of an upload. It is stored in this form.

use serde::{Deserialize, Serialize};

use crate::{Pen, Problem, Year};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Created,
    Updated,
    Unchanged,
    Rejected,
}

impl Outcome {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Created => "created",
            Self::Updated => "updated",
            Self::Unchanged => "unchanged",
            Self::Rejected => "rejected",
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RowOutcome {
    pub outcome: Outcome,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pen: Option<Pen>,
    /// The id of a record that is not a student, a school or a district.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub problems: Vec<Problem>,
    /// The academic year that a student's row was about.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub year: Option<Year>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub changes: Vec<FieldChange>,
    /// The children that a held row may be about, the likeliest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub candidates: Vec<Pen>,
    /// The same for a record that is not a student.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub candidate_ids: Vec<String>,
    /// The record's version before the row.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub seen: Option<i32>,
    /// What an undo needs beyond the record's history, in a form of the kind's own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replaced: Option<serde_json::Value>,
}

/// A field's old and new value, as the API gives them, with secrets masked.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FieldChange {
    pub field: String,
    pub from: serde_json::Value,
    pub to: serde_json::Value,
}

/// A person's word on which child a row is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Answer {
    Same(Pen),
    New,
}

impl From<Result<RowOutcome, Problem>> for RowOutcome {
    fn from(row: Result<RowOutcome, Problem>) -> Self {
        row.unwrap_or_else(|problem| Self::rejected(vec![problem]))
    }
}

impl RowOutcome {
    pub fn new(outcome: Outcome) -> Self {
        Self {
            outcome,
            pen: None,
            id: None,
            problems: Vec::new(),
            year: None,
            changes: Vec::new(),
            candidates: Vec::new(),
            candidate_ids: Vec::new(),
            seen: None,
            replaced: None,
        }
    }

    pub fn of(outcome: Outcome, id: &str) -> Self {
        Self {
            id: Some(id.into()),
            ..Self::new(outcome)
        }
    }

    pub fn of_student(outcome: Outcome, pen: Pen, problems: Vec<Problem>) -> Self {
        Self {
            pen: Some(pen),
            problems,
            ..Self::new(outcome)
        }
    }

    pub fn rejected(problems: Vec<Problem>) -> Self {
        Self {
            problems,
            ..Self::new(Outcome::Rejected)
        }
    }

    pub fn out_of_scope(field: &str) -> Self {
        Self::rejected(vec![Problem::out_of_scope(field)])
    }
}
