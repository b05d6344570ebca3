//! Which rows of a chunk are worth looking up by name and by admission number.
//!
//! An empty school has nobody to find. In an unsorted first upload no school stays empty beyond one
//! chunk, but the upload knows what it has written. So while it is a school's sole writer, it looks
//! up only the keys that it may have written already.

use std::hash::{BuildHasher, Hash};

use foldhash::HashSet;
use foldhash::quality::RandomState;
use panjika_model::SchoolCode;
use panjika_router::{Columns, Transaction};
use uuid::Uuid;

use super::{Admission, Candidates, KeyedRow, Progress};
use crate::Error;

/// Half a megabyte. After 100,000 children, one new key in twenty is looked up for nothing.
const FILTER_BITS: usize = 1 << 22;

/// A Bloom filter of the keys that one run of an upload has written.
pub(super) struct WrittenKeys {
    run: Uuid,
    hasher: RandomState,
    /// Empty until a key is added.
    bits: Vec<u64>,
}

impl Default for WrittenKeys {
    fn default() -> Self {
        Self {
            run: Uuid::new_v4(),
            hasher: RandomState::default(),
            bits: Vec::new(),
        }
    }
}

impl WrittenKeys {
    fn place(&self, key: impl Hash) -> (usize, u64) {
        let bit = self.hasher.hash_one(key) as usize % FILTER_BITS;
        (bit / 64, 1 << (bit % 64))
    }

    fn add(&mut self, key: impl Hash) {
        self.bits.resize(FILTER_BITS / 64, 0);
        let (word, mask) = self.place(key);
        self.bits[word] |= mask;
    }

    fn may_have(&self, key: impl Hash) -> bool {
        let (word, mask) = self.place(key);
        self.bits.get(word).is_some_and(|word| word & mask != 0)
    }
}

/// Of a chunk's schools, as they were when their locks were taken.
#[derive(Default)]
pub(super) struct Occupancy {
    empty: HashSet<SchoolCode>,
    /// Those that only this run has written to.
    own: HashSet<SchoolCode>,
}

/// Which of a row's keys some record may have.
#[derive(Clone, Copy)]
pub(super) struct Findable {
    pub(super) admission: bool,
    pub(super) name: bool,
}

impl Occupancy {
    pub(super) async fn read(
        transaction: &Transaction<'_>,
        codes: &[&str],
        progress: &Progress,
    ) -> Result<Self, Error> {
        let read = include_str!("occupancy.sql");
        let read = transaction.prepare_cached(read).await?;
        let run = progress.written_keys().run;
        let mut occupancy = Self::default();
        for row in transaction.query(&read, &[&codes, &run]).await? {
            let schools = if row.try_get("own")? {
                &mut occupancy.own
            } else {
                &mut occupancy.empty
            };
            schools.insert(row.parsed("code")?);
        }
        Ok(occupancy)
    }

    pub(super) fn is_empty(&self, school: SchoolCode) -> bool {
        self.empty.contains(&school)
    }

    pub(super) fn findable(&self, entry: &KeyedRow<'_>, written: &WrittenKeys) -> Findable {
        let both = |findable| Findable {
            admission: findable,
            name: findable,
        };
        match entry.school {
            Some(school) if self.own.contains(&school) => Findable {
                admission: entry.admission.is_some_and(|key| written.may_have(key)),
                name: match entry.spelling.zip(entry.fields.date_of_birth) {
                    Some((spelling, born)) => written.may_have((school, spelling, born)),
                    None => true,
                },
            },
            Some(school) => both(!self.is_empty(school)),
            None => both(false),
        }
    }
}

impl Candidates {
    /// Makes the run the sole writer of the empty schools that it is about to write to, if the file
    /// has more chunks. Returns all the chunk's schools whose sole writer it is.
    pub(crate) async fn claim_schools(
        &self,
        transaction: &Transaction<'_>,
        progress: &Progress,
    ) -> Result<HashSet<SchoolCode>, Error> {
        let mut own = self.occupancy.own.clone();
        if !progress.has_several_chunks() {
            return Ok(own);
        }
        let mut claimed = Vec::new();
        // The keys are added before the commit, whose answer may be lost.
        let run = {
            let mut written = progress.written_keys();
            for record in &self.records {
                let student = &record.student;
                let school = &student.school_udise_code;
                if self.occupancy.is_empty(*school) && own.insert(*school) {
                    claimed.push(school.as_str());
                }
                if own.contains(school) {
                    written.add((*school, record.name.spelling(), student.date_of_birth));
                    if let Some(number) = &student.admission_number {
                        written.add(Admission::new(*school, number));
                    }
                }
            }
            written.run
        };
        if !claimed.is_empty() {
            let claim =
                "INSERT INTO sole_writers (run, school_udise_code) SELECT $1, unnest($2::text[])
                 ON CONFLICT (school_udise_code) DO UPDATE SET run = excluded.run";
            let claim = transaction.prepare_cached(claim).await?;
            transaction.execute(&claim, &[&run, &claimed]).await?;
        }
        Ok(own)
    }
}

/// Call it whenever anyone but their sole writer gives these schools a student, or changes one.
pub async fn forget_sole_writers(
    transaction: &Transaction<'_>,
    schools: &[&str],
) -> Result<(), Error> {
    if !schools.is_empty() {
        let forget = "DELETE FROM sole_writers WHERE school_udise_code = ANY($1)";
        let forget = transaction.prepare_cached(forget).await?;
        transaction.execute(&forget, &[&schools]).await?;
    }
    Ok(())
}
