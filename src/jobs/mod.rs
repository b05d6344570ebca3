//! The work that goes on in the background beside the roles: finishing, chaining and pruning.

use std::time::Duration;

use anyhow::Result;
use futures_util::future::{join, join_all};
use panjika_model::State;
use panjika_router::Database;
use tokio::time::sleep;

use crate::system::System;

const RESUME_EVERY: Duration = Duration::from_secs(2);
const TEND_EVERY: Duration = Duration::from_secs(30);
const PRUNE_EVERY: Duration = Duration::from_secs(600);
/// How long an idempotency key, or a chunk's outcome on its shard, is remembered.
const REPEATS_WITHIN: Duration = Duration::from_secs(7 * 24 * 3600);

/// Finishes moves and erasures that were left under way, and chains the audit entries of writes.
pub(crate) async fn resume(system: &System) {
    let app = &system.app;
    let tend = |database: Database| async move {
        let mut turns = database.turns(RESUME_EVERY);
        loop {
            // Also before the first look, or a start would open two connections to each shard at once.
            turns.tick().await;
            let resumed = match database {
                Database::Shard(state) => app.registry.resume_moves(state).await,
                Database::National => app.registry.resume_erasures().await,
            };
            if let Err(error) = app
                .audit
                .chain_writes(database)
                .await
                .map_err(Into::into)
                .and(resumed)
            {
                tracing::debug!(%database, %error, "cannot look for unfinished work");
            }
        }
    };
    join_all(Database::all().map(tend)).await;
}

/// Finishes teachers' moves, and sends the days of meals that are due. Neither is urgent.
pub(crate) async fn tend_services(System { app, .. }: &System) {
    let moves = join_all(State::all().map(|state| async move {
        let mut turns = Database::Shard(state).turns(TEND_EVERY);
        loop {
            turns.tick().await;
            if let Err(error) = app.registry.resume_teacher_moves(state).await {
                tracing::debug!(%state, %error, "a teacher's move must wait");
            }
        }
    }));
    let meals = async {
        loop {
            if let Err(error) = app.uploads.export_meals().await {
                tracing::warn!(%error, "could not export meals");
            }
            sleep(TEND_EVERY).await;
        }
    };
    join(moves, meals).await;
}

/// Deletes whatever has been kept for long enough.
pub(crate) async fn prune(system: &System) {
    loop {
        for database in Database::all() {
            if let Err(error) = prune_one(system, database).await {
                tracing::warn!(%database, %error, "could not prune");
            }
        }
        sleep(PRUNE_EVERY).await;
    }
}

async fn prune_one(
    System {
        app, config, log, ..
    }: &System,
    database: Database,
) -> Result<()> {
    let hours = |hours: u32| Duration::from_secs(u64::from(hours) * 3600);
    match database {
        Database::National => {
            app.uploads
                .expire(hours(config.upload_retention_days) * 24)
                .await?
        }
        Database::Shard(state) => {
            log.prune(state, hours(config.stream.retention_hours))
                .await?;
            app.registry.forget_previews(state).await?;
            app.registry
                .forget_older_than(state, REPEATS_WITHIN)
                .await?;
        }
    }
    app.audit.expire(database, chrono::Utc::now()).await?;
    Ok(())
}
