//! What the metrics and `panjika doctor` say of uploads, jobs, the nightly job and backups.
//!
//! Time passes by moving stored times back, so an age is compared only with the hours that it was given.

use panjika_infra::{Service, sample};
use serde_json::json;

use crate::harness::{Profile, Site, eventually, metrics};

const HOUR: f64 = 3600.0;
const NIGHTLY_AGE: &str = "panjika_nightly_age_seconds";
const BACKUP_AGE: &str = "panjika_backup_age_seconds";

/// One scrape.
struct Gauges(String);

impl Gauges {
    async fn of(url: &str) -> Self {
        Self(metrics(url).await)
    }

    fn get(&self, series: &str) -> f64 {
        let mut lines = self.0.lines();
        let value = lines.find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        let value = value.unwrap_or_else(|| panic!("{series} is not reported"));
        value.parse().unwrap()
    }

    fn hours(&self, series: &str) -> f64 {
        (self.get(series) / HOUR).floor()
    }

    /// How many, and the age of the oldest in hours.
    fn uploads(&self, status: &str) -> [f64; 2] {
        let labels = format!("{{status=\"{status}\"}}");
        [
            self.get(&format!("panjika_unfinished_uploads{labels}")),
            self.hours(&format!("panjika_oldest_upload_seconds{labels}")),
        ]
    }

    fn left_by_the_night(&self) -> [f64; 2] {
        [
            self.get("panjika_nightly_differences"),
            self.get("panjika_nightly_unchecked_steps"),
        ]
    }
}

async fn until(url: &str, series: &str, holds: fn(f64) -> bool) {
    eventually(async || {
        let value = Gauges::of(url).await.get(series);
        if holds(value) {
            return Ok(());
        }
        tokio::time::sleep(std::time::Duration::from_millis(200)).await;
        Err(format!("{series} is {value}"))
    })
    .await;
}

async fn run_sql(site: &Site, database: &str, statements: &str) {
    let database = site.database(database).await;
    database.batch_execute(statements).await.unwrap();
}

/// Doctor's warnings and faults about jobs begin with these, and there are no others.
#[track_caller]
fn assert_doctor_finds(site: &Site, expected: &[&str]) {
    let found = site.doctor("jobs", &[]);
    let mut pairs = found.iter().zip(expected);
    assert!(
        found.len() == expected.len() && pairs.all(|(found, start)| found.starts_with(start)),
        "{found:#?}"
    );
}

/// Waits until doctor's warnings and faults about jobs do, or do not, include a text.
async fn until_doctor(site: &Site, text: &str, is_said: bool) {
    eventually(async || {
        let found = site.doctor("jobs", &[]).join("\n");
        if found.contains(text) == is_said {
            return Ok(());
        }
        tokio::time::sleep(std::time::Duration::from_millis(500)).await;
        Err(found)
    })
    .await;
}

#[tokio::test]
async fn uploads_that_wait_or_have_lost_their_worker_are_counted() {
    let site = Site::prepare("backlog", Profile::Small, |_| String::new());
    site.restart(&["api"]);
    let client = site.client("national");
    let [school] = site.fresh_schools("UP").await;
    let roster = |numbers| sample::students_csv(sample::students(numbers, &[school]));
    let gauges = async || Gauges::of(&site.url).await;
    assert_eq!(gauges().await.uploads("queued"), [0.0, 0.0]);

    // A preview that is confirmed days later has only just begun to wait.
    let worker = site.add_process(&["uploads"]);
    let preview = client.upload("students?dry_run=true", roster(0..5)).await;
    worker.stop("TERM");
    let days_pass = "UPDATE uploads SET created_at = now() - interval '3 days', queued_at = now() - interval '3 days'";
    run_sql(&site, "national", days_pass).await;
    let confirm = format!("uploads/{}/confirm", preview["id"].as_str().unwrap());
    client.post(&confirm, json!({})).await.expect(202);
    assert_eq!(gauges().await.uploads("queued"), [1.0, 0.0]);
    let hours_pass = "UPDATE uploads SET queued_at = now() - interval '2 hours'";
    run_sql(&site, "national", hours_pass).await;
    let second = client.send_file("students", roster(5..10)).await;
    let second = second.expect(202);
    assert_eq!(gauges().await.uploads("queued"), [2.0, 2.0]);

    let blocker = site.database("UP").await;
    let block = "BEGIN; LOCK TABLE students";
    blocker.batch_execute(block).await.unwrap();
    let worker = site.add_process(&["uploads"]);
    let running = "panjika_unfinished_uploads{status=\"running\"}";
    until(&site.url, running, |uploads| uploads == 2.0).await;
    let seen = gauges().await;
    assert_eq!(seen.uploads("running")[1], 2.0);
    assert_eq!(seen.uploads("queued"), [0.0, 0.0]);

    drop(worker);
    let leases_end = "UPDATE uploads SET due_at = now() - interval '1 hour'";
    run_sql(&site, "national", leases_end).await;
    let seen = gauges().await;
    assert_eq!(seen.uploads("abandoned"), [2.0, 1.0]);
    assert_eq!(seen.uploads("running"), [0.0, 0.0]);

    drop(blocker);
    let _worker = site.add_process(&["uploads"]);
    client.wait(&preview).await;
    client.wait(&second).await;
    let seen = gauges().await;
    for status in ["queued", "running", "abandoned"] {
        assert_eq!(seen.uploads(status), [0.0, 0.0], "{status}");
    }

    site.services.kill(Service::Postgres).unwrap();
    let seen = gauges().await;
    let others = [
        NIGHTLY_AGE,
        BACKUP_AGE,
        "panjika_jobs_processes",
        "panjika_nightly_on_seconds",
        "panjika_installation_age_seconds",
    ];
    let mut figures = others.map(|series| seen.get(series)).to_vec();
    figures.extend(seen.uploads("queued"));
    assert!(figures.iter().all(|figure| figure.is_nan()), "{figures:?}");
}

