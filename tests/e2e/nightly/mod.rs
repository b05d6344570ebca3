//! The nightly job's cost follows what changed.

mod cost;
mod damage;
mod duplicates;

use std::process::Command;

use panjika_infra::sample;
use panjika_model::SchoolCode;
use serde_json::Value;

use crate::fixtures::each;
use crate::harness::Site;

/// So many nights that one night's share of a small table is its first row or two.
const RARELY: u32 = 365;

fn night_command(site: &Site, nights: u32, more: &[&str]) -> Command {
    let mut command = site.command();
    command
        .args(["reconcile", "--json", "--nightly"])
        .args(more)
        .env("PANJIKA_RECONCILE_FULL_CHECK_NIGHTS", nights.to_string());
    command
}

/// Runs a night whose rolling check takes `nights`, and returns its report.
fn night(site: &Site, nights: u32, more: &[&str]) -> Value {
    let output = night_command(site, nights, more).output().unwrap();
    serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"))
}

/// Registers the first school of each of these districts, so that they are in the order of their codes.
async fn schools(site: &Site, state: &str, districts: std::ops::Range<usize>) -> Vec<SchoolCode> {
    let state = state.parse().unwrap();
    let codes = Vec::from_iter(districts.map(|district| sample::school(state, district * 50)));
    let file = sample::schools_csv(codes.iter().copied());
    site.client("national").upload("schools", file).await;
    codes
}

/// Fills the schools evenly, and returns the PENs.
async fn fill(site: &Site, numbers: std::ops::Range<usize>, schools: &[SchoolCode]) -> Vec<String> {
    let client = site.client("national");
    let file = sample::students_csv(sample::students(numbers, schools));
    each(
        &client.rows(&client.upload("students", file).await).await,
        "pen",
    )
}

async fn sql(site: &Site, database: &str, statements: &str) {
    let database = site.database(database).await;
    database.batch_execute(statements).await.expect(statements);
}

async fn count(site: &Site, database: &str, rows: &str) -> i64 {
    let database = site.database(database).await;
    let query = format!("SELECT count(*) FROM {rows}");
    database.query_one(&query, &[]).await.unwrap().get(0)
}
