//! The relay: from each shard's outbox to a sink, in order, at least once.
//!
//! Any number of processes may relay. A lease on the shard lets one publish at a time, and no
//! database connection is held while the sink works, so a slow sink cannot starve writers.

use std::time::Duration;

use futures_util::future::{join, join_all};
use panjika_model::State;
use panjika_router::Database;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use uuid::Uuid;

use crate::{Batch, ChangeLog, Error, log};

/// How long a relay that died keeps others out.
const LEASE: Duration = Duration::from_secs(8);
/// Lets a busy shard's commits accumulate, so that one pass publishes several.
const BETWEEN_PASSES: Duration = Duration::from_millis(20);
/// How soon a commit is found that nobody announced, as when its process died or was a command.
const FALLBACK_PERIOD: Duration = Duration::from_secs(5);
const AFTER_FAILURE: Duration = Duration::from_secs(1);

pub trait Sink: Sync {
    /// Returns once every batch is safely with the sink.
    fn publish(
        &self,
        state: State,
        batches: Vec<Batch>,
    ) -> impl Future<Output = Result<(), Error>> + Send;
}

/// Relays every state until `stop`. Commits that other processes announce are noticed within `poll`.
pub async fn relay(log: &ChangeLog, sink: &impl Sink, poll: Duration, stop: &CancellationToken) {
    let id = Uuid::new_v4();
    let fallback_period = poll.max(FALLBACK_PERIOD);
    let states =
        join_all(State::all().map(|state| relay_state(log, sink, state, id, fallback_period)));
    stop.run_until_cancelled(join(states, log.notifier.listen(poll)))
        .await;
}

async fn relay_state(
    log: &ChangeLog,
    sink: &impl Sink,
    state: State,
    id: Uuid,
    fallback_period: Duration,
) {
    let mut failing = false;
    let mut fallback = Database::from(state).staggered_interval(fallback_period);
    loop {
        let outcome = pass(log, sink, state, id).await;
        match (&outcome, failing) {
            (Err(error), false) => {
                tracing::warn!(%state, %error, "changes are waiting in the outbox")
            }
            (Ok(Pass::Published | Pass::Idle), true) => {
                tracing::info!(%state, "changes are flowing again");
                failing = false;
            }
            _ => {}
        }
        failing |= outcome.is_err();
        match outcome {
            Ok(Pass::Published | Pass::LeftToAnother) => sleep(BETWEEN_PASSES).await,
            Ok(Pass::Idle) => tokio::select! {
                _ = fallback.tick() => {}
                () = log.notifier.notified(state) => {}
            },
            Err(_) => sleep(AFTER_FAILURE).await,
        }
    }
}

enum Pass {
    Published,
    /// There was nothing to publish.
    Idle,
    /// Another relay has the lease, and may be failing too.
    LeftToAnother,
}

async fn pass(log: &ChangeLog, sink: &impl Sink, state: State, id: Uuid) -> Result<Pass, Error> {
    let shard = log.shards.background(state).await?;
    let waiting = "SELECT EXISTS (SELECT FROM outbox WHERE position IS NULL) AS unstamped,
                          stamped > published AS unpublished
                   FROM change_log";
    let waiting = shard
        .query_one(&shard.prepare_cached(waiting).await?, &[])
        .await?;
    match (
        waiting.try_get("unstamped")?,
        waiting.try_get("unpublished")?,
    ) {
        (true, _) => log::stamp(&shard).await?,
        (false, true) => {}
        (false, false) => return Ok(Pass::Idle),
    }
    let lease = "UPDATE change_log SET relay = $1, relay_until = now() + make_interval(secs => $2)
                 WHERE relay = $1 OR relay_until < now()
                 RETURNING published";
    let lease = shard.prepare_cached(lease).await?;
    let Some(leased) = shard
        .query_opt(&lease, &[&id, &LEASE.as_secs_f64()])
        .await?
    else {
        return Ok(Pass::LeftToAnother);
    };
    let batches = log::read(&shard, leased.try_get("published")?).await?;
    drop(shard);

    let last = batches.last().map_or(0, |batch| batch.position);
    let outcome = sink.publish(state, batches).await;

    // The lease is given up after a failure too: another process may be able to reach the sink.
    let release = "UPDATE change_log SET published = greatest(published, $2), relay_until = '-infinity' WHERE relay = $1";
    let shard = log.shards.background(state).await?;
    shard
        .execute(
            &shard.prepare_cached(release).await?,
            &[&id, &if outcome.is_ok() { last } else { 0 }],
        )
        .await?;
    outcome.map(|()| Pass::Published)
}
