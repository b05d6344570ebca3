//! Staggered timers, for periodic work on every database.

use std::time::Duration;

use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at};

use crate::Database;

impl Database {
    /// Ticks once a `period`, at this database's own offset in it. Polling all 37 at once would
    /// delay the requests that arrived at that moment.
    pub fn staggered_interval(self, period: Duration) -> Interval {
        let mut timer = interval_at(Instant::now() + self.offset_in(period), period);
        timer.set_missed_tick_behavior(MissedTickBehavior::Skip);
        timer
    }

    fn offset_in(self, period: Duration) -> Duration {
        let index = Self::all().take_while(|other| *other != self).count();
        period * (index as u32 + 1) / Self::all().count() as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_databases_are_spread_evenly_over_one_period() {
        let points: Vec<_> = Database::all()
            .map(|database| database.offset_in(Duration::from_secs(37)))
            .collect();
        assert_eq!(points, Vec::from_iter((1..=37).map(Duration::from_secs)));
    }
}
