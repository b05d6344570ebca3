//! Copying a transfer to the shard of its destination, when that is in another state.
//!
//! Triggers queue each change in the transaction that makes it. The request sends its own changes at
//! once, and a job sends what is left. The original is the truth, and every decision is made on it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use futures_util::future::join_all;
use panjika_model::transfer::TransferStatus;
use panjika_model::{DistrictCode, Pen, SchoolCode, State, Status};
use panjika_router::Columns;
use serde_json::Value;
use tokio_postgres::Row;
use tokio_postgres::types::Json;
use uuid::Uuid;

use super::list::LISTED;
use super::{Transfer, TransferId};
use crate::{Error, Transfers};

pub(super) const BATCH: i64 = 500;
/// How long a request waits for its copies before it leaves them to the job.
const PATIENCE: Duration = Duration::from_secs(1);
const LONG: Duration = Duration::from_secs(3600);

/// A queued transfer, as it is now.
pub(super) struct Unsent {
    pub(super) id: TransferId,
    pub(super) pen: Pen,
    pub(super) status: TransferStatus,
    pub(super) from: SchoolCode,
    pub(super) to: Option<(SchoolCode, DistrictCode)>,
    /// The child's status, if the record is on the transfer's shard.
    pub(super) child: Option<Status>,
    /// Its columns, but for the reason for leaving, which stays with the old school.
    pub(super) columns: Value,
    /// The states that it is or was for.
    destinations: BTreeSet<State>,
    tickets: Vec<i64>,
}

impl Unsent {
    fn from_row(row: &Row) -> Result<Self, Error> {
        let from: SchoolCode = row.parsed("from_school")?;
        let destinations: Json<Vec<SchoolCode>> = row.try_get("destinations")?;
        Ok(Self {
            id: TransferId(from.state(), row.try_get("id")?),
            pen: row.parsed("pen")?,
            status: row.try_get::<_, Json<_>>("status")?.0,
            from,
            to: row
                .parsed_or_null("to_school")?
                .zip(row.parsed_or_null("to_district")?),
            child: row.parsed_or_null("child")?,
            columns: row.try_get("columns")?,
            destinations: destinations.0.iter().map(|code| code.state()).collect(),
            tickets: row.try_get("tickets")?,
        })
    }
}

