//! Revoked tokens. Postgres holds the list, and each process caches it.
//!
//! A request is checked against a copy that was at most [`LEASE`] old when the request arrived, and
//! a revocation waits that long before it answers. After that answer no process accepts the token.

use std::collections::HashMap;
use std::sync::{Arc, RwLock};
use std::time::{Duration, Instant};

use panjika_router::{Database, Error, Shards, Transaction};
use tokio::sync::Mutex;
use tokio::time::sleep;
use uuid::Uuid;

use crate::{Session, TOKEN_LIFETIME, Vault};

pub(crate) const LEASE: Duration = Duration::from_millis(500);
/// While the national database is down nothing can be revoked, and the states need not stop with
/// it. But it may be down for this process alone, so the copy is not trusted for ever.
const MAX_AGE_IN_OUTAGE: Duration = Duration::from_secs(15 * 60);
/// A token's life, and some room for clocks that differ.
const KEPT: Duration = Duration::from_secs(TOKEN_LIFETIME.num_seconds() as u64 + 3600);

#[derive(Default)]
struct List {
    /// By token or account: the epoch below which its tokens are revoked, and when that was learnt.
    ended: HashMap<Uuid, (i32, Instant)>,
    last_id: i64,
    /// When the last read that succeeded began.
    read_at: Option<Instant>,
    failing: bool,
}

impl List {
    fn was_fresh_at(&self, age: Duration, then: Instant) -> bool {
        self.read_at.is_some_and(|at| then < at + age)
    }
}

pub struct Revocations {
    shards: Shards,
    vault: Arc<Vault>,
    list: RwLock<List>,
    reading: Mutex<()>,
}

impl Revocations {
    pub fn new(shards: Shards, vault: Arc<Vault>) -> Self {
        Self {
            shards,
            vault,
            list: RwLock::default(),
            reading: Mutex::default(),
        }
    }

    fn with<T>(&self, look: impl FnOnce(&List) -> T) -> T {
        look(&self.list.read().expect("never poisoned"))
    }

    pub async fn is_revoked(&self, session: &Session) -> Result<bool, Error> {
        // Age is measured at arrival. Otherwise a read slower than the lease would be stale at once,
        // and each waiting request would make its own.
        let arrived = Instant::now();
        let is_due = || self.with(|list| !list.was_fresh_at(LEASE, arrived) && !list.failing);
        if is_due() {
            let _alone = self.reading.lock().await;
            if is_due() {
                Box::pin(self.read()).await;
            }
        }
        self.with(|list| {
            if !list.was_fresh_at(MAX_AGE_IN_OUTAGE, arrived) {
                return Err(Error::Unavailable {
                    database: Database::National,
                    reason: "revoked tokens are unknown".into(),
                });
            }
            let mut keys = session.caller.account.iter().chain([&session.id]);
            Ok(keys.any(|key| {
                list.ended
                    .get(key)
                    .is_some_and(|(epoch, _)| session.epoch < *epoch)
            }))
        })
    }

    /// Returns once there is a copy. Until then every token would be answered with a 503.
    pub async fn load(&self) {
        loop {
            self.read().await;
            if self.with(|list| list.read_at.is_some()) {
                return;
            }
            sleep(LEASE / 2).await;
        }
    }

    /// Keeps the copy fresh, and the vault on the keys in use. It never returns.
    pub async fn follow(&self) {
        let mut swept = Instant::now();
        loop {
            self.vault.reread();
            {
                let _alone = self.reading.lock().await;
                self.read().await;
            }
            if swept.elapsed() > MAX_AGE_IN_OUTAGE {
                self.list
                    .write()
                    .expect("never poisoned")
                    .ended
                    .retain(|_, (_, at)| at.elapsed() < KEPT);
                swept = Instant::now();
            }
            sleep(LEASE / 2).await;
        }
    }

    async fn read(&self) {
        let started = Instant::now();
        let after = self.with(|list| list.last_id);
        let read = async {
            let national = self.shards.interactive(Database::National).await?;
            let news = "SELECT in_use, id, key, epoch FROM key_state LEFT JOIN revocations ON id > $1 ORDER BY id";
            Ok::<_, Error>(
                national
                    .query(&national.prepare_cached(news).await?, &[&after])
                    .await?,
            )
        };
        let rows = read.await;
        if let Some(row) = rows.iter().flatten().next()
            && let Err(error) = self.vault.adopt(row.get::<_, i32>("in_use") as u16)
        {
            tracing::error!(%error, "cannot use the keys in use");
        }
        let mut list = self.list.write().expect("never poisoned");
        if let (Err(error), false) = (&rows, list.failing) {
            tracing::warn!(%error, "cannot read the list of ended tokens");
        }
        list.failing = rows.is_err();
        let Ok(rows) = rows else { return };
        for row in rows {
            if let Some(id) = row.get("id") {
                list.last_id = id;
                list.ended
                    .insert(row.get("key"), (row.get("epoch"), started));
            }
        }
        list.read_at = Some(started);
    }
}

/// Revokes the tokens of `key` below `epoch`, and commits.
pub(crate) async fn revoke_and_commit(
    transaction: Transaction<'_>,
    key: Uuid,
    epoch: i32,
) -> Result<Propagation, Error> {
    // One writer at a time, so that ids commit in order. An id is never below the time in
    // microseconds, so that it also follows those that a restore from a backup has lost.
    transaction
        .batch_execute("LOCK TABLE revocations IN EXCLUSIVE MODE")
        .await?;
    let add = "WITH clock AS (SELECT (extract(epoch FROM clock_timestamp()) * 1e6)::bigint AS now),
               stale AS (DELETE FROM revocations WHERE id < (SELECT now FROM clock) - $3::bigint)
               INSERT INTO revocations
               SELECT greatest(now, (SELECT max(id) + 1 FROM revocations)), $1, $2 FROM clock";
    transaction
        .execute(add, &[&key, &epoch, &(KEPT.as_micros() as i64)])
        .await?;
    transaction.commit().await?;
    Ok(Propagation)
}

/// The time that a revocation takes to reach every process.
#[must_use = "wait for it, after giving the connection back"]
pub(crate) struct Propagation;

impl Propagation {
    pub(crate) async fn wait(self) {
        sleep(LEASE).await;
    }
}
