//! The claims in Redis: one bitmap per state and year, one bit per block.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use panjika_model::State;
use redis::aio::{ConnectionManager, ConnectionManagerConfig};

const PATIENCE: Duration = Duration::from_millis(500);
/// How long Redis is left alone after it failed, so that its outage costs little time.
const REST: Duration = Duration::from_secs(2);

pub(crate) struct Bitmaps {
    redis: ConnectionManager,
    failed_at: Mutex<Option<Instant>>,
}

impl Bitmaps {
    pub(crate) fn new(client: redis::Client) -> redis::RedisResult<Self> {
        let config = ConnectionManagerConfig::new().set_number_of_retries(0);
        let redis = ConnectionManager::new_lazy_with_config(client, config)?;
        Ok(Self {
            redis,
            failed_at: Mutex::default(),
        })
    }

    /// Sets the blocks' bits and says which were set already. `None` when Redis is down.
    pub(crate) async fn claim(&self, state: State, year: i16, blocks: &[i32]) -> Option<Vec<bool>> {
        self.bits(state, year, blocks, true).await
    }

    /// Says which of the blocks' bits are set, and then sets them all if `set`.
    pub(crate) async fn bits(
        &self,
        state: State,
        year: i16,
        blocks: &[i32],
        set: bool,
    ) -> Option<Vec<bool>> {
        if self
            .failed_at
            .lock()
            .expect("never poisoned")
            .is_some_and(|at| at.elapsed() < REST)
        {
            return None;
        }
        let mut command = redis::cmd("BITFIELD");
        command.arg(format!("panjika:pen:{state}:{year}"));
        for block in blocks {
            command
                .arg(if set { "SET" } else { "GET" })
                .arg("u1")
                .arg(block)
                .arg(set.then_some(1));
        }
        self.send(&command).await
    }

    pub(crate) async fn is_up(&self) -> bool {
        self.send::<String>(&redis::cmd("PING")).await.is_some()
    }

    async fn send<T: redis::FromRedisValue>(&self, command: &redis::Cmd) -> Option<T> {
        let mut redis = self.redis.clone();
        let reason = match tokio::time::timeout(PATIENCE, command.query_async(&mut redis)).await {
            Ok(Ok(reply)) => return Some(reply),
            Ok(Err(error)) => error.to_string(),
            Err(_) => "no answer in time".to_owned(),
        };
        tracing::warn!(
            reason,
            "Redis failed; PEN blocks are claimed on the shards alone"
        );
        *self.failed_at.lock().expect("never poisoned") = Some(Instant::now());
        None
    }
}
