//! `panjika reconcile`, and the job that runs it each night.

use std::process::ExitCode;

use anyhow::{Context, Result};

use panjika_router::Paging;

use panjika_model::{Scope, State};
use panjika_reconcile::{Reconciler, RunRequest, Runs};
use serde_json::json;

use crate::cli::Reconcile;
use crate::system::System;
use crate::{exit_code, say};

fn reconciler(system: &System) -> Reconciler<'_> {
    Reconciler {
        registry: &system.app.registry,
        log: &system.log,
        aggregator: &system.aggregator,
        indexer: system.indexer.as_ref(),
    }
}

/// Starts tonight's run if its time, in India, has just come, or resumes it if it is unfinished.
/// Any process with the `jobs` role may do either.
pub(crate) async fn run_if_due(system: &System) -> Result<()> {
    let settings = &system.config.reconcile;
    let Some(at) = settings.time()? else {
        return Ok(());
    };
    let Some(night) = reconciler(system).due_night(at).await? else {
        return Ok(());
    };
    let request = RunRequest {
        state: None,
        repair: settings.repair,
        night: Some(night),
        full_check_nights: Some(settings.full_check_nights),
    };
    match reconciler(system)
        .run(request, settings.rest_percent)
        .await?
    {
        Some(run) if run.is_clean() => {
            tracing::info!(run = run.id, coverage = run.coverage(), "the stores agree")
        }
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
        full_check_nights: arguments
            .nightly
            .then_some(system.config.reconcile.full_check_nights),
    };
    report(&system, request, arguments.rest_percent, arguments.json).await
}

pub(crate) async fn repair_all(system: &System) -> Result<ExitCode> {
    let request = RunRequest {
        state: None,
        repair: true,
        night: None,
        full_check_nights: None,
    };
    report(system, request, 0, false).await
}

async fn report(
    system: &System,
    request: RunRequest,
    rest_percent: u32,
    as_json: bool,
) -> Result<ExitCode> {
    let run = reconciler(system)
        .run(request, rest_percent)
        .await?
        .context("another reconciliation is under way. Wait for it to finish.")?;
    let mut findings = Vec::new();
    let mut paging = Paging {
        limit: 1000,
        cursor: None,
    };
    loop {
        let page = Runs(&system.app.registry)
            .findings((Scope::National, Scope::National), run.id, &paging)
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
        let report = json!({"id": run.id, "clean": run.is_clean(), "coverage": run.coverage(), "checked_since": run.checked_since, "findings": differences, "quality": quality, "not_checked": not_checked, "steps": run.steps});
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
        if run.full_check_nights.is_some() && !run.is_full {
            say(match run.checked_since {
                Some(since) => format!(
                    "This was a partial check. Everything has been checked since {}.",
                    since.format("%F %R UTC")
                ),
                None => "This was a partial check. Some records have not been checked yet.".into(),
            });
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
