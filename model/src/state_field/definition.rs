//! What a state says of a field, and the rules for defining and changing one.

use serde::{Deserialize, Serialize};

use super::{YEARLY_SUFFIX, interned, leaked};
use crate::{
    Field, Group, Invalid, NumberRange, Owner, Privacy, Problem, Shape, State, coded, message, text,
};

/// For each kind of record in a state.
pub const MAX_ACTIVE: usize = 30;
/// The same, with those that are retired.
pub const MAX_DEFINED: usize = 100;
/// Of one field's list, with those that are no longer offered.
pub const MAX_VALUES: usize = 100;
const MAX_NAME_CHARS: usize = 30;

coded!(
    FieldKind { Students = "students", Schools = "schools", Teachers = "teachers" },
    Invalid::new("not_a_kind_with_fields", "is not a kind of record. Write students, schools or teachers.")
);
coded!(
    ValueType { Text = "text", Number = "number", Flag = "flag", Date = "date", Choice = "choice" },
    Invalid::new("not_a_value_type", "is not a type of field. Write text, number, flag, date or choice.")
);

const ANY_NUMBER: NumberRange = NumberRange {
    min: -10_000_000,
    max: 10_000_000,
    whole: false,
    units: &[],
    invalid: Invalid::new(
        "not_a_states_number",
        "is not a number of up to one crore. Write digits, with a point before any decimals.",
    ),
};
const NOT_A_CHOICE: Invalid = Invalid::new(
    "not_a_states_choice",
    "is not in the state's list for this field. Write one of the values in the data dictionary.",
);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StateField {
    /// It never changes, and nor do the kind, the type or `yearly`.
    pub name: String,
    pub kind: FieldKind,
    pub label: String,
    #[serde(rename = "type")]
    pub value_type: ValueType,
    /// The choices on offer.
    pub values: Vec<String>,
    /// Those that were taken off the list. Records may still hold them.
    pub former_values: Vec<String>,
    pub privacy: Privacy,
    pub yearly: bool,
    pub required: bool,
    pub retired: bool,
}

/// `None` leaves a part as it is.
#[derive(Clone, Debug, Default)]
pub struct StateFieldChange {
    pub label: Option<String>,
    pub values: Option<Vec<String>>,
    pub privacy: Option<Privacy>,
    pub required: Option<bool>,
    pub retired: Option<bool>,
}

fn refusal(field: &str, message: crate::Message) -> Problem {
    Problem::error("bad_field", message).on(field)
}

impl StateField {
    /// Its entry in the catalogue.
    pub fn field(&self) -> &'static Field {
        interned(&serde_json::json!(self).to_string(), || {
            let shape = match self.value_type {
                ValueType::Text => Shape::Text,
                ValueType::Number => Shape::Number(&ANY_NUMBER),
                ValueType::Flag => Shape::Flag,
                ValueType::Date => Shape::Date,
                ValueType::Choice => {
                    let values = self.values.iter().chain(&self.former_values);
                    let values = Vec::from_iter(values.map(|value| leaked(value)));
                    Shape::Choice(values.leak(), NOT_A_CHOICE)
                }
            };
            let mut field =
                Field::new(leaked(&self.name), leaked(&self.label), shape, self.privacy);
            field.required = self.required && !self.retired;
            field.owner = if self.yearly {
                Owner::Year
            } else {
                Owner::Person
            };
            field.in_group(Group::State).since(2)
        })
    }

    /// Adds it to a state's `fields` under a name made from `stem`, and gives its position. Defining
    /// the same field again changes nothing.
    pub fn define(
        mut self,
        (state, stem): (State, Option<&str>),
        fields: &mut Vec<Self>,
    ) -> Result<usize, Problem> {
        let is_same = |other: &Self| {
            let name = other.name.clone();
            *other
                == Self {
                    name,
                    ..self.clone()
                }
        };
        if let Some(position) = fields.iter().position(is_same) {
            return Ok(position);
        }
        let is_marked = self.yearly && self.kind == FieldKind::Schools;
        let suffix = if is_marked { YEARLY_SUFFIX } else { "" };
        self.name = free_name(state, (stem.unwrap_or(&self.label), suffix), fields);
        fields.push(self);
        check(fields, fields.len() - 1)?;
        Ok(fields.len() - 1)
    }

    /// After an error `fields` must be dropped.
    pub fn change(
        fields: &mut [Self],
        position: usize,
        change: StateFieldChange,
    ) -> Result<(), Problem> {
        let field = &mut fields[position];
        if let Some(mut values) = change.values {
            let mut former = [field.values.as_slice(), &field.former_values].concat();
            // Records hold the earlier spelling, and one value must not be counted as two.
            for value in &mut values {
                if let Some(known) = former.iter().position(|old| is_same_value(old, value)) {
                    *value = former.remove(known);
                }
            }
            field.former_values = former;
            field.values = values;
        }
        field.label = change.label.unwrap_or_else(|| field.label.clone());
        field.privacy = change.privacy.unwrap_or(field.privacy);
        field.required = change.required.unwrap_or(field.required);
        field.retired = change.retired.unwrap_or(field.retired);
        check(fields, position)
    }
}

