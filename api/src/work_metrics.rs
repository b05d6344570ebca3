//! The gauges of background work: unfinished uploads, the nightly job and the backup.
//!
//! They come from the national database, so every process reports the same. What cannot be read
//! is NaN. The age of what has never happened is infinite.

use metrics::gauge;
use panjika_ingest::Backlog;
use panjika_reconcile::LastCheck;
use panjika_router::{Database, Error, LastRuns, Shards};

pub(crate) async fn refresh(shards: &Shards) {
    let (backlog, last_runs, last_check) = match shards.interactive(Database::National).await {
        Ok(national) => (
            logged(Backlog::read(&national).await),
            logged(LastRuns::read(&national).await),
            logged(LastCheck::read(&national).await),
        ),
        // `panjika_up` reports the outage.
        Err(_) => (None, None, None),
    };
    set_backlog(backlog);
    set_last_runs(last_runs);
    set_last_check(last_check);
}

fn logged<T>(outcome: Result<T, Error>) -> Option<T> {
    outcome
        .inspect_err(|error| tracing::warn!(%error, "a metric cannot be read"))
        .ok()
}

fn set_backlog(backlog: Option<Backlog>) {
    let backlog = backlog.as_ref();
    for (status, unfinished) in [
        ("queued", backlog.map(|backlog| backlog.queued)),
        ("running", backlog.map(|backlog| backlog.running)),
        ("abandoned", backlog.map(|backlog| backlog.abandoned)),
    ] {
        gauge!("panjika_unfinished_uploads", "status" => status)
            .set(unfinished.map_or(f64::NAN, |unfinished| unfinished.uploads as f64));
        gauge!("panjika_oldest_upload_seconds", "status" => status)
            .set(unfinished.map_or(f64::NAN, |unfinished| unfinished.oldest_seconds));
    }
}

fn set_last_runs(runs: Option<LastRuns>) {
    let figure = |read: fn(&LastRuns) -> f64| runs.as_ref().map_or(f64::NAN, read);
    gauge!("panjika_jobs_processes").set(figure(|runs| runs.processes_with("jobs") as f64));
    gauge!("panjika_installation_age_seconds").set(figure(|runs| runs.installation_age_seconds));
    gauge!("panjika_backup_age_seconds").set(figure(|runs| {
        runs.backup_age_seconds.unwrap_or(f64::INFINITY)
    }));
    gauge!("panjika_nightly_on_seconds").set(figure(|runs| runs.nightly_on_seconds.unwrap_or(0.0)));
}

/// The outer `None` is "cannot be read", and the inner is "never yet".
fn set_last_check(read: Option<Option<LastCheck>>) {
    let [age, differences, unchecked] = match read {
        Some(Some(check)) => [
            check.age_seconds,
            check.differences as f64,
            check.unchecked_steps as f64,
        ],
        Some(None) => [f64::INFINITY, f64::NAN, f64::NAN],
        None => [f64::NAN; 3],
    };
    gauge!("panjika_nightly_age_seconds").set(age);
    gauge!("panjika_nightly_differences").set(differences);
    gauge!("panjika_nightly_unchecked_steps").set(unchecked);
}
