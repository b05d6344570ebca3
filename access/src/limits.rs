//! Requests a minute, counted in Redis for all processes, and in this one while Redis is down.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use panjika_model::{Caller, Scope};
use panjika_pen::Redis;

const WINDOW: Duration = Duration::from_secs(60);

/// A window starts with its first request. Returns the count, and the milliseconds left.
const COUNT: &str = "local count = redis.call('INCR', KEYS[1])
                     if count == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
                     return {count, redis.call('PTTL', KEYS[1])}";

/// Requests a minute; 0 is no limit.
#[derive(Clone, Copy)]
pub struct Limits {
    /// For all of a school's accounts together, and for an address that has not signed in.
    pub school: u32,
    /// For each account above a school.
    pub higher: u32,
}

pub struct OverLimit {
    pub limit: u32,
    pub retry_after: u64,
    /// It is the first request to be refused in this window.
    pub first: bool,
}

pub struct Limiter {
    limits: Limits,
    redis: Redis,
    local: Mutex<Local>,
}

#[derive(Default)]
struct Local {
    since: Option<Instant>,
    counts: HashMap<String, u64>,
}

/// Whom an address stands for. One subscriber has a whole /64.
pub(crate) fn network(address: Option<IpAddr>) -> String {
    match address {
        Some(IpAddr::V6(address)) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).to_string(),
        Some(address) => address.to_string(),
        None => "unknown".into(),
    }
}

impl Limiter {
    pub fn new(redis: Redis, limits: Limits) -> Self {
        Self {
            limits,
            redis,
            local: Mutex::default(),
        }
    }

    /// With `apart`, a school's account does not share its school's count.
    pub async fn admit(&self, caller: &Caller, apart: bool) -> Result<(), OverLimit> {
        match (caller.scope, caller.account) {
            (Scope::School(_), Some(account)) if apart => {
                self.count(account.to_string(), self.limits.school).await
            }
            (Scope::School(_), _) => {
                self.count(caller.scope.to_string(), self.limits.school)
                    .await
            }
            (_, Some(account)) => self.count(account.to_string(), self.limits.higher).await,
            (scope, None) => {
                self.count(format!("{scope}:{}", caller.name), self.limits.higher)
                    .await
            }
        }
    }

    pub async fn admit_stranger(&self, address: Option<IpAddr>) -> Result<(), OverLimit> {
        self.count(network(address), self.limits.school).await
    }

    async fn count(&self, key: String, limit: u32) -> Result<(), OverLimit> {
        if limit == 0 {
            return Ok(());
        }
        let (count, left) = match self.in_redis(&key).await {
            Some(counted) => counted,
            None => self.locally(key),
        };
        if count <= limit.into() {
            return Ok(());
        }
        Err(OverLimit {
            limit,
            retry_after: left.as_secs() + 1,
            first: count == u64::from(limit) + 1,
        })
    }

    async fn in_redis(&self, key: &str) -> Option<(u64, Duration)> {
        let mut call = redis::cmd("EVAL");
        call.arg(COUNT)
            .arg(1)
            .arg(format!("panjika:rate:{key}"))
            .arg(WINDOW.as_millis() as u64);
        let (count, left) = self.redis.send(&call).await?;
        Some((count, Duration::from_millis(left)))
    }

    fn locally(&self, key: String) -> (u64, Duration) {
        let mut local = self.local.lock().expect("never poisoned");
        if local
            .since
            .take_if(|since| since.elapsed() >= WINDOW)
            .is_some()
        {
            local.counts = HashMap::new();
        }
        let left = WINDOW.saturating_sub(local.since.get_or_insert_with(Instant::now).elapsed());
        let count = local.counts.entry(key).or_default();
        *count += 1;
        (*count, left)
    }
}
