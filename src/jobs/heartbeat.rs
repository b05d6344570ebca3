//! Tells the national database that this process is alive, with its roles and its failing jobs.
//! `panjika doctor` and every process's metrics read that.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use futures_util::FutureExt;
use panjika_router::Heartbeat;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use uuid::Uuid;

use super::failures::Failures;
use super::role_name;
use super::runner::{self, Job, Work};
use crate::config::Role;
use crate::system::System;

const NAME: &str = "heartbeat";
/// How long a stopping process tries to say so. Otherwise its last heartbeat expires by itself.
const SIGN_OFF_WITHIN: Duration = Duration::from_secs(1);

pub(super) const JOB: Job<Process> = Job {
    name: NAME,
    role: None,
    period: Duration::from_secs(5),
    work: Work::Once(|process| process.beat().boxed()),
};

pub(super) struct Process {
    id: Uuid,
    system: Arc<System>,
    failures: Failures,
}

impl Process {
    /// Sends the first heartbeat. If that fails, the job tries again and logs why.
    pub(super) async fn announce(system: Arc<System>, failures: Failures) -> Self {
        let process = Self {
            id: Uuid::new_v4(),
            system,
            failures,
        };
        let _ = process.beat().await;
        process
    }

    pub(super) async fn keep_beating(self, stop: CancellationToken) {
        let process = Arc::new(self);
        runner::run([JOB], process.clone(), process.failures.clone(), stop).await;
        let sign_off = process.system.app.shards.forget_process(process.id);
        let _ = timeout(SIGN_OFF_WITHIN, sign_off).await;
    }

    async fn beat(&self) -> Result<()> {
        let System { app, config, .. } = &*self.system;
        let roles = Role::value_variants().iter().copied();
        let roles = roles.filter(|role| config.has_role(*role));
        let is_scheduled = config.reconcile.time()?.is_some();
        let mut failing_jobs = self.failures.list();
        // If this heartbeat arrives, its own failures are over.
        failing_jobs.retain(|job| job.name != NAME);
        let heartbeat = Heartbeat {
            process: self.id,
            roles: roles.map(role_name).collect(),
            runs_nightly: config.has_role(Role::Jobs).then_some(is_scheduled),
            failing_jobs,
        };
        Ok(app.shards.record_heartbeat(&heartbeat).await?)
    }
}
