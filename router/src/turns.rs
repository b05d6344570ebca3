//! Timers for work that every database gets in turn.

use std::time::Duration;

use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at};

use crate::Database;

impl Database {
    /// Ticks once a `period`, at this database's own point in it. Polling all 37 at one moment
    /// would hold up the requests that met the burst.
    pub fn turns(self, period: Duration) -> Interval {
        let place = Self::all().take_while(|other| *other != self).count();
        let offset = period * (place as u32 + 1) / Self::all().count() as u32;
        let mut turns = interval_at(Instant::now() + offset, period);
        turns.set_missed_tick_behavior(MissedTickBehavior::Skip);
        turns
    }
}
