//! A run's steps, their order, and when a night's run is due.

use std::time::Instant;

use anyhow::{Context, Result, bail};
use chrono::{NaiveDate, NaiveTime, TimeDelta, Utc};
use panjika_analytics::Aggregator;
use panjika_model::{Findings, Scope, State};
use panjika_registry::Registry;
use panjika_search::Indexer;
use panjika_services::{Scholarships, Teachers};

use crate::{Checks, Run, RunRequest, Runs};

/// A night's run starts only this soon after its time: a process started by day does not begin one.
const START_WITHIN: TimeDelta = TimeDelta::minutes(10);

/// The stores that are compared.
#[derive(Clone, Copy)]
pub struct Reconciler<'a> {
    pub registry: &'a Registry,
    pub aggregator: &'a Aggregator,
    pub indexer: Option<&'a Indexer>,
}

#[derive(Clone, Copy)]
enum Step {
    Records(State),
    Claims(State),
    Rollups(State),
    Index(State),
    Quality(State),
    Duplicates(Option<State>),
}

impl Step {
    fn name(self) -> (&'static str, Option<State>) {
        match self {
            Self::Records(state) => ("records", Some(state)),
            Self::Claims(state) => ("claims", Some(state)),
            Self::Rollups(state) => ("rollups", Some(state)),
            Self::Index(state) => ("index", Some(state)),
            Self::Quality(state) => ("quality", Some(state)),
            Self::Duplicates(state) => ("duplicates", state),
        }
    }

    /// Every shard's records are put in order before anything derived from them is compared.
    fn all(only: Option<State>, with_index: bool) -> impl Iterator<Item = Self> {
        let states = || only.map_or(Scope::National, Scope::State).states();
        let derived = states().flat_map(|state| {
            [
                Self::Claims(state),
                Self::Rollups(state),
                Self::Index(state),
                Self::Quality(state),
            ]
        });
        let steps = states()
            .map(Self::Records)
            .chain(derived)
            .chain([Self::Duplicates(only)]);
        steps
            .filter(move |step| with_index || !matches!(step, Self::Index(_)))
            .collect::<Vec<_>>()
            .into_iter()
    }

    async fn take(
        self,
        stores: Reconciler<'_>,
        repair: bool,
        findings: &mut Findings,
    ) -> Result<()> {
        let registry = stores.registry;
        match self {
            Self::Records(state) => {
                Checks(registry).placement(state, repair, findings).await?;
                Teachers(registry).check(state, repair, findings).await?;
                Scholarships(registry)
                    .check_payments(state, repair, findings)
                    .await?
            }
            Self::Claims(state) => Checks(registry).claims(state, repair, findings).await?,
            Self::Rollups(state) => stores.aggregator.verify(state, repair, findings).await?,
            Self::Index(state) => {
                stores
                    .indexer
                    .context("there is no index")?
                    .verify(registry, state, repair, findings)
                    .await?
            }
            Self::Quality(state) => Checks(registry).quality(state, findings).await?,
            Self::Duplicates(only) => {
                let missing = Checks(registry)
                    .find_duplicates(only.map_or(Scope::National, Scope::State), findings)
                    .await?;
                if !missing.is_empty() {
                    bail!("these states did not answer: {missing:?}");
                }
            }
        }
        Ok(())
    }
}

impl Reconciler<'_> {
    /// The night whose run should be started or resumed now, when runs start at `at` in India.
    pub async fn due_night(self, at: NaiveTime) -> Result<Option<NaiveDate>> {
        let since = (Utc::now() + TimeDelta::minutes(330)).naive_utc() - (at - NaiveTime::MIN);
        let night = since.date();
        let is_due = match Runs(self.registry).night_is_done(night).await? {
            Some(is_done) => !is_done,
            None => since.time() - NaiveTime::MIN <= START_WITHIN,
        };
        Ok(is_due.then_some(night))
    }

    /// After each step it rests for `rest_percent` of the time that the step took.
    /// `None` if another run is under way, or the night's is done.
    pub async fn run(self, request: RunRequest, rest_percent: u32) -> Result<Option<Run>> {
        let registry = self.registry;
        let work = async {
            let Some(run) = Runs(registry).begin(request).await? else {
                return Ok(None);
            };
            let is_done = |step: &Step| {
                run.steps.iter().any(|done| {
                    (done.step.as_str(), done.state) == step.name() && done.not_checked.is_none()
                })
            };
            for step in
                Step::all(request.state, self.indexer.is_some()).filter(|step| !is_done(step))
            {
                let started = Instant::now();
                let mut findings = Findings::default();
                // Boxed here and below: nested in place, these futures overflow a thread's stack.
                let outcome = Box::pin(step.take(self, request.repair, &mut findings))
                    .await
                    .map_err(|error| format!("{error:#}"));
                let took = started.elapsed();
                Runs(registry)
                    .record_step(run.id, step.name(), outcome, findings, took.as_secs_f64())
                    .await?;
                tokio::time::sleep(took * rest_percent / 100).await;
            }
            Ok(Some(Runs(registry).finish(run.id).await?))
        };
        registry
            .shards
            .exclusively("panjika reconcile", Box::pin(work))
            .await?
            .unwrap_or(Ok(None))
    }
}
