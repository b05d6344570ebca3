//! Whether a row and a record are one person.
//!
//! [`Evidence`] compares them field by field, and scores that into a [`Verdict`]. [`Shortlist`] finds
//! the few records worth comparing, and [`assign`] settles the rows that compete for them.

mod assign;
mod birth;
mod person;
mod score;
mod shortlist;
mod sketch;

use std::cell::Cell;

use crate::name::{Likeness, Name, Variation, is_placeholder};

pub use assign::{Decision, Link, assign};
pub use birth::slips as birth_slips;
pub use person::Person;
pub use score::{Judgement, Verdict};
pub use shortlist::Shortlist;
pub use sketch::{Closeness, FEW, FROM_A_CROWD, Sketch, best_of};

use Sign::{Agrees, Conflicts, Silent};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sign {
    Agrees,
    /// One side has no value.
    Silent,
    Conflicts,
}

thread_local! {
    static COMPARISONS: Cell<u64> = const { Cell::new(0) };
}

/// How many comparisons of people or of their names this thread has made. They are most of the work
/// of matching, so tests bound their number.
pub fn comparisons() -> u64 {
    COMPARISONS.get()
}

/// A comparison of two people by their names alone.
pub fn name_likeness(given: &str, stored: &str) -> Likeness {
    COMPARISONS.set(COMPARISONS.get() + 1);
    if given == stored {
        return Likeness::Same;
    }
    Name::new(given).likeness(&Name::new(stored))
}

/// Whether a row is about a record that no other row is about.
pub fn judge(row: &Person<'_>, record: &Person<'_>) -> Judgement {
    Evidence::new(row, record).judgement()
}

fn equal<T: PartialEq>(given: Option<T>, stored: Option<T>) -> Sign {
    match given.zip(stored) {
        Some((given, stored)) if given == stored => Agrees,
        Some(_) => Conflicts,
        None => Silent,
    }
}

/// Leading zeros and case make no difference.
fn same_label(given: Option<&str>, stored: Option<&str>) -> Sign {
    let same = |(given, stored): (&str, &str)| {
        let stored = stored.trim_start_matches('0');
        given.trim_start_matches('0').eq_ignore_ascii_case(stored)
    };
    equal(given.zip(stored).map(same), Some(true))
}

/// `None` when either is missing or a placeholder.
fn parent(given: Option<&str>, stored: Option<&str>) -> Option<Variation> {
    let (given, stored) = given.zip(stored)?;
    if given == stored {
        return (!is_placeholder(given)).then_some(Variation::Same);
    }
    if is_placeholder(given) || is_placeholder(stored) {
        return None;
    }
    let given = Name::new(given);
    let stored = Name::new(stored);
    // Parents are not twins, so any close name is taken for theirs.
    Some(match given.variation(&stored, &[]) {
        Variation::Same => Variation::Same,
        Variation::Corrected => Variation::Corrected,
        _ if given.likeness(&stored) == Likeness::Close => Variation::Corrected,
        other => other,
    })
}

fn parents(row: &Person<'_>, record: &Person<'_>) -> [Option<Variation>; 2] {
    let straight = [
        parent(row.father, record.father),
        parent(row.mother, record.mother),
    ];
    if straight != [Some(Variation::Different); 2] {
        return straight;
    }
    // The two columns may have been swapped.
    let crossed = [
        parent(row.father, record.mother),
        parent(row.mother, record.father),
    ];
    if crossed == [Some(Variation::Same); 2] {
        [Some(Variation::Corrected); 2]
    } else {
        straight
    }
}

/// How a row and a record agree, field by field.
pub struct Evidence {
    /// `None` when the row has no name.
    pub name: Option<Likeness>,
    variation: Option<Variation>,
    /// Both names have more than one word.
    full_names: bool,
    pub birth: Sign,
    birth_match: Option<birth::Match>,
    pub gender: Sign,
    parents: [Option<Variation>; 2],
    pub admission: Sign,
    /// Aadhaar, UDISE+ PEN and the state's id.
    ids: [Sign; 3],
    apaar_id: Sign,
    class: Option<person::ClassFit>,
    section: Sign,
}

