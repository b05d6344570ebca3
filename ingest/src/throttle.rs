//! Whether requests are so many that uploads must make room for them.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// Requests a second for each core. They take about a tenth of its time.
const RUSH_PER_CORE: f64 = 400.0;
const WINDOW: Duration = Duration::from_millis(250);
/// How long a rush outlasts the last window that was full.
const LINGERS: Duration = Duration::from_secs(1);
/// A chunk that took longer than this was waiting, not working.
const LONGEST_REST: Duration = Duration::from_millis(500);

#[derive(Default)]
struct Count {
    window_ends: Option<Instant>,
    requests: usize,
    rush_ends: Option<Instant>,
}

#[derive(Clone)]
pub(crate) struct Rush {
    per_window: usize,
    count: Arc<Mutex<Count>>,
}

impl Rush {
    pub(crate) fn new(cores: usize) -> Self {
        Self {
            per_window: (WINDOW.as_secs_f64() * RUSH_PER_CORE) as usize * cores,
            count: Arc::default(),
        }
    }

    pub(crate) fn note_request(&self, now: Instant) {
        let mut count = self.count.lock().expect("never poisoned");
        if count.window_ends <= Some(now) {
            (count.window_ends, count.requests) = (Some(now + WINDOW), 0);
        }
        count.requests += 1;
        if count.requests >= self.per_window {
            count.rush_ends = Some(now + LINGERS);
        }
    }

    pub(crate) fn is_on(&self, now: Instant) -> bool {
        self.count.lock().expect("never poisoned").rush_ends > Some(now)
    }

    /// When the chunk after one that was written over `took` may start. Requests that fell behind
    /// while Postgres worked on it need about as long to catch up.
    pub(crate) fn next_turn(&self, took: Duration, now: Instant) -> Option<Instant> {
        self.is_on(now).then(|| now + took.min(LONGEST_REST))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether there is a rush at the end of ten seconds of requests, and two seconds later.
    fn after(per_second: u32, cores: usize) -> [bool; 2] {
        let (rush, mut now) = (Rush::new(cores), Instant::now());
        for _ in 0..10 * per_second {
            now += Duration::from_secs(1) / per_second;
            rush.note_request(now);
        }
        [now, now + Duration::from_secs(2)].map(|time| rush.is_on(time))
    }

    #[test]
    fn only_in_a_rush_does_an_upload_rest_and_never_for_long() {
        let (rush, now) = (Rush::new(1), Instant::now());
        let took = Duration::from_millis(40);
        assert_eq!(rush.next_turn(took, now), None);
        (0..100).for_each(|_| rush.note_request(now));
        assert_eq!(rush.next_turn(took, now), Some(now + took));
        assert_eq!(rush.next_turn(took * 1000, now), Some(now + LONGEST_REST));
    }

    #[test]
    fn a_rush_goes_by_the_rate_for_each_core_and_ends_with_it() {
        assert_eq!(after(0, 2), [false, false]);
        assert_eq!(after(700, 2), [false, false]);
        assert_eq!(after(900, 2), [true, false]);
        assert_eq!(after(900, 4), [false, false]);
    }
}