impl Transfers<'_> {
    /// Sends the changes to the transfers of a child who has just been asked for or decided on.
    pub(super) async fn send_copies_of(self, transfer: &Transfer) {
        let send = async {
            let queued = "SELECT array(SELECT id FROM transfers JOIN unsent_transfers ON transfer_id = id WHERE pen = $1) AS ids";
            let shard = self.shards.interactive(transfer.id.0).await?;
            let queued = shard.query_one(queued, &[&transfer.pen.as_str()]).await?;
            drop(shard);
            let ids: Vec<Uuid> = queued.try_get("ids")?;
            self.send(transfer.id.0, &ids).await
        };
        if !matches!(
            tokio::time::timeout(PATIENCE, Box::pin(send)).await,
            Ok(Ok(()))
        ) {
            tracing::warn!(transfer = %transfer.id, "a transfer's copy must wait");
        }
    }

    /// Sends all that a state has queued. Tries all of it, and returns the first failure.
    pub async fn send_copies(self, state: State) -> Result<(), Error> {
        // A cheap check first: this is polled all day, and there is nearly always nothing.
        let any = "(SELECT FROM unsent_transfers LIMIT 1) UNION ALL (SELECT FROM unsent_school_changes LIMIT 1)";
        let shard = self.shards.interactive(state).await?;
        let any = shard.query(&shard.prepare_cached(any).await?, &[]).await?;
        drop(shard);
        if any.is_empty() {
            return Ok(());
        }
        let mut outcome = self.send_school_changes(state).await;
        let next = "SELECT array(SELECT DISTINCT transfer_id FROM unsent_transfers
                                 WHERE transfer_id > $1 ORDER BY transfer_id LIMIT $2) AS ids";
        let mut after = Uuid::nil();
        loop {
            let shard = self.shards.interactive(state).await?;
            let row = shard.query_one(next, &[&after, &BATCH]).await?;
            drop(shard);
            let ids: Vec<Uuid> = row.try_get("ids")?;
            let Some(&last) = ids.last() else {
                return outcome;
            };
            after = last;
            outcome = outcome.and(self.send(state, &ids).await);
        }
    }

    /// Sends those of `ids` that are queued, and again if that changes one.
    async fn send(self, source: State, ids: &[Uuid]) -> Result<(), Error> {
        let mut changed = !ids.is_empty();
        while changed {
            let query = format!(include_str!("unsent.sql"), listed = LISTED);
            let shard = self.shards.interactive(source).await?;
            let rows = shard.query(&query, &[&ids]).await?;
            drop(shard);
            let batch: Vec<Unsent> = rows
                .iter()
                .map(Unsent::from_row)
                .collect::<Result<_, _>>()?;
            changed = self.send_batch(source, &batch).await?;
        }
        Ok(())
    }

    /// Returns whether it changed an original. One state's outage holds up no other's copies.
    async fn send_batch(self, source: State, batch: &[Unsent]) -> Result<bool, Error> {
        let mut by_state = BTreeMap::<State, Vec<&Unsent>>::new();
        for transfer in batch {
            for &state in &transfer.destinations {
                by_state.entry(state).or_default().push(transfer);
            }
        }
        let mut sending = Vec::new();
        for (&state, transfers) in &by_state {
            sending.push(self.send_to(source, state, transfers));
        }
        let mut outcomes = join_all(sending).await;
        let failed = by_state.keys().zip(&outcomes);
        let failed =
            BTreeSet::from_iter(failed.filter_map(|(state, sent)| sent.is_err().then_some(*state)));

        let mut done: Vec<i64> = Vec::new();
        for transfer in batch {
            let mut is_done = transfer.destinations.is_disjoint(&failed);
            let has_gone = transfer.child.is_none_or(|child| child == Status::Moving);
            if transfer.status == TransferStatus::Requested && has_gone {
                // Closing it queues it again. Until then it waits.
                is_done = false;
                outcomes.push(self.follow_child(transfer).await);
            }
            if is_done {
                done.extend(&transfer.tickets);
            }
        }
        let ids = Vec::from_iter(batch.iter().map(|transfer| transfer.id.1));
        let forget =
            "DELETE FROM unsent_transfers WHERE transfer_id = ANY($1) AND ticket = ANY($2)";
        let shard = self.shards.interactive(source).await?;
        shard.execute(forget, &[&ids, &done]).await?;
        let changed: Vec<bool> = outcomes.into_iter().collect::<Result<_, _>>()?;
        Ok(changed.contains(&true))
    }

    /// Returns whether it changed an original.
    async fn send_to(
        self,
        source: State,
        destination: State,
        transfers: &[&Unsent],
    ) -> Result<bool, Error> {
        if destination != source {
            let copies = Vec::from_iter(transfers.iter().map(|transfer| &transfer.columns));
            let shard = self.shards.interactive(destination).await?;
            let save = include_str!("save_copies.sql");
            shard
                .execute(save, &[&Json(copies), &destination.prefixes()])
                .await?;
        }
        // After the copies are saved: a school that changes later than this finds them itself.
        self.follow_destinations(source, destination, transfers)
            .await
    }

    /// Makes again every copy that is on one of the `restored` shards, or of a transfer there.
    pub async fn copy_again(self, restored: &[State]) -> Result<(), Error> {
        let prefixes = Vec::from_iter(restored.iter().flat_map(|state| state.prefixes()));
        let forget = "DELETE FROM incoming_transfers WHERE $2 OR left(from_school, 2) = ANY($1)";
        let queue = "INSERT INTO unsent_transfers SELECT id FROM transfers
                     WHERE CASE WHEN $2 THEN left(to_school, 2) <> left(from_school, 2) OR status = 'requested'
                                ELSE left(to_school, 2) = ANY($1) END";
        for statement in [forget, queue] {
            for state in State::all() {
                let shard = self.shards.background(state).await?;
                shard.set_timeout(LONG);
                shard
                    .execute(statement, &[&prefixes, &restored.contains(&state)])
                    .await?;
            }
        }
        for state in State::all() {
            if let Err(error) = self.send_copies(state).await {
                tracing::warn!(%state, %error, "copies of transfers must wait");
            }
        }
        Ok(())
    }
}