impl Evidence {
    pub fn new(row: &Person<'_>, record: &Person<'_>) -> Self {
        COMPARISONS.set(COMPARISONS.get() + 1);
        let names = row.name.zip(record.name);
        let (name, variation) = names.map(|names| compare_names(names, row, record)).unzip();
        let has_words = |name: &str| name.trim_end_matches('.').contains([' ', '.']);
        let same_year = row.year.is_none() || row.year == record.year;
        Self {
            name,
            variation,
            full_names: names.is_some_and(|(given, stored)| has_words(given) && has_words(stored)),
            birth: equal(row.born, record.born),
            birth_match: row
                .born
                .zip(record.born)
                .map(|(given, stored)| birth::compare(given, stored)),
            gender: equal(row.gender, record.gender),
            parents: parents(row, record),
            admission: same_label(row.known_number(), record.known_number()),
            ids: [
                equal(row.aadhaar, record.aadhaar),
                equal(row.udise_pen, record.udise_pen),
                equal(row.state_id, record.state_id),
            ],
            apaar_id: equal(row.apaar_id, record.apaar_id),
            class: row.class_fit(record),
            section: same_label(row.section.filter(|_| same_year), record.section),
        }
    }

    fn parent_signs(&self) -> [Sign; 2] {
        let is_alike = |variation| variation <= Variation::Corrected;
        self.parents
            .map(|parent| equal(parent.map(is_alike), Some(true)))
    }

    pub fn parent_agrees(&self) -> bool {
        self.parent_signs().contains(&Agrees)
    }

    pub fn parent_conflicts(&self) -> bool {
        self.parent_signs().contains(&Conflicts)
    }

    /// Whether the given names differ by more than a slip.
    pub fn could_be_a_twin(&self) -> bool {
        self.variation >= Some(Variation::Rhyming)
    }

    pub fn id_conflicts(&self) -> bool {
        self.ids.contains(&Conflicts)
    }

    /// Whether the class, allowing for the years between the two, or the section differs.
    pub fn seat_conflicts(&self) -> bool {
        self.class
            .is_some_and(|fit| fit != person::ClassFit::Expected)
            || self.section == Conflicts
    }

    /// Whether the class is neither the expected one nor a repeater's.
    pub fn class_is_unlikely(&self) -> bool {
        self.class == Some(person::ClassFit::Unlikely)
    }

    /// How many of birth date, gender, father and mother differ. One is a correction.
    pub fn personal_conflicts(&self) -> usize {
        count(&[self.birth, self.gender], Conflicts) + count(&self.parent_signs(), Conflicts)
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

    /// Whether a row with no id is about this record with no need for a score. `claimed` says that
    /// another row already is.
    pub fn is_same_child(&self, claimed: bool) -> bool {
        let conflicts = self.personal_conflicts() + usize::from(self.id_conflicts());
        // Namesakes who were both given 1 January are told apart by their classes.
        let is_unknown_date =
            self.birth_match == Some(birth::Match::SameDefault) && self.class_is_unlikely();
        let corroborated = self.birth == Agrees && !is_unknown_date || self.parent_agrees();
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
                    (true, false) => {
                        !corrected && !self.seat_conflicts() && self.apaar_id != Conflicts
                    }
                    _ => !corrected,
                }
            }
            _ => false,
        }
    }

    /// Higher for the likelier of two records that a row could be about.
    pub fn rank(&self) -> (bool, bool, usize, usize) {
        let agreements = count(&[self.birth, self.admission, self.apaar_id], Agrees)
            + count(&self.parent_signs(), Agrees);
        let seat = usize::from(self.class == Some(person::ClassFit::Expected))
            + usize::from(self.section == Agrees);
        (
            self.is_exact(),
            self.name == Some(Likeness::Same),
            agreements,
            seat,
        )
    }
}

fn compare_names(
    (given, stored): (&str, &str),
    row: &Person<'_>,
    record: &Person<'_>,
) -> (Likeness, Variation) {
    if given == stored {
        return (Likeness::Same, Variation::Same);
    }
    let parents = [row.father, row.mother, record.father, record.mother];
    let parents = Vec::from_iter(parents.into_iter().flatten());
    let given = Name::new(given);
    let stored = Name::new(stored);
    let variation = given.variation(&stored, &parents);
    let likeness = match variation {
        Variation::Same => Likeness::Same,
        Variation::Corrected | Variation::Initial => Likeness::Close,
        Variation::Rhyming => given.likeness(&stored),
        Variation::OtherSurname | Variation::Different => Likeness::Different,
    };
    (likeness, variation)
}

fn count(signs: &[Sign], wanted: Sign) -> usize {
    signs.iter().filter(|sign| **sign == wanted).count()
}