fn is_same_value(one: &str, other: &str) -> bool {
    one.to_lowercase() == other.to_lowercase()
}

/// A label in another script gives `tn_field`, `tn_field_2` and so on.
fn free_name(state: State, (words, suffix): (&str, &str), fields: &[StateField]) -> String {
    let prefix = format!("{}_", state.as_str().to_lowercase());
    let words = words.to_lowercase();
    let words = words.strip_prefix(&prefix).unwrap_or(&words);
    let words = words.split(|c: char| !c.is_ascii_alphanumeric());
    let mut stem = Vec::from_iter(words.filter(|word| !word.is_empty())).join("_");
    stem.truncate(MAX_NAME_CHARS);
    let stem = match stem.trim_end_matches('_').trim_end_matches(YEARLY_SUFFIX) {
        "" | "yearly" => "field",
        stem => stem,
    };
    let numbered = (2..).map(|number| format!("{prefix}{stem}_{number}{suffix}"));
    let mut names = [format!("{prefix}{stem}{suffix}")]
        .into_iter()
        .chain(numbered);
    let is_free = |name: &String| fields.iter().all(|field| field.name != *name);
    names.find(is_free).expect("the numbers never end")
}

fn check(fields: &[StateField], position: usize) -> Result<(), Problem> {
    let field = &fields[position];
    let of_kind = || fields.iter().filter(|other| other.kind == field.kind);
    let active = || of_kind().filter(|other| !other.retired);
    if active().count() > MAX_ACTIVE || of_kind().count() > MAX_DEFINED {
        let message = message!(
            too_many_state_fields,
            "A state can have {active} fields in use for each kind of record, and {defined} with those that are retired. Retire one, or use one that it has.",
            active = MAX_ACTIVE,
            defined = MAX_DEFINED
        );
        return Err(Problem::error("too_many_fields", message));
    }
    let namesakes = active().filter(|other| text::same_title(&other.label, &field.label));
    if namesakes.count() > 1 {
        let message = message!(
            state_field_label_taken,
            "Another field in use has this label. Change or retire that one, or choose another label."
        );
        return Err(refusal("label", message));
    }
    let allowed: &[Privacy] = match field.kind {
        FieldKind::Schools => &[Privacy::Public],
        _ => &[Privacy::Personal, Privacy::Sensitive],
    };
    if !allowed.contains(&field.privacy) {
        let message = message!(
            state_field_privacy,
            "A school's field is public, and a student's or a teacher's is personal or sensitive. Choose one of those."
        );
        return Err(refusal("privacy", message));
    }
    if field.yearly && field.kind == FieldKind::Teachers {
        let message = message!(
            teachers_have_no_years,
            "A teacher's record is not kept by year. Define the field without that, or put the year in its label."
        );
        return Err(refusal("yearly", message));
    }
    check_values(field)
}

