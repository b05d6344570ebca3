//! Tells relays which shards have new commits, so that they need not keep asking all 36.
//!
//! This process's relay hears at once. Others hear through Redis, where each state has a token that
//! changes after its commits. It only saves time: a relay that hears nothing still looks now and then.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use panjika_model::State;
use panjika_router::Redis;
use tokio::sync::Notify;
use tokio::time::sleep;
use uuid::Uuid;

const KEY: &str = "panjika:commits";
/// Lets a busy process's commits share one announcement.
const BETWEEN_ANNOUNCEMENTS: Duration = Duration::from_millis(100);

pub(crate) struct Bells {
    redis: Redis,
    here: [Notify; State::COUNT],
    unannounced: [AtomicBool; State::COUNT],
    any_unannounced: Notify,
}

impl Bells {
    pub(crate) fn new(redis: Redis) -> Self {
        Self {
            redis,
            here: std::array::from_fn(|_| Notify::new()),
            unannounced: std::array::from_fn(|_| AtomicBool::new(false)),
            any_unannounced: Notify::new(),
        }
    }

    pub(crate) fn ring(&self, state: State) {
        self.here[state.index()].notify_one();
        self.announce_soon(state);
    }

    fn announce_soon(&self, state: State) {
        self.unannounced[state.index()].store(true, Ordering::SeqCst);
        self.any_unannounced.notify_one();
    }

    pub(crate) async fn rung(&self, state: State) {
        self.here[state.index()].notified().await;
    }

    /// Passes this process's rings on to Redis, for ever.
    pub(crate) async fn announce(&self) {
        loop {
            self.any_unannounced.notified().await;
            let states: Vec<State> = State::all()
                .filter(|state| self.unannounced[state.index()].swap(false, Ordering::SeqCst))
                .collect();
            let (mut set, token) = (redis::cmd("HSET"), Uuid::new_v4().to_string());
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

    /// Rings here, once a `period`, for what any process has announced. With Redis down it rings
    /// for each state in turn.
    pub(crate) async fn listen(&self, period: Duration) {
        let (mut read, mut heard) = (redis::cmd("HGETALL"), HashMap::new());
        read.arg(KEY);
        loop {
            let Some(tokens) = self.redis.send::<HashMap<String, String>>(&read).await else {
                for bell in &self.here {
                    bell.notify_one();
                    sleep(period / State::COUNT as u32).await;
                }
                continue;
            };
            State::all()
                .filter(|state| tokens.get(state.as_str()) != heard.get(state.as_str()))
                .for_each(|state| self.here[state.index()].notify_one());
            heard = tokens;
            sleep(period).await;
        }
    }
}
