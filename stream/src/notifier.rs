//! Tells relays which shards have new commits, so that they need not keep asking all 36.
//!
//! This process's relay is woken at once. Other processes poll Redis, where each state has a token
//! that changes after its commits. This only cuts latency: a relay also polls the shards.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use panjika_model::State;
use panjika_router::Redis;
use tokio::sync::Notify;
use tokio::time::sleep;
use uuid::Uuid;

const KEY: &str = "panjika:commits";
/// Coalesces a busy process's commits into one announcement.
const BETWEEN_ANNOUNCEMENTS: Duration = Duration::from_millis(100);

pub(crate) struct CommitNotifier {
    redis: Redis,
    local: [Notify; State::COUNT],
    unannounced: [AtomicBool; State::COUNT],
    any_unannounced: Notify,
}

impl CommitNotifier {
    pub(crate) fn new(redis: Redis) -> Self {
        Self {
            redis,
            local: std::array::from_fn(|_| Notify::new()),
            unannounced: std::array::from_fn(|_| AtomicBool::new(false)),
            any_unannounced: Notify::new(),
        }
    }

    pub(crate) fn notify(&self, state: State) {
        self.local[state.index()].notify_one();
        self.announce_soon(state);
    }

    fn announce_soon(&self, state: State) {
        self.unannounced[state.index()].store(true, Ordering::SeqCst);
        self.any_unannounced.notify_one();
    }

    pub(crate) async fn notified(&self, state: State) {
        self.local[state.index()].notified().await;
    }

    /// Publishes this process's notifications to Redis. It never returns.
    pub(crate) async fn announce(&self) {
        loop {
            self.any_unannounced.notified().await;
            let states: Vec<State> = State::all()
                .filter(|state| self.unannounced[state.index()].swap(false, Ordering::SeqCst))
                .collect();
            let mut set = redis::cmd("HSET");
            let token = Uuid::new_v4().to_string();
            set.arg(KEY);
            for state in &states {
                set.arg(state.as_str()).arg(&token);
            }
            if !states.is_empty() && self.redis.send::<i64>(&set).await.is_none() {
                states.iter().for_each(|state| self.announce_soon(*state));
            }
            sleep(BETWEEN_ANNOUNCEMENTS).await;
        }
    }

    /// Once a `period`, wakes the relay of each state for which any process has announced a commit.
    /// With Redis down it wakes every state's, spread over the period.
    pub(crate) async fn listen(&self, period: Duration) {
        let mut read = redis::cmd("HGETALL");
        let mut seen = HashMap::new();
        read.arg(KEY);
        loop {
            let Some(tokens) = self.redis.send::<HashMap<String, String>>(&read).await else {
                for relay in &self.local {
                    relay.notify_one();
                    sleep(period / State::COUNT as u32).await;
                }
                continue;
            };
            State::all()
                .filter(|state| tokens.get(state.as_str()) != seen.get(state.as_str()))
                .for_each(|state| self.local[state.index()].notify_one());
            seen = tokens;
            sleep(period).await;
        }
    }
}
