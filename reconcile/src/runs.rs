//! Runs, their steps and their findings, as stored. A step is recorded whole, so a run that was
//! interrupted resumes after its last one.

use chrono::{DateTime, NaiveDate, Utc};
use panjika_model::{AreaLevel, Finding, Findings, Scope, State};
use panjika_registry::Error;
use panjika_router::{AreaColumns, Columns, Database, Page, Paging};
use serde::Serialize;
use tokio_postgres::types::Json;

use crate::Runs;
use crate::progress::Progress;

/// In place of a state, for a step over the nation.
pub(crate) const ALL: &str = "all";

#[derive(Clone, Copy)]
pub struct RunRequest {
    pub state: Option<State>,
    pub repair: bool,
    /// For a scheduled run, of which a night has one.
    pub night: Option<NaiveDate>,
    /// `None` for a full check. Otherwise the run checks what has changed, and a share of the rest
    /// that covers everything in this many nights.
    pub full_check_nights: Option<u32>,
}

#[derive(Serialize)]
pub struct Run {
    pub id: i64,
    /// `None` for all of them.
    pub state: Option<State>,
    pub repair: bool,
    pub scheduled: bool,
    pub started_at: DateTime<Utc>,
    pub finished_at: Option<DateTime<Utc>>,
    /// As in its [`RunRequest`].
    pub full_check_nights: Option<u32>,
    /// It has finished, and itself checked every record.
    pub is_full: bool,
    /// Once it has finished: every record has been checked at this time or later, by it or by
    /// earlier runs. `None` if that cannot be said.
    pub checked_since: Option<DateTime<Utc>>,
    pub steps: Vec<Step>,
}

#[derive(Serialize)]
pub struct Step {
    pub step: String,
    /// `None` for a step over the nation.
    pub state: Option<State>,
    /// Why it could not be done.
    pub not_checked: Option<String>,
    /// It did not read every record.
    pub partial: bool,
    pub differences: i64,
    pub repaired: i64,
    pub seconds: f64,
}

impl Run {
    /// `full` or `partial`.
    pub fn coverage(&self) -> &'static str {
        if self.is_full { "full" } else { "partial" }
    }

    /// Every step was done, and what they checked agrees or was repaired.
    pub fn is_clean(&self) -> bool {
        self.finished_at.is_some()
            && self
                .steps
                .iter()
                .all(|step| step.not_checked.is_none() && step.differences == step.repaired)
    }
}

