//! The hash chain. Each link is a MAC, under the audit key, of its entry and the link before it.
//!
//! The head row holds a MAC of the first and last links, so neither end can be cut off. A second
//! database, the witness, records the chain's position, so an earlier head cannot be put back.

use std::time::Duration;

use chrono::{DateTime, Datelike, Months, NaiveDate, Utc};
use panjika_model::{Caller, Scope, State};
use panjika_router::{BulkCopy, Database, Error, Transaction};
use tokio::time::timeout;
use tokio_postgres::types::Type;

use super::entry::{TYPES, columns};
use super::{Audit, Entry};
use crate::Vault;

const RETENTION: Months = Months::new(7 * 12);
const PENDING_AT_ONCE: usize = 2000;
/// Entries in one `COPY`. Postgres holds a core until it is done, about a millisecond for this
/// many, so short ones keep the latency of other requests low.
const PIECE_ENTRIES: usize = 40;
/// A backlog goes in larger pieces, as the head is locked for all their round trips.
const MAX_PIECES: usize = 16;
const WITNESS_TIMEOUT: Duration = Duration::from_millis(500);
/// The action of the entry that records a damaged head, before the head is signed again.
pub(super) const BROKEN: &str = "audit.broken";

pub(super) struct Head {
    /// The position and link that come before the first entry kept.
    pub(super) start: (i64, Vec<u8>),
    pub(super) end: (i64, Vec<u8>),
    chained_at: Option<DateTime<Utc>>,
    mac: Vec<u8>,
}

impl Head {
    pub(super) async fn read(transaction: &Transaction<'_>, locking: &str) -> Result<Self, Error> {
        let read = format!(
            "SELECT start_position, start_link, position, link, chained_at, mac FROM audit_head {locking}"
        );
        let row = transaction
            .query_opt(&transaction.prepare_cached(&read).await?, &[])
            .await?;
        let row =
            row.ok_or_else(|| Error::Corrupt("the head of the audit log has been deleted".into()))?;
        Ok(Self {
            start: (row.try_get("start_position")?, row.try_get("start_link")?),
            end: (row.try_get("position")?, row.try_get("link")?),
            chained_at: row.try_get("chained_at")?,
            mac: row.try_get("mac")?,
        })
    }

    fn expected_mac(&self, vault: &Vault, database: Database) -> [u8; 16] {
        let ends = (database.to_string(), &self.start, &self.end);
        vault.audit_mac("head", &serde_json::to_vec(&ends).expect("it has no keys"))
    }

    /// What is wrong with it, given the position that the witness has recorded.
    pub(super) fn fault(
        &self,
        vault: &Vault,
        database: Database,
        witnessed: i64,
    ) -> Option<String> {
        let untouched = self.start == (0, Vec::new()) && self.end == self.start;
        if self.end.0 < witnessed {
            Some(format!(
                "entries {} to {witnessed} are gone",
                self.end.0 + 1
            ))
        } else {
            (!untouched && self.mac != self.expected_mac(vault, database))
                .then(|| "the head has been altered".into())
        }
    }

    async fn write(
        &self,
        transaction: &Transaction<'_>,
        vault: &Vault,
        database: Database,
    ) -> Result<(), Error> {
        let write = "UPDATE audit_head
                     SET (start_position, start_link, position, link, chained_at, mac) = ($1, $2, $3, $4, $5, $6)";
        let mac = self.expected_mac(vault, database).to_vec();
        let Self {
            start,
            end,
            chained_at,
            ..
        } = self;
        transaction
            .execute(
                &transaction.prepare_cached(write).await?,
                &[&start.0, &start.1, &end.0, &end.1, chained_at, &mac],
            )
            .await?;
        Ok(())
    }
}

/// The position and link of the entry that follows `before`.
pub(super) fn next_link(
    vault: &Vault,
    before: &(i64, Vec<u8>),
    at: DateTime<Utc>,
    entry: &Entry,
) -> (i64, Vec<u8>) {
    let position = before.0 + 1;
    let parts: [&[u8]; 4] = [
        &position.to_be_bytes(),
        &at.timestamp_micros().to_be_bytes(),
        &entry.mac,
        &before.1,
    ];
    (position, vault.audit_mac("link", &parts.concat()).into())
}

