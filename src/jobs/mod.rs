//! The background jobs. Each but the heartbeat is declared here, and docs/operations.md lists it.

mod failures;
mod heartbeat;
mod runner;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, TryFutureExt};
use panjika_router::Database;
use panjika_services::{Scholarships, Teachers};
use tokio_util::sync::CancellationToken;

use crate::config::Role;
use crate::reconcile;
use crate::system::System;
use failures::Failures;
use runner::{Job, Work};

const HOUR: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(24 * 3600);
/// How long an idempotency key is remembered.
const REPEATS_WITHIN: Duration = Duration::from_secs(7 * 24 * 3600);

#[rustfmt::skip]
const JOBS: [Job<System>; 17] = [
    Job {
        name: "webhooks",
        role: Some(Role::Uploads),
        period: Duration::from_millis(500),
        work: Work::Once(|system| system.app.uploads.deliver_webhooks().err_into().boxed()),
    },
    Job {
        name: "student-moves",
        role: Some(Role::Jobs),
        period: Duration::from_secs(2),
        work: Work::EachState(|system, state| system.app.registry.transfers().resume_moves(state).err_into().boxed()),
    },
    Job {
        name: "erasures",
        role: Some(Role::Jobs),
        period: Duration::from_secs(2),
        work: Work::Once(|system| system.app.uploads.resume_erasures().err_into().boxed()),
    },
    Job {
        name: "intents",
        role: Some(Role::Jobs),
        period: Duration::from_secs(2),
        work: Work::Once(|system| system.app.registry.intents().resume().err_into().boxed()),
    },
    Job {
        name: "erasure-requests",
        role: Some(Role::Jobs),
        period: Duration::from_secs(5),
        work: Work::Once(|system| system.app.registry.privacy().follow_requests().err_into().boxed()),
    },
    Job {
        name: "scholarship-runs",
        role: Some(Role::Jobs),
        period: Duration::from_secs(15),
        work: Work::EachState(|system, state| Scholarships(&system.app.registry).resume_approvals(state).err_into().boxed()),
    },
    Job {
        name: "audit-chain",
        role: Some(Role::Jobs),
        period: Duration::from_secs(2),
        work: Work::EachDatabase(|system, database| system.app.audit.chain_writes(database).err_into().boxed()),
    },
    Job {
        name: "teacher-moves",
        role: Some(Role::Jobs),
        period: Duration::from_secs(30),
        work: Work::EachState(|system, state| Teachers(&system.app.registry).resume_moves(state).err_into().boxed()),
    },
    Job {
        name: "meal-export",
        role: Some(Role::Jobs),
        period: Duration::from_secs(30),
        work: Work::Once(|system| system.app.uploads.export_meals().err_into().boxed()),
    },
    Job {
        name: "leavers",
        role: Some(Role::Jobs),
        period: HOUR,
        work: Work::EachState(|system, state| system.app.registry.years().close_leavers(state).err_into().boxed()),
    },
    Job {
        name: "nightly",
        role: Some(Role::Jobs),
        period: Duration::from_secs(5),
        work: Work::Once(|system| reconcile::run_if_due(system).boxed()),
    },
    Job {
        name: "search-index",
        role: Some(Role::Indexer),
        period: Duration::from_secs(2),
        work: Work::Once(|system| ensure_index(system).boxed()),
    },
    Job {
        name: "prune",
        role: Some(Role::Jobs),
        period: Duration::from_secs(600),
        work: Work::EachDatabaseAndAtStart(|system, database| prune(system, database).boxed()),
    },
    Job {
        name: "transfer-copies",
        role: Some(Role::Jobs),
        period: Duration::from_secs(2),
        work: Work::EachState(|system, state| system.app.registry.transfers().send_copies(state).err_into().boxed()),
    },
    Job {
        name: "audit-copies",
        role: Some(Role::Jobs),
        period: Duration::from_secs(5),
        work: Work::EachState(|system, state| system.app.audit.copy_from(state).err_into().boxed()),
    },
    Job {
        name: "indexes",
        role: Some(Role::Jobs),
        period: Duration::from_secs(60),
        work: Work::EachDatabaseAndAtStart(|system, database| system.app.shards.build_indexes(database).err_into().boxed()),
    },
    Job {
        name: "metrics",
        role: None,
        period: Duration::from_secs(5),
        work: Work::Once(|system| drain_metrics(system).boxed()),
    },
];

/// Sends the first heartbeat, so that `panjika doctor` knows of a process by the time it answers.
/// Returns the future that runs the jobs of this process's roles until `stop`.
pub(crate) async fn start(system: Arc<System>, stop: CancellationToken) -> BoxFuture<'static, ()> {
    let has_role = |job: &Job<System>| job.role.is_none_or(|role| system.config.has_role(role));
    let jobs = Vec::from_iter(JOBS.into_iter().filter(has_role));
    let failures = Failures::default();
    let process = heartbeat::Process::announce(system.clone(), failures.clone()).await;
    Box::pin(async move {
        tokio::join!(
            process.keep_beating(stop.clone()),
            runner::run(jobs, system, failures, stop),
        );
    })
}

/// As the configuration and `--roles` spell it.
pub(crate) fn role_name(role: Role) -> String {
    let value = role.to_possible_value().expect("no role is hidden");
    value.get_name().into()
}

async fn ensure_index(system: &System) -> Result<()> {
    if let (Some(_), Some(indexer)) = (&system.config.kafka, &system.indexer) {
        indexer.ensure_index().await?;
    }
    Ok(())
}

/// Deletes whatever has been kept for long enough.
async fn prune(system: &System, database: Database) -> Result<()> {
    let System {
        app, config, log, ..
    } = system;
    let upload_age = DAY * config.upload_retention_days;
    match database {
        Database::National => {
            app.uploads.expire(upload_age).await?;
            app.shards.forget_dead_processes().await?;
        }
        Database::Shard(state) => {
            log.prune(state, HOUR * config.stream.retention_hours)
                .await?;
            Scholarships(&app.registry).forget_previews(state).await?;
            app.registry
                .forget_older_than(state, REPEATS_WITHIN)
                .await?;
            app.uploads.forget_chunks(state, upload_age).await?;
        }
    }
    app.audit.expire(database, chrono::Utc::now()).await?;
    Ok(())
}

/// Histograms buffer their samples until they are scraped or drained.
async fn drain_metrics(system: &System) -> Result<()> {
    system.app.metrics.run_upkeep();
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn row<C>(job: &Job<C>) -> String {
        let role = job
            .role
            .map_or("any".into(), |role| format!("`{}`", role_name(role)));
        let seconds = job.period.as_secs_f64();
        format!("| `{}` | {role} | {seconds} s", job.name)
    }

    #[test]
    fn the_manual_gives_each_job_its_role_and_period() {
        let manual = include_str!("../../docs/operations.md");
        for row in JOBS.iter().map(row).chain([row(&heartbeat::JOB)]) {
            assert!(manual.contains(&row), "docs/operations.md lacks {row}");
        }
    }
}
