//! Records as one transaction reads and changes them.

use std::collections::{BTreeMap, HashMap};

use panjika_model::{Outcome, RowOutcome, School, Stamp, Values};
use panjika_registry::Error;
use panjika_router::Transaction;
use panjika_stream::event::{Change, Share};
use panjika_stream::figures::{change, share};
use serde_json::json;

use super::edits::changes;
use super::undo::Replaced;
use super::{Record, Table, select};

pub(crate) struct Ledger<'a> {
    table: &'static Table,
    stamp: Stamp<'a>,
    stored: HashMap<String, Record>,
    revised: BTreeMap<String, Record>,
}

impl Table {
    fn share_of(&self, record: Option<&Record>) -> Option<Share> {
        record.and_then(|record| share((record.school, record.district), (self.counts)(record)))
    }

    fn change(&self, before: Option<&Record>, after: &Record) -> Change {
        change(
            self.topic,
            (&after.key, after.data_version),
            Some(&after.whole()),
            [self.share_of(before), self.share_of(Some(after))],
        )
    }

    /// Deletes a record with its history. Its school must be locked.
    pub(crate) async fn erase(
        &self,
        transaction: &Transaction<'_>,
        record: &Record,
    ) -> Result<(), Error> {
        let erase = format!(
            "WITH history AS (DELETE FROM record_versions WHERE key = $1) DELETE FROM {} WHERE key = $1",
            self.name
        );
        transaction.execute(&erase, &[&record.key]).await?;
        let shares = [self.share_of(Some(record)), None];
        let erased = change(
            self.topic,
            (&record.key, record.data_version + 1),
            None,
            shares,
        );
        Ok(panjika_stream::append(transaction, [erased].into_iter()).await?)
    }
}

impl<'a> Ledger<'a> {
    /// Those of `stored` that may be changed must have been read under their schools' locks.
    pub(crate) fn new(table: &'static Table, stamp: Stamp<'a>, stored: Vec<Record>) -> Self {
        Self {
            table,
            stamp,
            stored: stored
                .into_iter()
                .map(|record| (record.key.clone(), record))
                .collect(),
            revised: BTreeMap::new(),
        }
    }

    pub(crate) async fn read(
        table: &'static Table,
        stamp: Stamp<'a>,
        transaction: &Transaction<'_>,
        keys: &[String],
    ) -> Result<Self, Error> {
        let stored = select(transaction.client(), table.name, "key = ANY($1)", &[&keys]).await?;
        Ok(Self::new(table, stamp, stored))
    }

    pub(crate) fn get(&self, key: &str) -> Option<&Record> {
        let record = self.revised.get(key).or(self.stored.get(key));
        record.filter(|record| !record.is_undone())
    }

    /// A record as it was before this transaction, even if it is undone.
    pub(crate) fn stored(&self, key: &str) -> Option<&Record> {
        self.stored.get(key)
    }

    /// [`put`](Self::put) for a row: its outcome says what changed, and holds what undo needs.
    pub(crate) fn put_row(&mut self, key: &str, school: &School, mut values: Values) -> RowOutcome {
        values.remove("school_udise_code");
        let before = self.get(key).map(|known| &known.values);
        let changes = before.map_or(Vec::new(), |before| changes(before, &values));
        let replaced = Replaced::between(before, &values);
        let seen = self.stored(key).map(|stored| stored.data_version);
        let outcome = self.put(key, school, values);
        RowOutcome {
            changes,
            seen,
            replaced: (outcome != Outcome::Unchanged).then(|| json!(replaced)),
            ..RowOutcome::of(outcome, key)
        }
    }

    /// Makes `values` the whole of a record. However often that is done, saving adds one version.
    pub(crate) fn put(&mut self, key: &str, school: &School, values: Values) -> Outcome {
        let version = self.stored.get(key).map_or(0, |stored| stored.data_version) + 1;
        self.put_as(key, version, school, values)
    }

    /// The same for a record that comes from another shard with its version.
    pub(crate) fn put_as(
        &mut self,
        key: &str,
        data_version: i32,
        school: &School,
        mut values: Values,
    ) -> Outcome {
        values.remove("school_udise_code");
        let outcome = match self.get(key) {
            None => Outcome::Created,
            Some(known) if known.values == values && known.school == school.udise_code => {
                return Outcome::Unchanged;
            }
            Some(_) => Outcome::Updated,
        };
        let record = Record {
            key: key.into(),
            school: school.udise_code,
            district: school.district_code,
            values,
            data_version,
            updated_at: self.stamp.at,
            updated_by: self.stamp.caller.name.clone(),
            upload_id: self.stamp.upload,
        };
        self.revised.insert(key.into(), record);
        outcome
    }

    /// Writes what has changed, with the versions that it replaces and its events.
    pub(crate) async fn save(&self, transaction: &Transaction<'_>) -> Result<(), Error> {
        if self.revised.is_empty() {
            return Ok(());
        }
        let table = self.table.name;
        let keys = self
            .revised
            .keys()
            .filter(|key| self.stored.contains_key(*key));
        let retire = format!(
            "WITH replaced AS (DELETE FROM {table} WHERE key = ANY($1) RETURNING *)
             INSERT INTO record_versions SELECT * FROM replaced"
        );
        let retire = transaction.prepare_cached(&retire).await?;
        transaction
            .execute(&retire, &[&Vec::from_iter(keys)])
            .await?;

        let row = |record: &Record| {
            json!({
                "key": record.key, "school_udise_code": record.school, "body": record.values,
                "data_version": record.data_version, "updated_at": record.updated_at,
                "updated_by": record.updated_by, "upload_id": record.upload_id,
            })
        };
        let rows: serde_json::Value = self.revised.values().map(row).collect();
        let insert = format!(
            "INSERT INTO {table} SELECT * FROM jsonb_populate_recordset(NULL::{table}, $1)"
        );
        let insert = transaction.prepare_cached(&insert).await?;
        transaction.execute(&insert, &[&rows]).await?;

        let change = |after: &Record| self.table.change(self.stored.get(&after.key), after);
        let changes: Vec<Change> = self.revised.values().map(change).collect();
        Ok(panjika_stream::append(transaction, changes.into_iter()).await?)
    }
}