#[tokio::test]
async fn a_missing_role_and_a_failing_job_are_reported() {
    let site = Site::prepare("roles", Profile::Small, |_| String::new());
    let no_backup = "warning: no backup has been recorded";
    let no_jobs = "fault: no process has the role `jobs`";
    assert_doctor_finds(&site, &["fault: no process is running", no_backup]);
    site.restart(&["api", "uploads", "relay"]);
    assert_doctor_finds(&site, &[no_jobs, no_backup]);
    let live = "panjika_jobs_processes";
    assert_eq!(Gauges::of(&site.url).await.get(live), 0.0);

    run_sql(&site, "national", "ALTER TABLE intents RENAME TO away").await;
    let (jobs, url) = site.add_process_with(&["jobs"], &[]);
    until(&site.url, live, |processes| processes == 1.0).await;
    let failing = "panjika_job_failing_seconds{name=\"intents\"}";
    until(&url, failing, |seconds| seconds > 0.0).await;
    let seen = Gauges::of(&url).await;
    assert!(seen.get("panjika_job_failures_total{name=\"intents\"}") >= 2.0);
    assert_eq!(
        seen.get("panjika_job_failures_total{name=\"metrics\"}"),
        0.0
    );
    until_doctor(&site, "warning: the job `intents` failed", true).await;
    run_sql(&site, "national", "ALTER TABLE away RENAME TO intents").await;
    until(&url, failing, |seconds| seconds == 0.0).await;
    until_doctor(&site, "`intents`", false).await;

    // A process that stops says so. One that is killed is missed when its heartbeat is old.
    jobs.stop("TERM");
    until(&site.url, live, |processes| processes == 0.0).await;
    let jobs = site.add_process(&["jobs"]);
    until(&site.url, live, |processes| processes == 1.0).await;
    drop(jobs);
    let long_failure = r#"UPDATE processes SET seen_at = now() + interval '1 hour',
                          failing_jobs = '[{"name": "prune", "database": "KL", "seconds": 1200}]'
                          WHERE 'jobs' = ANY (roles)"#;
    run_sql(&site, "national", long_failure).await;
    let prune = "fault: the job `prune` for KL has been failing for 20 minutes";
    assert_doctor_finds(&site, &[prune, no_backup]);
    let silence =
        "UPDATE processes SET seen_at = now() - interval '1 minute' WHERE 'jobs' = ANY (roles)";
    run_sql(&site, "national", silence).await;
    assert_eq!(Gauges::of(&site.url).await.get(live), 0.0);
    assert_doctor_finds(&site, &[no_jobs, no_backup]);
}

