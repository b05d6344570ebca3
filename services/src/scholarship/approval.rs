//! A second person's approval turns a preview's eligible children into payments.
//!
//! Each child is claimed first and checked afterwards. So of two runs that meet, or of a run and a
//! merge, at least one sees the other. The status `approving` is the intent, from which the job
//! runner finishes an approval that was cut short.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use chrono::Utc;
use panjika_access::Entry;
use panjika_model::{
    AreaLevel, Caller, Pen, Problem, Reference, RunId, SchoolCode, Scope, Stamp, State, Status,
    message,
};
use panjika_registry::{Begin, Error, commit, failpoint, rollback, school};
use panjika_router::{Columns, Transaction};
use tokio::time::{Instant, sleep};

use super::payments::{PAYMENTS, pending};
use super::{PREVIEW_DAYS, RUNS, ScholarshipRun};
use crate::Scholarships;
use crate::record::Ledger;

/// How long a second request, such as a double click, waits for the first.
const WAIT_FOR_OTHER: Duration = Duration::from_secs(20);

/// Whether each line's child is still enrolled at its school, which is locked.
async fn are_enrolled(
    transaction: &Transaction<'_>,
    lines: &[&(i32, Pen, SchoolCode)],
) -> Result<bool, Error> {
    let enrolled = "SELECT FROM unnest($1::text[], $2::text[]) AS line (child, school)
                    JOIN students ON (pen, school_udise_code) = (child, school) WHERE status = 'active'";
    let (pens, schools): (Vec<&str>, Vec<&str>) = lines
        .iter()
        .map(|(_, pen, school)| (pen.as_str(), school.as_str()))
        .unzip();
    let found = transaction.execute(enrolled, &[&pens, &schools]).await?;
    Ok(found == lines.len() as u64)
}

