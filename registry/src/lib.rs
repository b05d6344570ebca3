//! Reading and writing records on a shard.
//!
//! Every function takes the caller's scope. Every write locks the schools that it touches, and
//! commits its records, their replaced versions and their change events together.

mod chunk;
mod district;
mod error;
mod matching;
mod page;
mod school;
mod student;

use std::sync::Arc;
use std::time::Duration;

use panjika_access::Vault;
use panjika_model::State;
use panjika_pen::Issuer;
use panjika_router::Shards;
use panjika_stream::ChangeLog;

pub use chunk::{Chunk, Outcome, RowOutcome};
pub use error::Error;
pub use matching::Progress;
pub use page::{Page, Paging};
pub use school::{School, SchoolEdit};
pub use student::{
    Edit, Idempotency, Identifier, Sort, Status, StoredAadhaar, Student, StudentFilter,
};

#[derive(Clone)]
pub struct Registry {
    shards: Shards,
    issuer: Arc<Issuer>,
    vault: Arc<Vault>,
    log: ChangeLog,
}

impl Registry {
    pub fn new(shards: Shards, issuer: Arc<Issuer>, vault: Arc<Vault>, log: ChangeLog) -> Self {
        Self {
            shards,
            issuer,
            vault,
            log,
        }
    }

    /// Forgets idempotency keys and chunk results that are too old for anyone to repeat.
    pub async fn forget_older_than(&self, state: State, age: Duration) -> Result<(), Error> {
        let shard = self.shards.patient(state).await?;
        for table in ["idempotency_keys", "upload_chunks"] {
            let forget =
                format!("DELETE FROM {table} WHERE created_at < now() - make_interval(secs => $1)");
            shard.execute(&forget, &[&age.as_secs_f64()]).await?;
        }
        Ok(())
    }
}
