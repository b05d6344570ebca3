//! How far behind each state's shard a consumer is.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use chrono::{DateTime, Utc};
use futures_util::future::join_all;
use panjika_model::State;
use panjika_router::{Columns, Database, Error, Shards};
use serde::Serialize;

/// Dashboards wait for this answer, so a silent shard is given up on early.
const TIMEOUT: Duration = Duration::from_millis(750);

#[derive(Clone, Debug, Serialize)]
pub struct Lag {
    /// Batches that the consumer has not applied. `None` when the shard did not answer.
    pub batches: Option<i64>,
    /// Those of them that the relay has not published.
    pub unpublished: Option<i64>,
    /// The age of the oldest of them.
    pub seconds: Option<f64>,
    /// The consumer has applied the changes made before this time.
    pub as_of: Option<DateTime<Utc>>,
}

pub async fn lag(
    shards: &Shards,
    consumer: &str,
    states: impl Iterator<Item = State>,
) -> Result<BTreeMap<State, Lag>, Error> {
    let states: Vec<State> = states.collect();
    let national = shards.interactive(Database::National).await?;
    let read = national
        .prepare_cached(
            "SELECT state, position, written_at FROM consumer_positions WHERE consumer = $1",
        )
        .await?;
    let mut applied: HashMap<State, (i64, Option<DateTime<Utc>>)> = HashMap::new();
    for row in national.query(&read, &[&consumer]).await? {
        applied.insert(
            row.parsed("state")?,
            (row.try_get("position")?, row.try_get("written_at")?),
        );
    }
    drop(national);
    let measure = |state: State| {
        let (position, as_of) = applied.get(&state).copied().unwrap_or_default();
        async move {
            match tokio::time::timeout(TIMEOUT, behind(shards, state, position, as_of)).await {
                Ok(Ok(lag)) => (state, lag),
                _ => (
                    state,
                    Lag {
                        batches: None,
                        unpublished: None,
                        seconds: None,
                        as_of,
                    },
                ),
            }
        }
    };
    Ok(join_all(states.into_iter().map(measure))
        .await
        .into_iter()
        .collect())
}

async fn behind(
    shards: &Shards,
    state: State,
    position: i64,
    applied_at: Option<DateTime<Utc>>,
) -> Result<Lag, Error> {
    let shard = shards.interactive(state).await?;
    let row = shard
        .query_one(
            &shard.prepare_cached(include_str!("lag.sql")).await?,
            &[&position],
        )
        .await?;
    let (batches, now): (i64, DateTime<Utc>) = (row.try_get("batches")?, row.try_get("now")?);
    let as_of = if batches > 0 {
        row.try_get::<_, Option<_>>("oldest_at")?.or(applied_at)
    } else {
        Some(now)
    };
    let seconds = as_of.map(|as_of| (now - as_of).as_seconds_f64().max(0.0));
    Ok(Lag {
        batches: Some(batches.max(0)),
        unpublished: row.try_get("unpublished")?,
        seconds,
        as_of,
    })
}

/// How many events each consumer has set aside. Any at all is an alarm.
pub async fn set_aside_counts(shards: &Shards) -> Result<BTreeMap<String, i64>, Error> {
    let national = shards.interactive(Database::National).await?;
    let rows = national
        .query(
            "SELECT consumer, count(*) AS events FROM set_aside GROUP BY consumer",
            &[],
        )
        .await?;
    rows.iter()
        .map(|row| Ok((row.try_get("consumer")?, row.try_get("events")?)))
        .collect()
}
