//! How a row and a record agree, field by field.

use Sign::{Agrees, Conflicts, Silent};
use panjika_model::Student;
use panjika_model::name::{Likeness, Name};

use super::KeyedRow;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sign {
    Agrees,
    /// One side has no value.
    Silent,
    Conflicts,
}

fn compare<T>(given: Option<T>, stored: Option<T>, alike: impl Fn(T, T) -> bool) -> Sign {
    match given
        .zip(stored)
        .map(|(given, stored)| alike(given, stored))
    {
        Some(true) => Agrees,
        Some(false) => Conflicts,
        None => Silent,
    }
}

fn equal<T: PartialEq>(given: Option<T>, stored: Option<T>) -> Sign {
    compare(given, stored, |given, stored| given == stored)
}

fn likeness(given: &str, stored: &str) -> Likeness {
    if given == stored {
        Likeness::Same
    } else {
        Name::new(given).likeness(&Name::new(stored))
    }
}

pub(super) struct Evidence {
    /// `None` when the row has no name.
    pub(super) name: Option<Likeness>,
    pub(super) birth: Sign,
    pub(super) gender: Sign,
    parents: [Sign; 2],
    pub(super) admission: Sign,
    /// Aadhaar and UDISE+ PEN.
    ids: [Sign; 2],
    /// Class and section.
    seat: [Sign; 2],
}

impl Evidence {
    pub(super) fn new(entry: &KeyedRow<'_>, student: &Student) -> Self {
        let row = entry.fields;
        let parent = |given: &Option<String>, stored: &Option<String>| {
            compare(given.as_deref(), stored.as_deref(), |given, stored| {
                likeness(given, stored) != Likeness::Different
            })
        };
        let label = |given: &Option<String>, stored: &Option<String>| {
            compare(given.as_deref(), stored.as_deref(), |given, stored| {
                given
                    .trim_start_matches('0')
                    .eq_ignore_ascii_case(stored.trim_start_matches('0'))
            })
        };
        Self {
            name: row
                .full_name
                .as_deref()
                .map(|name| likeness(name, &student.full_name)),
            birth: equal(row.date_of_birth, Some(student.date_of_birth)),
            gender: equal(row.gender, Some(student.gender)),
            parents: [
                parent(&row.father_name, &student.father_name),
                parent(&row.mother_name, &student.mother_name),
            ],
            admission: label(&row.admission_number, &student.admission_number),
            ids: [
                equal(entry.aadhaar, student.aadhaar),
                equal(row.udise_pen, student.udise_pen),
            ],
            seat: [
                equal(row.current_class, Some(student.current_class)),
                label(&row.section, &student.section),
            ],
        }
    }

    pub(super) fn parent_agrees(&self) -> bool {
        self.parents.contains(&Agrees)
    }

    pub(super) fn parent_conflicts(&self) -> bool {
        self.parents.contains(&Conflicts)
    }

    pub(super) fn id_conflicts(&self) -> bool {
        self.ids.contains(&Conflicts)
    }

    pub(super) fn seat_conflicts(&self) -> bool {
        self.seat.contains(&Conflicts)
    }

    /// How many of birth date, gender, father and mother differ. One is a correction.
    pub(super) fn personal_conflicts(&self) -> usize {
        count(&[self.birth, self.gender], Conflicts) + count(&self.parents, Conflicts)
    }

    /// Nothing differs but, perhaps, an id.
    pub(super) fn details_fit(&self) -> bool {
        self.name == Some(Likeness::Same)
            && self.personal_conflicts() == 0
            && self.admission != Conflicts
    }

    /// Nothing that tells children apart differs.
    pub(super) fn is_exact(&self) -> bool {
        self.details_fit() && !self.id_conflicts()
    }

    /// Higher for the likelier of two records that a row could be about.
    pub(super) fn rank(&self) -> (bool, bool, usize, usize) {
        let agreements =
            count(&[self.birth, self.admission], Agrees) + count(&self.parents, Agrees);
        (
            self.is_exact(),
            self.name == Some(Likeness::Same),
            agreements,
            count(&self.seat, Agrees),
        )
    }
}

fn count(signs: &[Sign], wanted: Sign) -> usize {
    signs.iter().filter(|sign| **sign == wanted).count()
}
