//! A shard's outbox: appending to it, giving its rows positions, reading and pruning it.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use panjika_model::State;
use panjika_pen::Redis;
use panjika_router::{Client, Error, Shards, Transaction};
use prost::Message;

use crate::bells::Bells;
use crate::event::{Change, ChangeBatch};

/// Well under Kafka's limit of 1 MB for a message.
const BATCH_BYTES: usize = 256 * 1024;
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

/// Appends events in the transaction that writes their records. The writer must already hold
/// those records' locks, so that one record's events get ids in the order of its versions.
pub async fn append(
    transaction: &Transaction<'_>,
    changes: impl Iterator<Item = Change>,
) -> Result<(), Error> {
    Events::encode(changes).append(transaction).await
}

/// Events that are ready to append.
pub struct Events(Vec<Vec<u8>>);

impl Events {
    pub fn encode(changes: impl Iterator<Item = Change>) -> Self {
        let mut payloads: Vec<Vec<u8>> = Vec::new();
        for change in changes {
            if payloads
                .last()
                .is_none_or(|payload| payload.len() >= BATCH_BYTES)
            {
                payloads.push(Vec::new());
            }
            // Encoded messages that are joined end to end decode as one, with their lists joined.
            let one = ChangeBatch {
                changes: vec![change],
                ..ChangeBatch::default()
            };
            one.encode(payloads.last_mut().expect("pushed above"))
                .expect("a Vec has room");
        }
        Self(payloads)
    }

    /// On the terms of [`append`].
    pub async fn append(self, transaction: &Transaction<'_>) -> Result<(), Error> {
        if !self.0.is_empty() {
            let insert = transaction
                .prepare_cached("INSERT INTO outbox (changes) SELECT unnest($1::bytea[])")
                .await?;
            transaction.execute(&insert, &[&self.0]).await?;
        }
        Ok(())
    }
}

/// In a snapshot: the last position given, and the batches that have none yet. The snapshot's
/// records are the outcome of exactly these two.
pub async fn pending(snapshot: &Transaction<'_>) -> Result<(i64, Vec<Batch>), Error> {
    let stamped = snapshot
        .query_one("SELECT stamped FROM change_log", &[])
        .await?
        .try_get(0)?;
    let rows = snapshot
        .query(
            "SELECT 0::bigint, created_at, changes FROM outbox WHERE position IS NULL",
            &[],
        )
        .await?;
    Ok((stamped, rows.iter().map(batch).collect::<Result<_, _>>()?))
}

/// Empties a restored shard's log, and takes its position past any that it has ever had, by
/// counting from the time in microseconds. Consumers then see a gap, and never a position twice.
pub async fn leap(restored: &tokio_postgres::Client) -> Result<(), Error> {
    let leap = "DELETE FROM outbox;
                UPDATE change_log SET stamped = greatest(stamped + 1, (extract(epoch FROM now()) * 1e6)::bigint);
                UPDATE change_log SET published = stamped, relay = NULL, relay_until = '-infinity'";
    Ok(restored.batch_execute(leap).await?)
}

fn batch(row: &tokio_postgres::Row) -> Result<Batch, Error> {
    Ok(Batch {
        position: row.try_get(0)?,
        written_at: row.try_get(1)?,
        payload: row.try_get(2)?,
    })
}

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

/// Every shard's log, and the bells that tell the relays of a new commit.
#[derive(Clone)]
pub struct ChangeLog {
    pub(crate) shards: Shards,
    pub(crate) bells: Arc<Bells>,
}

impl ChangeLog {
    pub fn new(shards: Shards, redis: Redis) -> Self {
        Self {
            shards,
            bells: Arc::new(Bells::new(redis)),
        }
    }

    /// Only saves time: the relay also polls.
    pub fn committed(&self, state: State) {
        self.bells.ring(state);
    }

    /// Tells other processes' relays of this one's commits, for ever.
    pub async fn announce(&self) {
        self.bells.announce().await;
    }

    /// Gives positions to all that is committed, and returns the last.
    pub async fn head(&self, state: State) -> Result<i64, Error> {
        let shard = self.shards.patient(state).await?;
        stamp(&shard).await?;
        Ok(shard
            .query_one("SELECT stamped FROM change_log", &[])
            .await?
            .try_get(0)?)
    }

    /// The last position that a relay has handed on.
    pub async fn published(&self, state: State) -> Result<i64, Error> {
        let shard = self.shards.quick(state).await?;
        Ok(shard
            .query_one("SELECT published FROM change_log", &[])
            .await?
            .try_get(0)?)
    }

    /// Some of the batches that directly follow `after`. Empty if there is none, or it was pruned.
    pub async fn following(&self, state: State, after: i64) -> Result<Vec<Batch>, Error> {
        let batches = read(&*self.shards.patient(state).await?, after).await?;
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
            .patient(state)
            .await?
            .execute(prune, &[&retention.as_secs_f64()])
            .await?)
    }
}
