//! A student's OpenAPI schema, made from the catalogue.

use panjika_model::{Field, Shape, catalogue};
use serde_json::{Value, json};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use super::json::{Student, SystemFields};

impl PartialSchema for Student {
    fn schema() -> RefOr<Schema> {
        let RefOr::T(Schema::Object(mut schema)) = SystemFields::schema() else {
            unreachable!("a struct's schema is an object");
        };
        for field in catalogue::STUDENT {
            let property = serde_json::from_value(property(field)).expect("it is a schema");
            schema
                .properties
                .insert(field.name.into(), Schema::Object(property).into());
        }
        let required = catalogue::STUDENT
            .iter()
            .filter(|field| is_never_null(field));
        schema
            .required
            .splice(..0, required.map(|field| field.name.into()));
        schema.into()
    }
}

impl ToSchema for Student {
    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        SystemFields::schemas(schemas);
    }
}

fn is_never_null(field: &Field) -> bool {
    field.required || field.name == "pen"
}

fn property(field: &Field) -> Value {
    let mut property = match field.shape {
        Shape::Class => json!({"type": "integer", "format": "int32", "minimum": -3, "maximum": 12}),
        Shape::Flag => json!({"type": "boolean"}),
        Shape::Date => json!({"type": "string", "format": "date"}),
        Shape::Choice(words, _) => json!({"type": "string", "pattern": pattern(words)}),
        Shape::Coded(_) | Shape::Codes(_) | Shape::Number(_) => crate::fields::schema(field),
        Shape::List => json!({"type": "array", "items": {"type": "string"}}),
        _ => json!({"type": "string"}),
    };
    if !is_never_null(field) {
        property["type"] = json!([property["type"], "null"]);
    }
    if !field.description.is_empty() {
        property["description"] = field.description.into();
    }
    for (key, value) in released_details(field.name)
        .as_object()
        .into_iter()
        .flatten()
    {
        property[key] = value.clone();
    }
    property
}

/// A regular expression that matches exactly these words.
fn pattern(words: &[&str]) -> String {
    let escape = |c: char| {
        if r"\^$.|?*+()[]{}".contains(c) {
            format!(r"\{c}")
        } else {
            c.into()
        }
    };
    let words: Vec<String> = words
        .iter()
        .map(|word| word.chars().map(escape).collect())
        .collect();
    format!("^({})$", words.join("|"))
}

/// What the first release published beyond a field's shape. A new field needs no entry.
fn released_details(name: &str) -> Value {
    match name {
        "pen" => json!({"readOnly": true, "example": "UP-2026-1A2B3C4D"}),
        "full_name" => json!({"maxLength": 200, "example": "Asha Rao"}),
        "date_of_birth" => json!({"example": "2015-04-03"}),
        "gender" => json!({"pattern": "^[MFO]$", "example": "F"}),
        "category" => json!({"pattern": "^(GEN|SC|ST|OBC)$"}),
        "school_udise_code" => json!({"example": "09251234567"}),
        "current_class" => json!({"example": 6}),
        _ => Value::Null,
    }
}

#[cfg(test)]
mod tests {
    use panjika_model::{Invalid, Privacy};

    use super::*;

    #[test]
    fn a_new_field_is_nullable_and_its_choices_match_literally() {
        let groups = Shape::Choice(
            &["A+", "AB-"],
            Invalid::new("not_a_group", "is not a group."),
        );
        let field = Field::new("blood_group", "blood group", groups, Privacy::Sensitive);
        assert_eq!(
            property(&field),
            json!({"type": ["string", "null"], "pattern": r"^(A\+|AB-)$"})
        );
    }
}
