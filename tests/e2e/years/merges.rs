//! After a merge each year counts the child once, and undoing it gives every year back.

use panjika_model::{SchoolCode, Year};
use serde_json::json;

use super::{counted_years, last_year, promote};
use crate::agreement::assert_rollups_equal_shards;
use crate::fixtures::{child, each, enrol, with};
use crate::harness::{Client, Profile, Site};

/// A record in class 6 of last year, which may have been promoted, or else one in class 7 of this year.
async fn record(client: &Client, school: SchoolCode, name: &str, kind: &str) -> String {
    let (year, class) = if kind == "new" {
        (Year::current(), 7)
    } else {
        (last_year(), 6)
    };
    let more = json!({"academic_year": year, "current_class": class, "father_name": format!("{name} Lal"), "mother_name": "Geeta"});
    let pen = enrol(client, with(child(school, name), more)).await;
    if kind == "promoted" {
        promote(client, school, year).await;
    }
    pen
}

#[tokio::test]
async fn a_merge_loses_no_year_and_counts_none_twice() {
    let site = Site::start("merged-years", Profile::Small);
    let client = site.client("national");
    let mut cases = Vec::new();
    for (name, kept, dropped, place) in [
        ("Asha", "promoted", "promoted", "KL"),
        ("Bindu", "new", "promoted", "KL"),
        ("Chitra", "new", "behind", "UP"),
        ("Durga", "behind", "new", "UP"),
        ("Farida", "behind", "promoted", "UP"),
        ("Gomathi", "new", "promoted", "same"),
        ("Hema", "promoted", "behind", "KL"),
    ] {
        let [here] = site.fresh_schools("UP").await;
        let [there] = site
            .fresh_schools(if place == "KL" { "KL" } else { "UP" })
            .await;
        let dropped = record(&client, there, name, dropped).await;
        let kept = record(&client, here, name, kept).await;
        if place == "same" {
            client
                .post(
                    &format!("students/{kept}/transfers"),
                    json!({"to_school": there}),
                )
                .await
                .expect(201);
        }
        cases.push([kept, dropped]);
    }
    site.run_ok(&["reconcile"]);
    let pairs = client.items("duplicates?").await;
    let totals = async || {
        site.settle().await;
        assert_rollups_equal_shards(&site).await;
        let mut totals = Vec::new();
        for year in [last_year(), Year::current()] {
            totals.push(
                client
                    .read(&format!("analytics/national/enrollment?year={year}"))
                    .await["total"]
                    .clone(),
            );
        }
        totals
    };
    let at_first = totals().await;

    let mut merged = Vec::new();
    for [kept, dropped] in &cases {
        let before = [
            counted_years(&client, kept).await,
            counted_years(&client, dropped).await,
        ];
        let pair = pairs
            .iter()
            .find(|pair| pair.to_string().contains(kept.as_str()))
            .unwrap();
        let path = format!("duplicates/{}", pair["id"]);
        for _ in 0..2 {
            client
                .post(&format!("{path}/merge"), json!({"keep": kept}))
                .await
                .expect(200);
        }
        let mut enrolments = client.items(&format!("students/{kept}/enrolments?")).await;
        enrolments.retain(|enrolment| enrolment["counted"] == true);
        assert_eq!(
            each(&enrolments, "current_class"),
            ["6", "7"],
            "{enrolments:?}"
        );
        merged.push((path, before));
    }
    assert_eq!(totals().await, [7, 7]);

    for ([kept, dropped], (path, before)) in cases.iter().zip(merged) {
        for _ in 0..2 {
            client
                .post(&format!("{path}/undo"), json!({}))
                .await
                .expect(200);
        }
        assert_eq!(
            [
                counted_years(&client, kept).await,
                counted_years(&client, dropped).await
            ],
            before
        );
    }
    assert_eq!(totals().await, at_first);
}
