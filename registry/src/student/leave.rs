//! Recording that many children have left.

use std::collections::HashMap;

use chrono::NaiveDate;
use panjika_model::{
    LeavingReason, Members, Outcome, Pen, Problem, RowOutcome, SchoolMap, Student, message, today,
};
use panjika_router::Transaction;

use super::select;
use crate::{Begin, Chunk, Error, Students, rollback, school};

impl Students<'_> {
    /// Records that children of one state left, as a chunk of an upload. There is an outcome for each
    /// PEN, in their order. A child who is out of school already stays as they are.
    pub async fn mark_left(
        self,
        chunk: Chunk<'_>,
        pens: &[Pen],
        left_on: NaiveDate,
        reason: Option<LeavingReason>,
    ) -> Result<Vec<RowOutcome>, Error> {
        self.write(Begin::background(chunk.state), |transaction| {
            Box::pin(async move {
                let (schools, mut students) = self.lock_with_schools(&transaction, pens).await?;
                if let Some(outcomes) = chunk.stored_outcomes(&transaction).await? {
                    return rollback(outcomes);
                }
                let members = Members::among(chunk.caller.scope, schools.values());
                students.retain(|student| student.is_within(&members));
                let mut children = Vec::new();
                let mut outcomes = HashMap::new();
                for before in self.schoolings(&transaction, students).await? {
                    let pen = before.student.pen;
                    let mut after = before.clone();
                    let outcome = if before.student.status.is_out_of_school() {
                        RowOutcome::of_student(Outcome::Unchanged, pen, Vec::new())
                    } else {
                        match after.leave(left_on, reason, &schools, today()) {
                            Ok(()) => after.outcome_since(&before),
                            Err(problem) => refused(pen, problem),
                        }
                    };
                    outcomes.insert(pen, outcome);
                    children.push((before, after));
                }
                let outcomes = in_order(pens, outcomes);
                if !chunk.dry_run {
                    self.save_schoolings(&transaction, chunk.stamp(), &mut children)
                        .await?;
                }
                chunk.finish(&transaction, outcomes).await
            })
        })
        .await
    }

    /// Locks the schools of some records, and reads those that are still there.
    async fn lock_with_schools(
        self,
        transaction: &Transaction<'_>,
        pens: &[Pen],
    ) -> Result<(SchoolMap, Vec<Student>), Error> {
        let pens = Vec::from_iter(pens.iter().map(Pen::as_str));
        let read = transaction.prepare_cached(&select("pen = ANY($1)")).await?;
        let found = self.decode_all(&transaction.query(&read, &[&pens]).await?)?;
        let codes = Vec::from_iter(found.iter().map(|student| student.school_udise_code));
        let schools = school::lock(transaction, &codes).await?;
        let mut students = self.decode_all(&transaction.query(&read, &[&pens]).await?)?;
        students.retain(|student| schools.contains_key(&student.school_udise_code));
        Ok((schools, students))
    }
}

fn refused(pen: Pen, problem: Problem) -> RowOutcome {
    RowOutcome::of_student(Outcome::Rejected, pen, vec![problem])
}

/// A PEN that is given twice is unchanged the second time.
fn in_order(pens: &[Pen], mut outcomes: HashMap<Pen, RowOutcome>) -> Vec<RowOutcome> {
    let outcome = |&pen: &Pen| match outcomes.get_mut(&pen) {
        Some(outcome) => std::mem::replace(
            outcome,
            RowOutcome::of_student(Outcome::Unchanged, pen, Vec::new()),
        ),
        None => {
            let message = message!(
                leaver_not_found,
                "No child in your scope has the PEN {pen}. They may have moved since.",
                pen
            );
            refused(pen, Problem::error("unknown_pen", message))
        }
    };
    pens.iter().map(outcome).collect()
}
