//! Writing rows of any kind: from an upload or from a request, by the same rules.

use panjika_access::Entry;
use panjika_model::{Caller, Pen, Problem, SchoolCode, Scope, State, Stated, Topic, Values};
use panjika_router::{Client, Transaction};

use super::{Kind, Ledger, Record};
use crate::chunk::begin;
use crate::error::despite_races;
use crate::school::{self, Schools};
use crate::student::Stamp;
use crate::{
    Chunk, Error, Outcome, Registry, RowOutcome, School, attendance, meals, scholarship, teacher,
};

/// Rows of one state, in a transaction that has locked their schools.
pub(crate) struct Job<'a> {
    pub(crate) transaction: &'a Transaction<'a>,
    pub(crate) stamp: Stamp<'a>,
    pub(crate) schools: &'a Schools,
    pub(crate) rows: &'a [&'a Values],
    /// For the ids of new records.
    pub(crate) serials: &'a mut (dyn Iterator<Item = Pen> + Send + Sync),
}

/// The school, if the caller may write its records.
pub(crate) fn school_for(
    schools: &Schools,
    scope: Scope,
    code: Option<SchoolCode>,
) -> Result<&School, Problem> {
    let refuse = |problem: Problem| Err(problem.on("school_udise_code"));
    match code.and_then(|code| schools.get(&code)) {
        Some(school) if !school.is_within(scope) => {
            Err(RowOutcome::out_of_scope("school_udise_code")
                .problems
                .remove(0))
        }
        Some(School {
            recoded_to: Some(new),
            ..
        }) => refuse(Problem::error(
            "recoded",
            format!("This school's code is now {new}. Write that code."),
        )),
        Some(school) => Ok(school),
        None => refuse(Problem::error(
            "unknown_school",
            "No school with this code is registered. Check the code, or have the district register it.",
        )),
    }
}

/// Finds the schools to lock, and does what cannot be done inside the transaction.
async fn prepare(shard: &Client, topic: Topic, rows: &[&Values]) -> Result<Vec<SchoolCode>, Error> {
    match topic {
        Topic::Scholarships => return scholarship::schools_of_results(shard, rows).await,
        Topic::Attendance => {
            let months = rows.iter().filter_map(|row| row.parsed("month"));
            attendance::open_months(shard, months.collect()).await?;
        }
        _ => {}
    }
    Ok(rows
        .iter()
        .filter_map(|row| row.parsed("school_udise_code"))
        .collect())
}

async fn apply(topic: Topic, job: Job<'_>) -> Result<Vec<RowOutcome>, Error> {
    match topic {
        Topic::Teachers => teacher::apply(job).await,
        Topic::Attendance => attendance::apply_register(job).await,
        Topic::Meals => meals::apply(job).await,
        Topic::Scholarships => scholarship::apply_results(job).await,
        Topic::Schools | Topic::Verifications => Err(Error::NotFound("kind of row")),
    }
}

impl Registry {
    /// One state's share of a chunk of an upload.
    pub async fn load_rows(
        &self,
        chunk: Chunk<'_>,
        topic: Topic,
        rows: &[&Values],
    ) -> Result<Vec<RowOutcome>, Error> {
        let attempt = || self.write_rows(chunk.caller, (topic, chunk.state), Some(chunk), rows);
        let mut outcomes = despite_races(attempt).await?;
        for row in &mut outcomes {
            row.id
                .take_if(|_| chunk.dry_run && row.outcome == Outcome::Created);
        }
        Ok(outcomes)
    }

    /// One row from a request. Its school must be stated.
    pub(crate) async fn write_row(
        &self,
        caller: &Caller,
        topic: Topic,
        mut row: Values,
    ) -> Result<(State, RowOutcome), Error> {
        let code = row
            .parsed("school_udise_code")
            .ok_or(Error::NotFound("school"))?;
        let code = self.school(caller.scope, code).await?.udise_code;
        row.insert("school_udise_code".into(), code.as_str().into());
        let rows = [&row];
        let mut outcomes =
            despite_races(|| self.write_rows(caller, (topic, code.state()), None, &rows)).await?;
        Ok((code.state(), outcomes.remove(0)))
    }

    async fn write_rows(
        &self,
        caller: &Caller,
        (topic, state): (Topic, State),
        chunk: Option<Chunk<'_>>,
        rows: &[&Values],
    ) -> Result<Vec<RowOutcome>, Error> {
        let mut shard = match chunk {
            Some(_) => self.shards.patient(state).await?,
            None => self.shards.quick(state).await?,
        };
        let codes = prepare(&shard, topic, rows).await?;
        let mut serials: Box<dyn Iterator<Item = Pen> + Send + Sync> = match topic {
            Topic::Teachers => Box::new(self.reserve(&shard, state, rows.len()).await?),
            _ => Box::new(std::iter::empty()),
        };
        let transaction = begin(&mut shard).await?;
        let schools = school::lock(&transaction, &codes).await?;
        if let Some(chunk) = chunk
            && let Some(outcomes) = self.recall(&transaction, chunk).await?
        {
            return Ok(outcomes);
        }
        let job = Job {
            transaction: &transaction,
            stamp: Stamp {
                upload: chunk.map(|chunk| chunk.upload),
                ..Stamp::now(caller)
            },
            schools: &schools,
            rows,
            serials: &mut serials,
        };
        let outcomes = Box::pin(apply(topic, job)).await?;
        match (chunk, &outcomes[..]) {
            (Some(chunk), _) => self.finish(transaction, chunk, &outcomes).await?,
            (None, [row]) if row.outcome == Outcome::Rejected => {
                return Err(Error::refused(row.problems.clone()));
            }
            (None, _) => {
                let subject = outcomes.iter().find_map(|row| row.id.clone());
                let entry = Entry::new(caller, &format!("{topic}.write"))
                    .about(subject.unwrap_or_default());
                self.commit(transaction, state, entry).await?;
            }
        }
        Ok(outcomes)
    }

    /// Changes a record that the caller has been shown, and may give it to another school of its state.
    pub(crate) async fn revise_record(
        &self,
        caller: &Caller,
        (kind, action): (&'static Kind, &str),
        (found, to): (&Record, SchoolCode),
        change: impl FnOnce(&Record) -> Result<Values, Error>,
    ) -> Result<Record, Error> {
        let mut shard = self.shards.quick(to.state()).await?;
        let transaction = begin(&mut shard).await?;
        let schools = school::lock(&transaction, &[found.school, to]).await?;
        let keys = [found.key.clone()];
        let mut ledger = Ledger::read(kind, Stamp::now(caller), &transaction, &keys).await?;
        let moved = || {
            Error::conflict(
                "just_moved",
                "The record's school has just changed. Read it again.",
            )
        };
        let stored = ledger
            .get(&found.key)
            .filter(|stored| (stored.school, stored.district) == (found.school, found.district))
            .ok_or_else(moved)?;
        let school = school_for(&schools, caller.scope, Some(to))
            .map_err(|problem| Error::refused(vec![problem]))?;
        let values = change(stored)?;
        ledger.put(&found.key, school, values);
        ledger.save(&transaction).await?;
        self.commit(
            transaction,
            to.state(),
            Entry::new(caller, action).about(&found.key),
        )
        .await?;
        ledger.get(&found.key).cloned().ok_or_else(moved)
    }
}
