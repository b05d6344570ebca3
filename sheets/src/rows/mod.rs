//! A sheet's plan applied to its rows. Every row is either delivered or recorded as skipped.

pub(crate) mod finer;
mod leaver;
mod merged;
mod non_record;
mod other;
mod reader;
mod register;
mod repeats;
mod sheet;
mod student;
mod suspect;
mod tally;
mod year;

use panjika_model::{
    District, Field, FieldValue, Invalid, Problem, SchoolCode, SchoolFields, StudentFields, Year,
};

use crate::Kind;
use crate::field::FieldId;
use crate::value::shape;
pub use leaver::LEFT_SCHOOL;
pub(crate) use leaver::shows_status;
pub(crate) use non_record::{is_numbering, looks_like_record};
use sheet::Context;
pub(crate) use sheet::{Seen, SheetReader};
pub(crate) use tally::Tally;

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// An index into the survey's sheets.
    pub sheet: usize,
    /// The number that a spreadsheet shows.
    pub row: u32,
    /// `None` when the row is refused.
    pub record: Option<Record>,
    pub problems: Vec<Problem>,
    pub sealed_numbers: Option<SealedNumbers>,
    /// The academic year that is named for a student's row, by the upload or in the file.
    pub year: Option<Year>,
    /// The cells of these columns in a result workbook of ours, unless they are blank.
    pub answer: Option<String>,
    pub origin: Option<String>,
    /// The good values of a student's row that is refused.
    pub refused: Option<Box<StudentFields>>,
}

#[derive(Clone, Debug, PartialEq)]
#[allow(
    clippy::large_enum_variant,
    reason = "a box would be allocated for each student"
)]
pub enum Record {
    Student(StudentFields),
    School(SchoolFields),
    District(District),
    /// Of any other kind.
    Other(panjika_model::Values),
}

/// The sealed Aadhaar number and contacts that a result workbook carried for a row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SealedNumbers {
    pub token: String,
    /// The fields whose cells are still masked, so that their sealed values apply.
    pub masked: Vec<&'static str>,
}

/// The good values of a row, whether or not it is refused.
#[derive(Clone)]
#[allow(
    clippy::large_enum_variant,
    reason = "a box would be allocated for each student"
)]
pub(crate) enum Values {
    Student(StudentFields),
    Other(panjika_model::Values),
}

impl Values {
    #[inline]
    fn set(&mut self, field: &Field, value: FieldValue) -> Result<(), Invalid> {
        match self {
            Self::Student(student) => student.set(field, Some(value)),
            Self::Other(values) => {
                values.insert(field.name.into(), shape::to_json(field.shape, value)?);
                Ok(())
            }
        }
    }

    fn is_surely_record(&self) -> bool {
        match self {
            Self::Student(student) => student::is_surely_record(student),
            Self::Other(values) => other::is_surely_record(values),
        }
    }
}

/// A row with everything that the result workbook needs.
#[derive(Clone)]
pub(crate) struct ParsedRow {
    pub(crate) sheet: usize,
    pub(crate) row: u32,
    pub(crate) values: Values,
    /// The cells that gave no value, concealed but otherwise as typed.
    pub(crate) typed: Vec<(FieldId, String)>,
    pub(crate) problems: Vec<Problem>,
    pub(crate) sealed_numbers: Option<SealedNumbers>,
    pub(crate) year: Option<Year>,
    pub(crate) answer: Option<String>,
    pub(crate) origin: Option<String>,
}

impl ParsedRow {
    /// A student's.
    pub(crate) fn school(&self) -> Option<SchoolCode> {
        match &self.values {
            Values::Student(student) => student.school_udise_code,
            Values::Other(_) => None,
        }
    }

    pub(crate) fn into_row(self, kind: Kind) -> Row {
        let is_refused = self.problems.iter().any(Problem::is_error);
        let (record, refused) = match self.values {
            Values::Student(student) if is_refused => (None, Some(Box::new(student))),
            Values::Student(student) => (Some(Record::Student(student)), None),
            Values::Other(_) if is_refused => (None, None),
            Values::Other(values) => (other::into_record(values, kind), None),
        };
        Row {
            sheet: self.sheet,
            row: self.row,
            record,
            problems: self.problems,
            sealed_numbers: self.sealed_numbers,
            year: self.year,
            answer: self.answer,
            origin: self.origin,
            refused,
        }
    }
}
