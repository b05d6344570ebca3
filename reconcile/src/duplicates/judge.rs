//! Whether two records look like one child, and why. No I/O.

use std::cell::OnceCell;

use chrono::{Datelike, NaiveDate};
use panjika_model::name::{Likeness, Name};
use serde::Serialize;

/// What is compared. Its digest is stored with the blocking keys, to tell when it has changed.
#[derive(Serialize)]
pub(super) struct Person<'a> {
    pub(super) pen: &'a str,
    pub(super) school: &'a str,
    pub(super) district: &'a str,
    /// The child's, the father's and the mother's.
    pub(super) names: [Option<&'a str>; 3],
    /// Days since the start of the era.
    pub(super) born: i32,
    pub(super) gender: &'a str,
    /// The Aadhaar digest, the UDISE+ PEN and the APAAR id.
    pub(super) ids: [Option<&'a [u8]>; 3],
    #[serde(skip)]
    pub(super) analysed: [OnceCell<Name>; 3],
}

const IDS: [&str; 3] = [
    "the same Aadhaar number",
    "the same UDISE+ PEN",
    "the same APAAR id",
];

impl Person<'_> {
    pub(super) fn name(&self, whose: usize) -> Option<&Name> {
        self.names[whose].map(|text| self.analysed[whose].get_or_init(|| Name::new(text)))
    }
}

/// Day and month swapped, or just one of day, month and year wrong.
fn is_slip(one: i32, other: i32) -> bool {
    let parts = |days| {
        NaiveDate::from_num_days_from_ce_opt(days)
            .map_or((0, 0, 0), |date| (date.year(), date.month(), date.day()))
    };
    let ((year, month, day), (other_year, other_month, other_day)) = (parts(one), parts(other));
    match (year == other_year, month == other_month, day == other_day) {
        (true, true, _) | (true, _, true) => true,
        (true, false, false) => (month, day) == (other_day, other_month),
        (false, same_month, same_day) => same_month && same_day && (year - other_year).abs() <= 2,
    }
}

/// One letter added, dropped, changed or swapped, other than the first.
fn is_one_keystroke(one: &str, other: &str) -> bool {
    let [one, other] = [one, other].map(str::to_lowercase);
    // "Baby 1" and "Baby 2" are numbered because they are two.
    let same_digits = one
        .matches(char::is_numeric)
        .eq(other.matches(char::is_numeric));
    same_digits
        && one.chars().next() == other.chars().next()
        && strsim::osa_distance(&one, &other) <= 1
}

