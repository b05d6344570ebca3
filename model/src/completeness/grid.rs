//! The rules for a grid: one field, with a cell for each child.

use chrono::NaiveDate;
use serde_json::Value;

use crate::catalogue::OF_LEAVING;
use crate::{
    Edit, Field, FieldValue, Group, Invalid, Owner, Pen, Problem, SchoolMap, Schooling, Shape,
    StoredAadhaar, Student, StudentFields, message,
};

/// In one request. That leaves about 590 bytes for each value, in a body of 64 KiB.
pub const MAX_CELLS: usize = 100;

const NOT_TEXT: Invalid = Invalid::new("not_text", "is not text. Put it in quotes.");

/// A child's identity, class and leaving are changed one child at a time.
pub fn can_fill(field: &Field) -> bool {
    field.group == Group::State
        || !(field.required || field.shape == Shape::Pen || OF_LEAVING.contains(&field.name))
}

/// Whether no two children of a state may have the same value.
pub fn is_unique(field: &Field) -> bool {
    matches!(field.name, "udise_pen" | "aadhaar" | "state_student_id")
}

/// Those of `children` who have the same value of a unique field as another of them.
pub fn repeated_ids(field: &Field, children: &[&Student]) -> Vec<Pen> {
    let is_repeated = |child: &&&Student| match child.value_of(field.name) {
        None => false,
        // A state's id such as `0` or `NA` stands for none.
        Some(FieldValue::Text(id)) if !id.contains(|c| ('1'..='9').contains(&c)) => false,
        id => children
            .iter()
            .any(|other| other.pen != child.pen && other.value_of(field.name) == id),
    };
    let repeated = children.iter().filter(|_| is_unique(field));
    Vec::from_iter(repeated.filter(is_repeated).map(|child| child.pen))
}

/// What was typed for one child. It may be a secret, so it has no `Debug`.
pub struct Cell {
    pub pen: Pen,
    /// The version of the record that the person was looking at.
    pub seen: i32,
    /// Null or blank empties the field.
    pub value: Value,
}

/// A number, a flag or a list may be given as text, as a form sends it.
fn read(shape: Shape, value: &Value) -> Result<Option<FieldValue<'static>>, Invalid> {
    let written = |value: &Value| value.as_str().map_or(value.to_string(), str::to_owned);
    let text = match (value, shape) {
        (Value::Null, _) => return Ok(None),
        (Value::String(text), _) if text.trim().is_empty() => return Ok(None),
        (_, Shape::Class | Shape::Flag | Shape::Number(_) | Shape::Coded(_)) => {
            written(&shape.read(value)?)
        }
        (Value::String(text), _) => text.trim().to_owned(),
        (Value::Array(items), Shape::List | Shape::Codes(_)) if items.is_empty() => {
            return Ok(None);
        }
        (Value::Array(items), Shape::List | Shape::Codes(_))
            if items.iter().all(|one| one.is_string() || one.is_number()) =>
        {
            Vec::from_iter(items.iter().map(written)).join(",")
        }
        _ => return Err(NOT_TEXT),
    };
    shape.parse(&text).map(Some)
}

impl Cell {
    /// The child as this cell leaves them. `replaced` is the versions of their record from the one
    /// that was seen to the last but one. `stored_aadhaar` gives the form in which a number is kept.
    pub fn apply(
        &self,
        field: &'static Field,
        (child, replaced): (&Schooling, &[&Student]),
        (schools, today): (&SchoolMap, NaiveDate),
        stored_aadhaar: impl Fn(&StudentFields) -> Option<StoredAadhaar>,
    ) -> Result<Schooling, Vec<Problem>> {
        let mut after = child.clone();
        let mut versions = replaced.iter().copied().chain([&child.student]);
        if versions.any(|version| self.is_mask_of(field, version)) {
            return Ok(after);
        }
        let edit = self.edit(field).map_err(|problem| vec![problem])?;
        after.edit((&edit, stored_aadhaar(&edit.set)), schools, &[], today)?;
        if after != *child {
            self.ensure_current(field, &child.student, replaced)
                .and_then(|()| after.ensure_permitted(child, schools))
                .map_err(|problem| vec![problem])?;
        }
        Ok(after)
    }

    /// A mask with a digit changed is not one, and is then refused as any bad value is.
    fn is_mask_of(&self, field: &Field, student: &Student) -> bool {
        let stored = student.value_of(field.name);
        field.shape.is_secret() && stored.is_some_and(|stored| self.value == stored.to_string())
    }

    fn edit(&self, field: &'static Field) -> Result<Edit, Problem> {
        let refuse =
            |code, why: Invalid| Problem::error(code, why.about(field.name)).on(field.name);
        let value = read(field.shape, &self.value).map_err(|why| refuse("bad_value", why))?;
        if value.is_none() && field.required {
            let why = Invalid::new("value_required", "is required. Give a value.");
            return Err(refuse("required", why));
        }
        let clear = Vec::from_iter(value.is_none().then_some(field.name));
        let mut set = StudentFields::default();
        set.set(field, value)
            .map_err(|why| refuse("bad_value", why))?;
        Ok(Edit { set, clear })
    }