pub(super) fn month(time: DateTime<Utc>) -> NaiveDate {
    time.date_naive()
        .with_day(1)
        .expect("every month has a first day")
}

fn partition(month: NaiveDate) -> String {
    format!("audit_log_{}", month.format("%Y%m"))
}

/// Attaching a partition, unlike creating it in place, does not wait for a running `pg_dump`. The
/// caller holds the head, so no other process is doing this.
async fn open_month(transaction: &Transaction<'_>, month: NaiveDate) -> Result<(), Error> {
    let name = partition(month);
    let exists = "SELECT FROM pg_class WHERE oid = to_regclass($1)";
    if transaction.query_opt(exists, &[&name]).await?.is_none() {
        let next = month + Months::new(1);
        let create = format!(
            "CREATE TABLE {name} (LIKE audit_log);
             ALTER TABLE audit_log ATTACH PARTITION {name} FOR VALUES FROM ('{month} UTC') TO ('{next} UTC')"
        );
        transaction.batch_execute(&create).await?;
    }
    Ok(())
}

fn witness(database: Database) -> Database {
    match (database, State::all().next()) {
        (Database::National, Some(first)) => first.into(),
        _ => Database::National,
    }
}

impl Audit {
    pub(super) async fn witnessed(&self, database: Database) -> Result<i64, Error> {
        let witness = self.shards.interactive(witness(database)).await?;
        let read = witness
            .prepare_cached("SELECT position FROM audit_witness WHERE database = $1")
            .await?;
        Ok(witness
            .query_opt(&read, &[&database.to_string()])
            .await?
            .map_or(0, |row| row.get("position")))
    }

    /// Lets a database go back to a backup without that counting as tampering. Returns the position
    /// that its chain had reached, if the database that noted it is still there.
    pub async fn forget_position(&self, database: Database) -> Result<Option<i64>, Error> {
        if let Database::Shard(state) = database {
            self.restart_copies(state).await?;
        }
        let witness = match self.shards.background(witness(database)).await {
            Err(_) if database == Database::National => return Ok(None),
            witness => witness?,
        };
        let forget = "DELETE FROM audit_witness WHERE database = $1 RETURNING position";
        Ok(witness
            .query_opt(forget, &[&database.to_string()])
            .await?
            .map(|row| row.get("position")))
    }

    /// The recorded position goes down only if `broken`, when the chain itself records the fault.
    async fn update_witness(
        &self,
        database: Database,
        position: i64,
        broken: bool,
    ) -> Result<(), Error> {
        let witness = self.shards.interactive(witness(database)).await?;
        let note = "INSERT INTO audit_witness AS known VALUES ($1, $2)
                    ON CONFLICT (database) DO UPDATE SET position = $2 WHERE known.position < $2 OR $3";
        witness
            .execute(
                &witness.prepare_cached(note).await?,
                &[&database.to_string(), &position, &broken],
            )
            .await?;
        Ok(())
    }

