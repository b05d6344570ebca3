//! Dumping all the databases as of one moment, and putting a dump back.

use std::collections::BTreeMap;
use std::fs::File;

use tokio_postgres::Client;

use crate::copies::{DatabaseCopy, Tool};
use crate::{Database, Error, Shards, migrate};

/// A snapshot of each database, held until that database is dumped.
pub struct Snapshots<'a> {
    shards: &'a Shards,
    held: BTreeMap<Database, Client>,
}

/// A database restored under another name, which no process uses yet.
pub struct Restored<'a> {
    copy: DatabaseCopy<'a>,
    live: DatabaseCopy<'a>,
    pub client: Client,
}

impl Shards {
    /// No move between states begins or ends while the snapshots are taken, so each child is in
    /// them once, or is in a move that will resume. The national snapshot is taken first, so it
    /// records no upload or position that a shard's snapshot lacks.
    pub async fn snapshots(&self) -> Result<Snapshots<'_>, Error> {
        let mut held = BTreeMap::new();
        for database in Database::all() {
            held.insert(database, self.live_copy(database).await?.connect().await?);
        }
        for (database, client) in &held {
            let begin = "SET idle_in_transaction_session_timeout = 0; SET lock_timeout = '10s';
                         BEGIN ISOLATION LEVEL REPEATABLE READ; SAVEPOINT unlocked";
            client.batch_execute(begin).await?;
            if *database != Database::National {
                client.batch_execute("LOCK transfers IN SHARE MODE").await?;
            }
        }
        // A transaction's first query fixes its snapshot, which outlasts the savepoint's lock.
        for step in ["SELECT", "ROLLBACK TO unlocked; RELEASE unlocked"] {
            for client in held.values() {
                client.batch_execute(step).await?;
            }
        }
        Ok(Snapshots { shards: self, held })
    }

    /// Whether a database's server answers, and has no such database.
    pub async fn is_missing(&self, database: Database) -> Result<bool, Error> {
        self.live_copy(database).await?.is_missing().await
    }

    /// Restores a dump beside the database, and brings it up to date.
    pub async fn restore(&self, database: Database, dump: File) -> Result<Restored<'_>, Error> {
        let live = self.live_copy(database).await?;
        let copy = live.with_suffix("_restoring");
        copy.fill(dump.into()).await?;
        let mut client = copy.connect().await?;
        migrate::migrate(&mut client, database).await?;
        Ok(Restored { copy, live, client })
    }
}

impl Snapshots<'_> {
    pub async fn dump(&mut self, database: Database, file: File) -> Result<(), Error> {
        let client = self.held.remove(&database).expect("each is dumped once");
        let snapshot = client
            .query_one("SELECT pg_export_snapshot() AS id", &[])
            .await?;
        let mut dump = self.shards.live_copy(database).await?.dump();
        // These tables record other databases' servers and positions, which a restore makes stale.
        dump.args([
            "--exclude-table-data=shard_moves",
            "--exclude-table-data=audit_witness",
        ])
        .args(["--compress=1", "--snapshot", snapshot.try_get("id")?])
        .stdout(file);
        Tool::start(dump)?.finish().await
    }
}

impl Restored<'_> {
    /// Takes the database that this replaces out of use. Returns its new name, if there is one.
    pub async fn set_old_aside(&self) -> Result<Option<String>, Error> {
        self.live.set_aside().await
    }

    pub async fn put_in_use(self) -> Result<(), Error> {
        drop(self.client);
        self.copy.rename_to(&self.live).await
    }
}
