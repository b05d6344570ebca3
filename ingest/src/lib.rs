//! Upload jobs: a stored file becomes records, chunk by chunk.
//!
//! An upload is accepted only once its file and its job are durable. Any process can then run the
//! job, or take it over from one that died, and every row takes effect once.

mod absent;
mod backlog;
mod draft;
mod erasure;
mod file;
mod first_pass;
mod fix;
mod job;
mod meal_export;
mod queue;
mod rerun;
mod results;
mod review;
mod sealed_numbers;
mod state_fields;
mod state_values;
mod storage;
mod tables;
mod threads;
mod throttle;
mod undo;
mod upload;
mod webhook;
mod worker;
mod writer;

use std::sync::Arc;
use std::time::Instant;

use panjika_access::Vault;
use panjika_registry::Registry;
use panjika_router::Shards;
use panjika_sheets::Isolation;
use tokio::sync::{Notify, Semaphore, broadcast};
use uuid::Uuid;

pub use absent::{Absentee, Decision, Whom};
pub use backlog::{Backlog, Unfinished};
pub use fix::{FixAnswer, FixReport, FixRequest, FixState};
pub use meal_export::MealExportError;
pub use panjika_registry::Error;
pub use rerun::Defaults;
pub use review::{ChangedField, Review, RowFilter, RowReport, Sample, SchoolCounts};
use threads::blocking;
use throttle::LoadThrottle;
pub use undo::UndoRun;
pub use upload::{Counts, Failure, Request, Status, Upload, UploadedFile};
pub use webhook::{DeliveryError, WebhookSettings, Webhooks};

/// Result workbooks and short tables are read while their caller waits: only this many at once.
const WORKBOOKS_AT_ONCE: usize = 2;

#[derive(Clone)]
pub struct Uploads {
    shards: Shards,
    vault: Arc<Vault>,
    registry: Registry,
    webhooks: Webhooks,
    isolation: Option<Isolation>,
    /// Wakes this process's workers before their next poll.
    queued: Arc<Notify>,
    /// Wakes this process's callers of [`Uploads::wait`] before their next poll.
    stopped: broadcast::Sender<Uuid>,
    workbooks: Arc<Semaphore>,
    throttle: LoadThrottle,
}

impl Uploads {
    pub fn new(
        shards: Shards,
        vault: Arc<Vault>,
        registry: Registry,
        webhooks: Webhooks,
        isolation: Option<Isolation>,
    ) -> Self {
        Self {
            shards,
            vault,
            registry,
            webhooks,
            isolation,
            queued: Arc::default(),
            stopped: broadcast::Sender::new(1024),
            workbooks: Arc::new(Semaphore::new(WORKBOOKS_AT_ONCE)),
            throttle: LoadThrottle::new(
                std::thread::available_parallelism().map_or(1, usize::from),
            ),
        }
    }

    /// Counts a request towards the load throttle, which slows uploads while requests are many.
    pub fn note_request(&self) {
        self.throttle.note_request(Instant::now());
    }
}
