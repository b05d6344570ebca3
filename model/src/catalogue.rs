//! The attributes of each kind of record, students apart. A new one here is read from spreadsheets,
//! taken by the API and shown in the portal's forms.

use crate::Shape::{
    self, Class, Count, Date, Flag, Label, Latitude, List, Longitude, Month, Note, Payment, Person,
    Presence, Rupees, School, Student, Teacher,
};
use crate::{Attribute, Invalid};

const fn optional(name: &'static str, words: &'static str, shape: Shape) -> Attribute {
    Attribute {
        name,
        words,
        shape,
        required: false,
    }
}

const fn required(name: &'static str, words: &'static str, shape: Shape) -> Attribute {
    Attribute {
        required: true,
        ..optional(name, words, shape)
    }
}

macro_rules! choice {
    ($first:literal $(, $other:literal)+) => {
        Shape::Choice(
            &[$first $(, $other)+],
            Invalid(concat!("is not one of the choices. Write one of: ", $first $(, ", ", $other)+, ".")),
        )
    };
}

macro_rules! days {
    ($($day:literal)+; $($other:expr,)+) => {
        &[$($other,)+ $(optional(concat!("day_", $day), concat!("mark of day ", $day), Presence)),+]
    };
}

const LEVEL: Shape = choice!(
    "pre_primary",
    "primary",
    "upper_primary",
    "secondary",
    "higher_secondary"
);
const SCHOOL_CODE: Attribute = required("school_udise_code", "school code", School);

/// A school's profile. Its code, name and place are [`SchoolFields`](crate::SchoolFields)' own.
#[rustfmt::skip]
pub const SCHOOL: &[Attribute] = &[
    optional("management", "management", choice!("government", "local_body", "aided", "private", "central", "unrecognised", "other")),
    optional("school_category", "school's category", LEVEL),
    optional("lowest_class", "lowest class", Class),
    optional("highest_class", "highest class", Class),
    optional("school_type", "school's type", choice!("boys", "girls", "both")),
    optional("location", "location", choice!("rural", "urban")),
    optional("latitude", "latitude", Latitude),
    optional("longitude", "longitude", Longitude),
    optional("classrooms", "number of classrooms", Count),
    optional("girls_toilets", "number of girls' toilets", Count),
    optional("boys_toilets", "number of boys' toilets", Count),
    optional("drinking_water", "drinking water", Flag),
    optional("electricity", "electricity", Flag),
    optional("library", "library", Flag),
    optional("laboratories", "number of laboratories", Count),
    optional("computers", "number of computers", Count),
    optional("internet", "internet", Flag),
    optional("ramps", "ramps", Flag),
];

/// Those of [`SCHOOL`] that a school can lack.
pub fn facilities() -> impl Iterator<Item = &'static str> {
    let is_facility = |attribute: &&Attribute| matches!(attribute.shape, Count | Flag);
    SCHOOL
        .iter()
        .filter(is_facility)
        .map(|attribute| attribute.name)
}

#[rustfmt::skip]
pub const TEACHER: &[Attribute] = &[
    optional("teacher_id", "teacher's id", Teacher),
    required("full_name", "name", Person),
    required("date_of_birth", "date of birth", Date),
    required("gender", "gender", choice!("F", "M", "O")),
    SCHOOL_CODE,
    optional("employee_code", "employee code", Label),
    optional("designation", "designation", Label),
    optional("appointment", "kind of appointment", choice!("regular", "contract", "part_time")),
    optional("level", "level taught", LEVEL),
    optional("joined_on", "date of joining", Date),
    optional("subjects", "subjects", List),
    optional("qualifications", "qualifications", List),
    optional("training", "training", List),
    optional("class_teacher_of", "class in their charge", Class),
    optional("section", "section", Label),
    optional("service", "state of service", choice!("serving", "retired", "left")),
];

/// A child's row in a month's register.
#[rustfmt::skip]
pub const REGISTER: &[Attribute] = days![
    1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31;
    optional("pen", "PEN", Student),
    optional("admission_number", "admission number", Label),
    optional("full_name", "name", Person),
    optional("current_class", "class", Class),
    SCHOOL_CODE,
    required("month", "month", Month),
];

/// A school's day of meals.
pub const MEALS: &[Attribute] = &[
    required("date", "date", Date),
    SCHOOL_CODE,
    required("meals_served", "number of meals served", Count),
    optional("menu", "menu", Note),
];

/// A bank's word on one payment.
pub const BANK_RESULT: &[Attribute] = &[
    required("reference", "payment's reference", Payment),
    required("result", "result", choice!("paid", "failed", "pending")),
    optional("pen", "PEN", Student),
    optional("amount", "amount", Rupees),
    optional("settled_on", "date of settlement", Date),
    optional("bank_reference", "bank's reference", Label),
    optional("failure", "reason for the failure", Note),
];

pub const ALL: [&[Attribute]; 5] = [SCHOOL, TEACHER, REGISTER, MEALS, BANK_RESULT];
