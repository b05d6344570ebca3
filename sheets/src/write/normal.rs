//! Each value in the one form that our own files use.

use panjika_model::{FieldValue, Shape};
use serde_json::Value;

use crate::field::FieldId;
use crate::rows::Values;
use crate::value::class;

/// A text for each of `fields`, which are in the catalogue's order.
pub(super) fn of_row(values: &Values, fields: &[FieldId]) -> Vec<Option<String>> {
    match values {
        Values::Student(student) => {
            let mut values = student.values();
            let text = |id: &FieldId| {
                values
                    .find(|(field, _)| field.name == id.name())?
                    .1
                    .map(of_value)
            };
            fields.iter().map(text).collect()
        }
        Values::Other(values) => {
            let text = |id: &FieldId| of_json(id.shape(), values.get(id.name())?);
            fields.iter().map(text).collect()
        }
    }
}

/// Aadhaar and mobile numbers are masked.
pub(super) fn of_value(value: FieldValue) -> String {
    match value {
        FieldValue::Flag(yes) => if yes { "Yes" } else { "No" }.into(),
        FieldValue::Class(class) => class::label(class),
        other => other.to_string(),
    }
}

fn of_json(shape: Shape, value: &Value) -> Option<String> {
    Some(match value {
        Value::Bool(yes) => of_value(FieldValue::Flag(*yes)),
        Value::Array(items) => Vec::from_iter(items.iter().filter_map(Value::as_str)).join(", "),
        Value::String(text) => text.clone(),
        number if shape == Shape::Class => class::label(number.as_i64()?.try_into().ok()?),
        number => number.to_string(),
    })
}