    /// Chains some pending entries, and then `fresh` ones. Returns whether more are pending.
    pub(super) async fn chain(&self, database: Database, fresh: &[Entry]) -> Result<bool, Error> {
        let witnessed = timeout(WITNESS_TIMEOUT, self.witnessed(database))
            .await
            .ok()
            .and_then(Result::ok);
        let mut connection = self.shards.interactive(database).await?;
        connection.set_timeout(Duration::from_secs(30));
        let transaction = connection.transaction().await?;
        let mut head = Head::read(&transaction, "FOR UPDATE").await?;
        let broken = head.fault(&self.vault, database, witnessed.unwrap_or(0)).map(|fault| {
            tracing::error!(%database, fault, "the audit log has been tampered with, or restored from a backup");
            Entry::new(&Caller::operator("panjika", Scope::National), BROKEN).about(fault).signed(&self.vault)
        });
        let take = format!(
            "DELETE FROM audit_pending WHERE ctid = ANY(ARRAY(SELECT ctid FROM audit_pending LIMIT {PENDING_AT_ONCE})) RETURNING {}",
            columns!()
        );
        let pending = transaction
            .query(&transaction.prepare_cached(&take).await?, &[])
            .await?;
        let mut pending: Vec<Entry> = pending
            .iter()
            .map(Entry::from_row)
            .collect::<Result<_, _>>()?;
        pending.sort_by_key(|entry| entry.id);

        // Never earlier than the last, so that a month's partition is one stretch of the chain.
        let at = Utc::now().max(head.chained_at.unwrap_or_default());
        if head.chained_at.map(month) != Some(month(at)) {
            open_month(&transaction, month(at)).await?;
        }
        let copy = concat!(
            "COPY audit_log (",
            columns!(),
            ", chained_at, position, link) FROM STDIN BINARY"
        );
        let types = [&TYPES[..], &[Type::TIMESTAMPTZ, Type::INT8, Type::BYTEA]].concat();
        let entries = Vec::from_iter(broken.iter().chain(&pending).chain(fresh));
        for piece in entries.chunks(entries.len().div_ceil(MAX_PIECES).max(PIECE_ENTRIES)) {
            let mut copy = BulkCopy::start(&transaction, copy, &types).await?;
            for entry in piece {
                head.end = next_link(&self.vault, &head.end, at, entry);
                copy.write(&[&entry.values()[..], &[&at, &head.end.0, &head.end.1]].concat())
                    .await?;
            }
            copy.finish().await?;
        }
        head.chained_at = Some(at);
        head.write(&transaction, &self.vault, database).await?;
        transaction.commit().await?;
        drop(connection);
        if witnessed.is_some() {
            let _ = timeout(
                WITNESS_TIMEOUT,
                self.update_witness(database, head.end.0, broken.is_some()),
            )
            .await;
        }
        Ok(pending.len() == PENDING_AT_ONCE)
    }

    /// Drops the oldest month if it ended over seven years before `now`. Returns whether it did.
    pub async fn expire(&self, database: Database, now: DateTime<Utc>) -> Result<bool, Error> {
        let first_kept = month(now) - RETENTION;
        if database == Database::National {
            self.expire_copies(first_kept).await?;
        }
        let mut connection = self.shards.background(database).await?;
        let transaction = connection.transaction().await?;
        let oldest = "SELECT min(inhrelid::regclass::text) AS partition FROM pg_inherits WHERE inhparent = 'audit_log'::regclass";
        let Some(oldest) = transaction
            .query_one(oldest, &[])
            .await?
            .get::<_, Option<String>>("partition")
        else {
            return Ok(false);
        };
        // Finding its last entry reads all of it, so its name must show that it is old enough.
        if oldest >= partition(first_kept) {
            return Ok(false);
        }
        let last = format!(
            "SELECT {}, chained_at, position, link FROM {oldest} ORDER BY position DESC LIMIT 1",
            columns!()
        );
        let Some(last) = transaction.query_opt(&last, &[]).await? else {
            return Ok(false);
        };
        // The entry's own time is signed too, so an altered date cannot have a month dropped early.
        let entry = Entry::from_row(&last)?;
        let ended = month(entry.at.max(last.try_get("chained_at")?)) + Months::new(1);
        if ended + RETENTION > now.date_naive() || entry.mac != entry.expected_mac(&self.vault) {
            return Ok(false);
        }
        let mut head = Head::read(&transaction, "FOR UPDATE").await?;
        if head.fault(&self.vault, database, 0).is_some() {
            return Ok(false);
        }
        head.start = (last.try_get("position")?, last.try_get("link")?);
        head.chained_at.take_if(|_| head.start == head.end);
        head.write(&transaction, &self.vault, database).await?;
        // During a backup this would wait, holding the head. The month can go another time.
        let drop = format!("SET LOCAL lock_timeout = '500ms'; DROP TABLE {oldest}");
        match transaction.batch_execute(&drop).await.map_err(Error::from) {
            Err(error) if error.is_lock_timeout() => return Ok(false),
            outcome => outcome?,
        }
        transaction.commit().await?;
        Ok(true)
    }
}
