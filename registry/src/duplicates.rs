//! The review queue of records that may be one child. Nothing merges by itself.

mod merge;

use panjika_access::Entry;
use panjika_model::{Caller, Identifier, Pen, Scope, State, Student, message};
use panjika_router::{AreaColumns, Columns, Database, Page, Paging};
use tokio_postgres::Row;

use crate::{Begin, Duplicates, Error, commit};

pub struct Duplicate {
    pub id: i64,
    /// `open`, `merged` or `distinct`.
    pub status: String,
    pub evidence: Vec<String>,
    pub students: [Student; 2],
    pub kept: Option<Pen>,
    pub decided_by: Option<String>,
}

#[derive(Clone, Copy)]
pub enum Decision {
    Merge {
        keep: Pen,
    },
    Distinct,
    /// Undoes either decision.
    Reopen,
}

const AREA: AreaColumns = AreaColumns {
    state: Some("state"),
    district: "district",
    school: "school",
};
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
        Ok(Duplicate {
            id: row.try_get("id")?,
            status: row.try_get("status")?,
            evidence: row.try_get("evidence")?,
            students: [record("first_pen").await?, record("second_pen").await?],
            kept: row.parsed_or_null("kept_pen")?,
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

    /// The pairs in scope with this status, oldest first, and the states that did not answer.
    pub async fn list(
        self,
        scope: Scope,
        status: &str,
        paging: &Paging,
    ) -> Result<(Page<Duplicate>, Vec<State>), Error> {
        let list = format!(
            "{SELECT} WHERE status = $1 AND id > $2 AND {} ORDER BY id LIMIT $3",
            AREA.filter(scope)
        );
        let after = paging.after::<i64>()?.unwrap_or(0);
        let rows = self
            .shards
            .interactive(Database::National)
            .await?
            .query(&list, &[&status, &after, &paging.fetch()])
            .await?;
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

    pub async fn decide(
        self,
        caller: &Caller,
        id: i64,
        decision: Decision,
    ) -> Result<Duplicate, Error> {
        // One at a time: two merges at once could each drop the record that the other keeps.
        for _ in 0..100 {
            if let Some(decided) = self
                .shards
                .exclusively("panjika merges", self.apply(caller, id, decision))
                .await?
            {
                return decided;
            }
            tokio::time::sleep(std::time::Duration::from_millis(30)).await;
        }
        Err(Error::Busy(message!(
            merges_under_way,
            "Other merges are under way. Try again shortly."
        )))
    }

    /// The shard is written first and the queue second. After a crash between, repeating the call finishes it.
    async fn apply(
        &self,
        caller: &Caller,
        id: i64,
        decision: Decision,
    ) -> Result<Duplicate, Error> {
        let pair = self.get(caller.scope, id).await?;
        let [first, second] = &pair.students;
        let merged = [(first, second), (second, first)]
            .into_iter()
            .find(|(dropped, kept)| dropped.merged_into == Some(kept.pen));
        let (status, kept) = match (decision, merged) {
            (Decision::Merge { keep }, Some((dropped, kept))) if kept.pen == keep => {
                self.set_years_aside(caller, kept, dropped).await?;
                ("merged", Some(keep))
            }
            (Decision::Merge { .. } | Decision::Distinct, Some(_)) => {
                return Err(Error::conflict(
                    "already_decided",
                    message!(
                        pair_already_merged,
                        "These records are merged. Undo that first."
                    ),
                ));
            }
            (Decision::Merge { keep }, None) => {
                let sides = [(first, second), (second, first)]
                    .into_iter()
                    .find(|(kept, _)| kept.pen == keep);
                let (kept, dropped) = sides.ok_or_else(|| {
                    Error::invalid(
                        "bad_value",
                        "keep",
                        message!(keep_not_in_pair, "Give the PEN of one of the two records."),
                    )
                })?;
                self.merge(caller, kept, dropped).await?;
                self.set_years_aside(caller, kept, dropped).await?;
                ("merged", Some(keep))
            }
            (Decision::Distinct, None) => ("distinct", None),
            (Decision::Reopen, None) => {
                if let Some(kept) = pair.kept {
                    let dropped = if kept == first.pen { second } else { first };
                    self.restore_years(caller, kept, dropped.pen).await?;
                }
                ("open", None)
            }
            (Decision::Reopen, Some((dropped, kept))) => {
                self.unmerge(caller, kept, dropped).await?;
                self.restore_years(caller, kept.pen, dropped.pen).await?;
                ("open", None)
            }
        };
        let note =
            "UPDATE duplicates SET status = $2, kept_pen = $3, decided_by = $4 WHERE id = $1";
        let pens = [first.pen, second.pen];
        self.write(Begin::interactive(Database::National), |transaction| {
            Box::pin(async move {
                transaction
                    .execute(
                        note,
                        &[&id, &status, &kept.as_ref().map(Pen::as_str), &caller.name],
                    )
                    .await?;
                commit(
                    Entry::new(caller, &format!("duplicate.{status}")).of(pens),
                    (),
                )
            })
        })
        .await?;
        self.get(caller.scope, id).await
    }
}
