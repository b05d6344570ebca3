//! The load throttle: while a process serves many requests, uploads use short chunks with pauses.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// The requests a second, for each core, that turn the throttle on: about a tenth of a core's time.
const RATE_PER_CORE: f64 = 400.0;
const WINDOW: Duration = Duration::from_millis(250);
/// How long the throttle stays on after the last window that reached that rate.
const STAYS_ON: Duration = Duration::from_secs(1);
/// A chunk that took longer than this was mostly waiting, so the pause after it need not match it.
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

#[derive(Default)]
struct Count {
    window_ends: Option<Instant>,
    requests: usize,
    on_until: Option<Instant>,
}

#[derive(Clone)]
pub(crate) struct LoadThrottle {
    per_window: usize,
    count: Arc<Mutex<Count>>,
}

impl LoadThrottle {
    pub(crate) fn new(cores: usize) -> Self {
        Self {
            per_window: (WINDOW.as_secs_f64() * RATE_PER_CORE) as usize * cores,
            count: Arc::default(),
        }
    }

    pub(crate) fn note_request(&self, now: Instant) {
        let mut count = self.count.lock().expect("never poisoned");
        if count.window_ends <= Some(now) {
            count.window_ends = Some(now + WINDOW);
            count.requests = 0;
        }
        count.requests += 1;
        if count.requests >= self.per_window {
            count.on_until = Some(now + STAYS_ON);
        }
    }

    pub(crate) fn is_on(&self, now: Instant) -> bool {
        self.count.lock().expect("never poisoned").on_until > Some(now)
    }

    /// When the next chunk may start, if the last one `took` so long to write. Requests that fell
    /// behind meanwhile need about as long to catch up. `None` when the throttle is off.
    pub(crate) fn next_chunk_at(&self, took: Duration, now: Instant) -> Option<Instant> {
        self.is_on(now).then(|| now + took.min(LONGEST_PAUSE))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the throttle is on at the end of ten seconds of requests, and two seconds later.
    fn after(per_second: u32, cores: usize) -> [bool; 2] {
        let throttle = LoadThrottle::new(cores);
        let mut now = Instant::now();
        for _ in 0..10 * per_second {
            now += Duration::from_secs(1) / per_second;
            throttle.note_request(now);
        }
        [now, now + Duration::from_secs(2)].map(|time| throttle.is_on(time))
    }

    #[test]
    fn an_upload_pauses_only_when_throttled_and_never_for_long() {
        let throttle = LoadThrottle::new(1);
        let now = Instant::now();
        let took = Duration::from_millis(40);
        assert_eq!(throttle.next_chunk_at(took, now), None);
        (0..100).for_each(|_| throttle.note_request(now));
        assert_eq!(throttle.next_chunk_at(took, now), Some(now + took));
        assert_eq!(
            throttle.next_chunk_at(took * 1000, now),
            Some(now + LONGEST_PAUSE)
        );
    }

    #[test]
    fn the_throttle_follows_the_request_rate_for_each_core() {
        assert_eq!(after(0, 2), [false, false]);
        assert_eq!(after(700, 2), [false, false]);
        assert_eq!(after(900, 2), [true, false]);
        assert_eq!(after(900, 4), [false, false]);
    }
}