    /// A change to another field is no conflict. A new year is one, for a field that it empties.
    fn ensure_current(
        &self,
        field: &Field,
        present: &Student,
        replaced: &[&Student],
    ) -> Result<(), Problem> {
        let is_yearly = matches!(field.owner, Owner::Year | Owner::Enrolment);
        let is_alike = |version: &&Student| {
            version.value_of(field.name) == present.value_of(field.name)
                && (!is_yearly || version.academic_year == present.academic_year)
        };
        let mut versions = replaced.iter().copied().chain([present]);
        if versions.any(|version| version.data_version == self.seen)
            && replaced.iter().all(is_alike)
        {
            return Ok(());
        }
        let message = message!(
            cell_changed_since,
            "This value, or the child's year, has changed since it was read. Look at what is stored, and send yours again if it is right."
        );
        Err(Problem::error("stale_version", message).on(field.name))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::completeness::rules::built_in;

    /// `versions` are those from the one that was seen to the present one, with `;` between them.
    fn outcome(name: &str, value: Value, versions: &str) -> String {
        let version = |(values, data_version): (&str, i32)| {
            let mut student = Student::example_with(values);
            if values.contains("next_year") {
                student.enter_year(student.academic_year.next());
            }
            Student {
                data_version,
                ..student
            }
        };
        let mut versions = Vec::from_iter(versions.split(';').zip(1..).map(version));
        let child = Schooling::new(versions.pop().unwrap());
        let cell = Cell {
            pen: child.student.pen,
            seen: 1,
            value,
        };
        let setting = (&SchoolMap::new(), "2026-07-01".parse().unwrap());
        let replaced = Vec::from_iter(&versions);
        match cell.apply(built_in(name), (&child, &replaced), setting, |_| None) {
            Ok(after) if after == child => "unchanged".into(),
            Ok(after) => (after.student.value_of(name)).map_or("emptied".into(), |v| v.to_string()),
            Err(problems) => problems[0].code.clone(),
        }
    }

    #[test]
    fn a_cell_changes_only_what_its_sender_saw() {
        #[rustfmt::skip]
        let cases = [
            ("height_cm", json!("132"), "", "132"),
            ("height_cm", json!(132), "height_cm=120", "132"),
            ("height_cm", json!(" "), "height_cm=120", "emptied"),
            ("height_cm", json!("13"), "", "bad_value"),
            ("bpl", json!("true"), "", "true"),
            ("last_year_class", json!("4"), "", "4"),
            ("languages", json!(["Tamil", "English"]), "", "Tamil, English"),
            ("languages", json!([]), "languages=Tamil", "emptied"),
            ("section", json!({"a": 1}), "", "bad_value"),
            ("enrollment_date", json!("2001-01-01"), "", "bad_date"),
            // A second tap.
            ("height_cm", json!(132), ";height_cm=132", "unchanged"),
            // A colleague's edits.
            ("height_cm", json!(132), ";weight_kg=30", "132"),
            ("height_cm", json!(132), ";height_cm=140", "stale_version"),
            ("height_cm", json!(132), ";height_cm=132;", "stale_version"),
            ("height_cm", json!(132), ";next_year", "stale_version"),
            ("bpl", json!(true), ";next_year", "true"),
            // Secrets.
            ("mobile", json!("XXXXXX0012"), "mobile=9000000012", "unchanged"),
            ("mobile", json!("XXXXXX0013"), "mobile=9000000012", "bad_value"),
            ("mobile", json!("9000000013"), "mobile=9000000012", "XXXXXX0013"),
            ("mobile", json!("9000000013"), "mobile=9000000012;mobile=9100000012", "stale_version"),
            ("address", json!("XXXXXXXX"), "address=Madurai", "unchanged"),
            ("address", json!("XXXXXXXX"), "", "bad_value"),
        ];
        for (name, value, versions, expected) in cases {
            let case = format!("{name} = {value} after {versions}");
            assert_eq!(outcome(name, value, versions), expected, "{case}");
        }
    }

    #[test]
    fn only_an_id_cannot_be_given_twice() {
        for (name, values, expected) in [
            ("state_student_id", ["17", "17", "18"], 2),
            ("state_student_id", ["0", "0", "18"], 0),
            ("roll_number", ["17", "17", "18"], 0),
        ] {
            let child = |(value, serial)| {
                let student = Student::example_with(&format!("{name}={value}"));
                let pen = Pen::new(student.pen.state(), 2025, serial);
                Student { pen, ..student }
            };
            let children = Vec::from_iter(values.into_iter().zip(1..).map(child));
            let repeated = repeated_ids(built_in(name), &Vec::from_iter(&children));
            assert_eq!(repeated.len(), expected, "{name}: {values:?}");
        }
    }
}
