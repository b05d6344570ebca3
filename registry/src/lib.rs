//! Areas, schools and students on the shards.
//!
//! [`Registry`] holds the connections, and hands out a small handle for each subject. Every function
//! that answers a caller takes their scope. Every write goes through [`Registry::write`], and locks
//! the schools that it touches. Other kinds of record plug in through [`RecordKind`].

mod area;
mod certification;
mod chunk;
pub mod completeness;
mod district;
mod district_split;
mod duplicates;
mod enrolment;
mod error;
mod former_names;
mod intent;
mod kind;
mod matching;
mod privacy;
mod progression;

mod rotation;
mod rows;
pub mod school;
pub mod state_fields;
mod student;
mod subdistrict;
pub mod take_back;
mod transaction;
mod transfer;
pub mod undo;

use std::sync::Arc;

use panjika_access::{Audit, Vault};
use panjika_pen::Issuer;
use panjika_router::Shards;
use panjika_stream::ChangeLog;

pub use area::{Area, CountedSchool, members_on};
pub use certification::{Certification, CertificationEntry};
pub use chunk::Chunk;
pub use district_split::DistrictSplit;
pub use duplicates::{BrokenMerge, Decision, Duplicate};
pub use error::Error;
pub use kind::{Child, RecordKind, RecordPlan, RecordRow, Rows};
pub use matching::{
    Hint, LaterRows, Planned, Progress, RosterRow, RowKeys, forget_sole_writers,
    off_the_async_threads,
};
pub use privacy::{ClosedYear, Erasure, Footprint, WholeRecord};

pub use panjika_router::failpoint;
pub use rotation::PROTECTED;
pub use school::{SchoolFilter, SchoolRow};
pub use student::{
    Admitted, Idempotency, InDoubt, ListedEnrolment, RosterSchool, Sort, StudentFilter,
    delete_with_history,
};
pub use subdistrict::{ListedSubdistrict, Split, Target};
pub use transaction::{Begin, Ending, Writing, commit, rollback};
pub use transfer::{Transfer, TransferId, TransferRequest, set_pen_pointer};

#[derive(Clone)]
pub struct Registry {
    pub shards: Shards,
    pub issuer: Arc<Issuer>,
    pub vault: Arc<Vault>,
    pub audit: Audit,
    log: ChangeLog,
    kinds: &'static [&'static dyn RecordKind],
    batcher: student::LookupBatcher,
}

impl Registry {
    pub fn new(
        shards: Shards,
        issuer: Arc<Issuer>,
        vault: Arc<Vault>,
        log: ChangeLog,
        audit: Audit,
        kinds: &'static [&'static dyn RecordKind],
    ) -> Self {
        Self {
            shards,
            issuer,
            vault,
            audit,
            log,
            kinds,
            batcher: student::LookupBatcher::default(),
        }
    }
}

/// Declares a handle: a borrowed registry, under a name that one subject's methods hang on.
#[macro_export]
macro_rules! handle {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy)]
        pub struct $name<'a>(pub &'a $crate::Registry);

        impl std::ops::Deref for $name<'_> {
            type Target = $crate::Registry;

            fn deref(&self) -> &Self::Target {
                self.0
            }
        }
    };
}

macro_rules! handles {
    ($($(#[$doc:meta])* $method:ident: $name:ident,)+) => {$(
        handle!($(#[$doc])* $name);

        impl Registry {
            pub fn $method(&self) -> $name<'_> {
                $name(self)
            }
        }
    )+};
}

handles! {
    /// Districts, and which scope lies in which.
    areas: Areas,
    /// Blocks and clusters.
    subdistricts: Subdistricts,
    schools: Schools,
    /// The fields that states have defined.
    state_fields: StateFields,
    students: Students,
    transfers: Transfers,
    /// Progression and certification.
    years: Years,
    /// The review queue, and merging.
    duplicates: Duplicates,
    /// Consent, a copy of the whole record, and erasure.
    privacy: Privacy,
    /// Rows of any [`RecordKind`].
    records: Records,
    /// Work of several commits.
    intents: Intents,
}