fn check_values(field: &StateField) -> Result<(), Problem> {
    let values = &field.values;
    let is_repeated = |(position, value): (usize, &String)| {
        let mut earlier = values[..position].iter();
        earlier.any(|other| is_same_value(other, value))
    };
    let message = if field.value_type != ValueType::Choice {
        if values.is_empty() {
            return Ok(());
        }
        message!(
            values_without_choice,
            "Only a field that is a list has values. Make it a list, or leave the values out."
        )
    } else if values.len() < 2
        || values.len() + field.former_values.len() > MAX_VALUES
        || values.iter().enumerate().any(is_repeated)
    {
        message!(
            choice_needs_values,
            "A list needs from 2 to {limit} different values. Give each once.",
            limit = MAX_VALUES
        )
    } else {
        return Ok(());
    };
    Err(refusal("values", message))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn house() -> StateField {
        StateField {
            name: String::new(),
            kind: FieldKind::Students,
            label: "House (colour)".into(),
            value_type: ValueType::Choice,
            values: vec!["Red".into(), "Blue".into()],
            former_values: Vec::new(),
            privacy: Privacy::Personal,
            yearly: false,
            required: false,
            retired: false,
        }
    }

    fn define(field: StateField, fields: &mut Vec<StateField>) -> String {
        let mut after = fields.clone();
        match field.define(("TN".parse().unwrap(), None), &mut after) {
            Ok(position) => {
                *fields = after;
                fields[position].name.clone()
            }
            Err(problem) => problem.wording.unwrap().reason,
        }
    }

    #[test]
    fn a_definition_is_named_once_or_refused() {
        type Case = (fn(&mut StateField), &'static str);
        let cases: [Case; 8] = [
            (|_| (), "tn_house_colour"),
            (|_| (), "tn_house_colour"),
            (|field| field.yearly = true, "state_field_label_taken"),
            (|field| field.label = "இல்லம்".into(), "tn_field"),
            (|field| field.label = "அணி".into(), "tn_field_2"),
            (
                |field| field.kind = FieldKind::Teachers,
                "tn_house_colour_2",
            ),
            (
                |field| field.kind = FieldKind::Schools,
                "state_field_privacy",
            ),
            (
                |field| (field.label, field.values[1]) = ("Team".into(), "RED".into()),
                "choice_needs_values",
            ),
        ];
        let mut fields = Vec::new();
        for (change, expected) in cases {
            let mut field = house();
            change(&mut field);
            assert_eq!(define(field, &mut fields), expected);
        }
        assert_eq!(fields.len(), 4);
    }

    #[test]
    fn retiring_a_field_makes_room_for_another() {
        let numbered = |number| StateField {
            label: format!("House {number}"),
            ..house()
        };
        let mut fields = Vec::new();
        for number in 0..MAX_ACTIVE {
            define(numbered(number), &mut fields);
        }
        assert_eq!(define(house(), &mut fields), "too_many_state_fields");
        let retire = |retired| StateFieldChange {
            retired: Some(retired),
            ..StateFieldChange::default()
        };
        StateField::change(&mut fields, 0, retire(true)).unwrap();
        assert_eq!(define(house(), &mut fields), "tn_house_colour");
        assert!(StateField::change(&mut fields, 0, retire(false)).is_err());
    }

    #[test]
    fn a_value_that_is_taken_off_the_list_can_still_be_sent_back() {
        let mut fields = Vec::new();
        define(house(), &mut fields);
        let change = StateFieldChange {
            values: Some(vec!["Green".into(), "BLUE".into()]),
            ..StateFieldChange::default()
        };
        StateField::change(&mut fields, 0, change).unwrap();
        assert_eq!(fields[0].values, ["Green", "Blue"]);
        assert!(fields[0].field().shape.parse("Red").is_ok());
    }
}
