//! Requests a minute, counted in Redis for all processes, and in this one while Redis is down.
//!
//! A caller who is far from the limit does not wait for Redis: the request is reported afterwards.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use panjika_model::{Caller, Scope};
use panjika_router::Redis;

const WINDOW: Duration = Duration::from_secs(60);
/// A process may hold back this fraction of a caller's remaining requests before it tells Redis.
const UNREPORTED_ONE_IN: u64 = 50;
const REPORT_EVERY: Duration = Duration::from_millis(100);
const REPORTS_AT_ONCE: usize = 256;

/// A window starts with its first request. Returns the count, and the milliseconds left.
const COUNT: &str = "local count = redis.call('INCRBY', KEYS[1], ARGV[2])
                     if count == tonumber(ARGV[2]) then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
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
    /// It is the first request that this process has refused in this window.
    pub first: bool,
}

pub struct Limiter {
    limits: Limits,
    redis: Redis,
    known: Mutex<LocalCounts>,
}

/// What this process knows of one caller's minute.
struct Window {
    ends: Instant,
    /// The requests that were made here, and those made elsewhere that Redis has told of.
    count: u64,
    unreported: u64,
    refused: bool,
}

impl Window {
    fn starting(now: Instant) -> Self {
        Self {
            ends: now + WINDOW,
            count: 0,
            unreported: 0,
            refused: false,
        }
    }
}

#[derive(Default)]
struct LocalCounts {
    windows: HashMap<String, Window>,
    to_report: Vec<String>,
}

impl LocalCounts {
    fn window(&mut self, key: &str, now: Instant) -> &mut Window {
        if self.windows.get(key).is_none_or(|known| known.ends <= now) {
            self.windows.insert(key.into(), Window::starting(now));
        }
        self.windows.get_mut(key).expect("inserted above")
    }
}

/// The key under which an address is counted. An IPv6 subscriber has a whole /64.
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
            known: Mutex::default(),
        }
    }

    fn known(&self) -> MutexGuard<'_, LocalCounts> {
        self.known.lock().expect("never poisoned")
    }

    /// With `apart`, a school's account does not share its school's count.
    pub async fn admit(&self, caller: &Caller, apart: bool) -> Result<(), OverLimit> {
        let Limits { school, higher } = self.limits;
        let (key, limit) = match caller.scope {
            Scope::School(_) => match caller.account {
                Some(account) if apart => (account.to_string(), school),
                _ => (caller.scope.to_string(), school),
            },
            Scope::Cluster(_)
            | Scope::Block(_)
            | Scope::District(_)
            | Scope::State(_)
            | Scope::National => match caller.account {
                Some(account) => (account.to_string(), higher),
                None => (format!("{}:{}", caller.scope, caller.name), higher),
            },
        };
        if limit == 0 || self.count_locally(&key, limit) {
            return Ok(());
        }
        Box::pin(self.count(&key, limit)).await
    }

    /// For a caller who has not signed in. Each request waits for Redis.
    pub async fn admit_anonymous(&self, address: Option<IpAddr>) -> Result<(), OverLimit> {
        match self.limits.school {
            0 => Ok(()),
            limit => Box::pin(self.count(&network(address), limit)).await,
        }
    }

    /// Counts the request without waiting for Redis, if the caller is far from the limit.
    fn count_locally(&self, key: &str, limit: u32) -> bool {
        let mut known = self.known();
        let window = known.window(key, Instant::now());
        if window.unreported >= u64::from(limit).saturating_sub(window.count) / UNREPORTED_ONE_IN {
            return false;
        }
        window.count += 1;
        window.unreported += 1;
        if window.unreported == 1 {
            known.to_report.push(key.into());
        }
        true
    }

    async fn count(&self, key: &str, limit: u32) -> Result<(), OverLimit> {
        let (count, ends) = self.report(key, 1).await;
        if count <= limit.into() {
            return Ok(());
        }
        let mut known = self.known();
        let now = Instant::now();
        let refused = &mut known.window(key, now).refused;
        Err(OverLimit {
            limit,
            retry_after: (ends - now).as_secs() + 1,
            first: !std::mem::replace(refused, true),
        })
    }

    /// Tells Redis of the unreported requests and `more`. Returns the caller's count with them, and
    /// when it ends.
    async fn report(&self, key: &str, more: u64) -> (u64, Instant) {
        let (requests, counted_here) = {
            let mut known = self.known();
            let window = known.window(key, Instant::now());
            window.count += more;
            (
                std::mem::take(&mut window.unreported) + more,
                (window.count, window.ends),
            )
        };
        if requests == 0 {
            return counted_here;
        }
        let mut call = redis::cmd("EVAL");
        call.arg(COUNT)
            .arg(1)
            .arg(format!("panjika:rate:{key}"))
            .arg(WINDOW.as_millis() as u64)
            .arg(requests);
        let Some((count, left)) = self.redis.send::<(u64, u64)>(&call).await else {
            return counted_here;
        };
        let mut known = self.known();
        let now = Instant::now();
        let window = known.window(key, now);
        let ends = now + Duration::from_millis(left);
        // Redis may have begun the next window just before this one ended here.
        window.refused &= ends < window.ends + WINDOW / 2;
        window.ends = ends;
        window.count = count + window.unreported;
        (count, ends)
    }

    /// Reports what was counted locally, and forgets windows that have ended. It never returns.
    pub async fn keep_reporting(&self) {
        let mut swept = Instant::now();
        loop {
            tokio::time::sleep(REPORT_EVERY).await;
            let keys = std::mem::take(&mut self.known().to_report);
            stream::iter(keys)
                .for_each_concurrent(REPORTS_AT_ONCE, async |key| {
                    self.report(&key, 0).await;
                })
                .await;
            if swept.elapsed() >= WINDOW / 4 {
                swept = Instant::now();
                self.known().windows.retain(|_, known| known.ends > swept);
            }
        }
    }
}
