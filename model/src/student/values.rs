//! Looping over a student's values, those of the state's own fields included.

use crate::state_field::{StateValues, state_of};
use crate::{Field, FieldValue, Group, Message, State, Student, StudentFields, message};

type Held<'a> = (&'static Field, Option<FieldValue<'a>>);
/// A field, with its value on each of two sides.
type Pair<'a> = (
    &'static Field,
    Option<FieldValue<'a>>,
    Option<FieldValue<'a>>,
);

fn with_stated<'a>(
    built_in: impl Iterator<Item = Held<'a>>,
    stated: &'a StateValues,
) -> impl Iterator<Item = Held<'a>> {
    built_in.chain(stated.iter().map(|(field, value)| (field, Some(value))))
}

fn paired<'a>(
    built_in: impl Iterator<Item = (Held<'a>, Held<'a>)>,
    [own, others]: [&'a StateValues; 2],
) -> impl Iterator<Item = Pair<'a>> {
    let of_state = own.fields_of_both(others).into_iter();
    built_in
        .map(|((field, own), (_, others))| (field, own, others))
        .chain(of_state.map(|field| (field, own.get(field.name), others.get(field.name))))
}

impl Field {
    /// Whether a record in this state can have it.
    pub fn applies_in(&self, state: State) -> bool {
        self.group != Group::State || state_of(self.name) == Some(state)
    }

    pub fn of_another_state(&self) -> Message {
        message!(
            field_of_another_state,
            "{name} is a field of another state than this record's. Leave it out.",
            name = self.name
        )
    }
}

impl Student {
    /// Every built-in field with its value, and then those of a state's fields that have one.
    pub fn values(&self) -> impl Iterator<Item = Held<'_>> {
        with_stated(self.built_in(), &self.state_values)
    }

    pub(crate) fn beside<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = Pair<'a>> {
        let built_in = self.built_in().zip(other.built_in());
        paired(built_in, [&self.state_values, &other.state_values])
    }

    pub(crate) fn beside_row<'a>(
        &'a self,
        row: &'a StudentFields,
    ) -> impl Iterator<Item = Pair<'a>> {
        let built_in = self.built_in().zip(row.built_in());
        paired(built_in, [&self.state_values, &row.state_values])
    }
}

impl StudentFields {
    /// Every built-in field with its value, and then those of a state's fields that have one.
    pub fn values(&self) -> impl Iterator<Item = Held<'_>> {
        with_stated(self.built_in(), &self.state_values)
    }

    pub(crate) fn beside<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = Pair<'a>> {
        let built_in = self.built_in().zip(other.built_in());
        paired(built_in, [&self.state_values, &other.state_values])
    }

    /// Two of the benefits are also fields of their own, which the figures count. Those that are
    /// not stated, and that `follows` names, are set from the list.
    pub fn follow_benefits(&mut self, follows: impl Fn(&str) -> bool) {
        let Some(benefits) = &self.benefits else {
            return;
        };
        for (name, word, flag) in [
            ("free_textbooks", "textbooks", &mut self.free_textbooks),
            ("uniform_received", "uniforms", &mut self.uniform_received),
        ] {
            if follows(name) {
                flag.get_or_insert(benefits.contains(word));
            }
        }
    }
}
