//! Which child is a row about? No I/O: rows and candidate records in, outcomes and writes out.
//!
//! When in doubt a row is refused or becomes a new record, and never overwrites another child's.

mod candidates;

mod fetch;
mod hash_index;
mod identify;
mod settle;
#[cfg(test)]
mod tests;

use std::hash::{Hash, Hasher};
use std::sync::Mutex;

use foldhash::HashMap;
use panjika_access::Vault;
use panjika_model::evidence::{Evidence, Person};
use panjika_model::name::NameKeys;
use panjika_model::{
    Answer, Pen, RowOutcome, SchoolCode, StoredAadhaar, Student, StudentFields, Year,
};

pub(crate) use candidates::Candidates;
pub(crate) use settle::Setting;

/// A dry run writes nothing, so it keeps the records that it would write in memory, up to this many for a state.
const DRY_RUN_MEMORY: usize = 100_000;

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
        let row = Person::of_row(self.fields, self.aadhaar, self.year);
        Evidence::new(&row, &Person::of_student(student))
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
}

impl<'a> KeyedRow<'a> {
    pub(crate) fn of(row: RosterRow<'a>, school: Option<SchoolCode>) -> Self {
        Self {
            year: row.year,
            hint: row.hint,
            ..Self::new(row.row, row.fields, school, row.keys)
        }
    }
}

/// The first row of a file that was about a child, for each year. `None` stands for any year.
#[derive(Clone, Default)]
pub(crate) struct Claims(smallvec::SmallVec<[(Option<Year>, u32); 1]>);

impl Claims {
    fn of(&self, year: Option<Year>) -> Option<u32> {
        let fits = |claimed: Option<Year>| claimed.is_none() || year.is_none() || claimed == year;
        let claim = self.0.iter().find(|(claimed, _)| fits(*claimed));
        claim.map(|(_, row)| *row)
    }

    fn add(&mut self, year: Option<Year>, row: u32) {
        if self.of(year).is_none() {
            self.0.push((year, row));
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

/// What an upload's earlier chunks did in one state.
#[derive(Default)]
pub struct Progress {
    rows: HashMap<Pen, Claims>,
    /// Each school's open year, as the upload first found it.
    pub(crate) open_years: Mutex<std::collections::HashMap<SchoolCode, Year>>,
    dry_run: Mutex<Candidates>,
}

impl Progress {
    /// Notes a row's outcome. A resumed upload calls this for the chunks that it skips.
    pub fn note(&mut self, row: u32, outcome: &RowOutcome) {
        if let Some(pen) = outcome.pen {
            self.rows.entry(pen).or_default().add(outcome.year, row);
        }
    }

    pub(crate) fn children(&self) -> usize {
        self.rows.len()
    }

    pub(crate) fn take_candidates(&self) -> Candidates {
        std::mem::take(&mut self.dry_run.lock().expect("never poisoned"))
    }

    pub(crate) fn keep_candidates(&self, candidates: Candidates) {
        if candidates.records.len() <= DRY_RUN_MEMORY {
            *self.dry_run.lock().expect("never poisoned") = candidates;
        }
    }
}
