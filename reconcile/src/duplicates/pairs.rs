//! What the search does to the review queue. It never deletes a pair that is decided or being
//! merged, nor one of whose records is merged into the other.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use panjika_model::{Pen, State, Status};
use panjika_registry::Error;
use panjika_router::{Columns, Database};

use crate::Checks;

/// The two PENs in order, with their evidence and the state, district and school that they share.
pub(super) type Pairs = BTreeMap<(String, String), (Vec<&'static str>, [Option<String>; 3])>;

/// The undecided pairs of the state `$1`, or of the nation if that is null.
const OPEN: &str = "status = 'open' AND kept_pen IS NULL AND ($1::text IS NULL OR state = $1)";

impl Checks<'_> {
    /// A pair that is known keeps its status, so "not a duplicate" is remembered.
    pub(super) async fn queue_pairs(self, pairs: Pairs) -> Result<(), Error> {
        if pairs.is_empty() {
            return Ok(());
        }
        let rows: Vec<_> = pairs
            .into_iter()
            .map(|((first_pen, second_pen), (evidence, [state, district, school]))| {
                serde_json::json!({"first_pen": first_pen, "second_pen": second_pen, "evidence": evidence, "state": state, "district": district, "school": school})
            })
            .collect();
        let queue = "INSERT INTO duplicates (first_pen, second_pen, evidence, state, district, school)
                     SELECT first_pen, second_pen, evidence, state, district, school FROM jsonb_populate_recordset(NULL::duplicates, $1)
                     ON CONFLICT (first_pen, second_pen) DO UPDATE
                     SET evidence = excluded.evidence, state = excluded.state, district = excluded.district,
                         school = excluded.school, seen_at = greatest(duplicates.seen_at, now())";
        self.shards
            .background(Database::National)
            .await?
            .execute(queue, &[&serde_json::Value::from(rows)])
            .await?;
        Ok(())
    }

    /// The pairs of records that have changed must be found again to stay. One that is marked as
    /// always seen is left so.
    pub(super) async fn mark_unseen(self, only: Option<State>, pens: &[&str]) -> Result<(), Error> {
        let mark = format!(
            "UPDATE duplicates SET seen_at = '-infinity'
             WHERE {OPEN} AND isfinite(seen_at) AND (first_pen = ANY($2) OR second_pen = ANY($2))"
        );
        let national = self.shards.background(Database::National).await?;
        national
            .execute(&mark, &[&only.map(State::as_str), &pens])
            .await?;
        Ok(())
    }

    /// Deletes the open pairs that the search has not seen since it last covered every key.
    pub(super) async fn delete_unseen_pairs(
        self,
        only: Option<State>,
        since: DateTime<Utc>,
    ) -> Result<(), Error> {
        let unseen = format!("{OPEN} AND seen_at < $2");
        let list = format!(
            "SELECT id, first_pen, second_pen FROM duplicates WHERE {unseen} AND id > $3 ORDER BY id LIMIT 1000"
        );
        let delete = format!("DELETE FROM duplicates WHERE {unseen} AND id = ANY($3)");
        let state = only.map(State::as_str);
        let mut after = 0i64;
        loop {
            let national = self.shards.background(Database::National).await?;
            let rows = national.query(&list, &[&state, &since, &after]).await?;
            drop(national);
            if rows.is_empty() {
                return Ok(());
            }
            let mut ids = Vec::new();
            for row in rows {
                after = row.try_get("id")?;
                let pens = [row.parsed("first_pen")?, row.parsed("second_pen")?];
                if !self.must_stay(pens).await? {
                    ids.push(after);
                }
            }
            let national = self.shards.background(Database::National).await?;
            national.execute(&delete, &[&state, &since, &ids]).await?;
        }
    }

    /// The search passes over a record that is merged or moving, which says nothing of its pair.
    async fn must_stay(self, [first, second]: [Pen; 2]) -> Result<bool, Error> {
        for (pen, other) in [(first, second), (second, first)] {
            match self.students().locate(pen).await {
                Ok(Some(found))
                    if found.merged_into == Some(other) || found.status == Status::Moving =>
                {
                    return Ok(true);
                }
                Ok(_) => {}
                Err(error) if error.is_outage() => return Ok(true),
                Err(error) => return Err(error.into()),
            }
        }
        Ok(false)
    }

    pub(super) async fn count_open_pairs(self, only: Option<State>) -> Result<i64, Error> {
        let count = format!("SELECT count(*) FROM duplicates WHERE {OPEN}");
        let national = self.shards.background(Database::National).await?;
        let row = national
            .query_one(&count, &[&only.map(State::as_str)])
            .await?;
        Ok(row.try_get("count")?)
    }
}
