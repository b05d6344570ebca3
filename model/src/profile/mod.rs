//! The census profiles of schools and teachers: a school's report for each year, and the rules
//! between a profile's fields.

mod reports;
pub mod school;
pub mod teacher;

use crate::{Field, Problem, message};

pub use reports::{PROFILE_YEAR, Reports, Revision, revise_in_year};

/// A warning on the field `name`. Both values are kept as they were given.
fn contradiction(fields: &[Field], name: &str, other: &str) -> Problem {
    let words = |name| {
        let field = fields.iter().find(|field| field.name == name);
        field.map_or(name, |field| field.words)
    };
    let message = message!(
        profile_fields_disagree,
        "The {field} does not agree with the {other}. Both are kept: correct one of them.",
        field = words(name),
        other = words(other)
    );
    Problem::warning("contradiction", message).on(name)
}
