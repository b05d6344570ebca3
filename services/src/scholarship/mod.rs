//! Scholarships: a scheme, a run's preview, a second person's approval, and the bank's results.
//! No money moves here.

mod approval;
mod claims;
mod kind;
mod payments;
mod preview;
mod schemes;
mod withdrawal;

use chrono::{DateTime, Utc};
use panjika_model::{
    Applicant, Caller, Pen, Purpose, RunId, Rupees, Scheme, SchoolCode, Scope, Status, Student,
};
use panjika_registry::Error;
use panjika_router::{Columns, Page, Paging};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio_postgres::Row;
use tokio_postgres::types::Json;

use crate::Scholarships;

pub(crate) use kind::PaymentKind;

/// After this a preview no longer describes the schools well enough to be approved.
const PREVIEW_DAYS: i64 = 7;

const RUNS: &str = "SELECT id, scheme, period, area, status, prepared_by, approved_by, created_at FROM scholarship_runs";

pub struct ScholarshipRun {
    pub id: RunId,
    /// As it was at the preview.
    pub scheme: Scheme,
    pub period: String,
    pub area: Scope,
    /// `preview`, `approving` or `approved`.
    pub status: String,
    pub prepared_by: Caller,
    pub approved_by: Option<String>,
    pub created_at: DateTime<Utc>,
}

/// A run's children and payments, counted.
pub struct RunTotals {
    pub considered: i64,
    pub eligible: i64,
    pub amount: Rupees,
    pub pending: i64,
    pub paid: i64,
    pub failed: i64,
    /// Those of `failed` that were stopped by an erasure or a merge.
    pub withdrawn: i64,
}

/// One child of a run.
pub struct Line {
    pub pen: Pen,
    /// While the record is in the run's state and the caller's scope.
    pub full_name: Option<String>,
    pub school: SchoolCode,
    /// Empty for a child who is eligible.
    pub reasons: Vec<String>,
    pub attendance: Option<i16>,
}

/// A preview holds a district in memory, and an approval two connections to the national database.
async fn acquire_run_slot() -> Result<SemaphorePermit<'static>, Error> {
    static SLOTS: Semaphore = Semaphore::const_new(2);
    let turn = tokio::time::timeout(std::time::Duration::from_secs(30), SLOTS.acquire()).await;
    turn.ok().and_then(Result::ok).ok_or_else(|| {
        Error::Busy(panjika_model::message!(
            runs_under_way,
            "Other runs are under way. Try again shortly."
        ))
    })
}

impl ScholarshipRun {
    fn objections(&self, student: &Student, attendance: Option<i64>) -> Vec<&'static str> {
        let child = Applicant {
            state: self.id.state,
            category: student.category,
            gender: student.gender,
            class: student.current_class,
            cwsn: student.cwsn == Some(true),
            attendance,
        };
        let mut objections = self.scheme.objections(&child);
        objections.extend(
            student
                .has_withdrawn(Purpose::Benefits)
                .then_some("consent_withdrawn"),
        );
        objections
    }

    fn from_row(row: &Row) -> Result<Self, Error> {
        Ok(Self {
            id: row.parsed("id")?,
            scheme: row.try_get::<_, Json<_>>("scheme")?.0,
            period: row.try_get("period")?,
            area: row.parsed("area")?,
            status: row.try_get("status")?,
            prepared_by: row.try_get::<_, Json<_>>("prepared_by")?.0,
            approved_by: row.try_get("approved_by")?,
            created_at: row.try_get("created_at")?,
        })
    }
}