impl Scholarships<'_> {
    pub async fn approve_run(self, caller: &Caller, id: RunId) -> Result<(), Error> {
        let run = self.run_in_scope(caller.scope, id).await?;
        let by = &run.prepared_by;
        if caller.scope.level() < AreaLevel::District
            || caller.name == by.name
            || (caller.account.is_some() && caller.account == by.account)
        {
            let message = message!(
                run_needs_second_person,
                "A run needs a second person, who administers the district or more."
            );
            return Err(Error::Forbidden(Problem::error("second_person", message)));
        }
        if run.status == "preview"
            && ((Utc::now() - run.created_at).num_days() >= PREVIEW_DAYS
                || !self.schemes(run.area).await?.contains(&run.scheme))
        {
            return Err(Error::conflict(
                "stale_preview",
                message!(
                    run_preview_stale,
                    "The preview is over a week old, or its scheme has changed. Make a new one."
                ),
            ));
        }
        let deadline = Instant::now() + WAIT_FOR_OTHER;
        while Instant::now() < deadline {
            if self.pay_alone(caller, &run).await? {
                return Ok(());
            }
            sleep(Duration::from_millis(250)).await;
        }
        Err(Error::Busy(message!(
            run_being_approved,
            "This run is being approved. Read it again shortly."
        )))
    }

    /// Finishes a state's approvals that nobody is carrying out. Returns the first failure.
    pub async fn resume_approvals(self, state: State) -> Result<(), Error> {
        let shard = self.shards.interactive(state).await?;
        let approving = format!("{RUNS} WHERE status = 'approving'");
        let rows = shard
            .query(&shard.prepare_cached(&approving).await?, &[])
            .await?;
        drop(shard);
        let mut outcome = Ok(());
        for row in &rows {
            let run = ScholarshipRun::from_row(row)?;
            let approver = run.approved_by.as_ref();
            let approver =
                approver.map_or_else(Caller::system, |name| Caller::operator(name, run.area));
            outcome = outcome.and(self.pay_alone(&approver, &run).await.map(drop));
        }
        outcome
    }

    /// False if another request or process is paying the run.
    async fn pay_alone(self, caller: &Caller, run: &ScholarshipRun) -> Result<bool, Error> {
        let _slot = super::acquire_run_slot().await?;
        let lock = format!("panjika run {}", run.id);
        let pay = Box::pin(self.pay(caller, run));
        let paid = self.shards.exclusively(&lock, pay).await?;
        Ok(paid.transpose()?.is_some())
    }

    async fn pay(self, caller: &Caller, run: &ScholarshipRun) -> Result<(), Error> {
        let state = run.id.state;
        let id = &run.id.to_string();
        let approve = "UPDATE scholarship_runs SET status = 'approving', approved_by = $2
                       WHERE id = $1 AND status = 'preview'";
        let unfinished = "SELECT FROM scholarship_runs WHERE id = $1 AND status = 'approving'";
        let is_due = self
            .write(Begin::interactive(state), |transaction| {
                Box::pin(async move {
                    if transaction.execute(approve, &[&id, &caller.name]).await? == 0 {
                        return rollback(transaction.execute(unfinished, &[&id]).await? > 0);
                    }
                    commit(Entry::new(caller, "scholarship.approve").about(id), true)
                })
            })
            .await?;
        if !is_due {
            return Ok(());
        }

        let unpaid = "SELECT line, pen, school_udise_code FROM scholarship_lines
                      WHERE run = $1 AND line > $2 AND reasons = '{}'
                        AND NOT EXISTS (SELECT FROM payments WHERE key = run || '/' || lpad(line::text, 8, '0'))
                      ORDER BY line LIMIT 2000";
        let mut after = 0;
        loop {
            let rows = self
                .shards
                .background(state)
                .await?
                .query(unpaid, &[&id, &after])
                .await?;
            let line = |row: &tokio_postgres::Row| {
                Ok((
                    row.try_get("line")?,
                    row.parsed("pen")?,
                    row.parsed("school_udise_code")?,
                ))
            };
            let lines: Vec<(i32, Pen, SchoolCode)> =
                rows.iter().map(line).collect::<Result<_, Error>>()?;
            let Some(&(last, ..)) = lines.last() else {
                break;
            };
            if self.pay_lines(caller, run, &lines).await? {
                after = last;
            }
        }
        let done = "UPDATE scholarship_runs SET status = 'approved' WHERE id = $1";
        self.shards
            .background(state)
            .await?
            .execute(done, &[&id])
            .await?;
        Ok(())
    }

    /// False, with nothing paid, if a child or a school changed meanwhile.
    async fn pay_lines(
        self,
        caller: &Caller,
        run: &ScholarshipRun,
        lines: &[(i32, Pen, SchoolCode)],
    ) -> Result<bool, Error> {
        let state = run.id.state;
        let pens = &Vec::from_iter(lines.iter().map(|(_, pen, _)| *pen));
        self.claim(run, pens.iter().copied(), true).await?;
        failpoint("scholarship-claimed");
        let taken = self.taken(run, pens).await?;
        let students = self
            .students()
            .by_pen(
                Scope::National,
                state,
                &Vec::from_iter(pens.iter().map(Pen::as_str)),
            )
            .await?;
        let students: HashMap<Pen, _> = students
            .into_iter()
            .map(|student| (student.pen, student))
            .collect();
        let objection = |&(line, pen, school): &(i32, Pen, SchoolCode)| {
            let enrolled = students.get(&pen).filter(|student| {
                student.status == Status::Active && student.school_udise_code == school
            });
            let reason = match enrolled {
                None => "left_school",
                Some(_) if taken.contains(&pen) => "already_paid",
                // The record may have changed since the preview. Attendance stands as it was then.
                Some(student) => *run
                    .objections(student, run.scheme.least_attendance)
                    .first()?,
            };
            Some((pen, (line, reason)))
        };
        let (passed_over, (numbers, reasons)): (HashSet<Pen>, (Vec<i32>, Vec<&str>)) =
            lines.iter().filter_map(objection).unzip();
        // Release their claims first: once a line has a reason, it is never revisited.
        self.claim(run, passed_over.iter().copied(), false).await?;

        let passed_over = &passed_over;
        let numbers = &numbers;
        let reasons = &reasons;
        self.write(Begin::background(state), |transaction| {
            Box::pin(async move {
                let schools = school::lock(
                    &transaction,
                    &Vec::from_iter(lines.iter().map(|(.., school)| *school)),
                )
                .await?;
                let paid = Vec::from_iter(
                    lines
                        .iter()
                        .filter(|(_, pen, _)| !passed_over.contains(pen)),
                );
                // A recode within the state gives the lines the new code.
                let (all, codes): (Vec<i32>, Vec<&str>) = lines
                    .iter()
                    .map(|(line, _, school)| (line, school.as_str()))
                    .unzip();
                let recoded = "SELECT FROM unnest($2::integer[], $3::text[]) AS seen (number, school)
                               JOIN scholarship_lines ON run = $1 AND line = number WHERE school_udise_code <> school";
                let id = run.id.to_string();
                if transaction.execute(recoded, &[&id, &all, &codes]).await? > 0
                    || !are_enrolled(&transaction, &paid).await?
                {
                    return rollback(false);
                }
                let mut ledger = Ledger::new(&PAYMENTS, Stamp::now(caller), Vec::new());
                for &&(line, pen, school) in &paid {
                    let reference = Reference {
                        run: run.id,
                        line,
                        attempt: 1,
                    };
                    let school = schools.get(&school).ok_or(Error::NotFound("school"))?;
                    ledger.put(
                        &reference.key(),
                        school,
                        pending(run, reference, pen.as_str()),
                    );
                }
                ledger.save(&transaction).await?;
                let explain = "UPDATE scholarship_lines SET reasons = ARRAY[given.reason]
                       FROM unnest($2::integer[], $3::text[]) AS given (line, reason)
                       WHERE run = $1 AND scholarship_lines.line = given.line";
                transaction
                    .execute(explain, &[&id, &numbers, &reasons])
                    .await?;
                let entry = Entry::new(caller, "scholarship.award").about(run.id);
                commit(entry.of(paid.iter().map(|(_, pen, _)| *pen)), true)
            })
        })
        .await
    }
}
