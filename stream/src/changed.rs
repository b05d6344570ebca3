//! Which records a stretch of a state's log is about, for checks that read only those.

use std::collections::BTreeSet;

use panjika_model::{State, Topic};
use panjika_router::{Error, Transaction};

use crate::event::change::Record;
use crate::log::batch;
use crate::{Batch, ChangeLog};

/// The keys of the records that changed.
#[derive(Default)]
pub struct Changed {
    /// The last position that these cover.
    pub position: i64,
    pub students: BTreeSet<String>,
    pub teachers: BTreeSet<String>,
    pub payments: BTreeSet<String>,
    /// Those where a student, attendance or meals changed.
    pub schools: BTreeSet<String>,
}

impl Changed {
    fn add(&mut self, record: Record) {
        match record {
            Record::Student(student) => {
                let sides = [student.before, student.after].into_iter().flatten();
                self.schools
                    .extend(sides.map(|side| side.school_udise_code));
                self.students.insert(student.pen);
            }
            Record::Service(service) => match service.topic.parse() {
                Ok(Topic::Teachers) => drop(self.teachers.insert(service.key)),
                Ok(Topic::Scholarships) => drop(self.payments.insert(service.key)),
                Ok(Topic::Attendance | Topic::Meals) => {
                    let sides = [service.before, service.after].into_iter().flatten();
                    self.schools
                        .extend(sides.map(|side| side.school_udise_code));
                }
                Ok(Topic::Schools | Topic::Verifications) | Err(_) => {}
            },
            Record::School(_) | Record::District(_) | Record::ClosedYear(_) => {}
        }
    }
}

impl ChangeLog {
    /// What changed after `after`, as far as `head` or until there are about `limit` records.
    /// `None` if the log can no longer say.
    pub async fn changed(
        &self,
        state: State,
        (after, head): (i64, i64),
        limit: usize,
    ) -> Result<Option<Changed>, Error> {
        let mut changed = Changed {
            position: after,
            ..Changed::default()
        };
        while changed.position < head
            && changed.students.len() + changed.teachers.len() + changed.payments.len() < limit
        {
            let batches = self.following(state, changed.position).await?;
            let Some(last) = batches.last() else {
                return Ok(None);
            };
            changed.position = last.position;
            for batch in &batches {
                let Ok(changes) = batch.changes() else {
                    return Ok(None);
                };
                let records = changes.into_iter().filter_map(|change| change.record);
                records.for_each(|record| changed.add(record));
            }
        }
        Ok(Some(changed))
    }

    /// Whether the log goes on from `position` with no gap. It does not once the next batch has
    /// been pruned, or the shard has been restored.
    pub async fn continues_from(&self, state: State, position: i64) -> Result<bool, Error> {
        let continues = "SELECT stamped = $1 OR EXISTS (SELECT FROM outbox WHERE position = $1 + 1) AS continues FROM change_log";
        let shard = self.shards.background(state).await?;
        Ok(shard
            .query_one(continues, &[&position])
            .await?
            .try_get("continues")?)
    }
}

/// The snapshot's batches that have a position after `after`.
pub async fn positioned_after(snapshot: &Transaction<'_>, after: i64) -> Result<Vec<Batch>, Error> {
    let read = "SELECT position, created_at, changes FROM outbox WHERE position > $1";
    let rows = snapshot.query(read, &[&after]).await?;
    rows.iter().map(batch).collect()
}
