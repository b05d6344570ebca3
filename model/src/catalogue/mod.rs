//! The fields of each kind of record. A new one here is read from spreadsheets, taken by the API
//! and shown in the portal's forms.

use crate::Shape::{
    self, Class, Count, Date, Label, Month, Note, Payment, Person, Presence, Rupees, School,
    Student,
};
use crate::state_field::FieldKind;
use crate::{Field, Invalid, Privacy};

pub use entry::{Entry, ListedValue};
pub use school::{SCHOOL, facilities};
pub use student::STUDENT;
pub use teacher::TEACHER;

const fn public(name: &'static str, words: &'static str, shape: Shape) -> Field {
    Field::new(name, words, shape, Privacy::Public)
}

const fn personal(name: &'static str, words: &'static str, shape: Shape) -> Field {
    Field::new(name, words, shape, Privacy::Personal)
}

macro_rules! choice {
    ($first:literal $(, $other:literal)+) => {
        Shape::Choice(
            &[$first $(, $other)+],
            Invalid::new(concat!("not_one_of_", $first $(, "_", $other)+), concat!("is not one of the choices. Write one of: ", $first $(, ", ", $other)+, ".")),
        )
    };
}

mod entry;
mod school;
pub(crate) mod student;
mod teacher;

macro_rules! days {
    ($($day:literal)+; $($other:expr,)+) => {
        &[$($other,)+ $(personal(concat!("day_", $day), concat!("mark of day ", $day), Presence)),+]
    };
}

const LEVEL: Shape = choice!(
    "pre_primary",
    "primary",
    "upper_primary",
    "secondary",
    "higher_secondary"
);
const SCHOOL_CODE: Field = public("school_udise_code", "school code", School).required();

/// A child's row in a month's register.
#[rustfmt::skip]
pub const REGISTER: &[Field] = days![
    1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31;
    personal("pen", "PEN", Student),
    personal("admission_number", "admission number", Label),
    personal("full_name", "name", Person),
    personal("current_class", "class", Class),
    SCHOOL_CODE,
    personal("month", "month", Month).required(),
    personal("state_student_id", "state's student id", Label).since(2),
];

/// A school's day of meals.
pub const MEALS: &[Field] = &[
    public("date", "date", Date).required(),
    SCHOOL_CODE,
    public("meals_served", "number of meals served", Count).required(),
    public("menu", "menu", Note),
];

/// A bank's result for one payment.
pub const BANK_RESULT: &[Field] = &[
    personal("reference", "payment's reference", Payment).required(),
    personal("result", "result", choice!("paid", "failed", "pending")).required(),
    personal("pen", "PEN", Student),
    personal("amount", "amount", Rupees),
    personal("settled_on", "date of settlement", Date),
    personal("bank_reference", "bank's reference", Label),
    personal("failure", "reason for the failure", Note),
];

/// The fields of a student that are emptied when a leaving is taken back.
pub const OF_LEAVING: &[&str] = &[
    "left_on",
    "leaving_reason",
    "transfer_certificate",
    "transfer_certificate_number",
];

/// The kinds whose values are kept as [`Values`](crate::Values): all but students.
pub const ALL: [&[Field]; 5] = [SCHOOL, TEACHER, REGISTER, MEALS, BANK_RESULT];

/// The built-in fields of a kind that states can add to.
pub fn of(kind: FieldKind) -> &'static [Field] {
    match kind {
        FieldKind::Students => STUDENT,
        FieldKind::Schools => SCHOOL,
        FieldKind::Teachers => TEACHER,
    }
}

/// The newest format that has added a field.
pub fn latest_format() -> u8 {
    let fields = ALL.into_iter().flatten().chain(STUDENT);
    fields.map(|field| field.since).max().unwrap_or(1)
}
