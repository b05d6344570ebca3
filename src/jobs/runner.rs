//! Runs jobs: their timers, their logging, and stopping them.
//!
//! Each job, and each database of a job, has a task of its own, so a slow or failing one delays no
//! other. The passes of one task never overlap. Stopping drops a pass at any `await`, so a pass must
//! leave its work in a state that the next one can finish.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use panjika_model::State;
use panjika_router::Database;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::failures::Failures;
use crate::config::Role;

/// Jobs start this far apart. Two with the same period would otherwise ask each database at the
/// same moment, and hold two connections to it where one is enough.
const JOB_SPACING: Duration = Duration::from_millis(100);
/// The passes that a job makes at start are staggered over this time.
const START_WINDOW: Duration = Duration::from_secs(1);
/// A job that goes on failing is logged again this often.
const REMIND_EVERY: Duration = Duration::from_secs(600);

/// Boxed, because these futures are nested deeply enough to overflow a thread's stack.
type Pass<'a> = BoxFuture<'a, Result<()>>;

/// Work that is repeated until the process stops. `C` is what a pass works with.
pub(super) struct Job<C> {
    pub(super) name: &'static str,
    /// `None` for a job that every process runs.
    pub(super) role: Option<Role>,
    pub(super) period: Duration,
    pub(super) work: Work<C>,
}

/// One pass of a job, and what it is run for.
pub(super) enum Work<C> {
    /// At start, and then a period after the last pass ended.
    Once(fn(&C) -> Pass<'_>),
    /// Once a period for each state, staggered over the period.
    EachState(fn(&C, State) -> Pass<'_>),
    /// The same, with the national database too.
    EachDatabase(fn(&C, Database) -> Pass<'_>),
    /// The same, and also at start. For a long period, which frequent restarts could keep from ending.
    EachDatabaseAndAtStart(fn(&C, Database) -> Pass<'_>),
}

/// Runs the jobs until `stop`. No pass is under way once it has returned.
pub(super) async fn run<C: Send + Sync + 'static>(
    jobs: impl IntoIterator<Item = Job<C>>,
    context: Arc<C>,
    failures: Failures,
    stop: CancellationToken,
) {
    let mut tasks = JoinSet::new();
    for (number, job) in (0..).zip(jobs) {
        failures.register(job.name);
        let task = |database| Task {
            job: job.name,
            database,
            delay: JOB_SPACING * number,
            period: job.period,
            at_start: matches!(job.work, Work::EachDatabaseAndAtStart(_)),
            context: context.clone(),
            failures: failures.clone(),
        };
        match job.work {
            Work::Once(pass) => {
                tasks.spawn(task(None).repeat(pass));
            }
            Work::EachState(pass) => {
                for state in State::all() {
                    let task = task(Some(state.into()));
                    tasks.spawn(task.repeat(move |context| pass(context, state)));
                }
            }
            Work::EachDatabase(pass) | Work::EachDatabaseAndAtStart(pass) => {
                for database in Database::all() {
                    let task = task(Some(database));
                    tasks.spawn(task.repeat(move |context| pass(context, database)));
                }
            }
        }
    }
    stop.cancelled().await;
    tasks.shutdown().await;
}

/// A job's passes over one database, or all its passes if it has no database.
struct Task<C> {
    job: &'static str,
    database: Option<Database>,
    delay: Duration,
    period: Duration,
    at_start: bool,
    context: Arc<C>,
    failures: Failures,
}

impl<C> Task<C> {
    async fn repeat(self, pass: impl Fn(&C) -> Pass<'_>) {
        let mut log = FailureLog::new(self.job, self.database);
        sleep(self.delay).await;
        let Some(database) = self.database else {
            loop {
                log.record(self.attempt(&pass).await, Instant::now());
                sleep(self.period).await;
            }
        };
        if self.at_start {
            database.staggered_interval(START_WINDOW).tick().await;
            log.record(self.attempt(&pass).await, Instant::now());
        }
        let mut turns = database.staggered_interval(self.period);
        loop {
            turns.tick().await;
            log.record(self.attempt(&pass).await, Instant::now());
        }
    }

    /// A panic's message may quote a record, so only the panic hook prints it, redacted.
    async fn attempt(&self, pass: &impl Fn(&C) -> Pass<'_>) -> Result<()> {
        let outcome = AssertUnwindSafe(async { pass(&self.context).await })
            .catch_unwind()
            .await
            .unwrap_or_else(|_| Err(anyhow!("it panicked; see standard error")));
        match outcome {
            Ok(()) => self.failures.succeeded(self.job, self.database),
            Err(_) => self
                .failures
                .failed(self.job, self.database, Instant::now()),
        }
        outcome
    }
}

/// Logs the start and the end of a run of failures, and not each one.
struct FailureLog {
    job: &'static str,
    database: Option<String>,
    failures: u64,
    logged_at: Option<Instant>,
}

impl FailureLog {
    fn new(job: &'static str, database: Option<Database>) -> Self {
        Self {
            job,
            database: database.map(|database| database.to_string()),
            failures: 0,
            logged_at: None,
        }
    }

    fn record(&mut self, outcome: Result<()>, now: Instant) {
        let job = self.job;
        let database = self.database.as_deref();
        match outcome {
            Ok(()) if self.failures == 0 => {}
            Ok(()) => {
                let failures = std::mem::take(&mut self.failures);
                self.logged_at = None;
                tracing::info!(job, database, failures, "a job has recovered");
            }
            Err(error) => {
                self.failures += 1;
                if self.logged_at.is_none_or(|at| now >= at + REMIND_EVERY) {
                    self.logged_at = Some(now);
                    let failures = self.failures;
                    tracing::warn!(job, database, failures, %error, "a job is failing");
                }
            }
        }
    }
}

#[cfg(test)]
mod tests;
