//! A month's register from a spreadsheet: a row for each child, and a column for each day.

use std::collections::HashMap;

use chrono::DateTime;
use panjika_model::{
    Month, Outcome, Pen, Problem, RowOutcome, Stated, Values, message, writable_school,
};
use panjika_registry::{Error, Rows};
use serde_json::json;

use super::day::Precedence;
use super::marking::{self, Written};
use super::pupils::Pupils;
use super::undo::{Replaced, change_of};
use super::{Mark, Marked, check_day};

/// A row's outcome from those of its marks. Days that cannot be marked do not stop the others.
fn outcome(pen: Pen, marks: &[Mark], written: &[Written]) -> RowOutcome {
    let has = |wanted: Marked| written.iter().any(|mark| mark.marked == wanted);
    let refusals = written.iter().filter_map(|mark| match &mark.marked {
        Marked::Refused(problem) => Some(problem.clone()),
        _ => None,
    });
    let mut problems: Vec<Problem> = refusals.collect();
    if !marks.is_empty() && problems.len() == marks.len() {
        problems.truncate(1);
        return RowOutcome::rejected(problems);
    }
    problems
        .iter_mut()
        .for_each(|problem| problem.severity = panjika_model::Severity::Warning);
    if has(Marked::Superseded) {
        let message = message!(
            marks_superseded,
            "Some days were marked otherwise after this file was sent, and those marks stay. Send it again to overrule them."
        );
        problems.push(Problem::warning("superseded", message));
    }
    let outcome = match (has(Marked::Updated), has(Marked::Created)) {
        (true, _) => Outcome::Updated,
        (_, true) => Outcome::Created,
        _ => Outcome::Unchanged,
    };
    let change = |(mark, written): (&Mark, &Written)| {
        let (_, before) = written.replaced.filter(|_| outcome == Outcome::Updated)?;
        change_of(mark.day, before, mark.presence)
    };
    RowOutcome {
        changes: marks.iter().zip(written).filter_map(change).collect(),
        replaced: Replaced::by(marks, written).map(|replaced| json!(replaced)),
        ..RowOutcome::of_student(outcome, pen, problems)
    }
}

pub(crate) async fn apply_register(batch: Rows<'_>) -> Result<Vec<RowOutcome>, Error> {
    let pupils = Pupils::read(&batch).await?;
    // Its marks were made when the file was sent, however late it is loaded. An upload's id holds that time.
    let sent = batch
        .stamp
        .upload
        .and_then(|id| id.get_timestamp())
        .map(|time| time.to_unix());
    let at = sent.and_then(|(seconds, nanos)| DateTime::from_timestamp(seconds as i64, nanos));
    let at = at.or(Some(batch.stamp.at));
    let mut marks = Vec::new();
    let mut first_rows = HashMap::new();
    let mut read = |row: &Values| -> Result<(Pen, usize), Problem> {
        let school = writable_school(
            batch.schools,
            batch.stamp.caller.scope,
            row.parsed("school_udise_code"),
        )?
        .udise_code;
        let month: Month = row.parsed("month").ok_or_else(|| {
            Problem::error(
                "required",
                message!(row_needs_month, "The row has no month. Give it."),
            )
            .on("month")
        })?;
        let pen = pupils.identify(row, school, month)?;
        let mut own = Vec::new();
        for (name, number) in row
            .keys()
            .filter_map(|name| Some((name, name.strip_prefix("day_")?.parse::<u32>().ok()?)))
        {
            let no_such_day = || {
                Problem::error(
                    "bad_date",
                    message!(
                        no_such_day_in_month,
                        "{month} has no day {number}. Check the month.",
                        month,
                        number
                    ),
                )
            };
            let day = month
                .day(number)
                .ok_or_else(no_such_day)
                .and_then(|day| check_day(day).map(|()| day));
            let day = day.map_err(|problem| problem.on(name))?;
            own.extend(row.parsed(name).map(|presence| Mark {
                school,
                pen,
                day,
                presence,
                at,
            }));
        }
        if *first_rows
            .entry((pen, month))
            .or_insert_with(|| row.clone())
            != *row
        {
            let message = message!(
                register_row_repeated,
                "An earlier row is about this child and month too. Give each row its PEN, or delete one."
            );
            return Err(Problem::error("repeated_row", message).on("pen"));
        }
        own.sort_by_key(|mark| mark.day);
        marks.extend(&own);
        Ok((pen, own.len()))
    };
    let rows: Vec<_> = batch.rows.iter().map(|row| read(row.values)).collect();
    let written = marking::write(
        batch.transaction,
        batch.stamp.caller.scope,
        batch.schools,
        &marks,
        Precedence::ByTimeOrTie,
    )
    .await?;
    let mut end = 0;
    let outcomes = rows.into_iter().map(|row| {
        row.map(|(pen, count)| {
            let own = end..end + count;
            end = own.end;
            outcome(pen, &marks[own.clone()], &written[own])
        })
        .into()
    });
    Ok(outcomes.collect())
}
