//! Erasing a child's records from the shards. Every step can be repeated.

use panjika_access::Entry;
use panjika_model::{
    Caller, Enrolment, Passage, Pen, RowOutcome, Schooling, Stamp, State, Status, Student, message,
};
use panjika_router::{Columns, Database, Transaction};

use super::{child_on, states_of};
use crate::enrolment::save_earlier;
use crate::student::Revision;
use crate::{Begin, Error, Privacy, commit, delete_with_history, rollback, school};

fn moving() -> Error {
    Error::conflict(
        "not_enrolled",
        message!(
            erasure_awaits_move,
            "The record is on its way to another state."
        ),
    )
}

/// Removes what a shard keeps of a child's earlier enrolments beyond the counts, and the answers
/// that matched rows to them. Says whether there was anything.
async fn forget_enrolments(transaction: &Transaction<'_>, pen: Pen) -> Result<bool, Error> {
    let forget = include_str!("forget_enrolments.sql");
    Ok(transaction.execute(forget, &[&pen.as_str()]).await? > 0)
}

impl Privacy<'_> {
    /// Erases a child from all but the files and results of uploads, which are not on the shards.
    pub async fn erase_child(self, pen: Pen, by: &Caller) -> Result<(), Error> {
        let versions = self.footprint(pen).await?.versions;
        let pens = &self.with_merged(pen).await?;
        let uploads = Vec::from_iter(versions.iter().filter_map(|version| version.upload_id));
        let scrub = |row: &mut RowOutcome| {
            let is_theirs = row.pen.is_some_and(|pen| pens.contains(&pen));
            if is_theirs {
                row.changes.clear();
                row.problems.clear();
                row.replaced = None;
            }
            is_theirs
        };
        for state in states_of(&versions) {
            self.scrub_chunks(state, &uploads, &scrub).await?;
        }
        for &pen in pens {
            self.erase_record(pen, by).await?;
        }
        self.end_erasure(pens).await
    }

    /// Records that were merged into this one are the same child's, and go with it. The queue names
    /// them, and each record must bear that out.
    pub(crate) async fn with_merged(self, pen: Pen) -> Result<Vec<Pen>, Error> {
        let dropped = "SELECT CASE WHEN first_pen = $1 THEN second_pen ELSE first_pen END AS pen
                       FROM duplicates WHERE kept_pen = $1";
        let mut pens = vec![pen];
        let mut next = 0;
        while let Some(&kept) = pens.get(next) {
            next += 1;
            let national = self.shards.interactive(Database::National).await?;
            let rows = national.query(dropped, &[&kept.as_str()]).await?;
            drop(national);
            for row in rows {
                let record = self.students().locate(row.parsed("pen")?).await?;
                let record = record.filter(|record| {
                    (record.merged_into == Some(kept) || record.status == Status::Erased)
                        && !pens.contains(&record.pen)
                });
                pens.extend(record.map(|record| record.pen));
            }
        }
        Ok(pens)
    }

    /// The last step, once nothing else holds the details of these records.
    pub async fn end_erasure(self, pens: &[Pen]) -> Result<(), Error> {
        let pens = Vec::from_iter(pens.iter().map(Pen::as_str));
        let national = self.shards.background(Database::National).await?;
        national
            .execute(include_str!("erased.sql"), &[&pens])
            .await?;
        Ok(())
    }

    /// Leaves of one record its PEN, and what it added to each year's figures.
    pub async fn erase_record(self, pen: Pen, by: &Caller) -> Result<(), Error> {
        let found = &self
            .students()
            .locate(pen)
            .await?
            .ok_or(Error::NotFound("student"))?;
        let code = found.school_udise_code;

        // The history names the schools that keep a copy, so those go first.
        let versions = &self
            .students()
            .versions(&*self.shards.interactive(code.state()).await?, pen)
            .await?;
        for state in states_of(versions) {
            self.erase_copies(state, pen, versions).await?;
        }
        let close = "UPDATE transfers SET status = 'cancelled' WHERE pen = $1 AND status IN ('requested', 'released')";
        self.write(Begin::interactive(code.state()), |transaction| {
            Box::pin(async move {
                // The school of an undone record may have been undone with it.
                let child = child_on(transaction.client(), pen, versions).await?;
                school::lock(&transaction, &child.schools).await?;
                let student = self.students().reread(&transaction, found).await?;
                Error::unless_current(
                    versions.last().map(|last| last.data_version),
                    student.data_version,
                )?;
                match student.status {
                    Status::Erased => return rollback(()),
                    Status::Moving => return Err(moving()),
                    Status::Active => {
                        let before = Schooling::new(student.clone());
                        let mut after = before.clone();
                        after.closed.push(Enrolment {
                            fields: None,
                            ..Enrolment::of(&student, Passage::Left)
                        });
                        save_earlier(&transaction, &[(&before, &after)]).await?;
                    }
                    _ => {}
                }
                let blank = student.erased(Stamp::now(by));
                // The event takes the child out of the counts, and repeats no name.
                let before = Student {
                    full_name: String::new(),
                    date_of_birth: blank.date_of_birth,
                    ..student
                };
                // Again, for what has been written since the copies were erased.
                for kind in self.kinds {
                    kind.erase(&transaction, &child).await?;
                }
                forget_enrolments(&transaction, pen).await?;
                delete_with_history(&transaction, pen).await?;
                self.students()
                    .save(&transaction, &[Revision::new(Some(&before), &blank)])
                    .await?;

                transaction.execute(close, &[&pen.as_str()]).await?;
                commit(Entry::new(by, "student.erase").of([pen]), ())
            })
        })
        .await
    }

    /// Erases what one state keeps of the child outside their record.
    async fn erase_copies(self, state: State, pen: Pen, versions: &[Student]) -> Result<(), Error> {
        self.write(Begin::interactive(state), |transaction| {
            Box::pin(async move {
                let child = child_on(transaction.client(), pen, versions).await?;
                school::lock(&transaction, &child.schools).await?;
                let under_way =
                    "SELECT FROM transfers WHERE pen = $1 AND status = 'moving' LIMIT 1";
                if transaction
                    .query_opt(under_way, &[&pen.as_str()])
                    .await?
                    .is_some()
                {
                    return Err(moving());
                }
                let mut erased = forget_enrolments(&transaction, pen).await?;
                for kind in self.kinds {
                    erased |= kind.erase(&transaction, &child).await?;
                }
                if !erased {
                    return rollback(());
                }
                commit(
                    Entry::new(&Caller::system(), "erasure.copies").about(pen),
                    (),
                )
            })
        })
        .await
    }
}
