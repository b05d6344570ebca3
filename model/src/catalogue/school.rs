//! A school's fields.

use super::{LEVEL, public};
use crate::Shape::{self, Class, Count, Flag, Latitude, Longitude};
use crate::{Field, Invalid};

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
