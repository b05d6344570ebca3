//! A list of registered students, which uploads back unchanged.

use panjika_model::catalogue::STUDENT;
use panjika_model::{Aadhaar, Category, Field, FieldValue, Gender, Shape, StudentFields, Year};
use serde::Deserialize;

use super::stream::TableStream;
use super::{ExportFormat, heading, normal, unwritable};
use crate::field::FieldId;
use crate::{Kind, Unreadable, official};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RosterLayout {
    /// The fields' own names and values.
    #[default]
    Panjika,
    /// The official file's headers, order and codes.
    Udise,
}

#[derive(Clone, Copy)]
enum Column {
    /// By its position in the catalogue.
    BuiltIn(usize),
    OfState(&'static Field),
    Year,
    Block,
    SchoolName,
}

pub struct RosterRow<'r> {
    pub student: &'r StudentFields,
    pub aadhaar_last_four: Option<u16>,
    pub year: Year,
    pub school_name: &'r str,
    pub block: Option<&'r str>,
}

/// Nothing goes to disk, because contacts may be written whole.
pub struct RosterWriter {
    stream: TableStream,
    columns: Vec<Column>,
    layout: RosterLayout,
    whole_contacts: bool,
}

fn columns(
    layout: RosterLayout,
    of_state: &[&'static Field],
) -> Vec<(Column, (&'static str, u16))> {
    let named = |name: &str| match name {
        "block" => Column::Block,
        "school_name" => Column::SchoolName,
        _ => {
            let position = STUDENT.iter().position(|field| field.name == name);
            position.map_or(Column::Year, Column::BuiltIn)
        }
    };
    let official = official::columns().filter(|_| layout == RosterLayout::Udise);
    let official = Vec::from_iter(official);
    let others = FieldId::stored(Kind::Students).chain([FieldId::Year]);
    let others = others.filter(|field| official.iter().all(|(name, _)| *name != field.name()));
    (official.iter())
        .map(|&(name, header)| (named(name), (header, 16)))
        .chain(others.map(|field| (named(field.name()), heading(field))))
        .chain(
            of_state
                .iter()
                .map(|field| (Column::OfState(field), (field.name, 14))),
        )
        .collect()
}

/// As the official file writes it. A date stays year first, which no reader can take amiss.
fn as_official(field: &Field, value: FieldValue) -> String {
    let coded = |list: panjika_model::CodeList, word: &str| Some(list.get(word)?.official());
    let text = match (&value, field.shape) {
        (FieldValue::Flag(yes), _) => Some(if *yes { "1-Yes" } else { "2-No" }.into()),
        (FieldValue::Text(word), Shape::Coded(list)) => coded(list, word),
        (FieldValue::Items(words), Shape::Codes(list)) => {
            let codes: Option<Vec<_>> = words.split(',').map(|word| coded(list, word)).collect();
            codes.map(|codes| codes.join(", "))
        }
        (FieldValue::Text(word), _) if field.name == "gender" => word.parse().ok().map(|gender| {
            String::from(match gender {
                Gender::Male => "Male",
                Gender::Female => "Female",
                Gender::Other => "Transgender",
            })
        }),
        (FieldValue::Text(word), _) if field.name == "category" => {
            word.parse().ok().map(|category| {
                String::from(match category {
                    Category::General => "1-GENERAL",
                    Category::Sc => "2-SC",
                    Category::St => "3-ST",
                    Category::Obc => "4-OBC",
                })
            })
        }
        _ => None,
    };
    text.unwrap_or_else(|| normal::of_value(value))
}

impl RosterWriter {
    /// The state's own fields come last.
    pub fn new(
        (format, layout): (ExportFormat, RosterLayout),
        of_state: &[&'static Field],
        whole_contacts: bool,
    ) -> Result<Self, Unreadable> {
        let (columns, headings) = columns(layout, of_state).into_iter().unzip();
        Ok(Self {
            stream: TableStream::new(format, "Students", headings).map_err(unwritable)?,
            columns,
            layout,
            whole_contacts,
        })
    }

    pub fn push(&mut self, row: RosterRow) -> Result<(), Unreadable> {
        let mut values = Vec::from_iter(row.student.built_in());
        let cell = |column: &Column| match *column {
            Column::BuiltIn(position) => match &mut values[position] {
                (field, _) if field.shape == Shape::Aadhaar => {
                    row.aadhaar_last_four.map(Aadhaar::mask)
                }
                (field, value) => value.take().map(|value| self.text(field, value)),
            },
            Column::OfState(field) => row
                .student
                .state_values
                .get(field.name)
                .map(normal::of_value),
            Column::Year => Some(row.year.to_string()),
            Column::Block => row.block.map(str::to_owned),
            Column::SchoolName => Some(row.school_name.into()),
        };
        let cells = Vec::from_iter(self.columns.iter().map(cell).map(Option::unwrap_or_default));
        self.stream.push(&cells).map_err(unwritable)
    }

    fn text(&self, field: &Field, value: FieldValue) -> String {
        match (value.exposed(), self.layout) {
            (Some(whole), _) if self.whole_contacts => whole.into(),
            (_, RosterLayout::Udise) => as_official(field, value),
            (_, RosterLayout::Panjika) => normal::of_value(value),
        }
    }

    /// The next part of the file.
    pub fn take(&mut self) -> Vec<u8> {
        self.stream.take()
    }

    /// All that has not been taken.
    pub fn finish(self) -> Result<Vec<u8>, Unreadable> {
        self.stream.finish().map_err(unwritable)
    }
}
