//! What is wrong with a value or a row.

use serde::{Deserialize, Serialize};

/// Why a value was refused, and the cure. The text continues a sentence that starts with the value
/// and never repeats the value, which may be secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(pub &'static str);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// The row loads.
    Warning,
    /// The row is refused.
    Error,
}

/// One finding about a row, a file or a request. It never holds an Aadhaar or mobile number.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Problem {
    /// The cause, as a stable word for programs, such as `bad_date`.
    pub code: String,
    pub severity: Severity,
    pub field: Option<String>,
    /// The spreadsheet column's letters.
    pub column: Option<String>,
    pub message: String,
}

impl Problem {
    pub fn error(code: &str, message: impl Into<String>) -> Self {
        Self {
            code: code.to_owned(),
            severity: Severity::Error,
            field: None,
            column: None,
            message: message.into(),
        }
    }

    pub fn warning(code: &str, message: impl Into<String>) -> Self {
        Self {
            severity: Severity::Warning,
            ..Self::error(code, message)
        }
    }

    pub fn on(self, field: &str) -> Self {
        Self {
            field: Some(field.to_owned()),
            ..self
        }
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }
}
