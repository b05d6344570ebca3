//! What the shards keep of an upload, and whether that is enough to undo it.

use std::collections::HashSet;

use futures_util::future::join_all;
use panjika_model::{Outcome, RowOutcome, State};
use panjika_registry::Chunk;
use panjika_registry::undo::Undoable;

use super::no_longer_kept;
use super::row_numbers::RecordId;
use crate::{Counts, Error, Status, Upload, Uploads};

/// Chunks from this number on are fixes and leavings, written after the file's own.
const AFTER_THE_FILE: i32 = 1_000_000;
/// Chunks from this number on are leavings, which are not rows of the upload.
const LEAVINGS: i32 = 2_000_000;

pub(super) struct Inventory {
    pub(super) shards: Vec<OnShard>,
    /// States that did not answer, and may hold some of the upload.
    pub(super) unreachable: Vec<State>,
}

pub(super) struct OnShard {
    pub(super) state: State,
    /// Newest first.
    pub(super) chunks: Vec<i32>,
    /// The records that more than one row wrote.
    pub(super) repeated: HashSet<RecordId>,
    /// Rows of the file or of its fixes that wrote a record.
    written: i32,
    /// Rows of the file that were not refused.
    accepted: i32,
}

pub(super) fn wrote(row: &RowOutcome) -> bool {
    matches!(row.outcome, Outcome::Created | Outcome::Updated)
}

/// Whether the state's work should be tried again later.
pub(super) fn must_wait(error: &Error) -> bool {
    matches!(error, Error::Store(error)
        if error.is_outage() || error.is_conflict() || matches!(error, panjika_router::Error::Setup(_)))
}

impl Upload {
    /// One of its chunks on one shard.
    pub(super) fn stored_chunk(&self, state: State, number: i32) -> Chunk<'_> {
        let request = self.request();
        Chunk {
            caller: &self.sender,
            upload: self.id,
            number,
            state,
            dry_run: request.dry_run,
            register_schools: request.register_schools,
            year: None,
        }
    }
}

impl Uploads {
    /// Fails if the shards have lost some of the upload's chunks, or, with `check_years`, if it
    /// wrote to a year that is now certified.
    pub(super) async fn inventory(
        &self,
        upload: &Upload,
        kind: Undoable,
        check_years: bool,
    ) -> Result<Inventory, Error> {
        let check_years = check_years && kind == Undoable::Students;
        let states: Vec<State> = upload.sender.scope.states().collect();
        let ask = |state: &State| self.on_shard(upload, *state, check_years);
        let replies = join_all(states.iter().map(ask)).await;
        let mut shards = Vec::new();
        let mut unreachable = Vec::new();
        for (state, reply) in states.into_iter().zip(replies) {
            match reply {
                Ok(shard) => shards.push(shard),
                Err(error) if must_wait(&error) => unreachable.push(state),
                Err(error) => return Err(error),
            }
        }

        let Counts {
            created,
            updated,
            unchanged,
            ..
        } = upload.counts;
        let accepted: i32 = shards.iter().map(|shard| shard.accepted).sum();
        let written: i32 = shards.iter().map(|shard| shard.written).sum();
        // A failed upload may have committed a chunk that it never counted.
        if upload.status == Status::Done && accepted >= created + updated + unchanged {
            unreachable.clear();
        }
        if unreachable.is_empty() && written < created + updated {
            return Err(no_longer_kept());
        }
        Ok(Inventory {
            shards,
            unreachable,
        })
    }

    async fn on_shard(
        &self,
        upload: &Upload,
        state: State,
        check_years: bool,
    ) -> Result<OnShard, Error> {
        let undo = self.registry.undo();
        let mut shard = OnShard {
            state,
            chunks: undo.chunk_numbers(state, upload.id).await?,
            repeated: HashSet::new(),
            written: 0,
            accepted: 0,
        };
        let mut seen = HashSet::new();
        for &number in &shard.chunks {
            let rows = undo.outcomes(upload.stored_chunk(state, number)).await?;
            let mut students = Vec::new();
            for row in rows.ok_or_else(no_longer_kept)? {
                let is_accepted = row.outcome != Outcome::Rejected;
                shard.accepted += i32::from(is_accepted && number < AFTER_THE_FILE);
                if wrote(&row) {
                    shard.written += i32::from(number < LEAVINGS);
                    students.extend(row.pen.map(|pen| (pen, row.year)));
                    let record = RecordId::of(&row);
                    shard
                        .repeated
                        .extend(record.and_then(|id| seen.replace(id)));
                }
            }
            if check_years && !students.is_empty() {
                undo.ensure_uncertified(upload.sender.scope, state, &students)
                    .await?;
            }
        }
        Ok(shard)
    }
}
