//! A shard's outbox: appending to it, giving its rows positions, reading and pruning it.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use panjika_model::State;
use panjika_router::Redis;
use panjika_router::{Client, Error, Shards, Transaction};
use prost::Message;
use serde::{Deserialize, Serialize};

use crate::event::{Change, ChangeBatch};
use crate::notifier::CommitNotifier;

/// Well under Kafka's limit of 1 MB for a message.
const BATCH_BYTES: usize = 256 * 1024;
/// What precedes each change in an encoded [`ChangeBatch`]: field 5, which has a length.
const CHANGE_KEY: u8 = 5 << 3 | 2;
/// The most that one read returns, but for its last batch.
const READ_BYTES: i64 = 4 * 1024 * 1024;

/// One outbox row that has its position.
#[derive(Clone, Debug)]
pub struct Batch {
    pub position: i64,
    pub written_at: DateTime<Utc>,
    /// An encoded [`ChangeBatch`].
    pub payload: Vec<u8>,
}

impl Batch {
    pub fn changes(&self) -> Result<Vec<Change>, prost::DecodeError> {
        Ok(ChangeBatch::decode(self.payload.as_slice())?.changes)
    }
}

/// Where a shard's log stood at a time of the shard's own clock.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Mark {
    pub position: i64,
    pub at: DateTime<Utc>,
}

/// Appends events in the transaction that writes their records. The writer must already hold
/// those records' locks, so that one record's events get ids in the order of its versions.
pub async fn append(
    transaction: &Transaction<'_>,
    changes: impl Iterator<Item = Change>,
) -> Result<(), Error> {
    let mut events = Events::default();
    changes.for_each(|change| events.push(&change));
    events.append(transaction).await
}

/// Events that are ready to append.
#[derive(Default)]
pub struct Events(Vec<Vec<u8>>);

impl Events {
    pub fn push(&mut self, change: &Change) {
        if self.0.last().is_none_or(|last| last.len() >= BATCH_BYTES) {
            self.0.push(Vec::new());
        }
        let payload = self.0.last_mut().expect("pushed above");
        payload.push(CHANGE_KEY);
        change
            .encode_length_delimited(payload)
            .expect("a Vec has room");
    }

    /// The writer must already hold the records' locks, as for [`append`].
    pub async fn append(self, transaction: &Transaction<'_>) -> Result<(), Error> {
        // One at a time, as Postgres would copy an array of them several times over.
        for payload in self.0 {
            let insert = transaction
                .prepare_cached("INSERT INTO outbox (changes) VALUES ($1)")
                .await?;
            transaction.execute(&insert, &[&payload]).await?;
        }
        Ok(())
    }
}

/// The last position given, and the batches that have none yet. The snapshot's records reflect
/// exactly the batches up to that position and these.
pub async fn pending(snapshot: &Transaction<'_>) -> Result<(i64, Vec<Batch>), Error> {
    let stamped = snapshot
        .query_one("SELECT stamped FROM change_log", &[])
        .await?
        .try_get("stamped")?;
    let rows = snapshot
        .query(
            "SELECT 0::bigint AS position, created_at, changes FROM outbox WHERE position IS NULL",
            &[],
        )
        .await?;
    Ok((stamped, rows.iter().map(batch).collect::<Result<_, _>>()?))
}

/// Empties a restored shard's log, and advances its position to the time in microseconds, which is
/// past any that it has had. Consumers then see a gap, and never a position twice.
pub async fn advance_position(restored: &tokio_postgres::Client) -> Result<(), Error> {
    let advance = "DELETE FROM outbox;
                UPDATE change_log SET stamped = greatest(stamped + 1, (extract(epoch FROM now()) * 1e6)::bigint);
                UPDATE change_log SET published = stamped, relay = NULL, relay_until = '-infinity'";
    Ok(restored.batch_execute(advance).await?)
}

pub(crate) fn batch(row: &tokio_postgres::Row) -> Result<Batch, Error> {
    Ok(Batch {
        position: row.try_get("position")?,
        written_at: row.try_get("created_at")?,
        payload: row.try_get("changes")?,
    })
}

/// Gives positions to the committed batches that have none.
pub(crate) async fn stamp(shard: &Client) -> Result<(), Error> {
    Ok(shard.batch_execute(include_str!("stamp.sql")).await?)
}

