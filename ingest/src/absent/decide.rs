//! Keeping the children who are absent from a roster, or marking them as left.

use std::collections::{BTreeMap, HashSet};

use chrono::NaiveDate;
use panjika_access::Entry;
use panjika_model::{
    Caller, LeavingReason, Outcome, Pen, Problem, RowOutcome, State, Status, message,
};
use panjika_registry::Chunk;
use panjika_router::{Columns, Database};
use uuid::Uuid;

use super::Decision;
use crate::writer::UNSTORED_CHUNK;
use crate::{Error, Upload, Uploads};

/// Leavings are chunks of their upload, so that they are undone with it.
const FIRST_CHUNK: i32 = 2_000_000;
const CHUNK_PENS: usize = 2000;

pub enum Whom {
    /// Every absent child about whom nothing has been decided.
    Undecided,
    Named(Vec<Pen>),
}

/// Children to mark as left in one transaction.
struct Batch {
    state: State,
    left_on: NaiveDate,
    reason: LeavingReason,
    pens: Vec<Pen>,
}

fn batches(leavers: impl Iterator<Item = (Pen, State, Decision)>) -> Vec<Batch> {
    let mut alike = BTreeMap::<_, Vec<Pen>>::new();
    for (pen, state, decision) in leavers {
        if let Decision::Leave(left_on, reason) = decision {
            alike.entry((state, left_on, reason)).or_default().push(pen);
        }
    }
    let cut = alike.iter().flat_map(|(&(state, left_on, reason), pens)| {
        pens.chunks(CHUNK_PENS).map(move |pens| Batch {
            state,
            left_on,
            reason,
            pens: pens.to_vec(),
        })
    });
    cut.collect()
}

/// Where an absent child's record is, and its version.
#[derive(Clone, Copy)]
struct Seen {
    state: State,
    version: i32,
}

fn changed_meanwhile() -> Error {
    let message = message!(
        upload_changed_meanwhile,
        "This upload has been undone, confirmed or mapped again, so its list of absent children no longer holds. Open the upload again."
    );
    Error::conflict("upload_changed", message)
}

impl Uploads {
    async fn all_absent(&self, upload: &Upload) -> Result<BTreeMap<Pen, Seen>, Error> {
        let roll = self.roll(upload, |_, _| ()).await?;
        let mut absent = BTreeMap::new();
        for schools in roll.batches(None) {
            for student in self.absent_at(upload, &roll, &schools).await? {
                let seen = Seen {
                    state: student.school_udise_code.state(),
                    version: student.data_version,
                };
                absent.insert(student.pen, seen);
            }
        }
        Ok(absent)
    }

    /// Keeps absent children, or marks them as left. On a preview that is done when it is confirmed.
    pub async fn decide_absent(
        &self,
        caller: &Caller,
        id: Uuid,
        whom: Whom,
        decision: Decision,
        dry_run: bool,
    ) -> Result<Vec<(Pen, RowOutcome)>, Error> {
        let mut upload = self.reviewable(caller.scope, id).await?;
        upload.ensure_has_file()?;
        upload.ensure_not_undone()?;
        upload.sender = Caller {
            scope: upload.sender.scope,
            ..caller.clone()
        };
        let mut absent = self.all_absent(&upload).await?;
        let mut others = Vec::new();
        match whom {
            Whom::Undecided => {
                let decided = self.decisions(id).await?;
                absent.retain(|pen, _| !decided.contains_key(pen));
            }
            Whom::Named(pens) => {
                let named: HashSet<Pen> = pens.into_iter().collect();
                absent.retain(|pen, _| named.contains(pen));
                others.extend(named.into_iter().filter(|pen| !absent.contains_key(pen)));
            }
        }
        let mut outcomes = self.not_absent(&upload, &others, decision).await?;
        let uploads = self.clone();
        let caller = caller.clone();
        // It may take several commits, so it goes on if the caller hangs up.
        let deciding = tokio::spawn(async move {
            (uploads.decide(&caller, &upload, &absent, decision, dry_run)).await
        });
        outcomes.extend(deciding.await.map_err(|_| {
            panjika_router::Error::Corrupt("a decision on absent children was cut short".into())
        })??);
        outcomes.sort_by_key(|(pen, _)| *pen);
        Ok(outcomes)
    }

