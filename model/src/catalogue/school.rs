//! A school's fields.

use super::{LEVEL, public};
use crate::Shape::{self, Class, Coded, Count, Flag, Latitude, Longitude};
use crate::{CodeList, Field, Group, Invalid, Owner};

/// A field of a year's [report](crate::profile::Reports).
const fn yearly(name: &'static str, words: &'static str, shape: Shape) -> Field {
    public(name, words, shape).owned_by(Owner::Year)
}

const fn facility(name: &'static str, words: &'static str, shape: Shape) -> Field {
    yearly(name, words, shape).in_group(Group::Facilities)
}

const fn digital(name: &'static str, words: &'static str, shape: Shape) -> Field {
    yearly(name, words, shape).in_group(Group::Digital)
}

/// A school's profile. Its code, name and place are [`SchoolFields`](crate::SchoolFields)' own.
///
/// A field named `X_functional` says whether `X` works, or how many of `X` do.
#[rustfmt::skip]
pub const SCHOOL: &[Field] = &[
    yearly("management", "management", choice!("government", "local_body", "aided", "private", "central", "unrecognised", "other")),
    yearly("school_category", "school's category", LEVEL),
    yearly("lowest_class", "lowest class", Class),
    yearly("highest_class", "highest class", Class),
    yearly("school_type", "school's type", choice!("boys", "girls", "both")),
    yearly("location", "location", choice!("rural", "urban")),
    public("latitude", "latitude", Latitude),
    public("longitude", "longitude", Longitude),
    facility("classrooms", "number of classrooms", Count),
    facility("girls_toilets", "number of girls' toilets", Count),
    facility("boys_toilets", "number of boys' toilets", Count),
    facility("drinking_water", "drinking water", Flag),
    facility("electricity", "electricity", Flag),
    facility("library", "library", Flag),
    facility("laboratories", "number of laboratories", Count),
    digital("computers", "number of computers", Count),
    digital("internet", "internet", Flag),
    facility("ramps", "ramps", Flag),
    yearly("management_code", "management code", Coded(CodeList::named("management_code"))).since(2),
    yearly("school_category_code", "category code", Coded(CodeList::named("school_category_code"))).since(2),
    yearly("pre_primary_section", "pre-primary section", Flag).since(2),
    yearly("anganwadi", "anganwadi on the campus", Flag).since(2),
    facility("girls_toilets_functional", "number of functional girls' toilets", Count).since(2),
    facility("boys_toilets_functional", "number of functional boys' toilets", Count).since(2),
    facility("drinking_water_functional", "functional drinking water", Flag).since(2),
    facility("drinking_water_source", "main source of drinking water", Coded(CodeList::named("drinking_water_source"))).since(2),
    facility("electricity_functional", "functional electricity", Flag).since(2),
    facility("handrails", "ramps' handrails", Flag).since(2),
    facility("cwsn_toilets", "number of CWSN-friendly toilets", Count).since(2),
    facility("cwsn_toilets_functional", "number of functional CWSN-friendly toilets", Count).since(2),
    facility("hand_wash", "hand-washing facility", Flag).since(2),
    facility("library_books", "number of books in the library, book bank or reading corner", Count).since(2),
    facility("science_lab", "integrated science lab", Flag).since(2),
    facility("tinkering_lab", "tinkering lab", Flag).since(2),
    facility("activity_room", "room for co-curricular activities, or arts and crafts", Flag).since(2),
    facility("playground", "playground", Flag).since(2),
    facility("kitchen_garden", "kitchen garden", Flag).since(2),
    facility("rainwater_harvesting", "rainwater harvesting", Flag).since(2),
    facility("rainwater_harvesting_functional", "functional rainwater harvesting", Flag).since(2),
    facility("solar_panels", "solar panels", Flag).since(2),
    facility("solar_panels_functional", "functional solar panels", Flag).since(2),
    facility("medical_checkup", "medical check-up in the last academic year", Flag).since(2),
    digital("computers_functional", "number of functional computers for teaching", Count).since(2),
    digital("desktop_computers", "number of desktop computers", Count).since(2),
    digital("desktop_computers_functional", "number of functional desktop computers", Count).since(2),
    digital("laptops", "number of laptops", Count).since(2),
    digital("laptops_functional", "number of functional laptops", Count).since(2),
    digital("tablets", "number of tablets", Count).since(2),
    digital("tablets_functional", "number of functional tablets", Count).since(2),
    digital("teaching_devices", "number of PCs with integrated teaching-learning devices", Count).since(2),
    digital("teaching_devices_functional", "number of functional PCs with integrated teaching-learning devices", Count).since(2),
    digital("projectors", "number of projectors", Count).since(2),
    digital("projectors_functional", "number of functional projectors", Count).since(2),
    digital("smart_classrooms", "number of smart classrooms", Count).since(2),
    digital("smart_classrooms_functional", "number of functional smart classrooms", Count).since(2),
    digital("teaching_phones", "number of mobile phones for teaching", Count).since(2),
    digital("teaching_phones_functional", "number of functional mobile phones for teaching", Count).since(2),
    digital("ict_lab", "ICT lab", Flag).since(2),
    digital("ict_lab_functional", "functional ICT lab", Flag).since(2),
    digital("digital_library", "digital library", Flag).since(2),
    yearly("non_teaching_staff", "number of non-teaching staff", Count).in_group(Group::Staff).since(2),
];

/// Those of [`SCHOOL`] that the figures count as had or lacked. The view `shares` lists the same.
pub fn facilities() -> impl Iterator<Item = &'static str> {
    let is_facility = |field: &&Field| field.since == 1 && matches!(field.shape, Count | Flag);
    SCHOOL.iter().filter(is_facility).map(|field| field.name)
}
