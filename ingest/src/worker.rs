//! Takes uploads from the queue and runs them. Large files take at most half of the slots.

use std::sync::Arc;
use std::time::Duration;

use panjika_model::message;
use panjika_router::{Database, Error};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::queue::{Claim, Ending, LEASE};
use crate::threads::at_low_priority;
use crate::{Failure, Uploads};

/// A file above this size is large: some 5,000 rows of xlsx, more than nearly any one school has.
const LARGE_BYTES: i32 = 400_000;
/// A job that has been started this often with no progress is assumed to crash its process, and fails.
const MAX_ATTEMPTS: i32 = 5;
const POLL: Duration = Duration::from_millis(500);

impl Uploads {
    /// Runs up to `slots` uploads at once until `stop`, and then hands unfinished ones back.
    pub async fn run_workers(&self, slots: usize, stop: &CancellationToken) {
        let all_slots = Arc::new(Semaphore::new(slots));
        let large_slots = Arc::new(Semaphore::new(slots.div_ceil(2)));
        let jobs = TaskTracker::new();
        let mut is_failing = false;
        while let Some(Ok(slot)) = stop
            .run_until_cancelled(all_slots.clone().acquire_owned())
            .await
        {
            let large_slot = large_slots.clone().try_acquire_owned().ok();
            let largest = if large_slot.is_some() {
                i32::MAX
            } else {
                LARGE_BYTES
            };
            let Some(claimed) = stop.run_until_cancelled(self.claim(largest)).await else {
                break;
            };
            match (&claimed, is_failing) {
                (Err(error), false) => tracing::warn!(%error, "cannot read the upload queue"),
                (Ok(_), true) => tracing::info!("the upload queue can be read again"),
                _ => {}
            }
            is_failing = claimed.is_err();
            let Ok(Some(claim)) = claimed else {
                stop.run_until_cancelled(timeout(POLL, self.queued.notified()))
                    .await;
                continue;
            };
            let is_large = claim.upload.file_bytes > LARGE_BYTES;
            let held = (slot, large_slot.filter(|_| is_large));
            let stop = stop.clone();
            let job = async move {
                run_under_lease(&claim, &stop).await;
                drop(held);
                claim.uploads.queued.notify_one();
            };
            if is_large {
                jobs.spawn(at_low_priority(job));
            } else {
                jobs.spawn(job);
            }
        }
        jobs.close();
        jobs.wait().await;
    }
}

fn internal_failure(claim: &Claim) -> Ending {
    let id = claim.upload.id;
    let message = match claim.upload.undoes {
        None => message!(
            upload_fault,
            "The upload stopped on a fault in the register. Rows counted so far are saved, and sending the file \
             again is safe. If it stops again, give the operator this id: {id}.",
            id
        ),
        Some(_) => message!(
            undo_fault,
            "The undo stopped on a fault in the register. Ask for it again, and it goes on from where it stopped. \
             If it stops again, give the operator this id: {id}.",
            id
        ),
    };
    Ending::Failed(Failure::new("internal", message))
}

async fn run(claim: &Claim) -> Result<Ending, Error> {
    match claim.upload.undoes {
        Some(upload) => claim.run_undo(upload).await,
        None => claim.run().await,
    }
}

async fn run_under_lease(claim: &Claim, stop: &CancellationToken) {
    let upload = claim.upload.id;
    let keep_lease = async {
        loop {
            sleep(LEASE / 5).await;
            if matches!(claim.renew().await, Ok(false)) {
                break;
            }
        }
    };
    let ending = if claim.attempts > MAX_ATTEMPTS {
        tracing::error!(%upload, "giving up on an upload that never gets further");
        internal_failure(claim)
    } else {
        tokio::select! {
            outcome = run(claim) => outcome.unwrap_or_else(|error| {
                tracing::error!(%upload, %error, "an upload was interrupted");
                match error {
                    Error::Unavailable { database: Database::Shard(state), .. } => Ending::Postponed(vec![state]),
                    _ if error.is_outage() => Ending::Postponed(Vec::new()),
                    _ => internal_failure(claim),
                }
            }),
            () = keep_lease => return tracing::warn!(%upload, "another process has taken the upload over"),
            () = stop.cancelled() => Ending::Postponed(Vec::new()),
        }
    };
    if let Err(error) = claim.end(ending).await {
        tracing::warn!(%upload, %error, "the upload will be resumed when its lease runs out");
    }
}
