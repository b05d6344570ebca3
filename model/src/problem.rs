//! What is wrong with a value or a row.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Why a value was refused, and the cure. The text continues a sentence that starts with the value
/// and never repeats the value, which may be secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text}")]
pub struct Invalid {
    /// Names the text, as [`Wording::reason`] does.
    pub reason: &'static str,
    pub text: &'static str,
}

impl Invalid {
    pub const fn new(reason: &'static str, text: &'static str) -> Self {
        Self { reason, text }
    }

    /// The whole sentence. `subject` is a field's name, or a value that is safe to show.
    pub fn about(self, subject: impl std::fmt::Display) -> Message {
        Message::new(
            self.reason,
            format!("{subject} {self}"),
            [("subject", subject.to_string())],
        )
    }
}

/// What a translator needs to say a message whole in another language.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Wording {
    /// Names one sentence. It is finer than a problem's code, which many sentences share.
    pub reason: String,
    /// The values that fill the sentence's gaps. They hold nothing that the message does not.
    pub args: BTreeMap<String, String>,
}

/// A sentence in English, with its wording. Made by [`message!`](crate::message).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub text: String,
    pub wording: Option<Box<Wording>>,
}

impl Message {
    pub fn new<const N: usize>(reason: &str, text: String, args: [(&str, String); N]) -> Self {
        let args = args.map(|(name, value)| (name.to_owned(), value)).into();
        Self {
            text,
            wording: Some(Box::new(Wording {
                reason: reason.into(),
                args,
            })),
        }
    }
}

impl std::fmt::Display for Message {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.text)
    }
}

/// `message!(reason, "text with {gaps}", gaps, other = value)`. A gap must be listed to compile.
#[macro_export]
macro_rules! message {
    (@value $name:ident) => { $name };
    (@value $name:ident $value:expr) => { $value };
    ($reason:ident, $text:literal $(, $name:ident $(= $value:expr)?)* $(,)?) => {{
        let ($($name,)*) = ($($crate::message!(@value $name $($value)?).to_string(),)*);
        // Through `concat!`, the text cannot capture a variable that is not listed.
        let text = format!(concat!($text) $(, $name = $name)*);
        $crate::Message::new(stringify!($reason), text, [$((stringify!($name), $name)),*])
    }};
}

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
    /// Absent from problems that were stored in format 1.
    #[serde(flatten)]
    pub wording: Option<Box<Wording>>,
}

impl Problem {
    pub fn error(code: &str, message: Message) -> Self {
        let Message { text, wording } = message;
        Self {
            code: code.to_owned(),
            severity: Severity::Error,
            field: None,
            column: None,
            message: text,
            wording,
        }
    }

    pub fn warning(code: &str, message: Message) -> Self {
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

    pub fn out_of_scope(field: &str) -> Self {
        let message = message!(
            outside_scope,
            "This is outside your scope. Check the code, or leave the row to those in charge of it."
        );
        Self::error("out_of_scope", message).on(field)
    }

    /// Whether the values are acceptable in themselves, and clash with what is stored.
    pub fn clashes_with_stored(&self) -> bool {
        const CONFLICTS: [&str; 11] = [
            "doubtful_area",
            "enrolled_elsewhere",
            "different_child",
            "archived",
            "ambiguous",
            "not_enrolled",
            "transferred",
            "year_certified",
            "school_closed",
            "posted_elsewhere",
            "different_teacher",
        ];
        CONFLICTS.contains(&self.code.as_str())
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_problem_keeps_its_arguments_beside_its_message() {
        let name = "{days}";
        let problem = Problem::warning(
            "late",
            message!(came_late, "{name} is {days} days late.", name, days = 1 + 2),
        );
        let stored = json!({"code": "late", "severity": "warning", "field": null, "column": null,
            "message": "{days} is 3 days late.", "reason": "came_late", "args": {"name": "{days}", "days": "3"}});
        assert_eq!(json!(problem), stored);
        assert_eq!(serde_json::from_value::<Problem>(stored).unwrap(), problem);
    }

    #[test]
    fn a_problem_stored_without_arguments_reads_back_as_it_was() {
        let stored = json!({"code": "late", "severity": "error", "field": null, "column": "B", "message": "Late."});
        let problem: Problem = serde_json::from_value(stored.clone()).unwrap();
        assert_eq!(json!(problem), stored);
    }
}
