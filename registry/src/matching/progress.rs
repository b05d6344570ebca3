//! What an upload knows of its file beyond the present chunk.

use std::sync::{Arc, Mutex, MutexGuard};

use foldhash::{HashMap, HashSet};
use futures_util::future::BoxFuture;
use panjika_model::{Pen, RowOutcome, SchoolCode, State, Year};
use smallvec::SmallVec;

use super::directory::Directories;
use super::occupancy::WrittenKeys;
use super::{Candidates, KeyedRow, RosterRow};
use crate::{Error, Students};

/// A dry run writes nothing, so it keeps the records that it would write in memory, up to this many for a state.
const DRY_RUN_MEMORY: usize = 100_000;

/// The rows of a file that follow the present chunk. They are read only if matching asks for them.
pub trait LaterRows: Send + Sync {
    /// Reads them now, and from now on before each chunk.
    fn read(&self) -> BoxFuture<'_, ()>;

    fn for_each(&self, visit: &mut dyn FnMut(RosterRow<'_>));
}

/// The first row of a file that was about a child, for each year. `None` stands for any year.
#[derive(Clone, Default)]
pub(crate) struct Claims(SmallVec<[(Option<Year>, u32); 1]>);

pub(super) fn years_overlap(a: Option<Year>, b: Option<Year>) -> bool {
    a.is_none() || b.is_none() || a == b
}

impl Claims {
    pub(super) fn of(&self, year: Option<Year>) -> Option<u32> {
        let mut claims = self.0.iter();
        let claim = claims.find(|(claimed, _)| years_overlap(*claimed, year));
        claim.map(|(_, row)| *row)
    }

    pub(super) fn add(&mut self, year: Option<Year>, row: u32) {
        if self.of(year).is_none() {
            self.0.push((year, row));
        }
    }
}

/// What an upload's other chunks mean for one state. By default there are no later ones.
#[derive(Default)]
pub struct Progress {
    pub(super) claims: HashMap<Pen, Claims>,
    /// The candidates of rows that were held. No corrected row takes one without an answer.
    pub(super) contested: HashSet<Pen>,
    /// The earliest year that a row has been about.
    pub(super) first_year: Option<Year>,
    /// Each school's open year, as the upload first found it.
    pub(crate) open_years: Mutex<std::collections::HashMap<SchoolCode, Year>>,
    pub(super) directories: Mutex<Directories>,
    written_keys: Mutex<WrittenKeys>,
    dry_run: Mutex<Candidates>,
    later: Option<Arc<dyn LaterRows>>,
    /// The present codes of recoded schools. It is set once the later rows have been read.
    aliases: Option<std::collections::HashMap<SchoolCode, SchoolCode>>,
}

impl Progress {
    pub fn new(later: Option<Arc<dyn LaterRows>>) -> Self {
        Self {
            later,
            ..Self::default()
        }
    }

    /// Notes a row's outcome. A resumed upload calls this for the chunks that it skips.
    pub fn note(&mut self, row: u32, outcome: &RowOutcome) {
        if let Some(pen) = outcome.pen {
            self.claims.entry(pen).or_default().add(outcome.year, row);
            self.first_year = self.first_year.into_iter().chain(outcome.year).min();
        }
        self.contested.extend(&outcome.candidates);
    }

    pub(super) fn is_claimed(&self, pen: Pen, year: Option<Year>) -> bool {
        let claims = self.claims.get(&pen);
        claims.is_some_and(|claims| claims.of(year).is_some())
    }

    pub(crate) fn children(&self) -> usize {
        self.claims.len()
    }

    pub(crate) fn take_candidates(&self) -> Candidates {
        std::mem::take(&mut self.dry_run.lock().expect("never poisoned"))
    }

    pub(crate) fn keep_candidates(&self, candidates: Candidates) {
        if candidates.records.len() <= DRY_RUN_MEMORY {
            *self.dry_run.lock().expect("never poisoned") = candidates;
        }
    }

    pub(super) fn written_keys(&self) -> MutexGuard<'_, WrittenKeys> {
        self.written_keys.lock().expect("never poisoned")
    }

    pub(super) fn has_several_chunks(&self) -> bool {
        self.later.is_some()
    }

    pub(super) fn has_unread_rows(&self) -> bool {
        self.later.is_some() && self.aliases.is_none()
    }

    /// Visits nothing until the rows have been read.
    pub(super) fn for_each_later_row(&self, mut visit: impl FnMut(KeyedRow<'_>)) {
        let Some((later, aliases)) = self.later.as_ref().zip(self.aliases.as_ref()) else {
            return;
        };
        later.for_each(&mut |row| {
            let school = row.fields.school_udise_code;
            let school = school.map(|code| aliases.get(&code).copied().unwrap_or(code));
            visit(KeyedRow::of(row, school));
        });
    }
}

impl Students<'_> {
    /// Call it outside a transaction: it takes as long as reading the file.
    pub(crate) async fn read_later_rows(
        self,
        state: State,
        progress: &mut Progress,
    ) -> Result<(), Error> {
        if let Some(later) = &progress.later {
            later.read().await;
        }
        progress.aliases = Some(self.schools().aliases(state).await?);
        Ok(())
    }
}
