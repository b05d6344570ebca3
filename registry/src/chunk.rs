//! One state's share of a chunk of an upload: one transaction, which also records its own outcome,
//! so that doing it twice equals doing it once.

use panjika_access::Entry;
use panjika_model::{Caller, Pen, Problem, State, Year};
use panjika_router::{Connection, Transaction};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Error, Registry};

#[derive(Clone, Copy)]
pub struct Chunk<'a> {
    pub caller: &'a Caller,
    pub upload: Uuid,
    pub number: i32,
    pub state: State,
    pub dry_run: bool,
    pub register_schools: bool,
    /// The academic year of new students.
    pub year: Year,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Created,
    Updated,
    Unchanged,
    Rejected,
}

impl Outcome {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Created => "created",
            Self::Updated => "updated",
            Self::Unchanged => "unchanged",
            Self::Rejected => "rejected",
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RowOutcome {
    pub outcome: Outcome,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pen: Option<Pen>,
    /// That of a record which is no student, school or district.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub problems: Vec<Problem>,
}

impl From<Result<RowOutcome, Problem>> for RowOutcome {
    fn from(row: Result<RowOutcome, Problem>) -> Self {
        row.unwrap_or_else(|problem| Self::rejected(vec![problem]))
    }
}

impl RowOutcome {
    pub(crate) fn of(outcome: Outcome, id: &str) -> Self {
        Self {
            outcome,
            pen: None,
            id: Some(id.into()),
            problems: Vec::new(),
        }
    }

    pub fn rejected(problems: Vec<Problem>) -> Self {
        Self {
            outcome: Outcome::Rejected,
            pen: None,
            id: None,
            problems,
        }
    }

    pub fn out_of_scope(field: &str) -> Self {
        let message = "This is outside your scope. Check the code, or leave the row to those in charge of it.";
        Self::rejected(vec![Problem::error("out_of_scope", message).on(field)])
    }
}

impl Chunk<'_> {
    fn place(&self) -> String {
        format!("chunk {} {} {}", self.upload, self.number, self.state)
    }
}

/// Starts a write. Its lookups are all by key, and on a young table, which has no statistics yet,
/// Postgres would settle on a scan and keep that plan while the table grows. A process that
/// freezes in a write loses its locks after a while.
pub(crate) async fn begin(shard: &mut Connection) -> Result<Transaction<'_>, Error> {
    let transaction = shard.transaction().await?;
    transaction
        .batch_execute(
            "SET LOCAL enable_seqscan = off; SET LOCAL idle_in_transaction_session_timeout = '30s'; SET LOCAL jit = off",
        )
        .await?;
    Ok(transaction)
}

impl Registry {
    /// The chunk's outcome, if an earlier attempt committed it.
    pub(crate) async fn recall(
        &self,
        transaction: &Transaction<'_>,
        chunk: Chunk<'_>,
    ) -> Result<Option<Vec<RowOutcome>>, Error> {
        let recall = transaction
            .prepare_cached(
                "SELECT results_sealed FROM upload_chunks WHERE upload_id = $1 AND chunk = $2",
            )
            .await?;
        let Some(row) = transaction
            .query_opt(&recall, &[&chunk.upload, &chunk.number])
            .await?
        else {
            return Ok(None);
        };
        Ok(Some(
            self.vault
                .open_json(&chunk.place(), row.try_get(0)?)
                .map_err(panjika_router::Error::from)?,
        ))
    }

    /// Commits the chunk with its outcome; a dry run is rolled back.
    pub(crate) async fn finish(
        &self,
        transaction: Transaction<'_>,
        chunk: Chunk<'_>,
        outcomes: &[RowOutcome],
    ) -> Result<(), Error> {
        if chunk.dry_run {
            return Ok(transaction.rollback().await?);
        }
        self.record_outcomes(&transaction, chunk, outcomes).await?;
        self.commit_chunk(transaction, chunk, outcomes.len()).await
    }

    pub(crate) async fn record_outcomes(
        &self,
        transaction: &Transaction<'_>,
        chunk: Chunk<'_>,
        outcomes: &[RowOutcome],
    ) -> Result<(), Error> {
        let sealed = self.vault.seal_json(&chunk.place(), &outcomes);
        let record = transaction
            .prepare_cached("INSERT INTO upload_chunks VALUES ($1, $2, $3)")
            .await?;
        transaction
            .execute(&record, &[&chunk.upload, &chunk.number, &sealed])
            .await?;
        Ok(())
    }

    /// Commits a chunk whose outcomes are recorded.
    pub(crate) async fn commit_chunk(
        &self,
        transaction: Transaction<'_>,
        chunk: Chunk<'_>,
        rows: usize,
    ) -> Result<(), Error> {
        let subject = format!("{} chunk {}, {rows} rows", chunk.upload, chunk.number);
        self.commit(
            transaction,
            chunk.state,
            Entry::new(chunk.caller, "upload.chunk").about(subject),
        )
        .await
    }

    /// The one way in which a write to a shard ends, so that none is without its audit entry.
    pub(crate) async fn commit(
        &self,
        transaction: Transaction<'_>,
        state: State,
        entry: Entry,
    ) -> Result<(), Error> {
        self.audit.record(&transaction, entry).await?;
        transaction.commit().await?;
        self.log.committed(state);
        Ok(())
    }
}
