//! Whether the background work is being done: the roles, the jobs, the nightly job and backups.
//!
//! The limits are those of the alerts in infra/deploy/alerts.yml.

use std::collections::{BTreeMap, BTreeSet};

use panjika_reconcile::LastCheck;
use panjika_router::{Client, Error, FailingJob, LastRuns, Shards};

use super::Finding;
use crate::config::{Config, Role};
use crate::jobs::role_name;

const PART: &str = "jobs";
const HOUR: f64 = 3600.0;
/// For work that is done each day.
const OVERDUE_AFTER: f64 = 36.0 * HOUR;
/// The first night may be a day away, and checks everything.
const FIRST_NIGHT_WITHIN: f64 = 48.0 * HOUR;
const FAILING_TOO_LONG: f64 = 600.0;

pub(super) async fn check(config: &Config) -> Vec<Finding> {
    // The checks of Postgres give the reason. A refused URL's message could quote part of it.
    let unreachable = || {
        vec![Finding::warning(
            PART,
            "not checked, because the national database cannot be reached",
            "Mend what is found about Postgres. On a new installation, run `panjika migrate --create`.",
        )]
    };
    let Ok(Ok(shards)) = config.shard_map().map(|map| Shards::new(&map)) else {
        return unreachable();
    };
    let Ok(national) = shards.national_without_migrating().await else {
        return unreachable();
    };
    examine(config, &national).await.unwrap_or_else(|error| {
        vec![Finding::warning(
            PART,
            format!("not checked, because the national database cannot be read: {error}"),
            "Mend what is found about Postgres, and run this again.",
        )]
    })
}

async fn examine(config: &Config, national: &Client) -> Result<Vec<Finding>, Error> {
    if !LastRuns::are_kept(national).await? {
        return Ok(vec![Finding::warning(
            PART,
            "not checked, because the national database has not been migrated to this version",
            "Back up with the version that is running, and run `panjika migrate`.",
        )]);
    }
    let runs = LastRuns::read(national).await?;
    let last_check = LastCheck::read(national).await?;
    let mut findings = roles(config, &runs);
    findings.extend(failing_jobs(&runs));
    findings.push(nightly(&runs, last_check.as_ref()));
    findings.extend(last_check.as_ref().and_then(left_over));
    findings.push(backup(&runs));
    Ok(findings)
}

/// The roles that this configuration needs, and what happens without each.
fn needed_roles(config: &Config) -> Vec<(Role, &'static str)> {
    let mut needed = vec![
        (Role::Api, "the portal and the API are down"),
        (Role::Uploads, "uploads stay queued"),
        (Role::Relay, "figures stand still"),
        (
            Role::Jobs,
            "interrupted moves and erasures stay unfinished, nothing is pruned, and there is no nightly job",
        ),
    ];
    if config.kafka.is_some() {
        needed.push((Role::Aggregator, "figures stand still"));
    }
    if config.search.is_some() {
        needed.push((Role::Indexer, "name search misses every change"));
    }
    needed
}

fn roles(config: &Config, runs: &LastRuns) -> Vec<Finding> {
    if runs.processes.is_empty() {
        return vec![Finding::fault(
            PART,
            "no process is running",
            "Start `panjika serve`, as with `systemctl enable --now panjika`. If it is started, read its log.",
        )];
    }
    let mut findings = Vec::new();
    let mut running = Vec::new();
    for (role, without) in needed_roles(config) {
        let role = role_name(role);
        match runs.processes_with(&role) {
            0 => findings.push(Finding::fault(
                PART,
                format!("no process has the role `{role}`, so {without}"),
                format!(
                    "Start `panjika serve --roles {role}`, or add the role to a process's `roles`."
                ),
            )),
            processes => running.push(format!("{role} {processes}")),
        }
    }
    if findings.is_empty() {
        let found = format!("processes with each role: {}", running.join(", "));
        findings.push(Finding::ok(PART, found));
    }
    findings
}

