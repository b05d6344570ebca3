//! Which fields a child lacks, and filling one field for many children.

mod counts;
mod grid;
mod rules;

pub use counts::{FieldCount, Tally};
pub use grid::{Cell, MAX_CELLS, can_fill, is_unique, repeated_ids};
pub use rules::{Condition, Rule, rules};

use crate::{Field, FieldValue, Student};

impl Student {
    /// The value of a built-in field, or of a state's.
    pub fn value_of(&self, name: &str) -> Option<FieldValue<'_>> {
        self.values().find(|(field, _)| field.name == name)?.1
    }

    /// Those of the fields in `rules` that are asked of this child and have no value.
    pub fn lacking(&self, rules: &[Rule]) -> Vec<&'static Field> {
        let broken = rules.iter().filter(|rule| rule.is_lacking_in(self));
        broken.map(|rule| rule.field).collect()
    }
}

#[cfg(test)]
impl Student {
    /// The example child, with values such as `current_class=11 cwsn=true`.
    fn example_with(values: &str) -> Self {
        let mut fields = crate::StudentFields::default();
        for (name, text) in values.split(' ').filter_map(|pair| pair.split_once('=')) {
            let field = rules::built_in(name);
            let value = field.shape.parse(text).unwrap();
            fields.set(field, Some(value)).unwrap();
        }
        let mut student = Self::example(crate::Status::Active);
        let aadhaar = fields.aadhaar.map(|number| crate::StoredAadhaar {
            digest: [0; 16],
            last_four: number.last_four(),
        });
        student.overwrite(&fields, aadhaar);
        student
    }
}
