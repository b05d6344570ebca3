//! What became of each row: stored by chunk.

use std::sync::Arc;

use panjika_model::{Problem, RowOutcome, Scope, message};
use panjika_router::Database;
use panjika_sheets::{Row, Survey};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::queue::Claim;
use crate::upload::seal_context;
use crate::{Counts, Error, Upload, Uploads, blocking};

/// A row's sheet, number and outcome, as a chunk of results holds them.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredRow(pub(crate) usize, pub(crate) u32, pub(crate) RowOutcome);

/// A chunk that the shards have committed.
pub(crate) struct Written {
    pub(crate) number: i32,
    pub(crate) rows: Vec<Row>,
    pub(crate) outcomes: Vec<RowOutcome>,
}

impl Written {
    /// Stores its results. They are encoded on another thread, to let the next chunk's write go on.
    pub(crate) async fn record(
        self,
        claim: &Claim,
        survey: Arc<Survey>,
    ) -> Result<(), panjika_router::Error> {
        let number = self.number;
        let vault = claim.uploads.vault.clone();
        let context = seal_context(number, claim.upload.id);
        let (sealed, counts) = blocking(move || {
            let (results, counts) = self.results(&survey);
            (vault.seal_json(&context, &results), counts)
        })
        .await;
        if claim.record(number, &sealed, counts).await? {
            metrics::counter!("panjika_upload_rows_total").increment(counts.rows() as u64);
        }
        Ok(())
    }

    pub(crate) fn results(self, survey: &Survey) -> (Vec<StoredRow>, Counts) {
        let mut counts = Counts::default();
        let mut results = Vec::with_capacity(self.rows.len());
        for (read, mut outcome) in self.rows.into_iter().zip(self.outcomes) {
            let sheet = read.sheet;
            let row = read.row;
            let mut problems = read.problems;
            let located = |problem| survey.locate(sheet, row, problem);
            problems.extend(outcome.problems.into_iter().map(located));
            problems.sort_by_key(|problem| !problem.is_error());
            outcome.problems = problems;
            // An undo reads it from the shard's own copy of the outcomes.
            outcome.replaced = None;
            counts.add(&outcome);
            results.push(StoredRow(sheet, row, outcome));
        }
        (results, counts)
    }
}

impl Uploads {
    pub(crate) async fn unexpired(&self, scope: Scope, id: Uuid) -> Result<Upload, Error> {
        let message = message!(
            upload_results_expired,
            "The file and its results have expired. The records that it wrote are in the school's list."
        );
        let upload = self.upload(scope, id).await?;
        if upload.expired {
            Err(Error::Gone(Problem::error("expired", message)))
        } else {
            Ok(upload)
        }
    }

    /// The first recorded chunk whose number is `from` or more.
    pub(crate) async fn chunk_from(
        &self,
        id: Uuid,
        from: i32,
    ) -> Result<Option<(i32, Vec<StoredRow>)>, panjika_router::Error> {
        let national = self.shards.interactive(Database::National).await?;
        let next = "SELECT chunk, rows_sealed FROM upload_results WHERE upload_id = $1 AND chunk >= $2 AND NOT planned ORDER BY chunk LIMIT 1";
        let Some(row) = national
            .query_opt(&national.prepare_cached(next).await?, &[&id, &from])
            .await?
        else {
            return Ok(None);
        };
        let number = row.try_get("chunk")?;
        Ok(Some((
            number,
            self.vault
                .open_json(&seal_context(number, id), row.try_get("rows_sealed")?)?,
        )))
    }

    /// What the preview that was confirmed made of a chunk that has yet to be written.
    pub(crate) async fn planned_chunk(
        &self,
        id: Uuid,
        number: i32,
    ) -> Result<Vec<StoredRow>, panjika_router::Error> {
        let national = self.shards.background(Database::National).await?;
        let read = "SELECT rows_sealed FROM upload_results WHERE upload_id = $1 AND chunk = $2 AND planned";
        let Some(row) = national.query_opt(read, &[&id, &number]).await? else {
            return Ok(Vec::new());
        };
        let context = seal_context(number, id);
        Ok(self
            .vault
            .open_json(&context, row.try_get("rows_sealed")?)?)
    }
}
