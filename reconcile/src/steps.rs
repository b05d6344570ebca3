//! A run's steps, their order, and when a night's run is due.

use std::time::Instant;

use anyhow::{Context, Result, bail};
use chrono::{NaiveDate, NaiveTime, TimeDelta, Utc};
use panjika_analytics::Aggregator;
use panjika_model::{Findings, Scope, State, today};
use panjika_registry::Registry;
use panjika_search::Indexer;
use panjika_services::{Scholarships, Teachers};
use panjika_stream::ChangeLog;

use crate::progress::{Progress, ThisRun};
use crate::walk::Table;
use crate::{Checks, Run, RunRequest, Runs, rollups};

/// A night's run starts only this soon after its time: a process started by day does not begin one.
const START_WITHIN: TimeDelta = TimeDelta::minutes(10);
/// The steps that compare one shard's records with another's.
const ACROSS_SHARDS: [&str; 2] = ["records", "duplicates"];

/// The stores that are compared.
#[derive(Clone, Copy)]
pub struct Reconciler<'a> {
    pub registry: &'a Registry,
    pub log: &'a ChangeLog,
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

    /// A step that reads many rows asks `progress` [which ones](crate::walk). One that leaves it
    /// alone is taken to check everything in every run.
    async fn take(
        self,
        stores: Reconciler<'_>,
        repair: bool,
        progress: &mut Progress<'_>,
        findings: &mut Findings,
    ) -> Result<()> {
        let registry = stores.registry;
        match self {
            Self::Records(state) => {
                Checks(registry)
                    .stuck_moves(state, repair, findings)
                    .await?;
                Checks(registry).stuck_work(state, findings).await?;
                Checks(registry)
                    .closed_schools(state, repair, findings)
                    .await?;
                let tables = [
                    Table::Students,
                    Table::Pointers,
                    Table::Teachers,
                    Table::Payments,
                ];
                let mut walk = progress.walk(state, &tables).await?;
                while let Some((table, rows)) = walk.next(findings).await? {
                    match table {
                        Table::Students => {
                            Checks(registry)
                                .placement(state, &rows, repair, findings)
                                .await?;
                            Checks(registry)
                                .merges_and_erasures(state, &rows, repair, findings)
                                .await?
                        }
                        Table::Pointers => {
                            Checks(registry).pointers(state, &rows, findings).await?
                        }
                        Table::Teachers => {
                            Teachers(registry)
                                .check(state, &rows, repair, findings)
                                .await?
                        }
                        Table::Payments => {
                            Scholarships(registry)
                                .check_payments(state, &rows, repair, findings)
                                .await?
                        }
                        Table::Schools => {}
                    }
                }
            }
            Self::Claims(state) => Checks(registry).claims(state, repair, findings).await?,
            Self::Rollups(state) => {
                rollups::check(stores.aggregator, state, repair, progress, findings).await?
            }
            Self::Index(state) => {
                let indexer = stores.indexer.context("there is no index")?;
                let mut walk = progress.walk(state, &[Table::Students]).await?;
                while let Some((_, pens)) = walk.next(findings).await? {
                    indexer
                        .verify(registry, state, &pens, repair, findings)
                        .await?;
                }
            }
            Self::Quality(state) => {
                let mut walk = progress.walk(state, &[Table::Schools]).await?;
                while let Some((_, schools)) = walk.next(findings).await? {
                    Checks(registry).quality(state, &schools, findings).await?;
                }
            }
            Self::Duplicates(only) => {
                let missing = Checks(registry)
                    .find_duplicates(only, progress, findings)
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
            let this_run = ThisRun {
                shards: &registry.shards,
                log: self.log,
                id: run.id,
                started_at: run.started_at,
                date: request.night.unwrap_or_else(today),
                full_check_nights: run.full_check_nights,
            };
            this_run
                .start_again_after_a_gap(request.state, &ACROSS_SHARDS)
                .await?;
            let is_done = |step: &Step| {
                run.steps.iter().any(|done| {
                    (done.step.as_str(), done.state) == step.name() && done.not_checked.is_none()
                })
            };
            for step in
                Step::all(request.state, self.indexer.is_some()).filter(|step| !is_done(step))
            {
                let started = Instant::now();
                let (name, state) = step.name();
                let mut progress = this_run.progress(name, state).await?;
                let mut findings = Findings::default();
                // Boxed here and below: nested in place, these futures overflow a thread's stack.
                let outcome =
                    Box::pin(step.take(self, request.repair, &mut progress, &mut findings))
                        .await
                        .map_err(|error| format!("{error:#}"));
                let took = started.elapsed();
                Runs(registry)
                    .record_step(
                        &progress,
                        step.name(),
                        outcome,
                        findings,
                        took.as_secs_f64(),
                    )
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
