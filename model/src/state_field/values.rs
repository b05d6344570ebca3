//! A student's values of a state's fields. They can be read, copied and emptied with no definition at hand.

use serde_json::Value;

use super::{interned, leaked, state_of};
use crate::{Field, FieldValue, Group, Number, Owner, Privacy, Shape, Values};

/// In the stored form, the key of the values that belong to the year.
const YEARLY: &str = "year";

/// In the order of their names. Each is text, a number or a boolean.
#[derive(Clone, Default)]
pub struct StateValues(Vec<(&'static Field, Value)>);

impl PartialEq for StateValues {
    fn eq(&self, other: &Self) -> bool {
        self.0.len() == other.0.len()
            && (self.iter().zip(other.iter()))
                .all(|(own, others)| own.0.name == others.0.name && own.1 == others.1)
    }
}

impl std::fmt::Debug for StateValues {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let names = self.0.iter().map(|(field, _)| field.name);
        f.debug_list().entries(names).finish()
    }
}

/// What a stored value tells of its field.
fn stored_field(name: &str, owner: Owner) -> &'static Field {
    interned(&format!("{name} {owner:?}"), || {
        let name = leaked(name);
        let field = Field::new(name, name, Shape::Text, Privacy::Sensitive);
        field.in_group(Group::State).owned_by(owner).since(2)
    })
}

impl StateValues {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&'static Field, FieldValue<'_>)> {
        self.0.iter().map(|(field, value)| {
            let value = match value {
                Value::Bool(flag) => FieldValue::Flag(*flag),
                Value::Number(number) => {
                    FieldValue::Number(Number::near(number.as_f64().unwrap_or_default()))
                }
                other => FieldValue::Text(other.as_str().unwrap_or_default().into()),
            };
            (*field, value)
        })
    }

    pub fn get(&self, name: &str) -> Option<FieldValue<'_>> {
        let mut values = self.iter();
        Some(values.find(|(field, _)| field.name == name)?.1)
    }

    pub(crate) fn set(&mut self, field: &Field, value: Option<Value>) {
        self.0.retain(|(other, _)| other.name != field.name);
        if let Some(value) = value {
            let at = self.0.partition_point(|(other, _)| other.name < field.name);
            self.0
                .insert(at, (stored_field(field.name, field.owner), value));
        }
    }

    pub fn retain(&mut self, is_kept: impl Fn(&Field) -> bool) {
        self.0.retain(|(field, _)| is_kept(field));
    }

    /// The fields that either has a value for.
    pub(crate) fn fields_of_both(&self, other: &Self) -> Vec<&'static Field> {
        let mut fields = Vec::from_iter(self.0.iter().chain(&other.0).map(|(field, _)| *field));
        fields.sort_by_key(|field| field.name);
        fields.dedup_by_key(|field| field.name);
        fields
    }

    /// As `Student::copy_from`.
    pub(crate) fn copy_from(&mut self, from: &Self, wanted: impl Fn(&Field, bool, bool) -> bool) {
        for field in self.fields_of_both(from) {
            let given = from.get(field.name);
            if wanted(field, self.get(field.name).is_some(), given.is_some()) {
                self.set(field, given.map(|value| value.to_json()));
            }
        }
    }

    /// Adds those of `values` that are a state's.
    pub(crate) fn extend_from(&mut self, values: &Values, owner: Owner) {
        for (name, value) in values {
            if state_of(name).is_some() {
                self.set(stored_field(name, owner), Some(value.clone()));
            }
        }
    }

    /// `{"tn_house": "Red", "year": {"tn_bus_pass": true}}`.
    pub fn to_stored(&self) -> Value {
        let mut stored = Value::Object(Values::new());
        for (field, value) in &self.0 {
            match field.owner {
                Owner::Person => stored[field.name] = value.clone(),
                _ => stored[YEARLY][field.name] = value.clone(),
            }
        }
        stored
    }

    pub fn from_stored(stored: &Values) -> Self {
        let mut values = Self::default();
        values.extend_from(stored, Owner::Person);
        if let Some(Value::Object(yearly)) = stored.get(YEARLY) {
            values.extend_from(yearly, Owner::Year);
        }
        values
    }
}
