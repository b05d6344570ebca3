//! Deciding a pair. The [intent](crate::intent) holds every record that merges link to the two, so
//! a child has one merge, undo or erasure at a time.
//!
//! A pair's `kept_pen` is set with the intent of its merge, and cleared at the end of its undo. So
//! whatever must not miss a merge reads that and not the status.

use std::collections::BTreeSet;

use panjika_access::Entry;
use panjika_model::{Caller, Identifier, Pen, Scope, Student, message};
use panjika_router::{Columns, Database, Transaction};

use super::{Decision, Duplicate, SELECT};
use crate::intent::{self, Ended, Intent, Work};
use crate::{Begin, Duplicates, Error, commit, failpoint, rollback};

/// These PENs, and all that merges link to them. They stay so until the transaction ends.
pub(crate) async fn linked(
    transaction: &Transaction<'_>,
    pens: &[Pen],
) -> Result<Vec<String>, Error> {
    let linked = r#"WITH RECURSIVE linked (pen) AS (
                        SELECT unnest($1::text[]) COLLATE "C"
                        UNION SELECT unnest(ARRAY[first_pen, second_pen]) FROM duplicates JOIN linked
                              ON (first_pen = pen OR second_pen = pen) AND kept_pen IS NOT NULL)
                    SELECT array_agg(pen) AS pens FROM linked"#;
    intent::lock(transaction).await?;
    let pens = Vec::from_iter(pens.iter().map(Pen::as_str));
    let row = transaction.query_one(linked, &[&pens]).await?;
    Ok(row.try_get("pens")?)
}

/// The kept record and the dropped one, if the shards show the two as merged.
pub(super) fn merged([first, second]: &[Student; 2]) -> Option<(&Student, &Student)> {
    let mut sides = [(first, second), (second, first)].into_iter();
    sides.find(|(kept, dropped)| dropped.merged_into == Some(kept.pen))
}

/// The record with this PEN, and the other.
fn sides([first, second]: &[Student; 2], keep: Pen) -> Result<(&Student, &Student), Error> {
    let mut sides = [(first, second), (second, first)].into_iter();
    sides.find(|(kept, _)| kept.pen == keep).ok_or_else(|| {
        let message = message!(keep_not_in_pair, "Give the PEN of one of the two records.");
        Error::invalid("bad_value", "keep", message)
    })
}

fn being_erased() -> Error {
    let message = message!(
        pair_being_erased,
        "One of these records is being erased, so the pair can no longer be decided."
    );
    Error::conflict("erasure_under_way", message)
}

impl Decision {
    /// The record that is kept once the decision has been carried out.
    fn kept(self) -> Option<Pen> {
        match self {
            Self::Merge { keep } => Some(keep),
            Self::Distinct | Self::Reopen => None,
        }
    }

    fn status(self) -> &'static str {
        match self {
            Self::Merge { .. } => "merged",
            Self::Distinct => "distinct",
            Self::Reopen => "open",
        }
    }
}

