//! A student in a request's body.

use panjika_model::{
    Contact, Edit, Field, FieldValue, Group, Invalid, Problem, Shape, Student, StudentFields,
    catalogue,
};
use panjika_registry::Error;
use serde_json::Value;

use crate::body::Body;
use crate::error::{ApiError, Reply};
use crate::fields;

/// A record may be sent back as it was read, so these are accepted and ignored.
const SET_BY_SYSTEM: &[&str] = &[
    "district_code",
    "state_code",
    "status",
    "created_at",
    "updated_at",
    "updated_by",
    "upload_id",
    "academic_year",
    "repeater",
    "merged_into",
    "consents",
    "possible_duplicates",
    "warnings",
];

/// A refusal lists faults in the released order: these fields, and then the rest of the catalogue.
const READ_FIRST: &[&str] = &[
    "pen",
    "udise_pen",
    "apaar_id",
    "full_name",
    "father_name",
    "mother_name",
    "guardian_name",
    "date_of_birth",
    "enrollment_date",
];

/// Reads a `whole` record or a patch. Also returns the version that the body says it was read at.
/// Only a record that `is_new` needs the state's required fields.
pub(super) fn read(
    mut body: Body,
    (whole, is_new): (bool, bool),
    of_state: &[&'static Field],
) -> Reply<(Edit, Option<i32>)> {
    let mut fields = Vec::from_iter(catalogue::STUDENT);
    fields.sort_by_key(|field| {
        let position = READ_FIRST.iter().position(|name| *name == field.name);
        position.unwrap_or(READ_FIRST.len())
    });
    fields.extend(of_state);
    let mut set = StudentFields::default();
    for field in &fields {
        set.set(field, read_value(&mut body, field))
            .map_err(|why| ApiError::internal(&why.about(field.name)))?;
    }
    let version = body.version();
    let is_needed = |field: &&&Field| field.required && (is_new || field.group != Group::State);
    for field in fields.iter().filter(is_needed) {
        body.require(&[field.name], whole);
    }
    body.ignore(SET_BY_SYSTEM);
    let clear = body.finish_record(catalogue::STUDENT, whole)?;
    Ok((Edit { set, clear }, version))
}

/// The masked numbers in a body, by the digits that each shows.
pub(super) fn masks(body: &Body) -> Vec<(&'static str, String)> {
    let secrets = catalogue::STUDENT
        .iter()
        .filter(|field| field.shape.is_secret());
    let shown = |field: &Field| {
        let text = body.peek(field.name).and_then(Value::as_str)?.trim();
        let digits = digits(text);
        (text.starts_with("XXXX") && !digits.is_empty()).then_some((field.name, digits))
    };
    secrets.filter_map(shown).collect()
}

/// A mask is not stored, so a digit that was changed in one would be lost without a word.
pub(super) fn ensure_unchanged(masks: &[(&str, String)], stored: &Student) -> Result<(), Error> {
    let why = Invalid::new(
        "mask_changed",
        "is partly hidden, and cannot be changed in part. Type the whole number.",
    );
    let is_changed = |(name, shown): &&(&str, String)| {
        (stored.value_of(name)).is_some_and(|value| digits(&value.to_string()) != *shown)
    };
    let refuse = |(name, _): &(&str, String)| Problem::error("bad_value", why.about(name)).on(name);
    let problems = Vec::from_iter(masks.iter().filter(is_changed).map(refuse));
    if problems.is_empty() {
        Ok(())
    } else {
        Err(Error::Invalid(problems))
    }
}

fn digits(text: &str) -> String {
    text.chars().filter(char::is_ascii_digit).collect()
}

/// A class must be a JSON number, and a built-in flag a boolean.
fn read_value(body: &mut Body, field: &Field) -> Option<FieldValue<'static>> {
    match field.shape {
        _ if field.group == Group::State => {
            body.value(field.name, |value| fields::read_value(field, value))
        }
        Shape::Class => body.class(field.name).map(FieldValue::Class),
        Shape::Flag => body.flag(field.name).map(FieldValue::Flag),
        Shape::Number(_) | Shape::Coded(_) => {
            body.value(field.name, |value| fields::read_value(field, value))
        }
        Shape::List | Shape::Codes(_) => body.items(field.name, |items| field.shape.parse(items)),
        shape => body.text(field.name, |text| {
            // A masked secret that is sent back leaves the stored one as it is.
            let is_masked = match shape {
                Shape::Address | Shape::Email => text == Contact::MASK,
                _ => shape.is_secret() && text.starts_with("XXXX"),
            };
            (!is_masked).then(|| shape.parse(text)).transpose()
        })?,
    }
}
