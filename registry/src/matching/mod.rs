//! Which child is a row about?
//!
//! `fetch` reads the candidates, `order` and `pairing` weigh each row against the rest of its file,
//! `identify` gives the verdict and `settle` applies it. Only the fetching does I/O. When in doubt a
//! row is held: it never silently becomes a second record, nor takes another child's.

mod answers;
mod candidates;
mod crowd;
mod directory;
mod fetch;
mod hash_index;
mod identify;
mod occupancy;
mod order;
mod pairing;
mod progress;
mod settle;
#[cfg(test)]
mod tests;

use std::hash::{Hash, Hasher};

use panjika_access::Vault;
use panjika_model::evidence::{Evidence, Person};
use panjika_model::name::NameKeys;
use panjika_model::{Answer, Pen, SchoolCode, StoredAadhaar, Student, StudentFields, Year};

pub(crate) use answers::forget_answers;
pub(crate) use candidates::Candidates;
pub(crate) use fetch::Fetched;
pub use occupancy::forget_sole_writers;
pub use pairing::off_the_async_threads;
use progress::Claims;
pub use progress::{LaterRows, Progress};
pub(crate) use settle::{Setting, doubtful_match};

/// The keys that are costly to work out and need only the row, so that it can be done ahead.
#[derive(Default)]
pub struct RowKeys {
    aadhaar: Option<StoredAadhaar>,
    name: Option<NameKeys>,
}

impl RowKeys {
    pub fn of(fields: &StudentFields, vault: &Vault) -> Self {
        Self {
            aadhaar: crate::student::stored_aadhaar(fields, vault),
            name: fields.full_name.as_deref().map(NameKeys::of),
        }
    }
}

/// A row of a roster.
#[derive(Clone, Copy)]
pub struct RosterRow<'a> {
    /// The number that a spreadsheet shows.
    pub row: u32,
    pub fields: &'a StudentFields,
    pub keys: &'a RowKeys,
    /// The academic year that was named for it.
    pub year: Option<Year>,
    pub hint: Hint,
}

/// What is known of a row beyond its cells.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hint {
    pub answer: Option<Answer>,
    pub plan: Option<Planned>,
    /// For a dry run: the answer replaces an earlier one, whose writes are still on the records.
    pub overrules: bool,
}

/// What a preview took a row for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Planned {
    New,
    Known { pen: Pen, version: i32 },
}

/// A row, with the keys that it is matched by.
pub(crate) struct KeyedRow<'a> {
    row: u32,
    pub(crate) fields: &'a StudentFields,
    pub(crate) school: Option<SchoolCode>,
    pub(crate) aadhaar: Option<StoredAadhaar>,
    pub(crate) admission: Option<Admission<'a>>,
    name: Option<&'a NameKeys>,
    pub(crate) spelling: Option<&'a str>,
    pub(crate) year: Option<Year>,
    pub(crate) hint: Hint,
}

impl<'a> KeyedRow<'a> {
    fn evidence(&self, student: &Student) -> Evidence {
        let mut row = Person::of_row(self.fields, self.aadhaar, self.year);
        if self.school != Some(student.school_udise_code) {
            row = row.elsewhere();
        }
        Evidence::new(&row, &Person::of_student(student))
    }

    fn state_id(&self) -> Option<&'a str> {
        Person::state_id(&self.fields.state_student_id)
    }

    /// Whether it names its year and a parent, and has no id that would find a child at another school.
    fn may_have_moved(&self) -> bool {
        let fields = self.fields;
        let has_id =
            self.aadhaar.is_some() || fields.udise_pen.is_some() || self.state_id().is_some();
        self.year.is_some()
            && !has_id
            && (fields.father_name.is_some() || fields.mother_name.is_some())
    }

    pub(crate) fn new(
        row: u32,
        fields: &'a StudentFields,
        school: Option<SchoolCode>,
        keys: &'a RowKeys,
    ) -> Self {
        Self {
            row,
            fields,
            school,
            aadhaar: keys.aadhaar,
            admission: school
                .zip(fields.admission_number.as_deref())
                .map(|(school, number)| Admission::new(school, number)),
            name: keys.name.as_ref(),
            spelling: keys.name.as_ref().map(NameKeys::spelling),
            year: None,
            hint: Hint::default(),
        }
    }

    pub(crate) fn of(row: RosterRow<'a>, school: Option<SchoolCode>) -> Self {
        Self {
            year: row.year,
            hint: row.hint,
            ..Self::new(row.row, row.fields, school, row.keys)
        }
    }
}

/// An admission number within its school. Leading zeros and case make no difference.
#[derive(Clone, Copy)]
pub(crate) struct Admission<'a>(SchoolCode, &'a str);

impl<'a> Admission<'a> {
    fn new(school: SchoolCode, number: &'a str) -> Self {
        Self(school, number.trim_start_matches('0'))
    }

    /// The same text as the index `students_by_admission` holds.
    pub(crate) fn key(self) -> String {
        let mut key = [self.0.as_str(), self.1].concat();
        key.make_ascii_uppercase();
        key
    }
}

impl Hash for Admission<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (self.0, self.1.len()).hash(hasher);
        for byte in self.1.bytes() {
            hasher.write_u8(byte.to_ascii_uppercase());
        }
    }
}