    /// A child who has left already needs no marking. Any other is refused.
    async fn not_absent(
        &self,
        upload: &Upload,
        pens: &[Pen],
        decision: Decision,
    ) -> Result<Vec<(Pen, RowOutcome)>, Error> {
        let students = self.students_by_pen(upload.sender.scope, pens).await?;
        let outcome = |pen: &Pen| {
            let has_left = (students.get(pen))
                .is_some_and(|found| matches!(found.status, Status::Left | Status::PassedOut));
            if has_left && decision != Decision::Keep {
                return (*pen, RowOutcome::new(Outcome::Unchanged));
            }
            let message = message!(
                child_not_absent,
                "{pen} is not among the children who are absent from this file. Read the list again.",
                pen
            );
            let problem = Problem::error("not_absent", message).on("pens");
            (*pen, RowOutcome::rejected(vec![problem]))
        };
        Ok(pens.iter().map(outcome).collect())
    }

    async fn decide(
        &self,
        caller: &Caller,
        upload: &Upload,
        absent: &BTreeMap<Pen, Seen>,
        decision: Decision,
        dry_run: bool,
    ) -> Result<Vec<(Pen, RowOutcome)>, Error> {
        let batches = batches(
            absent
                .iter()
                .map(|(pen, seen)| (*pen, seen.state, decision)),
        );
        let writes = !dry_run && !upload.is_dry_run();
        let first = self.number_chunks(upload, &batches, writes).await?;

        // The lock holds back an undo, a confirmation and a new mapping until this is done.
        let mut national = self.shards.background(Database::National).await?;
        let national = national.transaction().await?;
        let lock = "SELECT FROM uploads WHERE id = $1 FOR SHARE";
        national.execute(lock, &[&upload.id]).await?;
        let check = "SELECT FROM uploads WHERE id = $1 AND finished_at = $2 AND NOT expired AND undo_of(id) IS NULL";
        if national
            .execute(check, &[&upload.id, &upload.finished_at])
            .await?
            == 0
        {
            return Err(changed_meanwhile());
        }
        let outcomes = match decision {
            Decision::Keep => {
                let kept = |pen: &Pen| (*pen, RowOutcome::new(Outcome::Unchanged));
                absent.keys().map(kept).collect()
            }
            Decision::Leave(..) => self.mark_left(upload, &batches, first).await?,
        };
        let (decided, versions): (Vec<&str>, Vec<i32>) = (outcomes.iter())
            .filter(|(_, result)| result.outcome != Outcome::Rejected)
            .map(|(pen, _)| (pen.as_str(), absent[pen].version))
            .unzip();
        if dry_run || decided.is_empty() {
            return Ok(outcomes);
        }
        let (action, left_on, reason) = match decision {
            Decision::Keep => ("keep", None, None),
            Decision::Leave(left_on, reason) => ("leave", Some(left_on), Some(reason.as_str())),
        };
        let carried_out = writes && decision != Decision::Keep;
        national
            .execute(
                include_str!("decide.sql"),
                &[
                    &upload.id,
                    &decided,
                    &versions,
                    &left_on,
                    &reason,
                    &carried_out,
                ],
            )
            .await?;
        let subject = format!("{}: {action}, {} children", upload.id, decided.len());
        let entry = Entry::new(caller, "upload.absent").about(subject);
        self.registry.audit.record(&national, entry).await?;
        national.commit().await?;
        Ok(outcomes)
    }

