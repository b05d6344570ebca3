//! Reading and writing records on a shard.
//!
//! Every function takes the caller's scope. Every write locks the schools that it touches, and
//! commits its records, their replaced versions, their change events and an audit entry together.

mod attendance;
mod certification;
mod chunk;
mod district;
mod duplicates;
mod error;
mod matching;
mod meals;

mod privacy;
mod progression;
mod reconcile;
mod record;
mod restore;
mod rotation;
mod scholarship;
mod school;
mod student;
mod teacher;
mod transfer;
mod verification;

use std::sync::Arc;
use std::time::Duration;

use panjika_access::{Audit, Vault};
use panjika_model::State;
use panjika_pen::Issuer;
use panjika_router::Shards;
use panjika_stream::ChangeLog;

pub use attendance::{AtRisk, Attended, Flag, Mark, Marked, RegisterRow, RollCall};
pub use certification::{Certification, CertificationEntry};
pub use chunk::{Chunk, Outcome, RowOutcome};
pub use duplicates::{Decision, Duplicate};
pub use error::Error;
pub use matching::{Progress, RowKeys};
pub use panjika_router::{Page, Paging};
pub use privacy::{ClosedYear, Consent, Erasure, WholeRecord};
pub use progression::{Passed, Progression};
pub use reconcile::{Finding, Findings, Run, RunRequest, Step};
pub use record::Record;
pub use scholarship::{Line, RunTotals, ScholarshipRun};
pub use school::{Gap, School, SchoolEdit, SchoolFilter};
pub use student::{
    Edit, Idempotency, Identifier, Previous, Sort, Status, StoredAadhaar, Student, StudentFilter,
};
pub use transfer::{Transfer, TransferId, TransferRequest, TransferStatus, Verdict};

#[derive(Clone)]
pub struct Registry {
    shards: Shards,
    issuer: Arc<Issuer>,
    vault: Arc<Vault>,
    log: ChangeLog,
    audit: Audit,
    unsent: student::Unsent,
}

impl Registry {
    pub fn new(
        shards: Shards,
        issuer: Arc<Issuer>,
        vault: Arc<Vault>,
        log: ChangeLog,
        audit: Audit,
    ) -> Self {
        Self {
            shards,
            issuer,
            vault,
            log,
            audit,
            unsent: student::Unsent::default(),
        }
    }

    /// For the writes that other crates make.
    pub fn audit(&self) -> &Audit {
        &self.audit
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
