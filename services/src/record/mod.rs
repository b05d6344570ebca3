//! The one way to keep a kind of record that belongs to a school: teachers, meals, payments and
//! verifications. A [`Table`] says where they are stored and what each adds to the figures. Versions
//! and change events are the same for all.

mod edits;
mod ledger;
mod undo;

use chrono::{DateTime, Utc};
use panjika_access::Entry;
use panjika_model::{
    Caller, DistrictCode, Members, School, SchoolCode, Stamp, Topic, Values, message,
    writable_school,
};
use panjika_registry::{Area, Begin, Error, Registry, commit, school};
use panjika_router::{Columns, Page, Paging, Transaction};
use panjika_stream::figures::Counts;
use serde_json::Value;
use tokio_postgres::Row;
use tokio_postgres::types::{Json, ToSql};
use uuid::Uuid;

pub(crate) use edits::Previewed;
pub(crate) use ledger::Ledger;
pub(crate) use undo::{LockedSchools, cannot_undo};

/// The key that marks what is left of a record when the upload that made it is undone.
const UNDONE: &str = "undone";

pub(crate) struct Table {
    pub(crate) topic: Topic,
    pub(crate) name: &'static str,
    /// A record's period and counts. The view `shares` must say the same.
    pub(crate) counts: fn(&Record) -> (String, Counts),
}

#[derive(Clone, Debug)]
pub struct Record {
    pub key: String,
    pub school: SchoolCode,
    pub district: DistrictCode,
    pub values: Values,
    pub data_version: i32,
    pub updated_at: DateTime<Utc>,
    pub updated_by: String,
    pub upload_id: Option<Uuid>,
}

impl Record {
    fn from_row(row: &Row) -> Result<Self, Error> {
        Ok(Self {
            key: row.try_get("key")?,
            school: row.parsed("school_udise_code")?,
            district: row.parsed("district_code")?,
            values: row.try_get::<_, Json<Values>>("body")?.0,
            data_version: row.try_get("data_version")?,
            updated_at: row.try_get("updated_at")?,
            updated_by: row.try_get("updated_by")?,
            upload_id: row.try_get("upload_id")?,
        })
    }

    pub(crate) fn is_within(&self, members: &Members) -> bool {
        members.holds(self.school, self.district)
    }

    /// Such a record keeps its key and its history, and is in no list.
    pub(crate) fn is_undone(&self) -> bool {
        self.values.contains_key(UNDONE)
    }

    /// Its values, with those that the system sets.
    pub fn whole(&self) -> Values {
        let mut whole = self.values.clone();
        let set: [(&str, Value); 7] = [
            ("school_udise_code", self.school.as_str().into()),
            ("district_code", self.district.as_str().into()),
            ("state_code", self.school.state().as_str().into()),
            ("data_version", self.data_version.into()),
            ("updated_at", serde_json::json!(self.updated_at)),
            ("updated_by", self.updated_by.as_str().into()),
            ("upload_id", serde_json::json!(self.upload_id)),
        ];
        whole.extend(set.map(|(name, value)| (name.into(), value)));
        whole
    }
}

/// The records of `table` that `rest`, a `WHERE` clause and what follows it, selects.
pub(crate) async fn select(
    shard: &tokio_postgres::Client,
    table: &str,
    rest: &str,
    parameters: &[&(dyn ToSql + Sync)],
) -> Result<Vec<Record>, Error> {
    let select = format!(
        "SELECT key, school_udise_code, district_code, body, record.data_version, record.updated_at, updated_by, upload_id
         FROM {table} AS record JOIN schools ON udise_code = school_udise_code WHERE {rest}"
    );
    let rows = shard.query(&select, parameters).await?;
    rows.iter().map(Record::from_row).collect()
}

