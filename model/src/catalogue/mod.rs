//! The fields of each kind of record. A new one here is read from spreadsheets, taken by the API
//! and shown in the portal's forms.

pub(crate) mod student;

use crate::Shape::{
    self, Class, Count, Date, Flag, Label, Latitude, List, Longitude, Month, Note, Payment, Person,
    Presence, Rupees, School, Student, Teacher,
};
use crate::{Field, Invalid, Privacy};

pub use student::STUDENT;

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

/// A school's profile. Its code, name and place are [`SchoolFields`](crate::SchoolFields)' own.
#[rustfmt::skip]
pub const SCHOOL: &[Field] = &[
    public("management", "management", choice!("government", "local_body", "aided", "private", "central", "unrecognised", "other")),
    public("school_category", "school's category", LEVEL),
    public("lowest_class", "lowest class", Class),
    public("highest_class", "highest class", Class),
    public("school_type", "school's type", choice!("boys", "girls", "both")),
    public("location", "location", choice!("rural", "urban")),
    public("latitude", "latitude", Latitude),
    public("longitude", "longitude", Longitude),
    public("classrooms", "number of classrooms", Count),
    public("girls_toilets", "number of girls' toilets", Count),
    public("boys_toilets", "number of boys' toilets", Count),
    public("drinking_water", "drinking water", Flag),
    public("electricity", "electricity", Flag),
    public("library", "library", Flag),
    public("laboratories", "number of laboratories", Count),
    public("computers", "number of computers", Count),
    public("internet", "internet", Flag),
    public("ramps", "ramps", Flag),
];

/// Those of [`SCHOOL`] that a school can lack.
pub fn facilities() -> impl Iterator<Item = &'static str> {
    let is_facility = |field: &&Field| matches!(field.shape, Count | Flag);
    SCHOOL.iter().filter(is_facility).map(|field| field.name)
}

#[rustfmt::skip]
pub const TEACHER: &[Field] = &[
    personal("teacher_id", "teacher's id", Teacher),
    personal("full_name", "name", Person).required(),
    personal("date_of_birth", "date of birth", Date).required(),
    personal("gender", "gender", choice!("F", "M", "O")).required(),
    SCHOOL_CODE,
    personal("employee_code", "employee code", Label),
    personal("designation", "designation", Label),
    personal("appointment", "kind of appointment", choice!("regular", "contract", "part_time")),
    personal("level", "level taught", LEVEL),
    personal("joined_on", "date of joining", Date),
    personal("subjects", "subjects", List),
    personal("qualifications", "qualifications", List),
    personal("training", "training", List),
    personal("class_teacher_of", "class in their charge", Class),
    personal("section", "section", Label),
    personal("service", "state of service", choice!("serving", "retired", "left")),
];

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

/// The kinds whose values are kept as [`Values`](crate::Values): all but students.
pub const ALL: [&[Field]; 5] = [SCHOOL, TEACHER, REGISTER, MEALS, BANK_RESULT];

/// The newest format that has added a field.
pub fn latest_format() -> u8 {
    let fields = ALL.into_iter().flatten().chain(STUDENT);
    fields.map(|field| field.since).max().unwrap_or(1)
}
