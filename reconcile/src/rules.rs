//! Do the records agree with each other? A merge is in the review queue and the reverse, an erasure
//! has reached all of a child's records and payments, and nobody is at a school that has closed.
//!
//! Each repair finishes what a person had decided, by the code that their request runs.

use std::collections::BTreeSet;
use std::time::Duration;

use panjika_model::{Finding, Findings, Pen, SchoolCode, State, Status};
use panjika_registry::{BrokenMerge, Error};
use panjika_router::{Columns, Database};
use panjika_services::{Scholarships, Teachers};
use panjika_stream::Selection;

use crate::Checks;

/// Recorded work finishes by itself within seconds, or minutes for a large school.
const STUCK_AFTER: Duration = Duration::from_secs(600);

/// Whether a repair was made. An outage fails the step, and a refusal leaves the difference.
fn was_made(repair: Result<(), Error>) -> Result<bool, Error> {
    match repair {
        Ok(()) => Ok(true),
        Err(error @ Error::Store(_)) => Err(error),
        Err(error) => {
            tracing::warn!(%error, "a repair was refused");
            Ok(false)
        }
    }
}

impl Checks<'_> {
    pub(crate) async fn merges_and_erasures(
        self,
        state: State,
        pens: &Selection,
        repair: bool,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        let retired = format!(
            "SELECT pen, merged_into FROM students WHERE status IN ('merged', 'erased') AND {}",
            pens.condition("pen", 1)
        );
        let shard = self.shards.background(state).await?;
        shard.set_timeout(Duration::from_secs(3600));
        let rows = shard.query(&retired, &[&pens.keys()]).await?;
        drop(shard);
        let mut merges = Vec::new();
        let mut erased = Vec::new();
        for row in rows {
            match row.parsed_or_null("merged_into")? {
                Some(kept) => merges.push((kept, row.parsed("pen")?)),
                None => erased.push(row.parsed("pen")?),
            }
        }
        let mut suspects = BTreeSet::from_iter(self.unconfirmed_merges(state, pens).await?);
        if !merges.is_empty() {
            suspects.extend(self.duplicates().unrecorded(&merges).await?);
        }
        self.merges(suspects, repair, findings).await?;
        erased.extend(self.erased_elsewhere(state, pens).await?);
        self.erased_payments(state, &erased, repair, findings).await
    }

    pub(crate) async fn stuck_work(
        self,
        state: State,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        for subjects in self.intents().older_than(STUCK_AFTER).await? {
            let Some(first) = subjects.first() else {
                continue;
            };
            let of_pen = first.parse().map(|pen: Pen| pen.state());
            let home = of_pen.or(first.parse().map(|code: SchoolCode| code.state()));
            if home.is_ok_and(|home| home == state) {
                let detail = "A merge, its undo or a new code has not finished. The log of the job \"intents\" says why.";
                findings.add(Finding::difference("stuck_work", first, detail, false));
            }
        }
        Ok(())
    }

    /// Each suspect is a kept PEN and a dropped one.
    async fn merges(
        self,
        suspects: BTreeSet<(Pen, Pen)>,
        repair: bool,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        let duplicates = self.duplicates();
        for (kept, dropped) in suspects {
            let Some(how) = duplicates.check_merge(kept, dropped).await? else {
                continue;
            };
            let (kind, detail) = match how {
                BrokenMerge::Unrecorded => (
                    "unfinished_merge",
                    format!("It is merged into {kept}, and the review queue does not say so."),
                ),
                BrokenMerge::HalfUndone => (
                    "unfinished_undo",
                    format!(
                        "Its merge into {kept} is undone, and the review queue does not say so."
                    ),
                ),
                BrokenMerge::Unerased => (
                    "unfinished_erasure",
                    format!("It is merged into {kept}, which has been erased without it."),
                ),
            };
            let repaired = repair && was_made(duplicates.mend_merge(kept, dropped, how).await)?;
            findings.add(Finding::difference(kind, dropped, detail, repaired));
        }
        Ok(())
    }

    /// The queue's merges of PENs that a state issued, but for those that its shard bears out.
    async fn unconfirmed_merges(
        self,
        state: State,
        pens: &Selection,
    ) -> Result<Vec<(Pen, Pen)>, Error> {
        let recorded = format!("SELECT kept_pen, dropped FROM duplicates,
                            LATERAL (SELECT CASE WHEN first_pen = kept_pen THEN second_pen ELSE first_pen END) AS other (dropped)
                        WHERE kept_pen > $1 || '-' AND kept_pen < $1 || '.' AND status = 'merged' AND {}", pens.condition("kept_pen", 2));
        let national = self.shards.background(Database::National).await?;
        let rows = national
            .query(&recorded, &[&state.as_str(), &pens.keys()])
            .await?;
        drop(national);
        let mut suspects = Vec::new();
        for rows in rows.chunks(5000) {
            let unconfirmed = "SELECT kept, dropped FROM unnest($1::text[], $2::text[]) AS given (kept, dropped)
                WHERE NOT EXISTS (SELECT FROM students WHERE pen = dropped AND merged_into = kept OFFSET 0)
                   OR NOT EXISTS (SELECT FROM students WHERE pen = kept AND status <> 'erased' OFFSET 0)";
            let [kept, dropped]: [Vec<&str>; 2] = ["kept_pen", "dropped"]
                .map(|column| rows.iter().map(|row| row.get(column)).collect());
            let shard = self.shards.background(state).await?;
            for row in shard.query(unconfirmed, &[&kept, &dropped]).await? {
                suspects.push((row.parsed("kept")?, row.parsed("dropped")?));
            }
        }
        Ok(suspects)
    }

    /// A child who was erased in another state may have a payment in this one.
    async fn erased_elsewhere(self, state: State, pens: &Selection) -> Result<Vec<Pen>, Error> {
        let erased = format!(
            "SELECT pen FROM erasures WHERE status = 'done' AND state <> $1 AND {}",
            pens.condition("pen", 2)
        );
        let national = self.shards.background(Database::National).await?;
        let rows = national
            .query(&erased, &[&state.as_str(), &pens.keys()])
            .await?;
        rows.iter().map(|row| Ok(row.parsed("pen")?)).collect()
    }

    async fn erased_payments(
        self,
        state: State,
        erased: &[Pen],
        repair: bool,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        if erased.is_empty() {
            return Ok(());
        }
        let scholarships = Scholarships(&self);
        for pen in scholarships.unpaid(state, erased).await? {
            let student = self.students().locate(pen).await?;
            if student.is_some_and(|student| student.status == Status::Erased) {
                let repaired = repair && was_made(scholarships.withdraw(state, pen).await)?;
                let detail =
                    "The child has been erased, and a payment to them has not been withdrawn.";
                findings.add(Finding::difference(
                    "payment_after_erasure",
                    pen,
                    detail,
                    repaired,
                ));
            }
        }
        Ok(())
    }

    pub(crate) async fn closed_schools(
        self,
        state: State,
        repair: bool,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        let with_pupils = "SELECT udise_code FROM schools
            WHERE closed AND udise_code NOT IN (SELECT udise_code FROM reserved_codes)
              AND EXISTS (SELECT FROM students WHERE school_udise_code = udise_code AND status = 'active' OFFSET 0)";
        let mut codes = BTreeSet::from_iter(Teachers(&self).left_behind(state).await?);
        let shard = self.shards.background(state).await?;
        for row in shard.query(with_pupils, &[]).await? {
            codes.insert(row.parsed("udise_code")?);
        }
        drop(shard);
        for code in codes {
            let repaired = repair && was_made(self.schools().catch_up(code).await)?;
            let detail = "The school has closed or has a new code, and children or teachers are still under this one.";
            findings.add(Finding::difference("left_behind", code, detail, repaired));
        }
        Ok(())
    }
}
