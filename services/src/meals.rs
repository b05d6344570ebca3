//! A school's day of meals, checked against that day's attendance.

use std::collections::HashMap;

use async_trait::async_trait;
use chrono::NaiveDate;
use panjika_model::{
    Caller, Field, Outcome, Problem, RowOutcome, School, SchoolCode, Scope, Stamp, Stated, Topic,
    Values, catalogue, message, writable_school,
};
use panjika_registry::{Child, Error, RecordKind, Rows};
use panjika_router::{Client, Page, Paging, Transaction};
use panjika_stream::figures::Counts;
use serde_json::json;
use uuid::Uuid;

use crate::Meals;
use crate::attendance::check_day;
use crate::record::{Ledger, LockedSchools, Previewed, Record, Table, select};

static MEALS: Table = Table {
    topic: Topic::Meals,
    name: "meals",
    counts: |meal| {
        let counts = [
            (
                "meals_served",
                meal.values.number("meals_served").unwrap_or(0),
            ),
            ("school_days", (!meal.is_undone()).into()),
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
        .map(|row| Ok((row.try_get("key")?, row.try_get("present")?)))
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

async fn apply(batch: Rows<'_>) -> Result<Vec<RowOutcome>, Error> {
    let keys: Vec<String> = batch.rows.iter().map(|row| key_of(row.values)).collect();
    let mut ledger = Ledger::read(&MEALS, batch.stamp, batch.transaction, &keys).await?;
    let present = present(batch.transaction.client(), &keys).await?;
    let plans = batch.rows.iter().zip(&keys);
    let plans = plans.filter_map(|(row, key)| Some((key.as_str(), row.plan.as_ref()?)));
    let previewed = Previewed::read(&batch, &ledger, plans.collect()).await?;
    let mut write = |row: &Values, key: &String| -> Result<RowOutcome, Problem> {
        let school = writable_school(
            batch.schools,
            batch.stamp.caller.scope,
            row.parsed("school_udise_code"),
        )?;
        check_day(row.parsed("date").unwrap_or_default()).map_err(|problem| problem.on("date"))?;
        let (row, kept) = previewed.without_later_edits(key, row);
        let known = ledger.get(key).map(|known| known.values.clone());
        let mut values = known.unwrap_or_default();
        values.extend(row.clone());
        let mut outcome = ledger.put_row(key, school, values);
        outcome.problems = kept;
        if let Some(&present) = present.get(key)
            && row.number("meals_served") > Some(present)
        {
            let message = message!(
                meals_over_attendance,
                "This is more meals than the {present} children marked present. Check both.",
                present
            );
            outcome
                .problems
                .push(Problem::warning("over_attendance", message).on("meals_served"));
        }
        Ok(outcome)
    };
    let outcomes = batch
        .rows
        .iter()
        .zip(&keys)
        .map(|(row, key)| write(row.values, key).into());
    let outcomes = outcomes.collect();
    ledger.save(batch.transaction).await?;
    Ok(outcomes)
}

/// The keys that rows' days have now, as their schools may have new codes.
async fn present_keys(
    transaction: &Transaction<'_>,
    outcomes: &[RowOutcome],
) -> Result<Vec<Option<String>>, Error> {
    let parts = |row: &RowOutcome| {
        let (date, code) = row.id.as_deref()?.split_once('/')?;
        Some((date.to_owned(), code.parse::<SchoolCode>().ok()?))
    };
    let days = Vec::from_iter(outcomes.iter().map(parts));
    let codes = days.iter().flatten().map(|(_, code)| *code);
    let schools = LockedSchools::lock(transaction, codes.collect()).await?;
    let key = |(date, code)| Some(format!("{date}/{}", schools.present(code)?.udise_code));
    Ok(days.into_iter().map(|day| day.and_then(key)).collect())
}

pub(crate) struct MealKind;

#[async_trait]
impl RecordKind for MealKind {
    fn topic(&self) -> Topic {
        Topic::Meals
    }

    fn fields(&self) -> &'static [Field] {
        catalogue::MEALS
    }

    async fn apply(&self, rows: Rows<'_>) -> Result<Vec<RowOutcome>, Error> {
        apply(rows).await
    }

    async fn undo(
        &self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        upload: Uuid,
        outcomes: &[RowOutcome],
    ) -> Result<Vec<RowOutcome>, Error> {
        let keys = present_keys(transaction, outcomes).await?;
        MEALS.undo(transaction, stamp, upload, keys, outcomes).await
    }

    async fn export(&self, _: &Client, _: &Child) -> Result<Vec<Values>, Error> {
        Ok(Vec::new())
    }

    async fn erase(&self, _: &Transaction<'_>, _: &Child) -> Result<bool, Error> {
        Ok(false)
    }

    async fn follow_school(
        &self,
        transaction: &Transaction<'_>,
        _: Stamp<'_>,
        from: &School,
        to: &School,
    ) -> Result<(), Error> {
        MEALS.recode(transaction, from, to).await
    }
}

impl Meals<'_> {
    /// Records or corrects a school's day.
    pub async fn serve(self, caller: &Caller, row: Values) -> Result<(Outcome, Record), Error> {
        let (state, written) = self.records().write_one(caller, Topic::Meals, row).await?;
        let shard = self.shards.interactive(state).await?;
        let mut meals = select(&shard, MEALS.name, "key = $1", &[&written.id]).await?;
        check(&shard, &mut meals).await?;
        Ok((
            written.outcome,
            meals.pop().ok_or(Error::NotFound("day of meals"))?,
        ))
    }

    /// An area's meals by day and school: those of one day, or else of the month that holds it.
    pub async fn list(
        self,
        scope: Scope,
        area: Scope,
        (day, whole_month): (NaiveDate, bool),
        paging: &Paging,
    ) -> Result<Page<Record>, Error> {
        let area = self.areas().resolve(scope, area).await?;
        let day = day.to_string();
        let prefix = if whole_month {
            day.get(..8).unwrap_or(&day)
        } else {
            &day
        };
        let mut page = MEALS
            .list(&self, &area, (prefix, json!({})), paging)
            .await?;
        let shard = self.shards.interactive(area.state).await?;
        check(&shard, &mut page.items).await?;
        Ok(page)
    }
}