impl Duplicates<'_> {
    pub async fn decide(
        self,
        caller: &Caller,
        id: i64,
        decision: Decision,
    ) -> Result<Duplicate, Error> {
        let students = self.get(caller.scope, id).await?.students;
        if let Some(keep) = decision.kept() {
            sides(&students, keep)?;
        }
        let pens = students.map(|student| student.pen);
        self.intents()
            .detached(caller, move |registry, caller| {
                Box::pin(async move {
                    let duplicates = registry.duplicates();
                    let begin = || duplicates.begin(caller, (id, pens), decision);
                    let intent = intent::when_free(begin).await?;
                    let work = Box::pin(duplicates.finish(&intent, id, decision));
                    registry.intents().carry_out(&intent, work).await
                })
            })
            .await
    }

    /// `None` while other work holds one of the records.
    async fn begin(
        self,
        caller: &Caller,
        (pair, pens): (i64, [Pen; 2]),
        decision: Decision,
    ) -> Result<Option<Intent>, Error> {
        let erasing = "SELECT FROM erasures WHERE pen = ANY($1) AND status = 'approved' LIMIT 1";
        let mark = "UPDATE duplicates SET kept_pen = coalesce(kept_pen, $2) WHERE id = $1";
        self.write(Begin::interactive(Database::National), |transaction| {
            Box::pin(async move {
                let subjects = linked(&transaction, &pens).await?;
                if transaction.execute(erasing, &[&subjects]).await? > 0 {
                    return Err(being_erased());
                }
                let work = Work::Decide { pair, decision };
                let Some(intent) = Intent::record(&transaction, caller, work, &subjects).await?
                else {
                    return rollback(None);
                };
                let kept = decision.kept().map(|pen| pen.to_string());
                if transaction.execute(mark, &[&pair, &kept]).await? == 0 {
                    return Err(Error::NotFound("pair"));
                }
                let entry = Entry::new(caller, "duplicate.begin").about(pair);
                commit(entry, Some(intent))
            })
        })
        .await
    }

    /// Wherever they are now: the caller held both when they decided.
    pub(super) async fn records(self, pens: [Pen; 2]) -> Result<[Student; 2], Error> {
        let read = |pen| async move {
            let found = self.students().locate(pen).await?;
            found.ok_or(Error::NotFound("student"))
        };
        Ok([read(pens[0]).await?, read(pens[1]).await?])
    }

    /// Carries out a recorded decision, from whatever step it has reached.
    pub(crate) async fn finish(
        self,
        intent: &Intent,
        id: i64,
        decision: Decision,
    ) -> Result<Ended<Duplicate>, Error> {
        failpoint("pair-intended");
        let caller = &intent.caller;
        let national = self.shards.interactive(Database::National).await?;
        let read = format!("{SELECT} WHERE id = $1");
        let row = national.query_opt(&read, &[&id]).await?;
        drop(national);
        let Some(row) = row else {
            return self.abandon(intent, id, Error::NotFound("pair")).await;
        };
        let pens = [row.parsed("first_pen")?, row.parsed("second_pen")?];
        if let Err(refusal) = intent::ended(self.change_records(caller, pens, decision).await)? {
            return self.abandon(intent, id, refusal).await;
        }
        failpoint("pair-changed");

        let students = self.records(pens).await?;
        match (decision.kept(), row.parsed_or_null("kept_pen")?) {
            (Some(keep), _) => {
                let (kept, dropped) = sides(&students, keep)?;
                self.set_years_aside(caller, kept, dropped).await?;
            }
            (None, Some(was_kept)) => {
                let (kept, dropped) = sides(&students, was_kept)?;
                self.restore_years(caller, kept.pen, dropped.pen).await?;
            }
            (None, None) => {}
        }
        failpoint("pair-years");
        self.tell_other_kinds(&students).await?;

        let note =
            "UPDATE duplicates SET status = $2, kept_pen = $3, decided_by = $4 WHERE id = $1";
        let status = decision.status();
        let kept = &decision.kept().map(|pen| pen.to_string());
        self.write(Begin::interactive(Database::National), |transaction| {
            Box::pin(async move {
                intent.end(&transaction).await?;
                transaction
                    .execute(note, &[&id, &status, kept, &caller.name])
                    .await?;
                let action = format!("duplicate.{status}");
                commit(Entry::new(caller, &action).of(pens), ())
            })
        })
        .await?;
        Ok(Ok(Duplicate {
            id,
            status: status.into(),
            evidence: row.try_get("evidence")?,
            students,
            kept: decision.kept(),
            decided_by: Some(caller.name.clone()),
        }))
    }

    async fn tell_other_kinds(self, students: &[Student; 2]) -> Result<(), Error> {
        let mut children = BTreeSet::new();
        for student in students {
            let id = Identifier::Pen(student.pen);
            let (kept, _) = self.students().find(Scope::National, id).await?;
            children.extend(kept.iter().map(|kept| kept.pen));
        }
        for kept in children {
            let records = self.privacy().with_merged(kept).await?;
            for kind in self.kinds {
                kind.follow_merge(&self, &records).await?;
            }
        }
        Ok(())
    }

    /// The one commit that merges or parts the records. After any error but the store's, it has not been made.
    async fn change_records(
        self,
        caller: &Caller,
        pens: [Pen; 2],
        decision: Decision,
    ) -> Result<(), Error> {
        loop {
            let students = self.records(pens).await?;
            let changed = match (decision, merged(&students)) {
                (Decision::Merge { keep }, Some((kept, _))) if kept.pen == keep => Ok(()),
                (Decision::Merge { .. } | Decision::Distinct, Some(_)) => {
                    let message = message!(
                        pair_already_merged,
                        "These records are merged. Undo that first."
                    );
                    Err(Error::conflict("already_decided", message))
                }
                (Decision::Merge { keep }, None) => {
                    let (kept, dropped) = sides(&students, keep)?;
                    self.merge(caller, kept, dropped).await
                }
                (Decision::Reopen, Some((kept, dropped))) => {
                    self.unmerge(caller, kept, dropped).await
                }
                (Decision::Distinct | Decision::Reopen, None) => Ok(()),
            };
            // What changed the records may be an earlier attempt, whose commit was still on its way.
            if changed.is_ok() || self.records(pens).await? == students {
                return changed;
            }
        }
    }

    async fn abandon<T>(self, intent: &Intent, id: i64, why: Error) -> Result<Ended<T>, Error> {
        let unmark = "UPDATE duplicates SET kept_pen = NULL WHERE id = $1 AND status <> 'merged'";
        self.write(Begin::interactive(Database::National), |transaction| {
            Box::pin(async move {
                intent.end(&transaction).await?;
                transaction.execute(unmark, &[&id]).await?;
                let entry = Entry::new(&intent.caller, "duplicate.refused").about(id);
                commit(entry, ())
            })
        })
        .await?;
        Ok(Err(why))
    }
}
