//! The nightly job over the whole state: in full, and after a quiet day.

use std::collections::BTreeMap;
use std::time::Instant;

use futures_util::{StreamExt, stream};
use panjika_infra::sample;
use serde_json::{Value, json};

use crate::harness::{Profile, Site};
use crate::{Figure, grouped, medians};

const NIGHTS: usize = 3;
/// On a quiet day, one student in so many is edited.
const EDITED_ONE_IN: usize = 1000;
const EDITORS: usize = 8;

/// The seconds of one run. It must end with nothing left unchecked or different.
fn reconcile(site: &Site, flags: &[&str]) -> f64 {
    // The system's folder for scratch files may be small, or in memory.
    let scratch = tempfile::tempdir_in(&site.folder).unwrap();
    let mut command = site.command();
    // With repair, as the scheduled job runs. Redis loses its claims between two runs of this benchmark.
    command
        .args(["reconcile", "--json", "--repair"])
        .args(flags);
    let started = Instant::now();
    let output = command.env("TMPDIR", scratch.path()).output().unwrap();
    let seconds = started.elapsed().as_secs_f64();
    let kept = site.folder.join("reconcile.json");
    std::fs::write(&kept, &output.stdout).unwrap();
    assert!(
        output.status.success(),
        "reconcile {flags:?} failed after {seconds:.0} s. Its report is in {}. {}",
        kept.display(),
        String::from_utf8_lossy(&output.stderr)
    );
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let mut steps = BTreeMap::<&str, f64>::new();
    for step in report["steps"].as_array().unwrap() {
        *steps.entry(step["step"].as_str().unwrap()).or_default() +=
            step["seconds"].as_f64().unwrap_or(0.0);
    }
    eprintln!("reconcile {flags:?}: {seconds:.1} s, {steps:.1?}");
    seconds
}

/// Changes the mother's name of students all over the state. Returns how many.
async fn quiet_day(site: &Site) -> usize {
    let chosen = format!(
        "SELECT pen FROM students TABLESAMPLE BERNOULLI (100.0 / {EDITED_ONE_IN}) WHERE status = 'active'"
    );
    let chosen = site.database("UP").await.query(&chosen, &[]).await.unwrap();
    let client = site.client("state:UP");
    let any_school = sample::EXAMPLE_SCHOOL.parse().unwrap();
    let edit = async |(number, row): (usize, &tokio_postgres::Row)| {
        let [_, _, mother, ..] = sample::student(number, any_school);
        let route = format!("students/{}", row.get::<_, &str>("pen"));
        client
            .patch(&route, json!({"mother_name": mother}))
            .await
            .expect(200);
    };
    stream::iter(chosen.iter().enumerate())
        .for_each_concurrent(EDITORS, edit)
        .await;
    site.settle().await;
    chosen.len()
}

/// Whether a run would first store students' blocking keys, or would only finish an earlier run.
async fn is_unprepared(site: &Site) -> bool {
    let (shard, national) = (site.database("UP").await, site.database("national").await);
    let lacks_keys = "SELECT EXISTS (SELECT FROM students WHERE status = 'active'
                          AND NOT EXISTS (SELECT FROM blocking_keys WHERE pen = students.pen)) AS answer";
    let is_unfinished = "SELECT EXISTS (SELECT FROM reconciliations WHERE finished_at IS NULL
                             AND id = (SELECT max(id) FROM reconciliations)) AS answer";
    for (database, question) in [(national, is_unfinished), (shard, lacks_keys)] {
        let row = database.query_one(question, &[]).await.unwrap();
        if row.get("answer") {
            return true;
        }
    }
    false
}

pub(super) async fn run(site: &Site) -> Vec<Figure> {
    if is_unprepared(site).await {
        reconcile(site, &[]);
    }
    let full = reconcile(site, &[]);
    let mut nights = Vec::new();
    for _ in 0..NIGHTS {
        let edits = quiet_day(site).await;
        nights.push([edits as f64, reconcile(site, &["--nightly"])]);
    }
    let [edits, quiet] = medians(&nights);
    let index = match site.profile {
        Profile::Full => "with",
        Profile::Small => "without",
    };
    vec![
        Figure::plain(
            format!("A full reconciliation, {index} the search index"),
            format!("**{full:.0} s**"),
        ),
        Figure {
            work: format!("A night's job after {} edits", grouped(edits as usize)),
            measured: format!("{quiet:.1} s: **{:.3}×**", quiet / full),
            beside: "the full one".into(),
            target: "at most 0.1×",
            met: quiet <= full / 10.0,
        },
    ]
}
