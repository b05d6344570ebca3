//! The catalogue, as the templates need it to build forms and to show records.

use panjika_model::catalogue::{self, Entry};
use panjika_model::{Field, Shape, State};
use serde_json::{Value, json};

use crate::api::{Api, each};

/// Each kind's fields, in the order of its form.
pub(crate) fn by_kind() -> Value {
    let describe_all = |fields: &[Field]| {
        let mut fields = Vec::from_iter(fields);
        fields.sort_by_key(|field| field.group);
        Value::from_iter(fields.into_iter().map(describe))
    };
    json!({
        "student": describe_all(catalogue::STUDENT),
        "school": describe_all(catalogue::SCHOOL),
        "teacher": describe_all(catalogue::TEACHER),
        "meals": describe_all(catalogue::MEALS),
    })
}

/// A student's fields by their names.
pub(crate) fn of_students() -> Value {
    Value::from_iter(
        catalogue::STUDENT
            .iter()
            .map(|field| (field.name, describe(field))),
    )
}

fn describe(field: &Field) -> Value {
    let mut entry = json!(Entry::from(field));
    if field.shape == Shape::Mobile {
        entry["type"] = "tel".into();
    }
    entry
}

/// A state's own fields of a kind, retired ones too. Null if they cannot be read just now.
pub(crate) async fn of_state(api: &Api, kind: &str, state: State) -> Value {
    let list = api
        .get(&format!("fields?built_in=false&kind={kind}&state={state}"))
        .await;
    list.map_or(Value::Null, |list| each(&list["items"]).cloned().collect())
}

/// The names that a student's page lists, in order. The PEN and the name are in its heading.
pub(crate) fn student_details() -> Vec<&'static str> {
    let mut fields = Vec::from_iter(catalogue::STUDENT);
    fields.sort_by_key(|field| field.group);
    let mut names = Vec::new();
    for field in fields {
        match field.name {
            "pen" | "full_name" => {}
            "current_class" => names.extend(["academic_year", field.name]),
            name => names.push(name),
        }
    }
    names
}

/// Whether the API takes this field of a student as a number or a boolean.
pub(crate) fn is_number_or_flag(name: &str) -> bool {
    let mut fields = catalogue::STUDENT.iter();
    fields.any(|field| field.name == name && matches!(field.shape, Shape::Class | Shape::Flag))
}

/// Whether any kind of record has a date of this name.
pub(crate) fn is_date(name: &str) -> bool {
    let mut fields = catalogue::ALL
        .into_iter()
        .flatten()
        .chain(catalogue::STUDENT);
    fields.any(|field| field.name == name && field.shape == Shape::Date)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_students_page_lists_every_field() {
        let details = student_details();
        for field in catalogue::STUDENT {
            let in_heading = ["pen", "full_name"].contains(&field.name);
            assert_eq!(details.contains(&field.name), !in_heading, "{}", field.name);
        }
    }
}