/// The evidence that two records are one child, or `None`.
pub(super) fn evidence(one: &Person<'_>, other: &Person<'_>) -> Option<Vec<&'static str>> {
    let ids = [0, 1, 2].map(|id| {
        one.ids[id]
            .zip(other.ids[id])
            .map(|(one, other)| one == other)
    });
    let shared: Vec<&str> = IDS
        .into_iter()
        .zip(ids)
        .filter(|(_, same)| *same == Some(true))
        .map(|(words, _)| words)
        .collect();
    if !shared.is_empty() {
        return Some(shared);
    }
    let same_day = one.born == other.born;
    // Two Aadhaar numbers are two people, however alike.
    if ids[0] == Some(false) || !(same_day || is_slip(one.born, other.born)) {
        return None;
    }
    // One letter can turn a short name into a different one, so uploads never match on that. Here
    // a person reviews the pair, so it only counts as a doubt.
    let mut parents_mistyped = 0;
    let mut alike = |whose: usize| {
        let Some((ours, theirs)) = one.name(whose).zip(other.name(whose)) else {
            return Some(None);
        };
        match ours.likeness(theirs) {
            Likeness::Different => {
                parents_mistyped += usize::from(whose > 0);
                is_one_keystroke(one.names[whose]?, other.names[whose]?)
                    .then_some(Some(Likeness::Close))
            }
            likeness => Some(Some(likeness)),
        }
    };
    let name = alike(0)??;
    let father = alike(1)?;
    let mother = alike(2)?;
    let same_name = name == Likeness::Same;
    let same_gender = one.gender == other.gender;
    let same_school = one.school == other.school;
    let parents = usize::from(father.is_some()) + usize::from(mother.is_some());

    let doubts = usize::from(!same_name)
        + usize::from(!same_day)
        + usize::from(!same_gender)
        + parents_mistyped;
    let enough = match parents {
        2 => doubts <= 1 || (same_gender && (doubts == 2 || same_school)),
        1 => doubts == 0 || (doubts == 1 && same_school),
        _ => doubts == 0 && same_school,
    };
    // Twins share everything but a given name, often by one letter, and are nearly always in one school.
    let given = |person: &Person<'_>| {
        person
            .name(0)
            .and_then(|name| name.words().first())
            .filter(|word| !word.is_initial())
            .map(|word| word.key().to_owned())
    };
    let twins = same_school
        && !same_name
        && given(one)
            .zip(given(other))
            .is_some_and(|(one, other)| one != other);
    let words = [
        Some(if same_name {
            "the same name"
        } else {
            "a similar name"
        }),
        Some(if same_day {
            "the same birth date"
        } else {
            "birth dates one slip apart"
        }),
        father.map(|_| "the same father"),
        mother.map(|_| "the same mother"),
        (!same_gender).then_some("a different gender"),
        same_school.then_some("the same school"),
    ];
    (enough && !twins).then(|| words.into_iter().flatten().collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `name|born|father|mother|school|aadhaar`
    fn person(text: &str) -> Person<'_> {
        let cell = |index| text.split('|').nth(index).filter(|cell| !cell.is_empty());
        Person {
            pen: "",
            school: cell(4).unwrap_or("another"),
            district: "",
            names: [cell(0), cell(2), cell(3)],
            born: cell(1)
                .unwrap()
                .parse::<NaiveDate>()
                .unwrap()
                .num_days_from_ce(),
            gender: "M",
            ids: [cell(5).map(str::as_bytes), None, None],
            analysed: Default::default(),
        }
    }

    #[test]
    fn slips_are_found_and_twins_and_namesakes_are_not() {
        let known = person("Ramesh Yadav|2015-04-03|Mohan Yadav|Geeta Devi|own|1");
        let [first, second] = [
            "Baby 1|2015-04-03|Mohan|Geeta",
            "Baby 2|2015-04-03|Mohan|Geeta",
        ]
        .map(person);
        assert_eq!(evidence(&first, &second), None);
        for (other, expected) in [
            ("Someone Else|2010-01-01||||1", true),
            ("Yadav Ramesh|2015-04-03|Mohan Yadav", true),
            ("रमेश यादव|2015-04-03|मोहन यादव|गीता देवी", true),
            (
                "Ramesh Kumar Yadav|2015-04-03|Mohan Yadav|Gita Devi|own",
                true,
            ),
            ("Ramesh Yadav|2015-03-04|Mohan Yadav|Geeta Devi", true),
            ("Ramesh Yadav|2016-04-03|Mohan Yadav|Geeta Devi", true),
            ("Ramesh Yadav|2015-04-03|||own", true),
            ("Ramesh Yadav|2015-04-03|Mohan Yadiv|Geeta Devi", true),
            ("Ramesh|2016-04-03|Mohan Yadav|Geeta Devi", true),
            ("Ramesh|2016-04-03|Mohan Yadiv|Geeta Devi", false),
            ("Ramesh Yadav|2015-04-03|Mohan Yadiv", false),
            ("Ramesh Yadav|2015-04-03", false),
            ("Ramesh Yadav|2015-04-03|Sohan Yadav|Geeta Devi", false),
            ("Ramesh Yadav|2015-04-03|Mohan Yadav|Geeta Devi||2", false),
            ("Ramesh Yadav|2012-09-17|Mohan Yadav|Geeta Devi", false),
            ("Rajesh Yadav|2015-04-03|Mohan Yadav|Geeta Devi|own", false),
            ("Suresh Yadav|2015-04-03|Mohan Yadav|Geeta Devi", false),
        ] {
            assert_eq!(
                evidence(&known, &person(other)).is_some(),
                expected,
                "{other}"
            );
        }
    }
}
