//! Each released metric keeps its name, type and labels.

use std::collections::BTreeSet;

use super::{assert_no_breaks, no_longer_true, released_text};
use crate::fixtures::SMALL;
use crate::harness::metrics;

fn facts(exposition: &str) -> BTreeSet<String> {
    let mut facts = BTreeSet::new();
    for line in exposition.lines() {
        if let Some(declaration) = line.strip_prefix("# TYPE ") {
            facts.insert(declaration.replace(' ', " is a "));
        } else if line.starts_with("panjika") {
            let (name, rest) = line.split_once(['{', ' ']).unwrap();
            facts.insert(format!("{name} is reported"));
            for label in rest
                .split("\",")
                .filter_map(|pair| Some(pair.split_once("=\"")?.0))
            {
                facts.insert(format!("{name} has the label {label}"));
            }
        }
    }
    facts
}

#[tokio::test]
async fn the_released_metrics_are_still_reported() {
    // Rows are counted from a process's first upload.
    let list = "District Code,District Name\n0925,Agra";
    SMALL
        .client("national")
        .upload("districts?dry_run=true", list)
        .await;
    SMALL.settle().await;
    let released = facts(&released_text("metrics.txt"));
    assert_no_breaks(&no_longer_true(
        &released,
        &facts(&metrics(&SMALL.url).await),
    ));
}
