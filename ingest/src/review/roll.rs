//! Which schools, classes and children a roster lists, and so who is absent from it.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use panjika_access::{AadhaarDigest, Vault};
use panjika_model::name::NameKeys;
use panjika_model::{
    Class, Outcome, Pen, RowOutcome, SchoolCode, Student, StudentFields, UdisePen, Year,
};
use panjika_sheets::{LEFT_SCHOOL, Record, Row};

use crate::Counts;

/// The schools whose children are read in one query.
const SCHOOLS_AT_ONCE: usize = 25;

/// Classes, each with the year that was named for it.
type Classes = BTreeSet<(Option<Year>, Class)>;

/// A file's rows for one school.
#[derive(Default)]
pub(crate) struct Listed {
    pub(crate) counts: Counts,
    pub(crate) classes: Classes,
    pub(crate) sections: BTreeSet<String>,
    /// The years that rows which name none were taken for.
    open_years: BTreeSet<Year>,
}

#[derive(Default)]
pub(crate) struct Roll {
    pub(crate) schools: BTreeMap<SchoolCode, Listed>,
    /// The rows that name no school.
    pub(crate) unplaced: Counts,
    /// Of all schools together.
    classes: Classes,
    /// The children that a row is about, or is held beside.
    pens: HashSet<Pen>,
    /// From the rows that were refused without finding a child.
    clues: HashSet<Clue>,
    /// Schools after this many are not tracked.
    limit: Option<usize>,
}

/// What a refused row and a record can share that shows the row to be about that child.
#[derive(PartialEq, Eq, Hash)]
enum Clue {
    Pen(Pen),
    UdisePen(UdisePen),
    StateId(String),
    Aadhaar(AadhaarDigest),
    Admission(SchoolCode, String),
    Name(SchoolCode, String),
}

fn clues(fields: &StudentFields, aadhaar: Option<AadhaarDigest>) -> impl Iterator<Item = Clue> {
    let school = fields.school_udise_code;
    let number = fields.admission_number.as_deref();
    let number = number.map(|number| number.trim_start_matches('0').to_uppercase());
    let name = fields.full_name.as_deref();
    let name = name.map(|name| NameKeys::of(name).spelling().to_owned());
    let clues = [
        fields.pen.map(Clue::Pen),
        fields.udise_pen.map(Clue::UdisePen),
        fields.state_student_id.clone().map(Clue::StateId),
        aadhaar.map(Clue::Aadhaar),
        (school.zip(number)).map(|(school, number)| Clue::Admission(school, number)),
        (school.zip(name)).map(|(school, name)| Clue::Name(school, name)),
    ];
    clues.into_iter().flatten()
}

/// A student's row's good values, whether or not it is refused.
pub(crate) fn fields_of(row: &Row) -> Option<&StudentFields> {
    match &row.record {
        Some(Record::Student(fields)) => Some(fields),
        _ => row.refused.as_deref(),
    }
}

/// Whether a child who is in `class` in `year` belongs in a file with these classes.
///
/// A small school may have nobody left in a class, or end below it. So where the file has several
/// classes for the school, it is taken to cover every class that it has for any school.
fn expects(school: &Listed, of_file: &Classes, year: Year, class: Class) -> bool {
    let of_school = &school.classes;
    let mut own = of_school.iter().map(|(_, class)| class);
    let first = own.next();
    let classes = if own.all(|class| Some(class) == first) {
        of_school
    } else {
        of_file
    };
    classes.iter().any(|&(named, listed)| match named {
        Some(named) if named > year => Some(listed) == class.next(),
        Some(named) => named == year && listed == class,
        // Once the school has closed the year, other children are in the class.
        None if school.open_years.last().is_some_and(|last| *last < year) => false,
        None => listed == class,
    })
}

impl Roll {
    /// Tracks only the file's first few schools, which costs a large file little.
    pub(crate) fn of_first(schools: usize) -> Self {
        Self {
            limit: Some(schools),
            ..Self::default()
        }
    }

