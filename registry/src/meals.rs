//! A school's day of meals, checked against that day's attendance.

use std::collections::HashMap;

use chrono::NaiveDate;
use panjika_model::{Caller, Problem, Scope, Stated, Topic, Values};
use serde_json::json;

use crate::attendance::check_day;
use crate::record::{Counts, Job, Kind, Ledger, Record, school_for, select};
use crate::{Error, Outcome, Page, Paging, Registry, RowOutcome};

static MEALS: Kind = Kind {
    topic: Topic::Meals,
    table: "meals",
    share: |meal| {
        let counts = [
            (
                "meals_served",
                meal.values.number("meals_served").unwrap_or(0),
            ),
            ("school_days", 1),
            // It rises with every change, which tells the daily export what to send again.
            ("revisions", meal.data_version.into()),
        ];
        let counts: Counts = counts.map(|(name, count)| (name.into(), count)).into();
        (meal.values.text("date").into(), counts)
    },
};

fn key_of(row: &Values) -> String {
    format!("{}/{}", row.text("date"), row.text("school_udise_code"))
}

/// The children present on the days that `keys` name, where any child has been marked.
async fn present(
    shard: &tokio_postgres::Client,
    keys: &[String],
) -> Result<HashMap<String, i64>, Error> {
    let present = "SELECT key, present::bigint FROM unnest($1::text[]) AS key, LATERAL (
                       SELECT present FROM attendance_counts
                       WHERE day = split_part(key, '/', 1)::date AND school_udise_code = split_part(key, '/', 2)
                         AND marks ~ '[PAL]' LIMIT 1
                   ) AS found";
    let rows = shard.query(present, &[&keys]).await?;
    rows.iter()
        .map(|row| Ok((row.try_get(0)?, row.try_get(1)?)))
        .collect()
}

/// Attendance may come later or be corrected, so the check is made on reading and never stored.
async fn check(shard: &tokio_postgres::Client, meals: &mut [Record]) -> Result<(), Error> {
    let keys: Vec<String> = meals.iter().map(|meal| meal.key.clone()).collect();
    let present = present(shard, &keys).await?;
    for meal in meals {
        let present = present.get(&meal.key).copied();
        let check = match present {
            None => "no_attendance",
            Some(_) if meal.values.number("meals_served") > present => "over_attendance",
            Some(_) => "ok",
        };
        meal.values.insert("present".into(), present.into());
        meal.values.insert("check".into(), check.into());
    }
    Ok(())
}

pub(crate) async fn apply(job: Job<'_>) -> Result<Vec<RowOutcome>, Error> {
    let keys: Vec<String> = job.rows.iter().map(|row| key_of(row)).collect();
    let mut ledger = Ledger::read(&MEALS, job.stamp, job.transaction, &keys).await?;
    let present = present(job.transaction.client(), &keys).await?;
    let mut write = |row: &Values, key: &String| -> Result<RowOutcome, Problem> {
        let school = school_for(
            job.schools,
            job.stamp.caller.scope,
            row.parsed("school_udise_code"),
        )?;
        check_day(row.parsed("date").unwrap_or_default()).map_err(|problem| problem.on("date"))?;
        let mut outcome = RowOutcome::of(ledger.merge(key, school, row.clone()), key);
        if let Some(&present) = present.get(key)
            && row.number("meals_served") > Some(present)
        {
            let message = format!(
                "This is more meals than the {present} children marked present. Check both."
            );
            outcome
                .problems
                .push(Problem::warning("over_attendance", message).on("meals_served"));
        }
        Ok(outcome)
    };
    let outcomes = job
        .rows
        .iter()
        .zip(&keys)
        .map(|(row, key)| write(row, key).into());
    let outcomes = outcomes.collect();
    ledger.save(job.transaction).await?;
    Ok(outcomes)
}

impl Registry {
    /// Records or corrects a school's day.
    pub async fn serve_meals(
        &self,
        caller: &Caller,
        row: Values,
    ) -> Result<(Outcome, Record), Error> {
        let (state, written) = self.write_row(caller, Topic::Meals, row).await?;
        let shard = self.shards.quick(state).await?;
        let mut meals = select(&shard, MEALS.table, "key = $1", &[&written.id]).await?;
        check(&shard, &mut meals).await?;
        Ok((
            written.outcome,
            meals.pop().ok_or(Error::NotFound("day of meals"))?,
        ))
    }

    /// An area's meals by day and school: those of one day, or else of the month that holds it.
    pub async fn meals(
        &self,
        scope: Scope,
        area: Scope,
        (day, whole_month): (NaiveDate, bool),
        paging: &Paging,
    ) -> Result<Page<Record>, Error> {
        let (area, day) = (self.area(scope, area).await?, day.to_string());
        let prefix = if whole_month {
            day.get(..8).unwrap_or(&day)
        } else {
            &day
        };
        let mut page = self
            .records_of(&MEALS, &area, (prefix, json!({})), paging)
            .await?;
        let shard = self.shards.quick(area.state).await?;
        check(&shard, &mut page.items).await?;
        Ok(page)
    }
}
