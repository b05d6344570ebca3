//! The job queue. A claim is a lease, and every write to a job is fenced by it.

use std::time::Duration;

use panjika_model::State;
use panjika_router::{Database, Error};
use panjika_sheets::Survey;
use tokio_postgres::types::{Json, ToSql};
use uuid::Uuid;

use crate::upload::{columns, seal_context};
use crate::{Counts, Failure, Upload, Uploads};

/// How long after its process dies a job is taken over.
pub(crate) const LEASE: Duration = Duration::from_secs(10);

pub(crate) struct Claim {
    pub(crate) uploads: Uploads,
    pub(crate) upload: Upload,

    /// Starts since the job last made progress, this one included.
    pub(crate) attempts: i32,
    worker: Uuid,
}

/// How a run of a job ended.
pub(crate) enum Ending {
    Done(Survey),
    NeedsMapping(Survey),
    Failed(Failure),
    /// To be run again: when these states may be back, or at once if there are none.
    Postponed(Vec<State>),
}

impl Uploads {
    pub(crate) async fn claim(&self, largest: i32) -> Result<Option<Claim>, Error> {
        let worker = Uuid::new_v4();
        let national = self.shards.background(Database::National).await?;
        let claim = national
            .prepare_cached(concat!(include_str!("claim.sql"), columns!(), ", attempts"))
            .await?;
        let Some(row) = national
            .query_opt(&claim, &[&worker, &LEASE.as_secs_f64(), &largest])
            .await?
        else {
            return Ok(None);
        };
        let attempts = row.try_get("attempts")?;
        Ok(Some(Claim {
            uploads: self.clone(),
            upload: self.decode(&row)?,
            attempts,
            worker,
        }))
    }
}

impl Claim {
    /// Runs a statement whose `$1` and `$2` are the job and the worker. False if the claim is lost.
    async fn fenced(&self, statement: &str, more: &[&(dyn ToSql + Sync)]) -> Result<bool, Error> {
        let national = self.uploads.shards.background(Database::National).await?;
        let values = [
            &[&self.upload.id as &(dyn ToSql + Sync), &self.worker],
            more,
        ]
        .concat();
        Ok(national
            .execute(&national.prepare_cached(statement).await?, &values)
            .await?
            > 0)
    }

    pub(crate) async fn renew(&self) -> Result<bool, Error> {
        let renew = "UPDATE uploads SET due_at = now() + make_interval(secs => $3) WHERE id = $1 AND worker = $2";
        self.fenced(renew, &[&LEASE.as_secs_f64()]).await
    }

    fn seal(&self, survey: &Survey) -> Vec<u8> {
        self.uploads
            .vault
            .seal_json(&seal_context("survey", self.upload.id), survey)
    }

    /// Records how the file will be read. A real run remembers a layout that a person has given.
    pub(crate) async fn start(&self, survey: &Survey) -> Result<bool, Error> {
        let answers = &self.upload.settings.request.answers;
        let is_answered = !answers.columns.is_empty() || !answers.values.is_empty();
        let confirmed = is_answered && !self.upload.is_dry_run();
        let layouts = serde_json::json!(if confirmed {
            survey.layouts()
        } else {
            Vec::new()
        });
        self.fenced(
            include_str!("start.sql"),
            &[
                &self.seal(survey),
                &survey.estimated_rows.map(|rows| rows as i32),
                &layouts,
            ],
        )
        .await
    }

    /// Stores a finished chunk's results and counts them, once. It need not wait for the disk:
    /// the shards can give the results again, and the job's last write flushes it.
    pub(crate) async fn record(
        &self,
        chunk: i32,
        sealed: &[u8],
        counts: Counts,
    ) -> Result<bool, Error> {
        let Counts {
            created,
            updated,
            unchanged,
            rejected,
            warned,
            held,
            erased,
        } = counts;
        self.fenced(
            include_str!("record.sql"),
            &[
                &chunk, &sealed, &created, &updated, &unchanged, &rejected, &warned, &held, &erased,
            ],
        )
        .await
    }

    pub(crate) async fn end(&self, ending: Ending) -> Result<(), Error> {
        let (status, survey, failure, waiting) = match ending {
            Ending::Done(survey) => ("done", Some(survey), None, Vec::new()),
            Ending::NeedsMapping(survey) => ("needs_mapping", Some(survey), None, Vec::new()),
            Ending::Failed(failure) => ("failed", None, Some(Json(failure)), Vec::new()),
            Ending::Postponed(states) => ("queued", None, None, states),
        };
        let waiting: Vec<&str> = waiting.into_iter().map(State::as_str).collect();
        let survey = survey.map(|survey| self.seal(&survey));
        if self
            .fenced(
                include_str!("end.sql"),
                &[&status, &survey, &failure, &waiting],
            )
            .await?
        {
            tracing::info!(upload = %self.upload.id, status, ?waiting, "upload stopped running");
            let _ = self.uploads.stopped.send(self.upload.id);
        }
        Ok(())
    }
}