    pub(crate) fn add(&mut self, row: Option<&Row>, outcome: &RowOutcome, vault: &Vault) {
        let fields = row.and_then(fields_of);
        let class = row.zip(fields.and_then(|fields| fields.current_class));
        let class = class.map(|(row, class)| (row.year, class));
        self.classes.extend(class);
        match fields.and_then(|fields| fields.school_udise_code) {
            None => self.unplaced.add(outcome),
            Some(code) if self.has_room_for(code) => {
                let listed = self.schools.entry(code).or_default();
                listed.counts.add(outcome);
                listed.classes.extend(class);
                if let Some((None, _)) = class {
                    listed.open_years.extend(outcome.year);
                }
                if let Some(section) = fields.and_then(|fields| fields.section.as_ref())
                    && !listed.sections.contains(section)
                {
                    listed.sections.insert(section.clone());
                }
            }
            // A new child of another school cannot be absent from one that is tracked.
            Some(_) if outcome.outcome == Outcome::Created => return,
            Some(_) => {}
        }
        self.pens.extend(outcome.pen);
        self.pens.extend(&outcome.candidates);
        // A child whom the file marks as gone is decided about like one whom it leaves out.
        let has_left = outcome
            .problems
            .iter()
            .any(|problem| problem.code == LEFT_SCHOOL);
        if let Some(fields) = fields.filter(|_| !has_left)
            && outcome.outcome == Outcome::Rejected
            && outcome.candidates.is_empty()
        {
            let aadhaar = fields.aadhaar.map(|aadhaar| vault.aadhaar(&aadhaar));
            self.clues.extend(clues(fields, aadhaar));
        }
    }

    fn has_room_for(&self, school: SchoolCode) -> bool {
        self.limit.is_none_or(|limit| self.schools.len() < limit)
            || self.schools.contains_key(&school)
    }

    /// The schools that it lists a class of, from `first` on, in batches of one state.
    pub(crate) fn batches(&self, first: Option<SchoolCode>) -> Vec<Vec<SchoolCode>> {
        let listed = self.schools.iter();
        let codes: Vec<SchoolCode> = listed
            .filter(|(code, listed)| !listed.classes.is_empty() && Some(**code) >= first)
            .map(|(code, _)| *code)
            .collect();
        let states = codes.chunk_by(|one, other| one.state() == other.state());
        states
            .flat_map(|codes| codes.chunks(SCHOOLS_AT_ONCE))
            .map(<[_]>::to_vec)
            .collect()
    }

    pub(crate) fn has(&self, student: &Student) -> bool {
        self.pens.contains(&student.pen)
            || (!self.clues.is_empty()
                && clues(&student.fields(), student.aadhaar.map(|kept| kept.digest))
                    .any(|clue| self.clues.contains(&clue)))
    }

    pub(crate) fn lacks(&self, student: &Student) -> bool {
        let listed = self.schools.get(&student.school_udise_code);
        !self.has(student)
            && listed.is_some_and(|listed| {
                expects(
                    listed,
                    &self.classes,
                    student.academic_year,
                    student.current_class,
                )
            })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_child_is_expected_in_their_class_or_in_a_later_year_the_next() {
        let class = |number: i64| Class::try_from(number).unwrap();
        type Case = (Option<i16>, &'static [i64], &'static [i64], bool);
        // The child is in class 5 of 2025-26.
        let cases: [Case; 10] = [
            (None, &[5], &[5], true),
            (None, &[6], &[6], false),
            (None, &[], &[5], false),
            (Some(2025), &[5], &[5], true),
            (Some(2026), &[5], &[5], false),
            (Some(2026), &[6], &[6], true),
            (Some(2024), &[4, 5, 6], &[4, 5, 6], false),
            (None, &[6], &[5, 6], false),
            (Some(2026), &[4, 5], &[4, 5], false),
            (Some(2026), &[4, 5], &[4, 5, 6], true),
        ];
        for (year, of_school, of_file, expected) in cases {
            let [school, file] = [of_school, of_file].map(|numbers| {
                let listed = |&number| (year.map(Year::starting), class(number));
                numbers.iter().map(listed).collect::<Classes>()
            });
            let school = Listed {
                classes: school,
                ..Listed::default()
            };
            assert_eq!(
                expects(&school, &file, Year::starting(2025), class(5)),
                expected,
                "{year:?} {of_school:?} {of_file:?}"
            );
        }
    }
}
