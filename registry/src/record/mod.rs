//! The one way to keep a kind of record that belongs to a school: teachers, meals, payments and
//! verifications. A kind says where it is stored and what it adds to the figures. Scopes, versions,
//! change events, uploads and following a school are the same for all.

mod follow;
mod ledger;
mod write;

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use panjika_model::{DistrictCode, SchoolCode, Scope, State, Topic, Values};
use panjika_router::Columns;
use panjika_stream::event::{self, Change, change};
use serde_json::Value;
use tokio_postgres::Row;
use tokio_postgres::types::{Json, ToSql};
use uuid::Uuid;

use crate::{Error, Page, Paging, Registry};
pub(crate) use follow::follow;
pub(crate) use ledger::Ledger;
pub(crate) use write::{Job, school_for};

pub(crate) type Counts = BTreeMap<String, i64>;

pub(crate) struct Kind {
    pub(crate) topic: Topic,
    pub(crate) table: &'static str,
    /// A record's period and counts. The view `shares` must say the same.
    pub(crate) share: fn(&Record) -> (String, Counts),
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
            key: row.try_get(0)?,
            school: row.parsed(1)?,
            district: row.parsed(2)?,
            values: row.try_get::<_, Json<Values>>(3)?.0,
            data_version: row.try_get(4)?,
            updated_at: row.try_get(5)?,
            updated_by: row.try_get(6)?,
            upload_id: row.try_get(7)?,
        })
    }

    pub(crate) fn is_within(&self, scope: Scope) -> bool {
        scope.holds_school(self.school, self.district)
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

/// One of each measure.
pub(crate) fn ones(measures: impl IntoIterator<Item = String>) -> Counts {
    measures.into_iter().map(|measure| (measure, 1)).collect()
}

/// A measure such as `gender.F` for each of `names` that is stated.
pub(crate) fn breakdown(values: &Values, names: &[&str]) -> Vec<String> {
    let measure = |name: &&str| Some(format!("{name}.{}", values.get(*name)?.as_str()?));
    names.iter().filter_map(measure).collect()
}

pub(crate) fn share(
    (school, district): (SchoolCode, DistrictCode),
    (period, counts): (String, Counts),
) -> Option<event::Share> {
    (!counts.is_empty()).then(|| event::Share {
        school_udise_code: school.to_string(),
        district_code: district.to_string(),
        period,
        counts,
    })
}

pub(crate) fn change(
    topic: Topic,
    (key, version): (&str, i32),
    record: Option<&Values>,
    [before, after]: [Option<event::Share>; 2],
) -> Change {
    let change = event::ServiceChange {
        topic: topic.to_string(),
        key: key.into(),
        record: record
            .and_then(|record| serde_json::to_string(record).ok())
            .unwrap_or_default(),
        before,
        after,
    };
    Change {
        version,
        record: Some(change::Record::Service(change)),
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

/// A school, a district or a state that is known to lie in the caller's scope.
#[derive(Clone)]
pub(crate) struct Area {
    pub(crate) scope: Scope,
    pub(crate) state: State,
    pub(crate) district: Option<String>,
    pub(crate) school: Option<String>,
}

impl Area {
    /// Selects from `schools`, with the district as `$1` and the school as `$2`.
    pub(crate) const HOLDS: &str =
        "($1::text IS NULL OR district_code = $1) AND ($2::text IS NULL OR udise_code = $2)";

    /// For work on each child, which a whole state would make too long for one request.
    pub(crate) fn below_a_state(self) -> Result<Self, Error> {
        if self.district.is_none() && self.school.is_none() {
            let message = "This is done a district at a time. Give an area such as district:0925.";
            return Err(Error::invalid("bad_value", "area", message));
        }
        Ok(self)
    }
}

impl Registry {
    pub(crate) async fn area(&self, scope: Scope, area: Scope) -> Result<Area, Error> {
        let area = match area {
            Scope::School(code) => Scope::School(self.school(scope, code).await?.udise_code),
            _ if scope.holds_area(area) => area,
            _ => return Err(Error::NotFound("area")),
        };
        let message = "This list is kept by state. Give an area such as state:UP.";
        Ok(Area {
            scope: area,
            state: area
                .state()
                .ok_or_else(|| Error::invalid("bad_value", "area", message))?,
            district: area.district().map(|code| code.to_string()),
            school: area.school().map(|code| code.to_string()),
        })
    }

    /// An area's schools in order, from the code `first`.
    pub(crate) async fn school_codes(
        &self,
        area: &Area,
        first: &str,
    ) -> Result<Vec<String>, Error> {
        let codes = format!(
            "SELECT udise_code FROM schools WHERE {} AND udise_code >= $3 ORDER BY udise_code",
            Area::HOLDS
        );
        let shard = self.shards.quick(area.state).await?;
        let rows = shard
            .query(&codes, &[&area.district, &area.school, &first])
            .await?;
        rows.iter().map(|row| Ok(row.try_get(0)?)).collect()
    }

    /// A page of the area's records whose keys start with `prefix` and whose values include `with`.
    pub(crate) async fn records_of(
        &self,
        kind: &Kind,
        area: &Area,
        (prefix, with): (&str, Value),
        paging: &Paging,
    ) -> Result<Page<Record>, Error> {
        let after = paging.after::<String>()?.unwrap_or_default();
        let rest = format!(
            "{} AND key > $3 AND key >= $4 AND key < $4 || '~' AND body @> $5 ORDER BY key LIMIT $6",
            Area::HOLDS
        );
        let shard = self.shards.quick(area.state).await?;
        let parameters: [&(dyn ToSql + Sync); 6] = [
            &area.district,
            &area.school,
            &after,
            &prefix,
            &with,
            &paging.fetch(),
        ];
        let records = select(&shard, kind.table, &rest, &parameters).await?;
        let keyed = records
            .into_iter()
            .map(|record| (record.key.clone(), record));
        Ok(paging.page(keyed.collect()))
    }

    /// The versions of a record that its shard holds, oldest first and ending with the present one.
    pub(crate) async fn record_history(
        &self,
        present: Record,
        paging: &Paging,
    ) -> Result<Page<Record>, Error> {
        let shard = self.shards.quick(present.school.state()).await?;
        let mut versions = select(&shard, "record_versions", "key = $1", &[&present.key]).await?;
        versions.push(present);
        Ok(paging.page_of(versions, |version| version.data_version)?)
    }
}
