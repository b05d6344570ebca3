//! Blocks and clusters: their table, and reading it.
//!
//! A writer locks the schools that it changes first, and then the whole table.

mod changes;

use chrono::NaiveDate;
use panjika_model::subdistrict::{Directory, Subdistrict};
use panjika_model::{AreaLevel, Scope, State};
use panjika_router::{AreaColumns, Columns, Page, Paging, Shards, Transaction};
use serde_json::{Value, json};
use tokio_postgres::{Client, Row};
use uuid::Uuid;

use crate::{Error, Subdistricts};

pub(crate) use changes::not_in_area;
pub use changes::{Split, Target};

const SELECT: &str = "SELECT code, name, district_code, block_code, spellings, retired,
        array(SELECT name FROM former_names WHERE area = area_of.scope ORDER BY until) AS former_names,
        array(SELECT until FROM former_names WHERE area = area_of.scope ORDER BY until) AS renamed_on
    FROM subdistricts,
         LATERAL (SELECT CASE WHEN block_code IS NULL THEN 'block:' ELSE 'cluster:' END || code AS scope) AS area_of";

pub struct ListedSubdistrict {
    pub subdistrict: Subdistrict,
    /// The day on which each of its former names ended.
    pub renamed_on: Vec<NaiveDate>,
    /// Closed ones too.
    pub schools: i64,
}

fn from_row(row: &Row) -> Result<Subdistrict, panjika_router::Error> {
    let block = row.parsed_or_null("block_code")?;
    Ok(Subdistrict {
        area: match block {
            Some(_) => Scope::Cluster(row.parsed("code")?),
            None => Scope::Block(row.parsed("code")?),
        },
        name: row.try_get("name")?,
        district: row.parsed("district_code")?,
        block,
        spellings: row.try_get("spellings")?,
        former_names: row.try_get("former_names")?,
        retired: row.try_get("retired")?,
    })
}

/// An SQL condition for the blocks and clusters inside a scope, on its own shard.
fn inside(scope: Scope) -> String {
    let columns = AreaColumns {
        state: None,
        district: "district_code",
        block: "block_code",
        cluster: "code",
        school: AreaColumns::NOT_KEPT,
    };
    match scope {
        Scope::Block(code) => format!("(code = '{code}' OR {})", columns.filter(scope)),
        _ => columns.filter(scope),
    }
}

/// Retired ones too.
pub(crate) async fn within(
    shard: &Client,
    scope: Scope,
) -> Result<Vec<Subdistrict>, panjika_router::Error> {
    let read = format!("{SELECT} WHERE {} ORDER BY code", inside(scope));
    shard
        .query(&read, &[])
        .await?
        .iter()
        .map(from_row)
        .collect()
}

/// One writer at a time. Readers do not wait.
pub(crate) async fn lock(transaction: &Transaction<'_>) -> Result<Directory, Error> {
    let lock = "LOCK TABLE subdistricts IN SHARE ROW EXCLUSIVE MODE";
    transaction.batch_execute(lock).await?;
    Ok(Directory::new(
        within(transaction.client(), Scope::National).await?,
    ))
}

/// Stores what has changed in a locked directory.
pub(crate) async fn save(
    transaction: &Transaction<'_>,
    directory: &Directory,
    upload: Option<Uuid>,
) -> Result<(), Error> {
    let row = |one: &Subdistrict| {
        json!({"code": one.code(), "name": one.name, "district_code": one.district, "block_code": one.block,
               "spellings": one.spellings, "retired": one.retired, "upload_id": upload})
    };
    let rows = Vec::from_iter(directory.changed().map(row));
    if !rows.is_empty() {
        transaction
            .execute(include_str!("save.sql"), &[&Value::from(rows)])
            .await?;
    }
    Ok(())
}