#[tokio::test]
async fn the_nightly_job_is_overdue_only_while_it_is_on_and_tells_what_it_left() {
    let site = Site::start("overdue", Profile::Small);
    let gauges = async || Gauges::of(&site.url).await;
    let on_for = "panjika_nightly_on_seconds";
    until(&site.url, "panjika_jobs_processes", |live| live == 1.0).await;
    let seen = gauges().await;
    assert_eq!(
        [seen.get(on_for), seen.get(NIGHTLY_AGE)],
        [0.0, f64::INFINITY]
    );
    assert!(seen.left_by_the_night().iter().all(|left| left.is_nan()));

    // Far from now in India, so that no night begins during the test.
    let at = chrono::Utc::now().format("%H:%M").to_string();
    let (scheduled, _) = site.add_process_with(&["jobs"], &[("PANJIKA_RECONCILE_AT", &at)]);
    until(&site.url, on_for, |seconds| seconds > 0.0).await;
    until_doctor(&site, "nightly", false).await;
    let days_pass = "UPDATE last_runs SET nightly_on_since = now() - interval '3 days'";
    run_sql(&site, "national", days_pass).await;
    until_doctor(&site, "fault: the nightly job is overdue", true).await;

    // A run that repairs nothing finds a lost claim in UP, and cannot check one step in Goa.
    let claim = "INSERT INTO pen_blocks (year, block) VALUES (2026, 7)";
    run_sql(&site, "UP", claim).await;
    run_sql(&site, "GA", "ALTER TABLE pen_blocks RENAME TO away").await;
    let report = site.run(&["reconcile", "--json"]);
    let report: serde_json::Value = serde_json::from_slice(&report.stdout).unwrap();
    let left = ["findings", "not_checked"].map(|key| report[key].as_array().unwrap().len() as f64);
    assert!(left[0] > 0.0 && left[1] > 0.0, "{report}");
    let seen = gauges().await;
    assert_eq!(seen.hours(NIGHTLY_AGE), 0.0);
    assert_eq!(seen.left_by_the_night(), left);
    until_doctor(&site, "overdue", false).await;
    until_doctor(&site, "warning: the nightly job left work", true).await;

    // A run of one state clears that state's part, and does not pass for a night's.
    let days_pass = "UPDATE reconciliations SET finished_at = now() - interval '50 hours'";
    run_sql(&site, "national", days_pass).await;
    site.run_ok(&["reconcile", "--state", "UP", "--repair"]);
    assert_eq!(gauges().await.left_by_the_night(), [0.0, left[1]]);
    run_sql(&site, "GA", "ALTER TABLE away RENAME TO pen_blocks").await;
    site.run_ok(&["reconcile", "--state", "GA"]);
    let seen = gauges().await;
    assert_eq!(seen.left_by_the_night(), [0.0, 0.0]);
    assert_eq!(seen.hours(NIGHTLY_AGE), 50.0);
    until_doctor(&site, "overdue: it last finished 2 days ago", true).await;

    scheduled.stop("TERM");
    until(&site.url, on_for, |seconds| seconds == 0.0).await;
    until_doctor(&site, "nightly", false).await;
}

#[tokio::test]
async fn a_finished_backup_is_recorded_and_a_restored_database_knows_of_it() {
    let site = Site::prepare("backup-age", Profile::Small, |_| String::new());
    let with_folder = |verb| {
        let mut command = site.command();
        command.env("PANJIKA_BACKUP_PASSPHRASE", "sixteen characters or more");
        command.args([verb, "saved"]).output().unwrap()
    };
    let gauges = async || {
        let (_process, url) = site.add_process_with(&["aggregator"], &[]);
        Gauges::of(&url).await
    };
    let days_pass = "UPDATE last_runs SET kept_since = now() - interval '3 days'";
    run_sql(&site, "national", days_pass).await;
    let stopped = "fault: no process is running";
    let never = "fault: no backup has been recorded in the 3 days";
    assert_doctor_finds(&site, &[stopped, never]);
    let seen = gauges().await;
    assert_eq!(seen.get(BACKUP_AGE), f64::INFINITY);
    assert_eq!(seen.hours("panjika_installation_age_seconds"), 72.0);

    let earlier = "UPDATE last_runs SET backup_taken_at = now() - interval '40 hours'";
    run_sql(&site, "national", earlier).await;
    until_doctor(&site, "fault: the last backup was taken 40 hours", true).await;
    let output = with_folder("backup");
    assert!(output.status.success(), "{output:?}");
    assert_eq!(gauges().await.hours(BACKUP_AGE), 0.0);
    until_doctor(&site, "backup", false).await;

    // The dump holds only the time of the backup before it.
    run_sql(&site, "UP", "DROP DATABASE panjika_national WITH (FORCE)").await;
    let output = with_folder("restore");
    assert!(output.status.success(), "{output:?}");
    assert_eq!(gauges().await.hours(BACKUP_AGE), 0.0);
}

#[tokio::test]
async fn doctor_neither_needs_nor_migrates_the_national_database() {
    let site = Site::unprepared("unexamined", Profile::Small, |_| String::new());
    let unreachable = "warning: not checked, because the national database cannot be reached";
    assert_doctor_finds(&site, &[unreachable]);

    let server = crate::harness::connect(&site.services.postgres_url("postgres")).await;
    let create = "CREATE DATABASE panjika_national";
    server.batch_execute(create).await.unwrap();
    let unmigrated = "warning: not checked, because the national database has not been migrated";
    assert_doctor_finds(&site, &[unmigrated]);
    let tables = "SELECT FROM pg_tables WHERE schemaname = 'public'";
    let national = site.database("national").await;
    assert!(national.query(tables, &[]).await.unwrap().is_empty());

    let url = site.services.postgres_url("postgres");
    let (_, address) = url.split_once('@').unwrap();
    for query in ["", "?hunter2=unknown"] {
        let wrong = format!("postgresql://panjika:hunter2@{address}{query}");
        let found = site.doctor("jobs", &[("PANJIKA_POSTGRES_MAIN_URL", &wrong)]);
        assert!(found[0].starts_with(unreachable), "{found:?}");
        assert!(!found.concat().contains("hunter2"), "{found:?}");
    }

    site.services.pause(Service::Postgres).unwrap();
    assert_doctor_finds(&site, &[unreachable]);
    site.services.resume(Service::Postgres).unwrap();
}
