//! A field as the data dictionary lists it.

use serde::Serialize;

use crate::state_field::{StateField, state_of};
use crate::{Field, Group, Owner, Privacy, Shape, State};

#[derive(Debug, Serialize)]
pub struct Entry {
    pub name: &'static str,
    pub label: String,
    pub group: Group,
    #[serde(rename = "type")]
    pub value_type: &'static str,
    /// The name of an official code list.
    pub list: Option<&'static str>,
    pub values: Vec<ListedValue>,
    pub min: Option<i32>,
    pub max: Option<i32>,
    pub privacy: Privacy,
    pub yearly: bool,
    pub required: bool,
    /// The format that added it.
    pub since: u8,
    pub description: &'static str,
    /// The state that defined it.
    pub state: Option<State>,
    pub retired: bool,
}

#[derive(Debug, Serialize)]
pub struct ListedValue {
    pub value: &'static str,
    pub label: &'static str,
    /// The official number.
    pub code: Option<u16>,
}

impl Shape {
    fn type_name(self) -> &'static str {
        match self {
            Self::Choice(..) | Self::Coded(_) => "choice",
            Self::Codes(_) => "choices",
            Self::Flag => "flag",
            Self::Class => "class",
            Self::Date => "date",
            Self::List => "list",
            Self::Rupees => "rupees",
            Self::Count | Self::Number(_) | Self::Latitude | Self::Longitude => "number",
            _ => "text",
        }
    }
}

impl From<&Field> for Entry {
    fn from(field: &Field) -> Self {
        let (list, values) = match field.shape {
            Shape::Coded(list) | Shape::Codes(list) => {
                let values = list.codes().iter().map(|code| ListedValue {
                    value: code.word,
                    label: code.label,
                    code: code.number,
                });
                (Some(list.name()), values.collect())
            }
            Shape::Choice(words, _) => {
                let values = words.iter().map(|word| ListedValue {
                    value: word,
                    label: word,
                    code: None,
                });
                (None, values.collect())
            }
            _ => (None, Vec::new()),
        };
        let (min, max) = match field.shape {
            Shape::Number(range) => (Some(range.min), Some(range.max)),
            _ => (None, None),
        };
        let mut letters = field.words.chars();
        let capital = letters.next().map(|first| first.to_ascii_uppercase());
        Self {
            name: field.name,
            label: capital.into_iter().chain(letters).collect(),
            group: field.group,
            value_type: field.shape.type_name(),
            list,
            values,
            min,
            max,
            privacy: field.privacy,
            yearly: matches!(field.owner, Owner::Year | Owner::Enrolment),
            required: field.required,
            since: field.since,
            description: field.description,
            state: state_of(field.name),
            retired: false,
        }
    }
}

impl From<&StateField> for Entry {
    fn from(defined: &StateField) -> Self {
        let mut entry = Self::from(defined.field());
        entry.values.truncate(defined.values.len());
        Self {
            label: defined.label.clone(),
            required: defined.required,
            retired: defined.retired,
            ..entry
        }
    }
}
