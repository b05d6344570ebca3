//! The review queue of records that may be one child. Nothing merges by itself.

mod blocking;
mod judge;

use panjika_access::Entry;
use panjika_model::{Caller, Pen, Scope, State};
use panjika_router::{Columns, Database};
use tokio_postgres::Row;

use crate::{Error, Identifier, Page, Paging, Registry, Status, Student};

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
    /// Takes either back.
    Reopen,
}

const SELECT: &str =
    "SELECT id, status, evidence, first_pen, second_pen, kept_pen, decided_by FROM duplicates";

impl Registry {
    /// Queues two records of one state that came to share an id. One of them loses it, so no
    /// search may see the pair again, and it is marked as always seen.
    pub(crate) async fn suspect(&self, one: Pen, other: Pen, state: State) -> Result<(), Error> {
        let queue = "INSERT INTO duplicates (first_pen, second_pen, evidence, state, seen_at)
                     VALUES ($1, $2, '{an id was on both records}', $3, 'infinity')
                     ON CONFLICT (first_pen, second_pen) DO UPDATE SET state = $3, seen_at = 'infinity'";
        let national = self.shards.quick(Database::National).await?;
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
    async fn pair(&self, scope: Scope, row: &Row) -> Result<Duplicate, Error> {
        let record = |column| async move {
            self.record(scope, Identifier::Pen(row.parsed(column)?))
                .await
        };
        Ok(Duplicate {
            id: row.try_get(0)?,
            status: row.try_get(1)?,
            evidence: row.try_get(2)?,
            students: [record(3).await?, record(4).await?],
            kept: row.parsed_or_null(5)?,
            decided_by: row.try_get(6)?,
        })
    }

    pub async fn duplicate(&self, scope: Scope, id: i64) -> Result<Duplicate, Error> {
        let row = self
            .shards
            .quick(Database::National)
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
    pub async fn duplicates(
        &self,
        scope: Scope,
        status: &str,
        paging: &Paging,
    ) -> Result<(Page<Duplicate>, Vec<State>), Error> {
        let list = format!(
            "{SELECT} WHERE status = $1 AND id > $2 AND ($3::text IS NULL OR state = $3)
               AND ($4::text IS NULL OR district = $4) AND ($5::text IS NULL OR school = $5)
             ORDER BY id LIMIT $6"
        );
        let (state, after) = (
            scope.state().map(State::as_str),
            paging.after::<i64>()?.unwrap_or(0),
        );
        let (district, school) = (
            scope.district().map(|code| code.to_string()),
            scope.school().map(|code| code.to_string()),
        );
        let rows = self
            .shards
            .quick(Database::National)
            .await?
            .query(
                &list,
                &[&status, &after, &state, &district, &school, &paging.fetch()],
            )
            .await?;
        let page = paging.page(
            rows.into_iter()
                .map(|row| (row.get::<_, i64>(0), row))
                .collect(),
        );
        let (mut items, mut missing) = (Vec::new(), Vec::new());
        for row in &page.items {
            match self.pair(scope, row).await {
                Ok(pair) => items.push(pair),
                Err(Error::NotFound(_) | Error::Gone(_)) => {}
                Err(Error::Store(panjika_router::Error::Unavailable {
                    database: Database::Shard(down),
                    ..
                })) if state.is_none() => missing.push(down),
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

    pub async fn decide_duplicate(
        &self,
        caller: &Caller,
        id: i64,
        decision: Decision,
    ) -> Result<Duplicate, Error> {
        // One at a time: two merges at once could each drop the record that the other keeps.
        for _ in 0..100 {
            if let Some(decided) = self
                .shards
                .exclusively("panjika merges", self.decide(caller, id, decision))
                .await?
            {
                return decided;
            }
            tokio::time::sleep(std::time::Duration::from_millis(30)).await;
        }
        Err(Error::Busy(
            "Other merges are under way. Try again shortly.".into(),
        ))
    }

    /// The shard is written first and the queue second. After a crash between, the same call ends it.
    async fn decide(
        &self,
        caller: &Caller,
        id: i64,
        decision: Decision,
    ) -> Result<Duplicate, Error> {
        let pair = self.duplicate(caller.scope, id).await?;
        let [first, second] = &pair.students;
        let merged = [(first, second), (second, first)]
            .into_iter()
            .find(|(dropped, kept)| dropped.merged_into == Some(kept.pen));
        let (status, kept) = match (decision, merged) {
            (Decision::Merge { keep }, Some((_, kept))) if kept.pen == keep => {
                ("merged", Some(keep))
            }
            (Decision::Merge { .. } | Decision::Distinct, Some(_)) => {
                return Err(Error::conflict(
                    "already_decided",
                    "These records are merged. Undo that first.",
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
                        "Give the PEN of one of the two records.",
                    )
                })?;
                self.merge(caller, kept, dropped).await?;
                ("merged", Some(keep))
            }
            (Decision::Distinct, None) => ("distinct", None),
            (Decision::Reopen, None) => ("open", None),
            (Decision::Reopen, Some((dropped, _))) => {
                let status = self.status_before(dropped).await?;
                let restore = |student: &mut Student| {
                    (student.status, student.merged_into) = (status, None);
                    Ok(())
                };
                self.revise(
                    caller,
                    "student.unmerge",
                    Identifier::Pen(dropped.pen),
                    Some(dropped.data_version),
                    restore,
                )
                .await?;
                ("open", None)
            }
        };
        let note =
            "UPDATE duplicates SET status = $2, kept_pen = $3, decided_by = $4 WHERE id = $1";
        let mut national = self.shards.quick(Database::National).await?;
        let transaction = national.transaction().await?;
        transaction
            .execute(
                note,
                &[&id, &status, &kept.as_ref().map(Pen::as_str), &caller.name],
            )
            .await?;
        let entry = Entry::new(caller, &format!("duplicate.{status}")).of([first.pen, second.pen]);
        self.audit.record(&transaction, entry).await?;
        transaction.commit().await?;
        drop(national);
        self.duplicate(caller.scope, id).await
    }

    async fn merge(&self, caller: &Caller, kept: &Student, dropped: &Student) -> Result<(), Error> {
        if let Some(unfit) = [kept, dropped]
            .into_iter()
            .find(|student| student.status != Status::Active && !student.status.is_out_of_school())
        {
            return Err(Error::Conflict(unfit.not_enrolled()));
        }
        if dropped.status == Status::Active && kept.status != Status::Active {
            return Err(Error::conflict(
                "keep_enrolled",
                format!(
                    "Only {} is enrolled, so keep that one. The other PEN will lead to it.",
                    dropped.pen
                ),
            ));
        }
        let merge = |student: &mut Student| {
            (student.status, student.merged_into) = (Status::Merged, Some(kept.pen));
            Ok(())
        };
        self.revise(
            caller,
            "student.merge",
            Identifier::Pen(dropped.pen),
            Some(dropped.data_version),
            merge,
        )
        .await
        .map(drop)
    }
}