pub(crate) async fn read(shard: &Client, after: i64) -> Result<Vec<Batch>, Error> {
    let read = shard.prepare_cached(include_str!("read.sql")).await?;
    shard
        .query(&read, &[&after, &READ_BYTES])
        .await?
        .iter()
        .map(batch)
        .collect()
}

/// Every shard's log, and the notifier that tells the relays of a new commit.
#[derive(Clone)]
pub struct ChangeLog {
    pub(crate) shards: Shards,
    pub(crate) notifier: Arc<CommitNotifier>,
}

impl ChangeLog {
    pub fn new(shards: Shards, redis: Redis) -> Self {
        Self {
            shards,
            notifier: Arc::new(CommitNotifier::new(redis)),
        }
    }

    /// Wakes the relay. This only cuts latency, as the relay also polls.
    pub fn notify_commit(&self, state: State) {
        self.notifier.notify(state);
    }

    /// Tells other processes' relays of this one's commits, for ever.
    pub async fn announce(&self) {
        self.notifier.announce().await;
    }

    /// Gives positions to all that is committed, and returns the last.
    pub async fn head(&self, state: State) -> Result<i64, Error> {
        let shard = self.shards.background(state).await?;
        // Nearly always the relay has given them already, and this spares a commit.
        let settled = "SELECT stamped FROM change_log WHERE NOT EXISTS (SELECT FROM outbox WHERE position IS NULL)";
        if let Some(row) = shard
            .query_opt(&shard.prepare_cached(settled).await?, &[])
            .await?
        {
            return Ok(row.try_get("stamped")?);
        }
        stamp(&shard).await?;
        Ok(shard
            .query_one("SELECT stamped FROM change_log", &[])
            .await?
            .try_get("stamped")?)
    }

    /// The head, and the time just before it was read.
    pub async fn mark(&self, state: State) -> Result<Mark, Error> {
        let shard = self.shards.background(state).await?;
        let at = shard.query_one("SELECT now()", &[]).await?.try_get("now")?;
        drop(shard);
        let position = self.head(state).await?;
        Ok(Mark { position, at })
    }

    /// Whether the shard has been replaced since the mark. Only [`advance_position`] takes a
    /// position as far as the time in microseconds.
    pub async fn is_restored_since(&self, state: State, mark: Mark) -> Result<bool, Error> {
        let head = self.head(state).await?;
        let has_jumped = (mark.position + 1..=head).contains(&mark.at.timestamp_micros());
        Ok(has_jumped || head < mark.position)
    }

    /// The last position that a relay has handed on.
    pub async fn published(&self, state: State) -> Result<i64, Error> {
        let shard = self.shards.interactive(state).await?;
        Ok(shard
            .query_one("SELECT published FROM change_log", &[])
            .await?
            .try_get("published")?)
    }

    /// Some of the batches that directly follow `after`. Empty if there is none, or it was pruned.
    pub async fn following(&self, state: State, after: i64) -> Result<Vec<Batch>, Error> {
        let batches = read(&*self.shards.background(state).await?, after).await?;
        let unbroken = batches
            .into_iter()
            .zip(after + 1..)
            .take_while(|(batch, expected)| batch.position == *expected);
        Ok(unbroken.map(|(batch, _)| batch).collect())
    }

    /// Deletes published batches that are older than `retention`.
    pub async fn prune(&self, state: State, retention: Duration) -> Result<u64, Error> {
        let prune = "DELETE FROM outbox
                     WHERE position <= (SELECT published FROM change_log)
                       AND created_at < now() - make_interval(secs => $1)";
        Ok(self
            .shards
            .background(state)
            .await?
            .execute(prune, &[&retention.as_secs_f64()])
            .await?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::District;
    use crate::event::change::Record;

    #[test]
    fn events_are_cut_into_batches_that_the_schema_would_write() {
        let change = |version: i32| Change {
            version,
            record: Some(Record::District(District {
                district_code: "0925".into(),
                name: "x".repeat(version as usize),
            })),
        };
        let mut events = Events::default();
        let changes = Vec::from_iter((0..1200).map(change));
        changes.iter().for_each(|change| events.push(change));
        let lengths = Vec::from_iter(events.0.iter().map(|payload| payload.len() / 10_000));
        assert_eq!(lengths, [26, 26, 21]);
        let whole = ChangeBatch {
            changes,
            ..ChangeBatch::default()
        };
        assert_eq!(events.0.concat(), whole.encode_to_vec());
    }
}
