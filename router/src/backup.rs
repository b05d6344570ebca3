//! Dumping all the databases as of one moment.

use std::fs::File;
use std::time::Duration;

use tokio::time::sleep;
use tokio_postgres::Client;

use crate::copies::{Contents, DatabaseCopy, Relations, Running, TableSum};
use crate::{Database, Error, Shards};

/// These tables record other databases' servers and positions, which a restore makes stale.
const DUMPED_EMPTY: [&str; 2] = ["shard_moves", "audit_witness"];

/// One database as of the backup's moment. Until it is dumped, vacuum there removes nothing newer.
pub struct Snapshot<'a> {
    copy: DatabaseCopy<'a>,
    client: Client,
    /// Its size on the server.
    pub bytes: i64,
    /// The major versions of the `pg_dump` that will dump it, and of its server.
    pub versions: (u32, u32),
}

pub struct Dumped {
    pub contents: Contents,
    /// The tables and views that other roles have added.
    pub left_out: Vec<String>,
}

impl Shards {
    /// No move between states begins or ends while the snapshots are taken, so each child is in
    /// them once, or is in a move that will resume. The national snapshot is taken first, so it
    /// records no upload or position that a shard's snapshot lacks.
    pub async fn snapshots(&self) -> Result<Vec<Snapshot<'_>>, Error> {
        let mut snapshots = Vec::new();
        for database in Database::all() {
            let copy = self.live_copy(database).await?;
            let toolbox = copy.toolbox().await?;
            let versions = (toolbox.for_dumping()?.major, toolbox.server_major);
            let client = copy.connect().await?;
            let size = "SELECT pg_database_size(current_database()) AS bytes";
            let bytes = client.query_one(size, &[]).await?.try_get("bytes")?;
            snapshots.push(Snapshot {
                copy,
                client,
                bytes,
                versions,
            });
        }
        for snapshot in &snapshots {
            let mut begin = "BEGIN ISOLATION LEVEL REPEATABLE READ; SAVEPOINT unlocked;".to_owned();
            if snapshot.database() != Database::National {
                begin += "SET LOCAL lock_timeout = '10s'; LOCK transfers IN SHARE MODE";
            }
            snapshot.client.batch_execute(&begin).await?;
        }
        // A transaction's first query fixes its snapshot, which outlasts the savepoint's lock.
        for step in ["SELECT", "ROLLBACK TO unlocked; RELEASE unlocked"] {
            for snapshot in &snapshots {
                snapshot.client.batch_execute(step).await?;
            }
        }
        Ok(snapshots)
    }
}

impl Snapshot<'_> {
    pub fn database(&self) -> Database {
        self.copy.database
    }

    /// Sums up the tables while `pg_dump` writes them to `file`, which must be empty.
    pub async fn dump(self, file: &File) -> Result<Dumped, Error> {
        let unwritable = |error| Error::Setup(format!("cannot write the dump: {error}"));
        let client = self.client;
        let export = "SELECT pg_export_snapshot() AS id";
        let snapshot = client.query_one(export, &[]).await?;
        let relations = Relations::read(&client).await?;
        let mut dump = self.copy.dump(&relations).await?;
        dump.args(DUMPED_EMPTY.map(|table| format!("--exclude-table-data={table}")))
            .args(["--compress=1", "--snapshot", snapshot.try_get("id")?])
            .stdout(file.try_clone().map_err(unwritable)?);
        let dump = Running::start(dump)?;
        let sum_up = async {
            let contents = relations.contents(&client).await?;
            // It has taken the snapshot over by the time that it writes.
            while file.metadata().map_err(unwritable)?.len() == 0 {
                sleep(Duration::from_millis(10)).await;
            }
            drop(client);
            Ok(contents)
        };
        let (_, mut contents) = tokio::try_join!(dump.finish(), sum_up)?;
        for table in DUMPED_EMPTY {
            if let Some(sum) = contents.get_mut(table) {
                *sum = TableSum::empty();
            }
        }
        Ok(Dumped {
            contents,
            left_out: relations.others,
        })
    }
}
