//! What became of a row of an upload. It is stored in this form.

use serde::{Deserialize, Serialize};

use crate::{Pen, Problem};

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
