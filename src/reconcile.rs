//! The nightly job: its order of steps, its schedule, and `panjika reconcile`.

use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use chrono::{NaiveTime, TimeDelta, Utc};
use panjika_model::{Scope, State};
use panjika_registry::{Findings, Paging, Run, RunRequest};
use serde_json::json;

use crate::cli::Reconcile;
use crate::system::System;
use crate::{exit_code, say};

/// A night's run starts only this soon after its time: a process started by day does not begin one.
const START_WITHIN: TimeDelta = TimeDelta::minutes(10);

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

    async fn take(self, system: &System, repair: bool, findings: &mut Findings) -> Result<()> {
        let registry = &system.app.registry;
        match self {
            Self::Records(state) => {
                registry.check_placement(state, repair, findings).await?;
                registry.check_teachers(state, repair, findings).await?;
                registry.check_payments(state, repair, findings).await?
            }
            Self::Claims(state) => registry.check_claims(state, repair, findings).await?,
            Self::Rollups(state) => system.aggregator.verify(state, repair, findings).await?,
            Self::Index(state) => {
                system
                    .indexer
                    .as_ref()
                    .context("there is no index")?
                    .verify(registry, state, repair, findings)
                    .await?
            }
            Self::Quality(state) => registry.check_quality(state, findings).await?,
            Self::Duplicates(only) => {
                let missing = registry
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

/// After each step it rests for `rest_percent` of the time that the step took.
/// `None` if another run is under way, or the night's is done.
async fn reconcile(system: &System, request: RunRequest, rest_percent: u32) -> Result<Option<Run>> {
    let registry = &system.app.registry;
    let work = async {
        let Some(run) = registry.begin_run(request).await? else {
            return Ok(None);
        };
        let is_done = |step: &Step| {
            run.steps.iter().any(|done| {
                (done.step.as_str(), done.state) == step.name() && done.not_checked.is_none()
            })
        };
        for step in Step::all(request.state, system.indexer.is_some()).filter(|step| !is_done(step))
        {
            let started = Instant::now();
            let mut findings = Findings::default();
            // Boxed here and below: nested in place, these futures overflow a thread's stack.
            let outcome = Box::pin(step.take(system, request.repair, &mut findings))
                .await
                .map_err(|error| format!("{error:#}"));
            let took = started.elapsed();
            registry
                .record_step(run.id, step.name(), outcome, findings, took.as_secs_f64())
                .await?;
            tokio::time::sleep(took * rest_percent / 100).await;
        }
        Ok(Some(registry.finish_run(run.id).await?))
    };
    system
        .app
        .shards
        .exclusively("panjika reconcile", Box::pin(work))
        .await?
        .unwrap_or(Ok(None))
}

/// Starts tonight's run if its time, in India, has just come, or resumes it if it is unfinished.
/// Any process with the `jobs` role may do either.
pub(crate) async fn run_if_due(system: &System) -> Result<()> {
    let settings = &system.config.reconcile;
    let Some(at) = settings.time()? else {
        return Ok(());
    };
    let since = (Utc::now() + TimeDelta::minutes(330)).naive_utc() - (at - NaiveTime::MIN);
    let night = since.date();
    let is_due = match system.app.registry.night_is_done(night).await? {
        Some(is_done) => !is_done,
        None => since.time() - NaiveTime::MIN <= START_WITHIN,
    };
    if !is_due {
        return Ok(());
    }
    let request = RunRequest {
        state: None,
        repair: settings.repair,
        night: Some(night),
    };
    match reconcile(system, request, settings.rest_percent).await? {
        Some(run) if run.is_clean() => tracing::info!(run = run.id, "the stores agree"),
        Some(run) => tracing::error!(
            run = run.id,
            "reconciliation left differences, or could not check everything"
        ),
        None => {}
    }
    Ok(())
}

pub(crate) async fn run(arguments: &Reconcile) -> Result<ExitCode> {
    let system = System::new(arguments.installation.config()?)?;
    let request = RunRequest {
        state: arguments.state,
        repair: arguments.repair,
        night: None,
    };
    report(&system, request, arguments.rest_percent, arguments.json).await
}

pub(crate) async fn repair_all(system: &System) -> Result<ExitCode> {
    let request = RunRequest {
        state: None,
        repair: true,
        night: None,
    };
    report(system, request, 0, false).await
}

async fn report(
    system: &System,
    request: RunRequest,
    rest_percent: u32,
    as_json: bool,
) -> Result<ExitCode> {
    let run = reconcile(system, request, rest_percent)
        .await?
        .context("another reconciliation is under way. Wait for it to finish.")?;
    let mut findings = Vec::new();
    let mut paging = Paging {
        limit: 1000,
        cursor: None,
    };
    loop {
        let page = system
            .app
            .registry
            .findings(Scope::National, run.id, &paging)
            .await?;
        findings.extend(page.items);
        paging.cursor = page.next_cursor;
        if paging.cursor.is_none() {
            break;
        }
    }
    let not_checked: Vec<_> = run
        .steps
        .iter()
        .filter(|step| step.not_checked.is_some())
        .collect();
    if as_json {
        let (differences, quality): (Vec<_>, Vec<_>) =
            findings.iter().partition(|found| found.is_difference);
        let report = json!({"id": run.id, "clean": run.is_clean(), "findings": differences, "quality": quality, "not_checked": not_checked, "steps": run.steps});
        say(format_args!("{report:#}"));
    } else {
        let label = |state: Option<State>| state.map_or("all", State::as_str);
        for found in &findings {
            let mark = if found.repaired { " Repaired." } else { "" };
            say(format_args!(
                "{} {} {}: {}{mark}",
                label(found.state),
                found.kind,
                found.subject,
                found.detail
            ));
        }
        for step in &not_checked {
            say(format_args!(
                "{} {}: NOT CHECKED: {}",
                label(step.state),
                step.step,
                step.not_checked.as_deref().unwrap_or_default()
            ));
        }
        let (differences, repaired) = run.steps.iter().fold((0, 0), |sum, step| {
            (sum.0 + step.differences, sum.1 + step.repaired)
        });
        say(format_args!(
            "Run {}: {differences} differences, {repaired} repaired, {} steps not checked.",
            run.id,
            not_checked.len()
        ));
    }
    Ok(exit_code(!run.is_clean()))
}
