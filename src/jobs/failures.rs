//! Which of this process's jobs are failing now, for its metrics and its heartbeat.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use metrics::{counter, gauge};
use panjika_router::{Database, FailingJob};
use tokio::time::Instant;

/// For each job and database whose last pass failed: its first failure in a row, and its latest.
type Spans = BTreeMap<(&'static str, Option<Database>), Range<Instant>>;

/// A job has been failing only until its latest failure. One failed pass of an hourly job is thus
/// not an hour of failure.
#[derive(Clone, Default)]
pub(super) struct Failures(Arc<Mutex<Spans>>);

fn seconds(span: &Range<Instant>) -> f64 {
    (span.end - span.start).as_secs_f64()
}

// The label is not `job`, which Prometheus gives to every series that it scrapes.
fn publish(spans: &Spans, job: &'static str, new_failures: u64) {
    let own = spans.iter().filter(|((name, _), _)| *name == job);
    let longest = own.map(|(_, span)| seconds(span)).fold(0.0, f64::max);
    gauge!("panjika_job_failing_seconds", "name" => job).set(longest);
    counter!("panjika_job_failures_total", "name" => job).increment(new_failures);
}

impl Failures {
    /// Gives a job its metrics before its first failure.
    pub(super) fn register(&self, job: &'static str) {
        publish(&self.0.lock().expect("never poisoned"), job, 0);
    }

    pub(super) fn failed(&self, job: &'static str, database: Option<Database>, now: Instant) {
        let mut spans = self.0.lock().expect("never poisoned");
        spans.entry((job, database)).or_insert(now..now).end = now;
        publish(&spans, job, 1);
    }

    pub(super) fn succeeded(&self, job: &'static str, database: Option<Database>) {
        let mut spans = self.0.lock().expect("never poisoned");
        if spans.remove(&(job, database)).is_some() {
            publish(&spans, job, 0);
        }
    }

    pub(super) fn list(&self) -> Vec<FailingJob> {
        let spans = self.0.lock().expect("never poisoned");
        let listed = spans.iter().map(|(&(name, database), span)| FailingJob {
            name: name.into(),
            database: database.map(|database| database.to_string()),
            seconds: seconds(span),
        });
        listed.collect()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_job_is_failing_from_its_first_failure_in_a_row_to_its_latest() {
        let failures = Failures::default();
        let start = Instant::now();
        let national = Some(Database::National);
        let kerala = Some(Database::Shard("KL".parse().unwrap()));
        let fail = |database, second| {
            failures.failed("prune", database, start + Duration::from_secs(second));
        };
        let spans = || Vec::from_iter(failures.list().iter().map(|job| job.seconds));
        fail(national, 0);
        fail(kerala, 10);
        fail(national, 600);
        assert_eq!(spans(), [600.0, 0.0]);
        failures.succeeded("prune", national);
        fail(kerala, 610);
        fail(national, 1800);
        assert_eq!(spans(), [0.0, 600.0]);
    }
}
