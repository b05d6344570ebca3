//! What the caller knows about a file.

use std::path::PathBuf;

use chrono::NaiveDate;
use panjika_model::state_field::FieldKind;
use panjika_model::{
    Class, Field, Message, Month, SchoolCode, Scope, Topic, Year, catalogue, message, today,
};
use serde::{Deserialize, Serialize};

use crate::field::{FIRST_FORMAT, FieldId, StateFieldId};
use crate::{ValueAnswer, conceal};

/// What a file lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Students,
    Schools,
    Districts,
    Teachers,
    /// A month's register.
    Attendance,
    Meals,
    /// A bank's results.
    Payments,
}

impl Kind {
    pub const ALL: [Self; 7] = [
        Self::Students,
        Self::Schools,
        Self::Districts,
        Self::Teachers,
        Self::Attendance,
        Self::Meals,
        Self::Payments,
    ];

    /// The service that takes its rows, for the kinds that are wholly described by the catalogue.
    pub fn topic(self) -> Option<Topic> {
        match self {
            Self::Students | Self::Schools | Self::Districts => None,
            Self::Teachers => Some(Topic::Teachers),
            Self::Attendance => Some(Topic::Attendance),
            Self::Meals => Some(Topic::Meals),
            Self::Payments => Some(Topic::Scholarships),
        }
    }

    /// The fields of the catalogue that its records keep as [`Values`](panjika_model::Values).
    pub fn catalogue_fields(self) -> &'static [Field] {
        match self {
            Self::Students | Self::Districts => &[],
            Self::Schools => catalogue::SCHOOL,
            Self::Teachers => catalogue::TEACHER,
            Self::Attendance => catalogue::REGISTER,
            Self::Meals => catalogue::MEALS,
            Self::Payments => catalogue::BANK_RESULT,
        }
    }

    /// `None` for a kind that a state cannot add fields to.
    pub fn with_state_fields(self) -> Option<FieldKind> {
        self.as_str().parse().ok()
    }

    /// The fields that a column of such a file can be mapped to.
    pub fn fields(self) -> Vec<&'static str> {
        FieldId::of(self).iter().map(|field| field.name()).collect()
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Students => "students",
            Self::Schools => "schools",
            Self::Districts => "districts",
            Self::Teachers => "teachers",
            Self::Attendance => "attendance",
            Self::Meals => "meals",
            Self::Payments => "payments",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Options {
    pub kind: Kind,
    pub scope: Scope,
    /// For rows whose school is in no column, title or sheet name.
    pub school: Option<SchoolCode>,
    /// For rows whose class is in no column, title or sheet name.
    pub class: Option<Class>,
    /// For a register that does not name its month.
    pub month: Option<Month>,
    /// The academic year of a file of students. It overrules a title. A row whose column or sheet
    /// names another year is refused.
    pub year: Option<Year>,
    pub overrules: Overrules,
    pub today: NaiveDate,
    pub answers: Answers,
    pub remembered: Vec<Layout>,
    /// What the sender's state says that its schools' words and codes mean.
    pub state_values: Vec<ValueAnswer>,
    /// The fields in use that the sender's state has defined for this kind; for the nation, every state's.
    pub state_fields: Vec<&'static Field>,
    /// Without it, xls, xlsb and ods files are read in this process, with no cap on memory.
    pub isolate: Option<Isolation>,
}

impl Options {
    pub fn new(kind: Kind) -> Self {
        Self {
            kind,
            scope: Scope::National,
            school: None,
            class: None,
            month: None,
            year: None,
            overrules: Overrules::default(),
            today: today(),
            answers: Answers::default(),
            remembered: Vec::new(),
            state_values: Vec::new(),
            state_fields: Vec::new(),
            isolate: None,
        }
    }

    pub(crate) fn of_state(&self) -> impl Iterator<Item = FieldId> + Clone {
        let fields = self.state_fields.iter();
        fields.map(|field| FieldId::OfState(StateFieldId(field)))
    }

    /// The fields that a record has: the built-in ones, and then the state's.
    pub(crate) fn stored(&self) -> impl Iterator<Item = FieldId> {
        FieldId::stored(self.kind).chain(self.of_state())
    }

    pub(crate) fn field(&self, name: &str) -> Option<FieldId> {
        FieldId::named(self.kind, name).or_else(|| self.of_state().find(|id| id.name() == name))
    }
}

/// The options that a person chose after seeing the preview. In a file of one sheet they overrule
/// its title and its name, which otherwise come first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Overrules {
    pub school: bool,
    pub class: bool,
    pub year: bool,
}

/// A person's answers to a survey's questions.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Answers {
    pub columns: Vec<ColumnAnswer>,
    pub date_order: Option<DateOrder>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<ValueAnswer>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ColumnAnswer {
    /// `None`: every sheet.
    pub sheet: Option<String>,
    /// The column's letters, or its header.
    pub column: String,
    /// `None`: leave the column unmapped.
    pub field: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// A confirmed mapping of one row of headers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout {
    pub fingerprint: String,
    /// One for each column that has a header.
    pub fields: Vec<Option<String>>,
    /// The format whose fields were on offer. It says nothing about those of a later one.
    #[serde(default = "first_format")]
    pub format: u8,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<ValueAnswer>,
}

pub(crate) fn first_format() -> u8 {
    FIRST_FORMAT
}

/// A command that runs [`serve_isolated`](crate::serve_isolated).
#[derive(Clone, Debug)]
pub struct Isolation {
    pub program: PathBuf,
    pub args: Vec<String>,
}

impl Answers {
    /// Finds the faults that can be seen without the file. `of_state` are as in [`Options`].
    pub fn check(&self, kind: Kind, of_state: &[&Field]) -> Result<(), Message> {
        if self.columns.len() > 2000 {
            return Err(message!(
                too_many_answers,
                "There are over 2,000 answers. Answer only the open questions."
            ));
        }
        for (index, answer) in self.columns.iter().enumerate() {
            if answer.column.trim().is_empty() {
                return Err(message!(
                    answer_without_column,
                    "An answer names no column. Give its letters or its header."
                ));
            }
            let Some(name) = &answer.field else { continue };
            let mut fields = kind.fields();
            fields.extend(of_state.iter().map(|field| field.name));
            if !fields.contains(&name.as_str()) {
                return Err(message!(
                    answer_names_unknown_field,
                    "\"{name}\" is not a field of {kind}. Choose from: {fields}.",
                    name = conceal::excerpt(name, 40),
                    kind = kind.as_str(),
                    fields = fields.join(", ")
                ));
            }
            let rival = |other: &ColumnAnswer| {
                other.sheet == answer.sheet
                    && other.field == answer.field
                    && other.column != answer.column
            };
            if self.columns[..index].iter().any(rival) {
                return Err(message!(
                    two_answers_for_field,
                    "Two columns are given for {name}. Choose one.",
                    name
                ));
            }
        }
        ValueAnswer::check_all(&self.values, &[kind])
    }
}