impl Runs<'_> {
    /// Resumes the latest run if it is this one, unfinished and recent, and else starts one. `None`
    /// if the night's run is done. The caller must be the only one reconciling.
    pub(crate) async fn begin(
        self,
        RunRequest {
            state,
            repair,
            night,
            full_check_nights,
        }: RunRequest,
    ) -> Result<Option<Run>, Error> {
        let national = self.shards.background(Database::National).await?;
        let row = national
            .query_opt(
                include_str!("begin.sql"),
                &[
                    &state.map(State::as_str),
                    &repair,
                    &night,
                    &full_check_nights.map(|nights| nights as i32),
                ],
            )
            .await?;
        drop(national);
        match row {
            Some(row) => self
                .get(Scope::National, row.try_get("id")?)
                .await
                .map(Some),
            None => Ok(None),
        }
    }

    /// Whether the night's run has finished. `None` if it has not begun.
    pub(crate) async fn night_is_done(self, night: NaiveDate) -> Result<Option<bool>, Error> {
        let national = self.shards.background(Database::National).await?;
        Ok(national
            .query_opt(
                "SELECT finished_at IS NOT NULL AS done FROM reconciliations WHERE night = $1",
                &[&night],
            )
            .await?
            .map(|row| row.get("done")))
    }

    /// Also saves the step's progress.
    pub(crate) async fn record_step(
        self,
        progress: &Progress<'_>,
        (step, state): (&str, Option<State>),
        outcome: Result<(), String>,
        findings: Findings,
        seconds: f64,
    ) -> Result<(), Error> {
        let record = "WITH found AS (
                          INSERT INTO findings (run, state, district, finding)
                          SELECT $1, $3, finding->>'district', finding FROM jsonb_array_elements($8) AS finding
                      )
                      INSERT INTO reconciliation_steps VALUES ($1, $2, $3, $4, $5, $6, $7, $9, $10)
                      ON CONFLICT (run, step, state) DO UPDATE
                      SET (not_checked, differences, repaired, seconds, partial, checked_since) = ($4, $5, $6, $7, $9, $10)";
        let state = state.map_or(ALL, State::as_str);
        let Findings {
            kept,
            differences,
            repaired,
        } = findings;
        let checked_since = progress.coverage(outcome.is_ok()).checked_since;
        let partial = outcome.is_err() || checked_since < Some(progress.run.started_at);
        let mut national = self.shards.background(Database::National).await?;
        let national = national.transaction().await?;
        progress.save_in(national.client()).await?;
        national
            .execute(
                &national.prepare_cached(record).await?,
                &[
                    &progress.run.id,
                    &step,
                    &state,
                    &outcome.err(),
                    &differences,
                    &repaired,
                    &seconds,
                    &Json(kept),
                    &partial,
                    &checked_since,
                ],
            )
            .await?;
        Ok(national.commit().await?)
    }

    /// Also forgets the runs of more than 90 days ago.
    pub(crate) async fn finish(self, run: i64) -> Result<Run, Error> {
        let finish = "WITH old AS (DELETE FROM reconciliations WHERE started_at < now() - interval '90 days')
                      UPDATE reconciliations SET finished_at = now() WHERE id = $1";
        self.shards
            .background(Database::National)
            .await?
            .execute(finish, &[&run])
            .await?;
        self.get(Scope::National, run).await
    }

    pub async fn get(self, scope: Scope, id: i64) -> Result<Run, Error> {
        self.read_runs(scope, id, 1)
            .await?
            .pop()
            .filter(|run| run.id == id)
            .ok_or(Error::NotFound("run"))
    }

    /// The runs that covered the scope's state, newest first. A school has none.
    pub async fn list(self, scope: Scope, paging: &Paging) -> Result<Page<Run>, Error> {
        let up_to = paging
            .after::<i64>()?
            .map_or(i64::MAX, |last| last.saturating_sub(1));
        Ok(paging.page(
            self.read_runs(scope, up_to, paging.fetch())
                .await?
                .into_iter()
                .map(|run| (run.id, run))
                .collect(),
        ))
    }

    async fn read_runs(self, scope: Scope, up_to: i64, limit: i64) -> Result<Vec<Run>, Error> {
        if scope.level() == AreaLevel::School {
            return Ok(Vec::new());
        }
        let runs = include_str!("runs.sql");
        let steps = "SELECT step, state, not_checked, partial, differences, repaired, seconds FROM reconciliation_steps
                     WHERE run = $1 AND ($2::text IS NULL OR state = $2) ORDER BY state, step";
        let national = self.shards.interactive(Database::National).await?;
        let state = scope.state().map(State::as_str);
        let mut found = Vec::new();
        for row in national.query(runs, &[&up_to, &state, &limit]).await? {
            let id: i64 = row.try_get("id")?;
            let steps = national
                .query(&national.prepare_cached(steps).await?, &[&id, &state])
                .await?;
            let steps = steps.iter().map(|row| Step {
                step: row.get("step"),
                state: row.get::<_, &str>("state").parse().ok(),
                not_checked: row.get("not_checked"),
                partial: row.get("partial"),
                differences: row.get("differences"),
                repaired: row.get("repaired"),
                seconds: row.get("seconds"),
            });
            found.push(Run {
                id,
                state: row.parsed_or_null("only_state")?,
                repair: row.get("repair"),
                scheduled: row.get("scheduled"),
                started_at: row.get("started_at"),
                finished_at: row.get("finished_at"),
                full_check_nights: row
                    .get::<_, Option<i32>>("full_check_nights")
                    .map(|nights| nights as u32),
                is_full: row.get("is_full"),
                checked_since: row.get("checked_since"),
                steps: steps.collect(),
            });
        }
        Ok(found)
    }

    /// A run's findings in `scope`, which lies in the caller's. A district sees those about itself, and a block or a cluster those
    /// about one of its schools.
    pub async fn findings(
        self,
        (caller, scope): (Scope, Scope),
        run: i64,
        paging: &Paging,
    ) -> Result<Page<Finding>, Error> {
        self.get(caller, run).await?;
        let area = AreaColumns::by_school(Some("state"), "district", "finding ->> 'school'");
        let members = self.areas().members(scope).await?;
        let list = format!(
            "SELECT id, state, finding FROM findings WHERE run = $1 AND id > $2 AND {} {} LIMIT $3",
            area.filter_members_by_district(&members),
            AreaColumns::id_order(scope)
        );
        let after = paging.after::<i64>()?.unwrap_or(0);
        let national = self.shards.interactive(Database::National).await?;
        let rows = national
            .query(&list, &[&run, &after, &paging.fetch()])
            .await?;
        let keyed = rows.iter().map(|row| {
            Ok((
                row.get::<_, i64>("id"),
                Finding {
                    state: row.get::<_, &str>("state").parse().ok(),
                    ..row.try_get::<_, Json<Finding>>("finding")?.0
                },
            ))
        });
        Ok(paging.page(keyed.collect::<Result<_, Error>>()?))
    }
}