/// Gives the rows of `tables` a school's new code, unless that is another state's: they then stay
/// under the old one, where they were made.
pub(crate) async fn recode_rows(
    transaction: &Transaction<'_>,
    tables: &[&str],
    from: &School,
    to: &School,
) -> Result<bool, Error> {
    let from = from.udise_code;
    let to = to.udise_code;
    if from.state() != to.state() {
        return Ok(false);
    }
    for table in tables {
        let recode =
            format!("UPDATE {table} SET school_udise_code = $2 WHERE school_udise_code = $1");
        transaction
            .execute(&recode, &[&from.as_str(), &to.as_str()])
            .await?;
    }
    Ok(true)
}

impl Table {
    /// Gives a school's records and their history its new code, on the terms of [`recode_rows`].
    pub(crate) async fn recode(
        &self,
        transaction: &Transaction<'_>,
        from: &School,
        to: &School,
    ) -> Result<(), Error> {
        let from = from.udise_code;
        let to = to.udise_code;
        for table in [self.name, "record_versions"]
            .iter()
            .filter(|_| from.state() == to.state())
        {
            // A key may end with the school's code.
            let recode = format!(
                "UPDATE {table} SET school_udise_code = $2::text, key = replace(key, '/' || $1, '/' || $2)
                 WHERE school_udise_code = $1::text"
            );
            transaction
                .execute(&recode, &[&from.as_str(), &to.as_str()])
                .await?;
        }
        Ok(())
    }

    /// A page of the area's records whose keys start with `prefix` and whose values include `with`.
    pub(crate) async fn list(
        &self,
        registry: &Registry,
        area: &Area,
        (prefix, with): (&str, Value),
        paging: &Paging,
    ) -> Result<Page<Record>, Error> {
        let after = paging.after::<String>()?.unwrap_or_default();
        let rest = format!(
            "{} AND key > $1 AND key >= $2 AND key < $2 || '~' AND body @> $3 AND NOT body ? '{UNDONE}'
             ORDER BY key LIMIT $4",
            area.filter()
        );
        let shard = registry.shards.interactive(area.state).await?;
        let records = select(
            &shard,
            self.name,
            &rest,
            &[&after, &prefix, &with, &paging.fetch()],
        )
        .await?;
        let keyed = records
            .into_iter()
            .map(|record| (record.key.clone(), record));
        Ok(paging.page(keyed.collect()))
    }

    /// Changes a record that the caller has been shown, and may give it to another school of its state.
    pub(crate) async fn revise(
        &'static self,
        registry: &Registry,
        caller: &Caller,
        action: &str,
        (found, to): (&Record, SchoolCode),
        change: impl Fn(&Record) -> Result<Values, Error> + Sync,
    ) -> Result<Record, Error> {
        let change = &change;
        registry
            .write(Begin::interactive(to.state()), |transaction| {
                Box::pin(async move {
                    let schools = school::lock(&transaction, &[found.school, to]).await?;
                    let keys = [found.key.clone()];
                    let mut ledger =
                        Ledger::read(self, Stamp::now(caller), &transaction, &keys).await?;
                    let moved = || {
                        Error::conflict(
                            "just_moved",
                            message!(
                                record_just_moved,
                                "The record's school has just changed. Read it again."
                            ),
                        )
                    };
                    let stored = ledger
                        .get(&found.key)
                        .filter(|stored| {
                            (stored.school, stored.district) == (found.school, found.district)
                        })
                        .ok_or_else(moved)?;
                    let school = writable_school(&schools, caller.scope, Some(to))
                        .map_err(|problem| Error::refused(vec![problem]))?;
                    let values = change(stored)?;
                    ledger.put(&found.key, school, values);
                    ledger.save(&transaction).await?;
                    let record = ledger.get(&found.key).cloned().ok_or_else(moved)?;
                    commit(Entry::new(caller, action).about(&found.key), record)
                })
            })
            .await
    }
}

/// The versions of a record that its shard holds, oldest first and ending with the present one.
pub(crate) async fn history(
    registry: &Registry,
    present: Record,
    paging: &Paging,
) -> Result<Page<Record>, Error> {
    let shard = registry.shards.interactive(present.school.state()).await?;
    let mut versions = select(&shard, "record_versions", "key = $1", &[&present.key]).await?;
    versions.push(present);
    Ok(paging.page_of(versions, |version| version.data_version)?)
}
