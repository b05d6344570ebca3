//! The catalogue, as the templates need it to build forms and to show records.

use panjika_model::{Field, Group, Shape, catalogue};
use serde_json::{Value, json};

/// Each kind's fields, in the order of its form.
pub(crate) fn by_kind() -> Value {
    let mut student = Vec::from_iter(catalogue::STUDENT);
    student.sort_by_key(|field| field.group);
    json!({
        "student": Value::from_iter(student.into_iter().map(describe)),
        "school": Value::from_iter(catalogue::SCHOOL.iter().map(describe)),
        "teacher": Value::from_iter(catalogue::TEACHER.iter().map(describe)),
        "meals": Value::from_iter(catalogue::MEALS.iter().map(describe)),
    })
}

fn describe(field: &Field) -> Value {
    let input = match field.shape {
        Shape::Choice(..) => "choice",
        Shape::Flag => "flag",
        Shape::Class => "class",
        Shape::Date => "date",
        Shape::List => "list",
        Shape::Mobile => "tel",
        _ => "text",
    };
    json!({"name": field.name, "required": field.required, "input": input, "choices": choices(field)})
}

pub(crate) fn choices(field: &Field) -> &'static [&'static str] {
    match field.shape {
        Shape::Choice(choices, _) => choices,
        _ => &[],
    }
}

/// The names that a student's page lists, in order. The PEN and the name are in its heading.
pub(crate) fn student_details() -> Vec<&'static str> {
    let position = |field: &Field| match (field.name, field.group) {
        ("mobile", _) | (_, Group::Identifiers) => 3,
        ("school_udise_code" | "current_class", _) | (_, Group::Enrolment) => 4,
        (_, Group::General) => 0,
        (_, Group::Family) => 1,
        (_, Group::Background) => 2,
        (_, Group::Benefits) => 5,
    };
    let mut fields = Vec::from_iter(catalogue::STUDENT);
    fields.sort_by_key(|field| (position(field), field.group));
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
    fn a_students_page_lists_every_field_and_keeps_the_released_order() {
        let mut details = student_details();
        for field in catalogue::STUDENT {
            let in_heading = ["pen", "full_name"].contains(&field.name);
            assert_eq!(details.contains(&field.name), !in_heading, "{}", field.name);
            details.retain(|name| *name != field.name || field.since == 1);
        }
        assert_eq!(
            details.join(" "),
            "date_of_birth gender father_name mother_name guardian_name category cwsn mobile aadhaar \
             udise_pen apaar_id school_udise_code academic_year current_class section admission_number \
             enrollment_date midday_meal free_textbooks uniform_received scholarship_amount"
        );
    }
}