fn failing_jobs(runs: &LastRuns) -> Vec<Finding> {
    let mut by_name = BTreeMap::<&str, Vec<&FailingJob>>::new();
    for job in runs.processes.iter().flat_map(|one| &one.failing_jobs) {
        by_name.entry(&job.name).or_default().push(job);
    }
    if by_name.is_empty() && !runs.processes.is_empty() {
        return vec![Finding::ok(PART, "no job is failing")];
    }
    let findings = by_name.iter().map(|(name, jobs)| failing_job(name, jobs));
    findings.collect()
}

fn failing_job(name: &str, failures: &[&FailingJob]) -> Finding {
    let databases = failures.iter().filter_map(|job| job.database.as_deref());
    let databases = Vec::from_iter(BTreeSet::from_iter(databases)).join(", ");
    let mut job = format!("the job `{name}`");
    if !databases.is_empty() {
        job += &format!(" for {databases}");
    }
    let cure = "Find `a job is failing` in the log, and mend the error that it gives. The job is tried again by itself.";
    let longest = failures.iter().map(|job| job.seconds).fold(0.0, f64::max);
    if longest > FAILING_TOO_LONG {
        let found = format!("{job} has been failing for {}", in_words(longest));
        Finding::fault(PART, found, cure)
    } else {
        Finding::warning(PART, format!("{job} failed when it last ran"), cure)
    }
}

fn nightly(runs: &LastRuns, last: Option<&LastCheck>) -> Finding {
    let age = last.map(|check| check.age_seconds);
    let finished = match age {
        Some(age) => format!("last finished {} ago", in_words(age)),
        None => "has not finished yet".into(),
    };
    let Some(on_for) = runs.nightly_on_seconds else {
        let found = format!("no process runs the nightly job, which {finished}");
        return Finding::ok(PART, found);
    };
    if on_for > FIRST_NIGHT_WITHIN && age.is_none_or(|age| age > OVERDUE_AFTER) {
        return Finding::fault(
            PART,
            format!("the nightly job is overdue: it {finished}"),
            "Run `panjika reconcile --nightly --repair`, and keep a process with the role `jobs` running at `reconcile.at`.",
        );
    }
    Finding::ok(PART, format!("the nightly job is on, and {finished}"))
}

fn left_over(check: &LastCheck) -> Option<Finding> {
    let LastCheck {
        differences,
        unchecked_steps,
        ..
    } = *check;
    (differences > 0 || unchecked_steps > 0).then(|| {
        Finding::warning(
            PART,
            format!("the nightly job left work. Differences not repaired: {differences}. Steps not checked: {unchecked_steps}"),
            "Run `panjika reconcile --repair`, which names whatever it cannot repair or check.",
        )
    })
}

fn backup(runs: &LastRuns) -> Finding {
    let cure = "Run `panjika backup FOLDER` each night. With the Debian package, enable panjika-backup.timer; if it is enabled, read `journalctl -u panjika-backup`.";
    let (found, is_overdue) = match runs.backup_age_seconds {
        Some(age) => (
            format!("the last backup was taken {} ago", in_words(age)),
            age > OVERDUE_AFTER,
        ),
        None => (
            format!(
                "no backup has been recorded in the {} since installing or upgrading",
                in_words(runs.installation_age_seconds)
            ),
            runs.installation_age_seconds > OVERDUE_AFTER,
        ),
    };
    match (is_overdue, runs.backup_age_seconds) {
        (true, _) => Finding::fault(PART, found, cure),
        (false, None) => Finding::warning(PART, found, cure),
        (false, Some(_)) => Finding::ok(PART, found),
    }
}

/// In the largest unit of which there are at least two.
fn in_words(seconds: f64) -> String {
    let units = [(24.0 * HOUR, "days"), (HOUR, "hours"), (60.0, "minutes")];
    let fitting = units.into_iter().find(|(unit, _)| seconds >= 2.0 * unit);
    let (unit, name) = fitting.unwrap_or((1.0, "s"));
    format!("{} {name}", (seconds / unit) as u64)
}
