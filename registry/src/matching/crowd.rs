//! The few records that a row is compared with, when very many have its name and birth date.

use panjika_model::Status;
use panjika_model::evidence::{FEW, FROM_A_CROWD, Person, Sketch, best_of};

use super::{Candidates, KeyedRow};

/// No more of a school's children with one name and birth date are read.
pub(super) const MAX_NAMESAKES_READ: usize = 10_000;

impl Candidates {
    /// All of `positions` if they are few, and otherwise those whose details are closest to the row's.
    pub(super) fn likeliest(&self, entry: &KeyedRow<'_>, positions: Vec<usize>) -> Vec<usize> {
        if positions.len() <= FEW {
            return positions;
        }
        let person = Person::of_row(entry.fields, entry.aadhaar, entry.year);
        let here = Sketch::of(&person);
        let elsewhere = Sketch::of(&person.elsewhere());
        let ranked = positions.into_iter().map(|position| {
            let record = &self.records[position];
            let student = &record.student;
            let sketch = record
                .sketch
                .get_or_init(|| Box::new(Sketch::of(&Person::of_student(student))));
            let is_here = entry.school == Some(student.school_udise_code);
            let closeness = if is_here { &here } else { &elsewhere }.closeness(sketch);
            let is_active_fit = closeness.fits && student.status == Status::Active;
            let is_free = record.claims.of(entry.year).is_none();
            ((is_active_fit, closeness, is_free), position)
        });
        best_of(FROM_A_CROWD, ranked, |_| true)
    }

    /// The school's likeliest records with the row's name and, if it has one, its birth date.
    pub(super) fn namesakes(&self, entry: &KeyedRow<'_>) -> impl Iterator<Item = usize> + use<> {
        self.likeliest(entry, self.all_namesakes(entry).collect())
            .into_iter()
    }

    /// Whether the row's child may be among namesakes who were not read.
    pub(super) fn may_lack_namesakes(&self, entry: &KeyedRow<'_>) -> bool {
        self.all_namesakes(entry)
            .nth(MAX_NAMESAKES_READ - 1)
            .is_some()
    }
}
