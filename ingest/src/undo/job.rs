//! One run of an undo: each state's chunks, newest first. A state that is down waits, and the
//! others go on.

use std::collections::HashSet;
use std::time::Instant;

use panjika_model::{Outcome, RowOutcome, State};
use panjika_registry::undo::{ChunkToUndo, Undoable};
use panjika_sheets::Survey;
use tokio::time::sleep_until;
use uuid::Uuid;

use super::inventory::{OnShard, must_wait, wrote};
use super::no_longer_kept;
use super::row_numbers::{RecordId, RowNumbers};
use crate::queue::{Claim, Ending};
use crate::results::StoredRow;
use crate::upload::seal_context;
use crate::writer::as_fault;
use crate::{Counts, Error, Failure, Upload};

struct Run<'a> {
    claim: &'a Claim,
    /// The upload that is being undone.
    upload: &'a Upload,
    kind: Undoable,
    row_numbers: RowNumbers,
    recorded: HashSet<i32>,
}

/// An undo's results are stored for each chunk and state, in the order of the file.
fn results_number(chunk: i32, state: State) -> i32 {
    let earlier = State::all().take_while(|other| *other != state);
    chunk * State::all().count() as i32 + earlier.count() as i32
}

/// The names of the upload's sheets, and nothing of its children.
fn sheet_names(upload: &Upload) -> Survey {
    let mut sheets = upload.survey.clone().unwrap_or_default().sheets;
    for sheet in &mut sheets {
        sheet.fingerprint = None;
        sheet.columns.clear();
        sheet.skipped_rows.clear();
        sheet.skipped_row_count = 0;
    }
    Survey {
        sheets,
        estimated_rows: Some((upload.counts.rows() - upload.counts.rejected) as u32),
        ..Survey::default()
    }
}

impl Claim {
    pub(crate) async fn run_undo(&self, upload: Uuid) -> Result<Ending, panjika_router::Error> {
        match self.undo_every_state(upload).await {
            Ok(ending) => Ok(ending),
            Err(Error::Conflict(problem) | Error::Gone(problem)) => Ok(Ending::Failed(Failure {
                code: problem.code,
                message: problem.message,
                wording: problem.wording,
            })),
            Err(other) => Err(as_fault(other)),
        }
    }

    async fn undo_every_state(&self, upload: Uuid) -> Result<Ending, Error> {
        self.uploads.finish_fixes(upload).await?;
        let upload = &self.uploads.fetch(upload).await?;
        let kind = upload.ensure_undoable()?;
        // Once it has begun it goes on, and only the rows of a certified year are left alone.
        let check_years = self.upload.counts.rows() == 0;
        let (inventory, row_numbers) = tokio::try_join!(
            self.uploads.inventory(upload, kind, check_years),
            RowNumbers::read(&self.uploads, upload.id),
        )?;
        let survey = sheet_names(upload);
        if !self.start(&survey).await? {
            return Ok(Ending::Postponed(Vec::new()));
        }
        let mut run = Run {
            claim: self,
            upload,
            kind,
            row_numbers,
            recorded: self.stored_chunks().await?.into_keys().collect(),
        };
        let mut waiting = inventory.unreachable;
        for shard in &inventory.shards {
            match run.undo_state(shard).await {
                Err(error) if must_wait(&error) => {
                    tracing::warn!(upload = %self.upload.id, state = %shard.state, %error, "a state's undo must wait");
                    waiting.push(shard.state);
                }
                other => other?,
            }
        }
        if waiting.is_empty() && !self.upload.is_dry_run() {
            self.uploads.reopen_rows_fixed_in(upload.id).await?;
        }
        Ok(match waiting.is_empty() {
            true => Ending::Done(survey),
            false => Ending::Postponed(waiting),
        })
    }
}

impl Run<'_> {
    async fn undo_state(&mut self, shard: &OnShard) -> Result<(), Error> {
        let Claim {
            uploads,
            upload: job,
            ..
        } = self.claim;
        let undo = uploads.registry.undo();
        let is_repeated = |row: &&RowOutcome| {
            wrote(row) && RecordId::of(row).is_some_and(|id| shard.repeated.contains(&id))
        };
        // A preview rolls each chunk back, so it must do these again before an older row of their record.
        let mut newer: Vec<Vec<RowOutcome>> = Vec::new();
        for &number in &shard.chunks {
            let began = Instant::now();
            let is_recorded = self.recorded.contains(&results_number(number, shard.state));
            if is_recorded && !job.is_dry_run() {
                continue;
            }
            let rows = undo.outcomes(self.upload.stored_chunk(shard.state, number));
            let rows = rows.await?.ok_or_else(no_longer_kept)?;
            let mut repeated = Vec::new();
            if job.is_dry_run() {
                repeated.extend(rows.iter().filter(is_repeated).cloned());
            }
            if !is_recorded {
                let target = ChunkToUndo {
                    kind: self.kind,
                    upload: self.upload.id,
                    rows: &rows,
                    newer: &of_same_records(&newer, &repeated),
                    again: job.settings.again,
                };
                let chunk = job.stored_chunk(shard.state, number);
                let outcomes = undo.chunk(chunk, target).await?;
                self.record(shard.state, number, rows, outcomes).await?;
            }
            newer.push(repeated);
            let now = Instant::now();
            if let Some(resume_at) = uploads.throttle.next_chunk_at(now - began, now) {
                sleep_until(resume_at.into()).await;
            }
        }
        Ok(())
    }

    /// A refused row that left nothing behind is not listed.
    async fn record(
        &mut self,
        state: State,
        chunk: i32,
        rows: Vec<RowOutcome>,
        outcomes: Vec<RowOutcome>,
    ) -> Result<(), Error> {
        let mut counts = Counts::default();
        let mut results = Vec::with_capacity(rows.len());
        for (before, mut outcome) in rows.into_iter().zip(outcomes) {
            let (sheet, row) = self.row_numbers.take(chunk, &before);
            if (before.outcome, outcome.outcome) != (Outcome::Rejected, Outcome::Unchanged) {
                outcome.pen = outcome.pen.or(before.pen);
                outcome.id = outcome.id.or(before.id);
                outcome.replaced = None;
                counts.add(&outcome);
                results.push(StoredRow(sheet, row, outcome));
            }
        }
        let number = results_number(chunk, state);
        let context = seal_context(number, self.claim.upload.id);
        let sealed = self.claim.uploads.vault.seal_json(&context, &results);
        self.claim.record(number, &sealed, counts).await?;
        Ok(())
    }
}

/// Those rows of `chunks` that wrote a record which one of `rows` wrote too.
fn of_same_records(chunks: &[Vec<RowOutcome>], rows: &[RowOutcome]) -> Vec<Vec<RowOutcome>> {
    let records: HashSet<_> = rows.iter().map(RecordId::of).collect();
    let is_shared = |row: &&RowOutcome| records.contains(&RecordId::of(row));
    chunks
        .iter()
        .map(|chunk| Vec::from_iter(chunk.iter().filter(is_shared).cloned()))
        .filter(|shared| !shared.is_empty())
        .collect()
}
