//! The audit log. Each database has its own, so a write's entry commits with the write.
//!
//! Other entries, such as those of reads, are buffered for at most [`WINDOW`]. An entry about
//! children goes to the shard named in their PENs, which never changes, so one query finds everyone
//! who has seen a child.

mod chain;
mod copies;
mod entry;
mod list;
mod lookup;
mod verify;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::join_all;
use panjika_router::{Database, Error, Shards, Transaction};
use uuid::Uuid;

use crate::Vault;
pub use entry::Entry;
use entry::columns;
pub use list::EntryFilter;
pub use verify::ChainReport;

const WINDOW: Duration = Duration::from_secs(1);
const CHECKS_PER_WINDOW: usize = 10;
/// This many are stored without waiting, since storing a larger batch delays other requests.
const BATCH: usize = 200;
/// The buffer's limit, by [`weight`]. Past it, reads are refused, since they could not be logged.
const MAX_WAITING: usize = 1_000_000;
const PENS_PER_ENTRY: usize = 1000;

#[derive(Default)]
struct Waiting {
    entries: BTreeMap<Database, Vec<Entry>>,
    weight: usize,
}

fn weight(entries: &[Entry]) -> usize {
    entries.iter().map(|entry| 10 + entry.pens.len()).sum()
}

#[derive(Clone)]
pub struct Audit {
    shards: Shards,
    vault: Arc<Vault>,
    waiting: Arc<Mutex<Waiting>>,
}

impl Audit {
    pub fn new(shards: Shards, vault: Arc<Vault>) -> Self {
        Self {
            shards,
            vault,
            waiting: Arc::default(),
        }
    }

    /// Adds an entry in the transaction of the write that it describes.
    pub async fn record(&self, transaction: &Transaction<'_>, entry: Entry) -> Result<(), Error> {
        let add = concat!(
            "INSERT INTO audit_pending (",
            columns!(),
            ") VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)"
        );
        transaction
            .execute(
                &transaction.prepare_cached(add).await?,
                &entry.signed(&self.vault).values(),
            )
            .await?;
        Ok(())
    }

    /// Buffers an entry, which is stored within [`WINDOW`].
    pub fn record_later(&self, mut entry: Entry) {
        let home = |state: Option<&str>| {
            state
                .and_then(|state| state.parse().ok())
                .map_or(Database::National, Database::Shard)
        };
        if entry.pens.len() <= 1 {
            let state = entry.pens.first().map(|pen| &pen[..2]);
            let home = home(state.or(entry.state.as_deref()));
            return self.queue(home, vec![entry.signed(&self.vault)]);
        }
        let mut pens = std::mem::take(&mut entry.pens);
        pens.sort_unstable();
        pens.dedup();
        for pens in pens.chunk_by(|one, other| one[..2] == other[..2]) {
            let part = |pens: &[String]| {
                Entry {
                    id: Uuid::now_v7(),
                    pens: pens.to_vec(),
                    ..entry.clone()
                }
                .signed(&self.vault)
            };
            self.queue(
                home(Some(&pens[0][..2])),
                pens.chunks(PENS_PER_ENTRY).map(part).collect(),
            );
        }
    }

    fn queue(&self, database: Database, entries: Vec<Entry>) {
        let mut waiting = self.waiting.lock().expect("never poisoned");
        waiting.weight += weight(&entries);
        waiting.entries.entry(database).or_default().extend(entries);
    }

    /// Whether the buffer is full.
    pub fn is_full(&self) -> bool {
        self.waiting.lock().expect("never poisoned").weight > MAX_WAITING
    }

    /// Stores a database's buffered entries, if there are at least `min_entries`. Those of a shard
    /// that is down go to the national database.
    async fn store(&self, database: Database, min_entries: usize) {
        let entries = {
            let mut waiting = self.waiting.lock().expect("never poisoned");
            let entries = waiting.entries.entry(database).or_default();
            if entries.len() < min_entries {
                return;
            }
            let entries = std::mem::take(entries);
            waiting.weight -= weight(&entries);
            entries
        };
        if self.chain(database, &entries).await.is_err()
            && let Err(error) = self.chain(Database::National, &entries).await
        {
            tracing::warn!(%error, "audit entries must wait");
            self.queue(database, entries);
        }
    }

    /// Stores every buffered entry.
    pub async fn flush(&self) {
        join_all(Database::all().map(|database| self.store(database, 1))).await;
    }

    /// Flushes until `stop` is ready, and once more. The databases are staggered over the window.
    pub async fn keep_flushing(&self, stop: impl Future) {
        let stopping = &AtomicBool::new(false);
        let flush_database = |(offset, database): (usize, Database)| async move {
            for check in offset.. {
                tokio::time::sleep(WINDOW / CHECKS_PER_WINDOW as u32).await;
                if stopping.load(Ordering::Relaxed) {
                    return self.store(database, 1).await;
                }
                self.store(
                    database,
                    if check % CHECKS_PER_WINDOW == 0 {
                        1
                    } else {
                        BATCH
                    },
                )
                .await;
            }
        };
        tokio::join!(
            join_all(Database::all().enumerate().map(flush_database)),
            async {
                stop.await;
                stopping.store(true, Ordering::Relaxed);
            }
        );
    }

    /// Puts the entries of committed writes on the database's chain.
    pub async fn chain_writes(&self, database: Database) -> Result<(), Error> {
        loop {
            let connection = self.shards.interactive(database).await?;
            let any = connection
                .prepare_cached("SELECT FROM audit_pending LIMIT 1")
                .await?;
            if connection.query_opt(&any, &[]).await?.is_none() {
                return Ok(());
            }
            drop(connection);
            if !self.chain(database, &[]).await? {
                return Ok(());
            }
        }
    }
}
