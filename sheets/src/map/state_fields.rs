//! The columns that hold a state's own fields: those headed by a field's name or its label.

use super::assign::CLEAR_FROM;
use super::headings::Headings;
use super::label::Label;
use super::matcher::{self, Meaning};
use crate::field::SECOND_FORMAT;
use crate::words::key;
use crate::{Kind, Options};

/// Whether a column headed `label` is one of every state's fields, and so cannot be a state's own.
pub fn is_standard_header(kind: Kind, label: &str) -> bool {
    is_taken(&matcher::meanings(
        &Label::single(label),
        kind,
        SECOND_FORMAT,
    ))
}

/// A field of a later format does not take the column that a state's label already has.
fn is_taken(meanings: &[Meaning]) -> bool {
    (meanings.iter())
        .any(|(field, score)| field.is_in_format(SECOND_FORMAT) && *score >= CLEAR_FROM)
}

pub(super) fn find(headings: &mut Headings, options: &Options, format: u8) {
    if options.state_fields.is_empty() || format < SECOND_FORMAT {
        return;
    }
    for (label, meanings) in headings.labels.iter().zip(&mut headings.meanings) {
        let keys = Vec::from_iter(label.views().into_iter().map(|view| view.kept.key));
        let is_headed =
            |words: &str| key(words) == key(&label.text()) || keys.contains(&key(words));
        let by_name = options
            .of_state()
            .find(|field| field.name() == label.text());
        // For the nation, a label that two states use says nothing.
        let by_label = Vec::from_iter(options.of_state().filter(|field| is_headed(field.words())));
        match (by_name, by_label.as_slice()) {
            (Some(field), _) => *meanings = vec![(field, 100)],
            (None, [field]) if !is_taken(meanings) => *meanings = vec![(*field, 100)],
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_standard_header_is_told_from_a_states_own() {
        for (kind, label, is_standard) in [
            (Kind::Students, "Blood group", true),
            (Kind::Students, "DOB", true),
            (Kind::Students, "Mother tongue", true),
            (Kind::Students, "House", false),
            (Kind::Students, "Bus fare", false),
            (Kind::Students, "Boat pass", false),
            (Kind::Schools, "Library", true),
            (Kind::Schools, "Solar lamps", false),
            (Kind::Students, "Health check", false),
            (Kind::Teachers, "Cadre", false),
            (Kind::Teachers, "Designation", true),
        ] {
            assert_eq!(is_standard_header(kind, label), is_standard, "{label}");
        }
    }
}
