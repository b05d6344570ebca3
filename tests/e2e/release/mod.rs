//! A release's two promises: its data opens with today's code, and its clients keep working.
//! What the released binary wrote is in `tests/release/`; docs/upgrading.md describes it.

mod additions;
mod commands;
mod events;
mod fixture;
mod metrics;
mod openapi;
mod proto;
mod settings;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde_json::Value;

fn released(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/release/format-1");
    folder.join(name)
}

fn released_text(name: &str) -> String {
    std::fs::read_to_string(released(name)).expect(name)
}

fn released_json(name: &str) -> Value {
    serde_json::from_str(&released_text(name)).expect(name)
}

/// A file with a JSON value on each line.
fn released_lines(name: &str) -> Vec<Value> {
    let parse = |line| serde_json::from_str(line).expect(name);
    let values: Vec<Value> = released_text(name).lines().map(parse).collect();
    assert!(!values.is_empty(), "{name} is empty");
    values
}

#[track_caller]
fn assert_no_breaks(breaks: &[String]) {
    assert!(
        breaks.is_empty(),
        "{} of the release's promises are broken. Keep what was released, and add beside it.\n{}",
        breaks.len(),
        breaks[..breaks.len().min(60)].join("\n")
    );
}

/// The statements about the release that do not hold today.
fn no_longer_true(released: &BTreeSet<String>, today: &BTreeSet<String>) -> Vec<String> {
    assert!(!released.is_empty(), "the snapshot was not understood");
    let gone = released.difference(today);
    gone.map(|fact| format!("no longer true: {fact}")).collect()
}
