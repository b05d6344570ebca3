//! Walking a database's chain from end to end.

use std::pin::pin;
use std::time::Duration;

use futures_util::TryStreamExt;
use panjika_router::{Database, Error};
use serde::Serialize;
use tokio_postgres::IsolationLevel;

use super::chain::{BROKEN, Head, next_link};
use super::entry::columns;
use super::{Audit, Entry};

const FAULTS_KEPT: usize = 100;

#[derive(Default, Serialize)]
pub struct ChainReport {
    pub entries: i64,
    /// The last entry's position, which only ever grows.
    pub position: i64,
    pub faults: Vec<String>,
}

impl Audit {
    pub async fn verify(&self, database: Database) -> Result<ChainReport, Error> {
        self.chain_writes(database).await?;
        let witnessed = self.witnessed(database).await?;
        let mut connection = self.shards.background(database).await?;
        connection.set_timeout(Duration::from_secs(24 * 3600));
        let snapshot = connection
            .build_transaction()
            .isolation_level(IsolationLevel::RepeatableRead)
            .start()
            .await?;
        let head = Head::read(&snapshot, "").await?;
        let mut faults = Vec::from_iter(head.fault(&self.vault, database, witnessed));

        let walk = concat!(
            "SELECT ",
            columns!(),
            ", chained_at, position, link FROM audit_log ORDER BY position"
        );
        let mut rows = pin!(snapshot.query_raw(walk, [""; 0]).await?);
        let mut before = head.start;
        let mut entries = 0;
        while let Some(row) = rows.try_next().await? {
            let entry = Entry::from_row(&row)?;
            let here: (i64, Vec<u8>) = (row.try_get("position")?, row.try_get("link")?);
            if here.0 > before.0 + 1 {
                faults.push(format!(
                    "entries {} to {} have been removed",
                    before.0 + 1,
                    here.0 - 1
                ));
            } else if entry.mac != entry.expected_mac(&self.vault)
                || here != next_link(&self.vault, &before, row.try_get("chained_at")?, &entry)
            {
                faults.push(format!("entry {} has been altered or forged", here.0));
            } else if entry.action == BROKEN {
                faults.push(format!(
                    "at {}, {}",
                    entry.at,
                    entry.subject.unwrap_or_default()
                ));
            }
            faults.truncate(FAULTS_KEPT);
            before = here;
            entries += 1;
        }
        if before != head.end {
            faults.push(format!(
                "the log ends at entry {}, and its head does not: it names entry {}",
                before.0, head.end.0
            ));
        }
        Ok(ChainReport {
            entries,
            position: head.end.0,
            faults,
        })
    }
}
