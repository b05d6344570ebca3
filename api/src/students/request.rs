//! A student in a request's body.

use panjika_model::{Contact, Edit, Field, FieldValue, Group, Shape, StudentFields, catalogue};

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
pub(super) fn read(
    mut body: Body,
    whole: bool,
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
    for field in fields.iter().filter(|field| field.required) {
        body.require(&[field.name], whole);
    }
    body.ignore(SET_BY_SYSTEM);
    let clear = body.finish_record(catalogue::STUDENT, whole)?;
    Ok((Edit { set, clear }, version))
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
