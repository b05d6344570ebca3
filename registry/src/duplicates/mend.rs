//! Making the review queue agree with the shards, which are the truth about a merge. They can differ
//! after a restore, or where format 1 left a merge or its undo half done.

use panjika_model::{Caller, Pen, Status};
use panjika_router::{Columns, Database};

use super::Decision;
use super::decide::merged;
use crate::{Duplicates, Error};

/// How the queue and the shards differ about two records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BrokenMerge {
    /// The records are merged, and the queue does not say so.
    Unrecorded,
    /// The queue says that they are merged, and they are not.
    HalfUndone,
    /// The kept record has been erased, and the dropped one has not.
    Unerased,
}

impl Duplicates<'_> {
    /// What the queue says of two records, with their versions in it. `None` while work on them is under way.
    async fn settled_pair(self, [kept, dropped]: [Pen; 2]) -> Result<Option<(bool, i64)>, Error> {
        let read = "SELECT coalesce(bool_or(status = 'merged' AND kept_pen = $1), false) AS is_merged,
                           coalesce(max(xmin::text::bigint), 0) AS version
                    FROM duplicates WHERE (first_pen, second_pen) = ($3, $4)
                    HAVING NOT EXISTS (SELECT FROM intents WHERE subjects && ARRAY[$1::text, $2::text])
                       AND NOT EXISTS (SELECT FROM erasures WHERE pen IN ($1, $2) AND status = 'approved')";
        let pens = [kept, dropped, kept.min(dropped), kept.max(dropped)].map(|pen| pen.to_string());
        let national = self.shards.background(Database::National).await?;
        let row = national
            .query_opt(read, &[&pens[0], &pens[1], &pens[2], &pens[3]])
            .await?;
        row.map(|row| Ok((row.try_get("is_merged")?, row.try_get("version")?)))
            .transpose()
    }

    /// Compares the two. The queue is read before and after the shards, so that a decision made
    /// meanwhile raises no alarm.
    pub async fn check_merge(self, kept: Pen, dropped: Pen) -> Result<Option<BrokenMerge>, Error> {
        let pens = [kept, dropped];
        let before = self.settled_pair(pens).await?;
        let students = match self.records(pens).await {
            // Another check reports a lost record.
            Err(Error::NotFound(_)) => return Ok(None),
            students => students?,
        };
        let after = self.settled_pair(pens).await?;
        let Some((is_recorded, _)) = before.filter(|_| before == after) else {
            return Ok(None);
        };
        let is_merged = merged(&students).is_some_and(|(one, _)| one.pen == kept);
        let [kept, dropped] = students.map(|student| student.status);
        Ok(match (is_merged, is_recorded) {
            (true, _) if kept == Status::Erased => Some(BrokenMerge::Unerased),
            (true, false) => Some(BrokenMerge::Unrecorded),
            (false, true) if kept != Status::Erased && dropped != Status::Erased => {
                Some(BrokenMerge::HalfUndone)
            }
            _ => None,
        })
    }

    /// Finishes what a person began. An erasure is approved here, and carried out by the job runner.
    pub async fn mend_merge(self, kept: Pen, dropped: Pen, how: BrokenMerge) -> Result<(), Error> {
        let decision = match how {
            BrokenMerge::Unerased => return self.privacy().extend_erasure(dropped).await,
            BrokenMerge::Unrecorded => Decision::Merge { keep: kept },
            BrokenMerge::HalfUndone => Decision::Reopen,
        };
        let queue = "INSERT INTO duplicates (first_pen, second_pen, evidence, state, district, school, seen_at)
                     VALUES ($1, $2, '{}', $3, $4, $5, now())
                     ON CONFLICT (first_pen, second_pen) DO UPDATE SET seen_at = duplicates.seen_at RETURNING id";
        let [first, second] = self.records([kept.min(dropped), kept.max(dropped)]).await?;
        let [here, there] = [&first, &second].map(|student| {
            let school = student.school_udise_code;
            [
                school.state().to_string(),
                student.district_code.to_string(),
                school.to_string(),
            ]
        });
        let [state, district, school]: [Option<&String>; 3] =
            std::array::from_fn(|level| Some(&here[level]).filter(|area| **area == there[level]));
        let national = self.shards.background(Database::National).await?;
        let row = national
            .query_one(
                queue,
                &[
                    &first.pen.as_str(),
                    &second.pen.as_str(),
                    &state,
                    &district,
                    &school,
                ],
            )
            .await?;
        drop(national);
        let id = row.try_get("id")?;
        self.decide(&Caller::system(), id, decision).await.map(drop)
    }

    /// Those of the merges, each a kept PEN and a dropped one, that the queue does not have.
    pub async fn unrecorded(self, merges: &[(Pen, Pen)]) -> Result<Vec<(Pen, Pen)>, Error> {
        let lacking = r#"SELECT kept, dropped FROM unnest($1::text[], $2::text[]) AS given (kept, dropped)
                         WHERE NOT EXISTS (SELECT FROM duplicates WHERE status = 'merged' AND kept_pen = kept COLLATE "C"
                                           AND dropped COLLATE "C" IN (first_pen, second_pen))"#;
        let (kept, dropped): (Vec<&str>, Vec<&str>) = merges
            .iter()
            .map(|(kept, dropped)| (kept.as_str(), dropped.as_str()))
            .unzip();
        let national = self.shards.background(Database::National).await?;
        let rows = national.query(lacking, &[&kept, &dropped]).await?;
        rows.iter()
            .map(|row| Ok((row.parsed("kept")?, row.parsed("dropped")?)))
            .collect()
    }
}
