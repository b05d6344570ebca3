//! The columns that hold a state's own fields: those headed by a field's name or its label.

use super::assign::CLEAR_FROM;
use super::headings::Headings;
use crate::Options;
use crate::field::SECOND_FORMAT;
use crate::words::key;

pub(super) fn find(headings: &mut Headings, options: &Options, format: u8) {
    if options.state_fields.is_empty() || format < SECOND_FORMAT {
        return;
    }
    for (label, meanings) in headings.labels.iter().zip(&mut headings.meanings) {
        let keys = Vec::from_iter(label.views().into_iter().map(|view| view.kept.key));
        let is_headed =
            |words: &str| key(words) == key(&label.text()) || keys.contains(&key(words));
        // A state's label must not take the column of a child's name or birth date.
        let is_taken =
            (meanings.iter()).any(|(field, score)| field.is_in_format(1) && *score >= CLEAR_FROM);
        let by_name = options
            .of_state()
            .find(|field| field.name() == label.text());
        // For the nation, a label that two states use says nothing.
        let by_label = Vec::from_iter(options.of_state().filter(|field| is_headed(field.words())));
        match (by_name, by_label.as_slice()) {
            (Some(field), _) => *meanings = vec![(field, 100)],
            (None, [field]) if !is_taken => *meanings = vec![(*field, 100)],
            _ => {}
        }
    }
}
