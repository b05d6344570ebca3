//! The national database's record of when things last ran: each serving process, and the backup.
//!
//! Ages are taken by the database's clock, so every host reports the same.

use std::time::Duration;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use tokio_postgres::types::Json;
use uuid::Uuid;

use crate::{Client, Database, Error, Shards};

/// A process with no heartbeat for this long is taken to be dead.
const ALIVE_FOR: Duration = Duration::from_secs(30);

/// What a serving process says of itself.
pub struct Heartbeat {
    pub process: Uuid,
    pub roles: Vec<String>,
    /// Whether its nightly job is on. `None` if it lacks the role that runs it.
    pub runs_nightly: Option<bool>,
    pub failing_jobs: Vec<FailingJob>,
}

/// A job whose last pass failed.
#[derive(Debug, Serialize, Deserialize)]
pub struct FailingJob {
    pub name: String,
    /// For a job that runs for each state or database.
    pub database: Option<String>,
    /// From the first of its failures in a row to the latest.
    pub seconds: f64,
}

pub struct LiveProcess {
    pub roles: Vec<String>,
    pub failing_jobs: Vec<FailingJob>,
}

pub struct LastRuns {
    /// Since the installation was made, or upgraded to a version that keeps this record.
    pub installation_age_seconds: f64,
    /// `None` if no backup is recorded.
    pub backup_age_seconds: Option<f64>,
    /// How long the nightly job has been on. `None` while it is off.
    pub nightly_on_seconds: Option<f64>,
    pub processes: Vec<LiveProcess>,
}

impl LastRuns {
    /// False for a national database that has yet to be migrated to this version.
    pub async fn are_kept(national: &Client) -> Result<bool, Error> {
        let exists = "SELECT to_regclass('last_runs') IS NOT NULL AS kept";
        Ok(national.query_one(exists, &[]).await?.try_get("kept")?)
    }

    pub async fn read(national: &Client) -> Result<Self, Error> {
        let ages = "SELECT date_part('epoch', now() - kept_since) AS installation,
                           date_part('epoch', now() - backup_taken_at) AS backup,
                           date_part('epoch', now() - nightly_on_since) AS nightly_on
                    FROM last_runs";
        let live = "SELECT roles, failing_jobs FROM processes WHERE seen_at > now() - make_interval(secs => $1)";
        let ages = national.query_one(ages, &[]).await?;
        let mut processes = Vec::new();
        for row in national.query(live, &[&ALIVE_FOR.as_secs_f64()]).await? {
            processes.push(LiveProcess {
                roles: row.try_get("roles")?,
                failing_jobs: row.try_get::<_, Json<_>>("failing_jobs")?.0,
            });
        }
        Ok(Self {
            installation_age_seconds: ages.try_get("installation")?,
            backup_age_seconds: ages.try_get("backup")?,
            nightly_on_seconds: ages.try_get("nightly_on")?,
            processes,
        })
    }

    /// How many live processes have a role.
    pub fn processes_with(&self, role: &str) -> usize {
        let roles = self.processes.iter().flat_map(|process| &process.roles);
        roles.filter(|held| *held == role).count()
    }
}

impl Shards {
    /// Notes that a finished backup holds this moment. The newest is kept.
    ///
    /// A dump cannot hold the record of its own backup, so a restore calls this too.
    pub async fn record_backup(&self, taken_at: DateTime<Utc>) -> Result<(), Error> {
        // A host whose clock is ahead must not hide the backups that are missed afterwards.
        let record =
            "UPDATE last_runs SET backup_taken_at = greatest(backup_taken_at, least($1, now()))";
        let national = self.background(Database::National).await?;
        national.execute(record, &[&taken_at]).await?;
        Ok(())
    }

    /// On an interactive connection, so that it does not wait behind uploads.
    pub async fn record_heartbeat(&self, heartbeat: &Heartbeat) -> Result<(), Error> {
        let record = "INSERT INTO processes (id, roles, runs_nightly, failing_jobs) VALUES ($1, $2, $3, $4)
                      ON CONFLICT (id) DO UPDATE SET failing_jobs = excluded.failing_jobs, seen_at = now()";
        // The nightly job is on if any live process runs it. With none that could, it stays as it was.
        let follow_schedule =
            "UPDATE last_runs SET nightly_on_since = CASE WHEN is_on THEN now() END
                               FROM (SELECT bool_or(runs_nightly) AS is_on FROM processes
                                     WHERE seen_at > now() - make_interval(secs => $1)) AS live
                               WHERE is_on <> (nightly_on_since IS NOT NULL)";
        let Heartbeat {
            process,
            roles,
            runs_nightly,
            failing_jobs,
        } = heartbeat;
        let is_on = *runs_nightly == Some(true);
        let national = self.interactive(Database::National).await?;
        let record = national.prepare_cached(record).await?;
        national
            .execute(&record, &[process, roles, &is_on, &Json(failing_jobs)])
            .await?;
        if runs_nightly.is_some() {
            let follow_schedule = national.prepare_cached(follow_schedule).await?;
            national
                .execute(&follow_schedule, &[&ALIVE_FOR.as_secs_f64()])
                .await?;
        }
        Ok(())
    }

    /// For a process that is stopping.
    pub async fn forget_process(&self, process: Uuid) -> Result<(), Error> {
        let forget = "DELETE FROM processes WHERE id = $1";
        let national = self.interactive(Database::National).await?;
        national.execute(forget, &[&process]).await?;
        Ok(())
    }

    /// Deletes the heartbeats of processes that were killed.
    pub async fn forget_dead_processes(&self) -> Result<(), Error> {
        let forget = "DELETE FROM processes WHERE seen_at < now() - make_interval(secs => $1)";
        let national = self.background(Database::National).await?;
        national
            .execute(forget, &[&ALIVE_FOR.as_secs_f64()])
            .await?;
        Ok(())
    }
}
