//! Delivery to a consumer, over any transport: each position once, in order, with no gap.

use std::collections::VecDeque;

use panjika_model::State;
use panjika_router::{Database, Shards, Transaction};
use prost::Message;

use crate::event::Change;
use crate::{Batch, ChangeLog, Error, Sink};

pub trait Consumer: Sync {
    const NAME: &str;

    /// Applies `batches`, which directly follow position `after`, and records it with [`advance`].
    fn apply(
        &self,
        state: State,
        after: i64,
        batches: &[Batch],
    ) -> impl Future<Output = Result<(), Error>> + Send;

    /// Derives the state afresh from its shard's records, and moves the position to match.
    fn rebuild(&self, state: State) -> impl Future<Output = Result<(), Error>> + Send;
}

/// A dead letter: an event that can never be applied, kept for an operator to read.
pub struct SetAside {
    location: String,
    reason: String,
    payload: Vec<u8>,
}

impl SetAside {
    pub fn change(position: i64, index: usize, change: &Change, reason: String) -> Self {
        Self {
            location: format!("position {position}, change {index}"),
            reason,
            payload: change.encode_to_vec(),
        }
    }

    pub(crate) fn message(location: String, payload: &[u8], reason: String) -> Self {
        Self {
            location,
            reason,
            payload: payload.to_vec(),
        }
    }

    /// The batch's changes; or none, with the batch added to `aside`, if it cannot be decoded.
    pub fn decode(batch: &Batch, aside: &mut Vec<Self>) -> Vec<Change> {
        batch.changes().unwrap_or_else(|error| {
            aside.push(Self::message(
                format!("position {}", batch.position),
                &batch.payload,
                error.to_string(),
            ));
            Vec::new()
        })
    }

    pub(crate) async fn record(
        &self,
        national: &tokio_postgres::Client,
        consumer: &str,
        state: State,
    ) -> Result<(), Error> {
        let Self {
            location,
            reason,
            payload,
        } = self;
        tracing::error!(consumer, %state, place = location, reason, "an event can never be applied and is set aside");
        let insert = "INSERT INTO set_aside VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING";
        national
            .execute(
                insert,
                &[&consumer, &state.as_str(), location, reason, payload],
            )
            .await?;
        Ok(())
    }
}

/// Returns the consumer's position, and keeps others from moving it until the transaction ends.
pub async fn lock_position(
    national: &Transaction<'_>,
    consumer: &str,
    state: State,
) -> Result<i64, Error> {
    let lock =
        "INSERT INTO consumer_positions AS known (consumer, state, position) VALUES ($1, $2, 0)
                ON CONFLICT (consumer, state) DO UPDATE SET position = known.position
                RETURNING position";
    let lock = national.prepare_cached(lock).await?;
    Ok(national
        .query_one(&lock, &[&consumer, &state.as_str()])
        .await?
        .try_get("position")?)
}

/// Moves a position that [`lock_position`] has locked, and records what was set aside on the way.
pub async fn advance(
    national: &Transaction<'_>,
    consumer: &str,
    state: State,
    (position, written_at): (i64, chrono::DateTime<chrono::Utc>),
    aside: &[SetAside],
) -> Result<(), Error> {
    for event in aside {
        event.record(national.client(), consumer, state).await?;
    }
    let advance = "UPDATE consumer_positions SET position = $3, written_at = $4 WHERE consumer = $1 AND state = $2";
    let advance = national.prepare_cached(advance).await?;
    national
        .execute(
            &advance,
            &[&consumer, &state.as_str(), &position, &written_at],
        )
        .await?;
    Ok(())
}

/// The last position that the consumer has applied.
pub async fn position(shards: &Shards, consumer: &str, state: State) -> Result<i64, Error> {
    let national = shards.background(Database::National).await?;
    let read = national
        .prepare_cached(
            "SELECT position FROM consumer_positions WHERE consumer = $1 AND state = $2",
        )
        .await?;
    let row = national
        .query_opt(&read, &[&consumer, &state.as_str()])
        .await?;
    Ok(row.map_or(0, |row| row.get("position")))
}

/// Applies batches as they arrived, which may be repeated, or ahead of the consumer.
pub(crate) async fn deliver<C: Consumer>(
    log: &ChangeLog,
    consumer: &C,
    state: State,
    batches: Vec<Batch>,
) -> Result<(), Error> {
    let mut waiting = VecDeque::from(batches);
    while !waiting.is_empty() {
        let after = position(&log.shards, C::NAME, state).await?;
        let mut run = Vec::new();
        while let Some(batch) =
            waiting.pop_front_if(|batch| batch.position <= after + run.len() as i64 + 1)
        {
            if batch.position > after + run.len() as i64 {
                run.push(batch);
            }
        }
        if !run.is_empty() {
            consumer.apply(state, after, &run).await?;
        } else if let Some(ahead) = waiting.pop_front() {
            if ahead.position <= log.head(state).await? {
                catch_up(log, consumer, state, ahead.position).await?;
            } else {
                let location = format!("position {}", ahead.position);
                let stray = SetAside::message(
                    location,
                    &ahead.payload,
                    "the shard has no such position".into(),
                );
                let national = log.shards.background(Database::National).await?;
                stray.record(&national, C::NAME, state).await?;
            }
        }
    }
    Ok(())
}

/// Brings a consumer to `target` from the shard: from its outbox, or failing that its records.
pub async fn catch_up<C: Consumer>(
    log: &ChangeLog,
    consumer: &C,
    state: State,
    target: i64,
) -> Result<(), Error> {
    loop {
        let after = position(&log.shards, C::NAME, state).await?;
        if after >= target {
            return Ok(());
        }
        let batches = log.following(state, after).await?;
        if batches.is_empty() {
            tracing::warn!(consumer = C::NAME, %state, after, "missed changes are pruned; rebuilding the state");
            return consumer.rebuild(state).await;
        }
        tracing::warn!(consumer = C::NAME, %state, after, "filling a gap from the shard's outbox");
        consumer.apply(state, after, &batches).await?;
    }
}

/// Returns once the consumer has reached `target`. If its own process does not get there soon,
/// this one does the work, which may lose a race with it and is then tried again.
pub async fn wait_for<C: Consumer>(
    log: &ChangeLog,
    consumer: &C,
    state: State,
    target: i64,
) -> Result<(), Error> {
    let mut outcome = Ok(());
    for _ in 0..3 {
        for _ in 0..100 {
            if position(&log.shards, C::NAME, state).await? >= target {
                return Ok(());
            }
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        }
        outcome = catch_up(log, consumer, state, target).await;
    }
    outcome
}

/// The small profile's sink: the relay hands batches straight to a consumer.
pub struct Direct<'a, C>(pub &'a ChangeLog, pub &'a C);

impl<C: Consumer> Sink for Direct<'_, C> {
    async fn publish(&self, state: State, batches: Vec<Batch>) -> Result<(), Error> {
        deliver(self.0, self.1, state, batches).await
    }
}
