//! Timers for work that every database gets in turn.

use std::time::Duration;

use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at};

use crate::Database;

impl Database {
    /// Ticks once a `period`, at this database's own point in it. Polling all 37 at one moment
    /// would hold up the requests that met the burst.
    pub fn turns(self, period: Duration) -> Interval {
        let mut turns = interval_at(Instant::now() + self.point_in(period), period);
        turns.set_missed_tick_behavior(MissedTickBehavior::Skip);
        turns
    }

    fn point_in(self, period: Duration) -> Duration {
        let place = Self::all().take_while(|other| *other != self).count();
        period * (place as u32 + 1) / Self::all().count() as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_databases_are_spread_evenly_over_one_period() {
        let points: Vec<_> = Database::all()
            .map(|database| database.point_in(Duration::from_secs(37)))
            .collect();
        assert_eq!(points, Vec::from_iter((1..=37).map(Duration::from_secs)));
    }
}