/// Retires those that an upload made and that hold nothing, once some of its rows are undone.
pub(crate) async fn retire_unused(
    transaction: &Transaction<'_>,
    upload: Uuid,
) -> Result<(), Error> {
    let clusters = "UPDATE subdistricts SET retired = true
                    WHERE upload_id = $1 AND NOT retired AND block_code IS NOT NULL
                      AND NOT EXISTS (SELECT FROM schools WHERE cluster_code = code)";
    let blocks = "UPDATE subdistricts AS block SET retired = true
                  WHERE upload_id = $1 AND NOT retired AND block_code IS NULL
                    AND NOT EXISTS (SELECT FROM schools WHERE block_code = block.code)
                    AND NOT EXISTS (SELECT FROM subdistricts WHERE block_code = block.code AND NOT retired)";
    transaction.execute(clusters, &[&upload]).await?;
    transaction.execute(blocks, &[&upload]).await?;
    Ok(())
}

async fn listed(
    shard: &Client,
    condition: &str,
    limit: i64,
) -> Result<Vec<ListedSubdistrict>, panjika_router::Error> {
    let read = format!(
        "SELECT *, (SELECT count(*) FROM schools WHERE schools.block_code = page.code AND recoded_to IS NULL)
                 + (SELECT count(*) FROM schools WHERE schools.cluster_code = page.code AND recoded_to IS NULL) AS schools
         FROM ({SELECT} WHERE {condition} ORDER BY code LIMIT $1) AS page"
    );
    let rows = shard.query(&read, &[&limit]).await?;
    let one = |row: &Row| {
        Ok(ListedSubdistrict {
            subdistrict: from_row(row)?,
            renamed_on: row.try_get("renamed_on")?,
            schools: row.try_get("schools")?,
        })
    };
    rows.iter().map(one).collect()
}

/// The shard of a block or a cluster, and a condition for its row, if the scope may hold it.
fn locate(scope: Scope, area: Scope) -> Result<(State, String), Error> {
    let state = area
        .state()
        .filter(|state| area.is_subdistrict() && scope.touches(*state));
    let (state, code) = state.zip(area.code()).ok_or(Error::NotFound("area"))?;
    Ok((state, format!("code = '{code}' AND {}", inside(scope))))
}

impl Subdistricts<'_> {
    /// A retired one is still found, for the years that it counts.
    pub async fn get(self, scope: Scope, area: Scope) -> Result<Subdistrict, Error> {
        let (state, condition) = locate(scope, area)?;
        let shard = self.shards.interactive(state).await?;
        let row = shard
            .query_opt(&format!("{SELECT} WHERE {condition}"), &[])
            .await?;
        Ok(from_row(&row.ok_or(Error::NotFound("area"))?)?)
    }

    pub async fn describe(self, scope: Scope, area: Scope) -> Result<ListedSubdistrict, Error> {
        let (state, condition) = locate(scope, area)?;
        let shard = self.shards.interactive(state).await?;
        listed(&shard, &condition, 1)
            .await?
            .pop()
            .ok_or(Error::NotFound("area"))
    }

    /// All those in an area that the caller is known to hold, retired ones too.
    pub async fn all_in(self, area: crate::Area) -> Result<Vec<Subdistrict>, Error> {
        Ok(within(&*self.shards.interactive(area.state).await?, area.scope).await?)
    }

    /// The blocks or the clusters in scope that are in use, by code, and the states that did not answer.
    pub async fn list(
        self,
        scope: Scope,
        level: AreaLevel,
        paging: &Paging,
    ) -> Result<(Page<ListedSubdistrict>, Vec<State>), Error> {
        let after: Option<Scope> = paging.after()?;
        let condition = &format!(
            "{} AND NOT retired AND (block_code IS NULL) = {} AND code > '{}'",
            inside(scope),
            level == AreaLevel::Block,
            after.as_ref().and_then(Scope::code).unwrap_or_default()
        );
        let ask = |state: State| async move {
            listed(
                &*self.shards.interactive(state).await?,
                condition,
                paging.fetch(),
            )
            .await
        };
        let (found, missing) = Shards::ask_each(scope.states(), ask).await?;
        let mut found = Vec::from_iter(found.into_iter().flatten());
        found.sort_by(|one, other| one.subdistrict.code().cmp(other.subdistrict.code()));
        let keyed = found.into_iter().map(|one| (one.subdistrict.area, one));
        Ok((paging.page(keyed.collect()), missing))
    }
}
