//! The services beyond enrolment, each from an upload or a request to its dashboard.

mod aadhaar;
mod attendance;
mod digilocker;
mod meals;
mod profiles;
mod scholarships;
mod schools;
mod teachers;
mod undo;

use std::sync::{LazyLock, Mutex};

use chrono::{Days, NaiveDate};
use panjika_model::{SchoolCode, today};
use serde_json::{Value, json};

use crate::fixtures::{child, enrol, text};
use crate::harness::{Client, Profile, Site};
use crate::reconcile::{found, reconcile};

/// Each test has states of its own, so that it knows their figures exactly.
static SITE: LazyLock<Site> = LazyLock::new(|| Site::start("services", Profile::Small));

async fn figures(topic: &str, area: impl std::fmt::Display) -> Value {
    SITE.settle().await;
    SITE.client("national")
        .read(&format!("analytics/services/{topic}?area={area}"))
        .await
}

/// The nightly job's differences in a state. It recounts by SQL what events have counted in Rust.
fn differences(state: &str, more: &[&str]) -> Vec<String> {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock();
    let (_, report) = reconcile(&SITE, &[&["--state", state], more].concat());
    assert_eq!(report["not_checked"], json!([]));
    found(&report, "findings")
}

#[track_caller]
fn assert_agreed(state: &str) {
    assert_eq!(differences(state, &[]), [""; 0]);
}

async fn pupils<const N: usize>(school: SchoolCode, names: [&str; N]) -> [String; N] {
    let (client, mut pens) = (SITE.client("national"), Vec::new());
    for name in names {
        pens.push(enrol(&client, child(school, name)).await);
    }
    pens.try_into().unwrap()
}

fn days_ago(days: u64) -> NaiveDate {
    today() - Days::new(days)
}

/// Each row's outcome, with the codes of its problems.
async fn outcomes(client: &Client, what: &str, file: impl Into<Vec<u8>>) -> Vec<String> {
    let rows = client.rows(&client.upload(what, file).await).await;
    let said = |row: &Value| {
        let codes = row["problems"]
            .as_array()
            .unwrap()
            .iter()
            .map(|problem| text(&problem["code"]));
        [text(&row["outcome"])]
            .into_iter()
            .chain(codes)
            .collect::<Vec<_>>()
            .join(" ")
    };
    rows.iter().map(said).collect()
}

async fn erase(pen: &str) {
    let asked = SITE
        .client("national")
        .post(
            &format!("students/{pen}/erasure"),
            json!({"reason": "Asked."}),
        )
        .await
        .expect(201);
    let second = SITE.client(&format!("state:{}", &pen[..2]));
    assert_eq!(
        second
            .post(&format!("erasures/{}/approve", asked["id"]), json!({}))
            .await
            .expect(200)["status"],
        "done"
    );
}
