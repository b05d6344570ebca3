//! How a row and a record agree, field by field.

use crate::name::{Likeness, Name};
use crate::{StoredAadhaar, Student, StudentFields};

use Sign::{Agrees, Conflicts, Silent};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sign {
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

pub struct Evidence {
    /// `None` when the row has no name.
    pub name: Option<Likeness>,
    pub birth: Sign,
    pub gender: Sign,
    parents: [Sign; 2],
    pub admission: Sign,
    /// Aadhaar and UDISE+ PEN.
    ids: [Sign; 2],
    /// Class and section.
    seat: [Sign; 2],
}

impl Evidence {
    pub fn new(row: &StudentFields, aadhaar: Option<StoredAadhaar>, student: &Student) -> Self {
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
                equal(aadhaar, student.aadhaar),
                equal(row.udise_pen, student.udise_pen),
            ],
            seat: [
                equal(row.current_class, Some(student.current_class)),
                label(&row.section, &student.section),
            ],
        }
    }

    pub fn parent_agrees(&self) -> bool {
        self.parents.contains(&Agrees)
    }

    pub fn parent_conflicts(&self) -> bool {
        self.parents.contains(&Conflicts)
    }

    pub fn id_conflicts(&self) -> bool {
        self.ids.contains(&Conflicts)
    }

    pub fn seat_conflicts(&self) -> bool {
        self.seat.contains(&Conflicts)
    }

    /// How many of birth date, gender, father and mother differ. One is a correction.
    pub fn personal_conflicts(&self) -> usize {
        count(&[self.birth, self.gender], Conflicts) + count(&self.parents, Conflicts)
    }

    /// Nothing differs but, perhaps, an id.
    pub fn details_fit(&self) -> bool {
        self.name == Some(Likeness::Same)
            && self.personal_conflicts() == 0
            && self.admission != Conflicts
    }

    /// Nothing that tells children apart differs.
    pub fn is_exact(&self) -> bool {
        self.details_fit() && !self.id_conflicts()
    }

    /// Whether a row with no id is about this record. `claimed` says that another row already is.
    pub fn is_same_child(&self, claimed: bool) -> bool {
        let conflicts = self.personal_conflicts() + usize::from(self.id_conflicts());
        let corroborated = self.birth == Agrees || self.parent_agrees();
        match (self.admission, self.name) {
            (Agrees, Some(Likeness::Same)) => conflicts <= usize::from(!claimed),
            (Agrees, Some(Likeness::Close)) => conflicts == 0 && corroborated && !claimed,
            (Agrees, None) => conflicts == 0,
            (Silent | Conflicts, Some(Likeness::Same)) => {
                let contradicted =
                    self.birth == Conflicts || self.parent_conflicts() || self.id_conflicts();
                let corrected = self.admission == Conflicts || self.gender == Conflicts;
                match (claimed, self.parent_agrees()) {
                    _ if contradicted || !corroborated => false,
                    (false, true) => true,
                    (true, false) => !corrected && !self.seat_conflicts(),
                    _ => !corrected,
                }
            }
            _ => false,
        }
    }

    /// Higher for the likelier of two records that a row could be about.
    pub fn rank(&self) -> (bool, bool, usize, usize) {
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
