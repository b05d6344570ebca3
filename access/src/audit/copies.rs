//! Copying to the national database what a shard's log says of callers from other states, as when
//! a school reads a child whose PEN is from elsewhere. The chain's own entry remains the evidence.

use std::collections::BTreeSet;

use chrono::{DateTime, NaiveDate, NaiveTime, Utc};
use panjika_model::State;
use panjika_router::{Columns, Database, Error};
use serde_json::Value;
use tokio_postgres::Row;
use tokio_postgres::types::Json;
use uuid::Builder;

use super::Audit;

const BATCH: usize = 500;

/// A point on a chain. Its time only spares the partitions of earlier months.
#[derive(Clone, Copy, Default)]
struct Point {
    position: i64,
    chained_at: Option<DateTime<Utc>>,
}

impl Point {
    fn from_row(row: &Row) -> Result<Self, Error> {
        Ok(Self {
            position: row.try_get("position")?,
            chained_at: row.try_get("chained_at")?,
        })
    }
}

impl Audit {
    /// The states whose entries cannot yet be read from the copies.
    pub(super) async fn not_yet_copied(&self) -> Result<BTreeSet<State>, Error> {
        let national = self.shards.interactive(Database::National).await?;
        let copied = "SELECT state FROM audit_copied WHERE caught_up";
        let mut states = BTreeSet::from_iter(State::all());
        for row in national.query(copied, &[]).await? {
            states.remove(&row.parsed("state")?);
        }
        Ok(states)
    }

    /// Copies what a shard has chained since the last time.
    pub async fn copy_from(&self, state: State) -> Result<(), Error> {
        let national = self.shards.interactive(Database::National).await?;
        let copied = "SELECT position, chained_at, caught_up FROM audit_copied WHERE state = $1";
        let copied = national.prepare_cached(copied).await?;
        let copied = national.query_opt(&copied, &[&state.as_str()]).await?;
        drop(national);
        let caught_up = copied.as_ref().is_some_and(|row| row.get("caught_up"));
        if !caught_up && !self.shards.has_indexes(state.into()).await? {
            return Ok(());
        }
        let copied = copied.as_ref().map(Point::from_row).transpose()?;
        let mut from = copied.unwrap_or_default();
        let shard = self.shards.interactive(state).await?;
        let head = "SELECT position, chained_at FROM audit_head";
        let head = shard.prepare_cached(head).await?;
        let head = Point::from_row(&shard.query_one(&head, &[]).await?)?;
        drop(shard);
        if caught_up && from.position == head.position {
            return Ok(());
        }
        // The shard has gone back to a backup.
        if from.position > head.position {
            from = Point::default();
        }
        while let Some(reached) = self.copy_batch(state, from, head).await? {
            from = reached;
        }
        Ok(())
    }

    /// Returns the point that it reached, if that is short of the head.
    async fn copy_batch(
        &self,
        state: State,
        from: Point,
        head: Point,
    ) -> Result<Option<Point>, Error> {
        let read = format!(
            "SELECT position, chained_at, to_jsonb(audit_log) AS entry FROM audit_log
             WHERE state <> '{state}' AND position > $1 AND chained_at >= coalesce($2::timestamptz, '-infinity')
             ORDER BY position LIMIT {BATCH}"
        );
        let rows = self
            .shards
            .query_in_order(state, &read, &[&from.position, &from.chained_at])
            .await?;
        let short_of_head = rows.get(BATCH - 1).map(Point::from_row).transpose()?;
        let reached = short_of_head.unwrap_or(head);
        let entries: Vec<Value> = rows.iter().map(|row| row.get("entry")).collect();
        let save = "WITH copies AS (
                        INSERT INTO audit_copies SELECT * FROM jsonb_populate_recordset(NULL::audit_copies, $1) ON CONFLICT DO NOTHING
                    )
                    INSERT INTO audit_copied AS known VALUES ($2, $3, $4, $5)
                    ON CONFLICT (state) DO UPDATE SET position = $3, chained_at = $4, caught_up = known.caught_up OR $5";
        let national = self.shards.background(Database::National).await?;
        national
            .execute(
                save,
                &[
                    &Json(entries),
                    &state.as_str(),
                    &reached.position,
                    &reached.chained_at,
                    &short_of_head.is_none(),
                ],
            )
            .await?;
        Ok(short_of_head)
    }

    /// Has a restored shard's log copied from its start, since its positions will be used again.
    pub(super) async fn restart_copies(&self, state: State) -> Result<(), Error> {
        let national = self.shards.background(Database::National).await?;
        let forget = "DELETE FROM audit_copied WHERE state = $1";
        national.execute(forget, &[&state.as_str()]).await?;
        Ok(())
    }

    /// Deletes the copies of entries made before `day`. An id begins with its time.
    pub(super) async fn expire_copies(&self, day: NaiveDate) -> Result<(), Error> {
        let millis = day.and_time(NaiveTime::MIN).and_utc().timestamp_millis();
        let first_kept = Builder::from_unix_timestamp_millis(millis as u64, &[0; 10]).into_uuid();
        let expire = "DELETE FROM audit_copies WHERE id = ANY(array(SELECT id FROM audit_copies WHERE id < $1 ORDER BY id LIMIT 10000))";
        let national = || self.shards.background(Database::National);
        while national().await?.execute(expire, &[&first_kept]).await? > 0 {}
        Ok(())
    }
}
