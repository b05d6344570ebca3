//! The nightly job that proves that all stores agree: its checks, the search for duplicates, the
//! order of its steps, and the record of its runs.

mod duplicates;
mod last_check;
mod placement;
mod progress;
mod quality;
mod restore;
mod rolling;
mod rollups;
mod rules;
mod runs;
mod steps;
mod walk;

use panjika_registry::handle;

pub use last_check::LastCheck;
pub use runs::{Run, RunRequest, Step};
pub use steps::Reconciler;

handle! {
    /// The checks that concern the shards and Redis alone.
    Checks
}

handle! {
/// What a shard needs after it goes back to a backup.
Restores
}

handle! {
/// Runs and their findings, as stored.
    Runs
}