impl Scholarships<'_> {
    async fn run_in_scope(self, scope: Scope, id: RunId) -> Result<ScholarshipRun, Error> {
        if scope.touches(id.state) {
            let shard = self.shards.interactive(id.state).await?;
            let row = shard
                .query_opt(&format!("{RUNS} WHERE id = $1"), &[&id.to_string()])
                .await?;
            drop(shard);
            if let Some(run) = row.as_ref().map(ScholarshipRun::from_row).transpose()?
                && self.areas().holds(scope, run.area).await?
            {
                return Ok(run);
            }
        }
        Err(Error::NotFound("run"))
    }

    pub async fn run(self, scope: Scope, id: RunId) -> Result<(ScholarshipRun, RunTotals), Error> {
        let run = self.run_in_scope(scope, id).await?;
        let totals = "SELECT * FROM
            (SELECT count(*) AS considered, count(*) FILTER (WHERE reasons = '{}') AS eligible
                FROM scholarship_lines WHERE run = $1) AS lines,
            (SELECT count(*) FILTER (WHERE body ->> 'status' = 'pending') AS pending,
                count(*) FILTER (WHERE body ->> 'status' = 'paid') AS paid,
                    count(*) FILTER (WHERE body ->> 'status' = 'failed') AS failed,
                count(*) FILTER (WHERE body ? 'withdrawn') AS withdrawn
             FROM payments WHERE key > $1 AND key < $1 || '~') AS payments";
        let shard = self.shards.interactive(id.state).await?;
        shard.set_timeout(std::time::Duration::from_secs(30));
        let row = shard.query_one(totals, &[&id.to_string()]).await?;
        let eligible = row.try_get("eligible")?;
        let totals = RunTotals {
            considered: row.try_get("considered")?,
            eligible,
            amount: Rupees::from_paise(run.scheme.amount.paise() * eligible),
            pending: row.try_get("pending")?,
            paid: row.try_get("paid")?,
            failed: row.try_get("failed")?,
            withdrawn: row.try_get("withdrawn")?,
        };
        Ok((run, totals))
    }

    /// The runs that lie in an area, newest first.
    pub async fn runs(
        self,
        scope: Scope,
        area: Scope,
        paging: &Paging,
    ) -> Result<Page<ScholarshipRun>, Error> {
        let area = self.areas().resolve(scope, area).await?;
        let (_, areas) = self.areas().reach(area.scope).await?.filter();
        let (before, id) = paging.after::<(DateTime<Utc>, String)>()?.unzip();
        let earlier = "($2::timestamptz IS NULL OR (created_at, id) < ($2, $3))";
        let newest = "created_at DESC, id DESC LIMIT $4";
        let list = match areas {
            // Given `=`, Postgres may go by time instead, past the rest of the state's runs.
            Some(_) => format!(
                "SELECT runs.* FROM unnest($1::text[]) AS wanted, LATERAL (
                     {RUNS} WHERE area BETWEEN wanted AND wanted AND {earlier} ORDER BY area DESC, {newest}
                 ) AS runs ORDER BY {newest}"
            ),
            None => format!("{RUNS} WHERE $1::text[] IS NULL AND {earlier} ORDER BY {newest}"),
        };
        let rows = self
            .shards
            .query_in_order(area.state, &list, &[&areas, &before, &id, &paging.fetch()])
            .await?;
        let keyed = rows
            .iter()
            .map(|row| ScholarshipRun::from_row(row).map(|run| ((run.created_at, run.id), run)));
        Ok(paging.page(keyed.collect::<Result<_, _>>()?))
    }

    /// A run's children: all, or those who are or are not eligible.
    pub async fn run_lines(
        self,
        scope: Scope,
        id: RunId,
        eligible: Option<bool>,
        paging: &Paging,
    ) -> Result<Page<Line>, Error> {
        self.run_in_scope(scope, id).await?;
        let lines = "SELECT line, pen, school_udise_code, reasons, attendance FROM scholarship_lines
                     WHERE run = $1 AND line > $2 AND ($3::boolean IS NULL OR (reasons = '{}') = $3) ORDER BY line LIMIT $4";
        let after = paging.after::<i32>()?.unwrap_or(0);
        let shard = self.shards.interactive(id.state).await?;
        let rows = shard
            .query(
                lines,
                &[&id.to_string(), &after, &eligible, &paging.fetch()],
            )
            .await?;
        drop(shard);
        let pens: Vec<&str> = rows.iter().map(|row| row.get("pen")).collect();
        let mut names = self.names(scope, id, &pens).await?;
        let line = |row: &Row| {
            let line = Line {
                pen: row.parsed("pen")?,
                full_name: names.remove(&row.parsed("pen")?),
                school: row.parsed("school_udise_code")?,
                reasons: row.try_get("reasons")?,
                attendance: row.try_get("attendance")?,
            };
            Ok((row.try_get::<_, i32>("line")?, line))
        };
        Ok(paging.page(rows.iter().map(line).collect::<Result<_, Error>>()?))
    }

    async fn names(
        self,
        scope: Scope,
        run: RunId,
        pens: &[&str],
    ) -> Result<std::collections::HashMap<Pen, String>, Error> {
        let students = self
            .students()
            .by_pen(scope, run.state, pens)
            .await?
            .into_iter();
        Ok(students
            .filter(|student| student.status != Status::Erased)
            .map(|student| (student.pen, student.full_name))
            .collect())
    }
}
