//! The review queue of records that may be one child. Nothing merges by itself.

mod decide;
mod mend;
mod merge;

use std::collections::HashSet;

use panjika_model::{Identifier, Pen, Scope, State, Student};
use panjika_router::{AreaColumns, Columns, Database, Page, Paging};
use serde::{Deserialize, Serialize};
use tokio_postgres::Row;

use crate::{Duplicates, Error};

pub(crate) use decide::linked;
pub use mend::BrokenMerge;

pub struct Duplicate {
    pub id: i64,
    /// `open`, `merged` or `distinct`.
    pub status: String,
    pub evidence: Vec<String>,
    pub students: [Student; 2],
    pub kept: Option<Pen>,
    pub decided_by: Option<String>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Decision {
    Merge {
        keep: Pen,
    },
    Distinct,
    /// Undoes either decision.
    Reopen,
}

const AREA: AreaColumns = AreaColumns::by_school(Some("state"), "district", "school");
const SELECT: &str =
    "SELECT id, status, evidence, first_pen, second_pen, kept_pen, decided_by FROM duplicates";

impl Duplicates<'_> {
    /// Queues two records of one state that came to share an id. One of them loses it, so no
    /// search may see the pair again, and it is marked as always seen.
    pub(crate) async fn suspect(self, one: Pen, other: Pen, state: State) -> Result<(), Error> {
        let queue = "INSERT INTO duplicates (first_pen, second_pen, evidence, state, seen_at)
                     VALUES ($1, $2, '{an id was on both records}', $3, 'infinity')
                     ON CONFLICT (first_pen, second_pen) DO UPDATE SET state = $3, seen_at = 'infinity'";
        let national = self.shards.interactive(Database::National).await?;
        national
            .execute(
                queue,
                &[
                    &one.min(other).as_str(),
                    &one.max(other).as_str(),
                    &state.as_str(),
                ],
            )
            .await?;
        Ok(())
    }

    /// A pair shows two children, so it is only for a caller who holds both as they are now.
    async fn pair(self, scope: Scope, row: &Row) -> Result<Duplicate, Error> {
        let record = |column| async move {
            let student = self
                .students()
                .record(scope, Identifier::Pen(row.parsed(column)?))
                .await?;
            Some(student)
                .filter(|student| !student.undone)
                .ok_or(Error::NotFound("student"))
        };
        let status: String = row.try_get("status")?;
        Ok(Duplicate {
            id: row.try_get("id")?,
            kept: row
                .parsed_or_null("kept_pen")?
                .filter(|_| status == "merged"),
            status,
            evidence: row.try_get("evidence")?,
            students: [record("first_pen").await?, record("second_pen").await?],
            decided_by: row.try_get("decided_by")?,
        })
    }

    pub async fn get(self, scope: Scope, id: i64) -> Result<Duplicate, Error> {
        let row = self
            .shards
            .interactive(Database::National)
            .await?
            .query_opt(&format!("{SELECT} WHERE id = $1"), &[&id])
            .await?;
        self.pair(scope, &row.ok_or(Error::NotFound("pair"))?)
            .await
            .map_err(|error| match error {
                Error::NotFound(_) => Error::NotFound("pair"),
                other => other,
            })
    }

    async fn rows(
        self,
        within: &str,
        scope: Scope,
        status: &str,
        (after, limit): (i64, i64),
    ) -> Result<Vec<Row>, Error> {
        let order = AreaColumns::id_order(scope);
        let list = format!("{SELECT} WHERE status = $1 AND id > $2 AND {within} {order} LIMIT $3");
        let national = self.shards.interactive(Database::National).await?;
        Ok(national.query(&list, &[&status, &after, &limit]).await?)
    }

    /// A pair of two schools names only its district, so the shard says which of those are in scope.
    async fn rows_of_subdistrict(
        self,
        scope: Scope,
        status: &str,
        mut after: i64,
        limit: i64,
    ) -> Result<Vec<Row>, Error> {
        const BATCH: i64 = 500;
        let members = self.areas().members(scope).await?;
        let Some(district) = members.district else {
            return Ok(Vec::new());
        };
        let within = format!(
            "{} AND (school IS NULL OR {})",
            AREA.filter(Scope::District(district)),
            AREA.filter_members(&members)
        );
        let mut found = Vec::new();
        loop {
            let rows = self.rows(&within, scope, status, (after, BATCH)).await?;
            let is_last = rows.len() < BATCH as usize;
            let pens =
                |row: &Row| ["first_pen", "second_pen"].map(|column| row.get::<_, String>(column));
            let all = Vec::from_iter(rows.iter().flat_map(pens));
            let all = Vec::from_iter(all.iter().map(String::as_str));
            let held = self
                .students()
                .by_pen(scope, district.state(), &all)
                .await?;
            let held: HashSet<&str> = held.iter().map(|student| student.pen.as_str()).collect();
            for row in rows {
                after = row.try_get("id")?;
                if pens(&row).iter().all(|pen| held.contains(pen.as_str())) {
                    found.push(row);
                }
            }
            if is_last || found.len() >= limit as usize {
                return Ok(found);
            }
        }
    }

    /// The pairs in scope with this status, oldest first, and the states that did not answer.
    pub async fn list(
        self,
        scope: Scope,
        status: &str,
        paging: &Paging,
    ) -> Result<(Page<Duplicate>, Vec<State>), Error> {
        let after = paging.after::<i64>()?.unwrap_or(0);
        let rows = if scope.is_subdistrict() {
            self.rows_of_subdistrict(scope, status, after, paging.fetch())
                .await?
        } else {
            self.rows(&AREA.filter(scope), scope, status, (after, paging.fetch()))
                .await?
        };
        let page = paging.page(
            rows.into_iter()
                .map(|row| (row.get::<_, i64>("id"), row))
                .collect(),
        );
        let mut items = Vec::new();
        let mut missing = Vec::new();
        for row in &page.items {
            match self.pair(scope, row).await {
                Ok(pair) => items.push(pair),
                Err(Error::NotFound(_) | Error::Gone(_)) => {}
                Err(Error::Store(panjika_router::Error::Unavailable {
                    database: Database::Shard(down),
                    ..
                })) if scope == Scope::National => missing.push(down),
                Err(error) => return Err(error),
            }
        }
        missing.sort_unstable();
        missing.dedup();
        Ok((
            Page {
                items,
                next_cursor: page.next_cursor,
            },
            missing,
        ))
    }
}
