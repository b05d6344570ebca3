//! Each school's names and birth dates, read once in an upload, from which a row's near matches are chosen.
//!
//! No index could find a name with a typo, and one by birth date would slow every first upload.

use std::sync::MutexGuard;

use chrono::NaiveDate;
use foldhash::{HashMap, HashSet};
use panjika_model::evidence::Shortlist;
use panjika_model::{Pen, SchoolCode, Year};
use panjika_router::{Columns, Transaction};

use super::crowd::MAX_NAMESAKES_READ;
use super::hash_index::HashIndex;
use super::occupancy::Occupancy;
use super::pairing::off_the_async_threads;
use super::{KeyedRow, Progress};
use crate::Error;

/// How many years after leaving a child can still be a near match.
const YEARS_AFTER_LEAVING: i16 = 3;

/// No more children of other schools are compared with a row.
const MAX_NAMESAKES: usize = 20;

/// The year of a school's rows in a chunk.
#[derive(Clone, Copy, PartialEq)]
enum Years {
    One(Option<Year>),
    Several,
}

/// Without the children that the upload has written for the year, so a first upload's stays empty.
struct Directory {
    years: Years,
    children: Shortlist<Pen>,
}

#[derive(Default)]
pub(super) struct Directories {
    /// Every school that the file has named so far, with its directory if that was needed.
    by_school: HashMap<SchoolCode, Option<Directory>>,
    /// The children of all the directories, by spelling and birth date.
    by_name: HashIndex<Pen>,
    /// The year for which the directory of every school of the file has been read.
    complete_for: Option<Year>,
}

impl Progress {
    fn directories(&self) -> MutexGuard<'_, Directories> {
        self.directories.lock().expect("never poisoned")
    }

    /// Reads the directories that the `unsure` rows need.
    pub(super) async fn read_directories(
        &self,
        transaction: &Transaction<'_>,
        entries: &[KeyedRow<'_>],
        unsure: &[usize],
        occupancy: &Occupancy,
    ) -> Result<(), Error> {
        let mut years: HashMap<SchoolCode, Years> = HashMap::default();
        for run in entries.chunk_by(|a, b| (a.school, a.year) == (b.school, b.year)) {
            if let Some(school) = run[0].school {
                let own = Years::One(run[0].year);
                let known = years.entry(school).or_insert(own);
                if *known != own {
                    *known = Years::Several;
                }
            }
        }
        let mut wanted = HashMap::default();
        {
            let mut directories = self.directories();
            for (&school, &years) in &years {
                let directory = directories.by_school.entry(school).or_default();
                directory.take_if(|directory| directory.years != years || years == Years::Several);
                if occupancy.is_empty(school) {
                    let children = Shortlist::new([]);
                    *directory = Some(Directory { years, children });
                }
            }
            for school in unsure.iter().filter_map(|&index| entries[index].school) {
                if directories.by_school[&school].is_none() {
                    wanted.insert(school, years[&school]);
                }
            }
        }
        self.read(transaction, wanted).await
    }

    /// Reads the directories of the file's other schools, which a child may have moved from.
    pub(super) async fn read_every_directory(
        &self,
        transaction: &Transaction<'_>,
        year: Year,
    ) -> Result<(), Error> {
        if self.directories().complete_for == Some(year) {
            return Ok(());
        }
        let years = Years::One(Some(year));
        let mut schools = HashSet::from_iter(self.directories().by_school.keys().copied());
        self.for_each_later_row(|later| schools.extend(later.school));
        let wanted = {
            let directories = self.directories();
            let is_read = |school: &SchoolCode| {
                let directory = directories.by_school.get(school).and_then(Option::as_ref);
                directory
                    .is_some_and(|directory| [years, Years::Several].contains(&directory.years))
            };
            let unread = schools.into_iter().filter(|school| !is_read(school));
            unread.map(|school| (school, years)).collect()
        };
        self.read(transaction, wanted).await?;
        self.directories().complete_for = Some(year);
        Ok(())
    }

    async fn read(
        &self,
        transaction: &Transaction<'_>,
        wanted: HashMap<SchoolCode, Years>,
    ) -> Result<(), Error> {
        if wanted.is_empty() {
            return Ok(());
        }
        let named = wanted.values().filter_map(|years| match years {
            Years::One(year) => *year,
            Years::Several => None,
        });
        let since = named.fold(Year::current(), Year::min).start() - YEARS_AFTER_LEAVING;
        let codes = Vec::from_iter(wanted.keys().map(SchoolCode::as_str));
        let read = transaction
            .prepare_cached(include_str!("directory.sql"))
            .await?;
        let rows = transaction.query(&read, &[&codes, &since]).await?;
        off_the_async_threads(rows.len() / 100, || {
            let mut children: HashMap<SchoolCode, Vec<(Pen, &str, NaiveDate)>> = HashMap::default();
            let mut directories = self.directories();
            for row in &rows {
                let pen = row.parsed("pen")?;
                let school = row.parsed("school_udise_code")?;
                if matches!(wanted[&school], Years::One(year) if self.is_claimed(pen, year)) {
                    continue;
                }
                let spelling: &str = row.try_get("name_spelling")?;
                let born: NaiveDate = row.try_get("date_of_birth")?;
                directories.by_name.add((spelling, born), pen);
                children
                    .entry(school)
                    .or_default()
                    .push((pen, spelling, born));
            }
            for (&school, &years) in &wanted {
                let children = Shortlist::new(children.remove(&school).unwrap_or_default());
                directories
                    .by_school
                    .insert(school, Some(Directory { years, children }));
            }
            Ok(())
        })
    }

    /// Whether any school of the file had children before it.
    pub(super) fn has_earlier_children(&self) -> bool {
        !self.directories().by_name.is_empty()
    }

    /// The unclaimed children whom the rows may be about. With `movers`, those of other schools too.
    /// Those who have been read already make room for others, where there are many.
    pub(super) fn near(
        &self,
        rows: &[&KeyedRow<'_>],
        movers: bool,
        is_read: impl Fn(Pen) -> bool,
    ) -> Vec<Pen> {
        let directories = self.directories();
        let mut pens = Vec::new();
        let mut groups_taken = HashSet::default();
        for row in rows {
            let Some((school, spelling)) = row.school.zip(row.spelling) else {
                continue;
            };
            let born = row.fields.date_of_birth;
            let is_free = |pen: &Pen| !self.is_claimed(*pen, row.year);
            if let Some(Some(directory)) = directories.by_school.get(&school) {
                let is_wanted = |pen| is_free(&pen) && !is_read(pen);
                for group in directory.children.near_groups(spelling, born, is_wanted) {
                    if groups_taken.insert((group[0], row.year)) {
                        pens.extend(
                            group
                                .iter()
                                .copied()
                                .filter(is_free)
                                .take(MAX_NAMESAKES_READ),
                        );
                    }
                }
            }
            if movers && row.may_have_moved() {
                let namesakes = directories.by_name.of(born.map(|born| (spelling, born)));
                pens.extend(
                    namesakes
                        .iter()
                        .copied()
                        .filter(is_free)
                        .take(MAX_NAMESAKES),
                );
            }
        }
        pens
    }
}