    /// The first of a new number for each batch, if they are to be written. A number is never given twice.
    async fn number_chunks(
        &self,
        upload: &Upload,
        batches: &[Batch],
        writes: bool,
    ) -> Result<Option<i32>, Error> {
        if !writes || batches.is_empty() {
            return Ok(None);
        }
        let take = "UPDATE uploads SET leaving_chunks = leaving_chunks + $2 WHERE id = $1
                    RETURNING leaving_chunks - $2 AS first";
        let national = self.shards.background(Database::National).await?;
        let count = batches.len() as i32;
        let row = national.query_one(take, &[&upload.id, &count]).await?;
        Ok(Some(FIRST_CHUNK + row.try_get::<_, i32>("first")?))
    }

    /// With no chunk number, it is a dry run.
    async fn mark_left(
        &self,
        upload: &Upload,
        batches: &[Batch],
        first: Option<i32>,
    ) -> Result<Vec<(Pen, RowOutcome)>, Error> {
        let mut outcomes = Vec::new();
        for (index, batch) in (0..).zip(batches) {
            let chunk = Chunk {
                caller: &upload.sender,
                upload: upload.id,
                number: first.map_or(UNSTORED_CHUNK, |first| first + index),
                state: batch.state,
                dry_run: first.is_none(),
                register_schools: false,
                year: None,
            };
            let marked = (self.registry.students())
                .mark_left(chunk, &batch.pens, batch.left_on, Some(batch.reason))
                .await?;
            outcomes.extend(batch.pens.iter().copied().zip(marked));
        }
        Ok(outcomes)
    }

    /// Carries out what was decided on a preview, for the children who are still absent. One whose
    /// record has changed since, or who cannot be marked, is undecided again, and the warning says so.
    pub(crate) async fn carry_out_leavings(
        &self,
        upload: &Upload,
    ) -> Result<Option<Problem>, Error> {
        if upload.is_dry_run() || !upload.is_roster() || !upload.begun {
            return Ok(None);
        }
        let mut decided = self.decisions(upload.id).await?;
        decided.retain(|_, decision| *decision != Decision::Keep);
        if decided.is_empty() {
            return Ok(None);
        }
        let absent = self.all_absent(upload).await?;
        let unchanged = self
            .unchanged_since_decided(upload, &absent)
            .await?
            .into_iter();
        let batches = batches(
            unchanged.filter_map(|(pen, seen)| Some((pen, seen.state, *decided.get(&pen)?))),
        );
        let first = self.number_chunks(upload, &batches, true).await?;
        let outcomes = self.mark_left(upload, &batches, first).await?;
        let marked = outcomes
            .iter()
            .filter(|(_, result)| result.outcome != Outcome::Rejected);
        let marked = Vec::from_iter(marked.map(|(pen, _)| pen.as_str()));
        let settle = "WITH done AS (UPDATE upload_absences SET carried_out = true WHERE upload_id = $1 AND pen = ANY($2))
                      DELETE FROM upload_absences WHERE upload_id = $1 AND left_on IS NOT NULL AND NOT carried_out AND pen <> ALL($2)";
        let national = self.shards.background(Database::National).await?;
        national.execute(settle, &[&upload.id, &marked]).await?;
        let count = decided
            .keys()
            .filter(|pen| absent.contains_key(pen))
            .count()
            - marked.len();
        let message = message!(
            leavings_not_carried_out,
            "Some children who were to be marked as left are still enrolled ({count}): their records have changed since, or their year is certified. Decide about them again.",
            count
        );
        Ok((count > 0).then(|| Problem::warning("edited_since_preview", message)))
    }

    async fn unchanged_since_decided(
        &self,
        upload: &Upload,
        absent: &BTreeMap<Pen, Seen>,
    ) -> Result<BTreeMap<Pen, Seen>, Error> {
        let read = "SELECT pen, seen FROM upload_absences WHERE upload_id = $1";
        let national = self.shards.background(Database::National).await?;
        let mut unchanged = BTreeMap::new();
        for row in national.query(read, &[&upload.id]).await? {
            let pen = row.parsed("pen")?;
            let version: i32 = row.try_get("seen")?;
            let seen = absent.get(&pen).filter(|seen| seen.version == version);
            unchanged.extend(seen.map(|seen| (pen, *seen)));
        }
        Ok(unchanged)
    }
}
