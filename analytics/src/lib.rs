//! The aggregator, the rollups, and the figures read from them.
//!
//! A state's counts and its position in the change log are stored in one transaction, so every
//! change is counted exactly once.

mod aggregator;
mod checksums;
mod dropouts;
mod enrolment;
mod figures;
mod indicators;
mod ranking;
mod rates;
mod service_tally;
mod services;
mod subdistricts;
mod tally;

use panjika_registry::Registry;
use panjika_router::Shards;

pub use aggregator::Aggregator;
pub use checksums::Comparison;
pub use dropouts::Dropout;
pub use enrolment::Enrolment;
pub use indicators::Indicators;
pub use ranking::{Measure, Ranking};
pub use services::ServiceFigures;

#[derive(Clone)]
pub struct Analytics {
    shards: Shards,
    registry: Registry,
}

impl Analytics {
    pub fn new(shards: Shards, registry: Registry) -> Self {
        Self { shards, registry }
    }
}
