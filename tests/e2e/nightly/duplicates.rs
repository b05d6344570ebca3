//! The duplicate search from one night to the next.

use panjika_model::SchoolCode;
use serde_json::{Value, json};

use super::{RARELY, count, fill, night, night_command, schools, sql};
use crate::fixtures::{child, enrol, with};
use crate::harness::{Profile, Site, eventually};

fn with_parents(school: SchoolCode, name: &str, family: &str) -> Value {
    let parents =
        json!({"father_name": format!("Mohan {family}"), "mother_name": format!("Geeta {family}")});
    with(child(school, &format!("{name} {family}")), parents)
}

/// Enrols one child in both schools.
async fn twice(site: &Site, schools: [SchoolCode; 2], family: &str) -> [String; 2] {
    let client = site.client("national");
    let mut pair = [
        enrol(&client, with_parents(schools[0], "Lakshmi", family)).await,
        enrol(&client, with_parents(schools[1], "Laxmi", family)).await,
    ];
    pair.sort();
    pair
}

/// In order.
async fn queued(site: &Site) -> Vec<[String; 2]> {
    let list = "SELECT first_pen, second_pen FROM duplicates ORDER BY 1, 2";
    let rows = site
        .database("national")
        .await
        .query(list, &[])
        .await
        .unwrap();
    rows.iter().map(|row| [row.get(0), row.get(1)]).collect()
}

fn sorted<T: Ord + Clone>(items: &[&T]) -> Vec<T> {
    let mut items = Vec::from_iter(items.iter().copied().cloned());
    items.sort();
    items
}

#[tokio::test]
async fn a_days_duplicates_are_found_that_night_or_when_their_state_is_back() {
    let site = Site::start("nightly-pairs", Profile::Small);
    let client = site.client("national");
    let up = schools(&site, "UP", 0..2).await;
    let kl = schools(&site, "KL", 0..1).await[0];
    fill(&site, 0..50, &up).await;
    fill(&site, 50..100, &[kl]).await;
    let aadhaar = json!({"aadhaar": "999900000092"});
    let old = enrol(&client, with(child(kl, "Asha Rao"), aadhaar.clone())).await;
    let corrected = twice(&site, [up[0], up[1]], "Nair").await;
    let half_merged = twice(&site, [up[0], up[1]], "Gupta").await;
    let being_merged = twice(&site, [up[0], up[1]], "Bose").await;
    site.run_ok(&["reconcile"]);
    assert_eq!(
        queued(&site).await,
        sorted(&[&corrected, &half_merged, &being_merged])
    );

    let across = [
        old,
        enrol(&client, with(child(up[0], "A. Rao"), aadhaar)).await,
    ];
    let within = twice(&site, [up[0], up[1]], "Verma").await;
    let allow = |allowed: bool| format!("ALTER DATABASE panjika_kl ALLOW_CONNECTIONS {allowed}");
    sql(&site, "national", &allow(false)).await;
    let report = night(&site, RARELY, &[]);
    assert_eq!(
        json!([report["clean"], report["coverage"]]),
        json!([false, "partial"])
    );
    assert_eq!(
        queued(&site).await,
        sorted(&[&corrected, &half_merged, &being_merged, &within])
    );
    sql(&site, "national", &allow(true)).await;

    let both_new = twice(&site, [up[1], kl], "Menon").await;
    for (pen, name) in [
        (&corrected[0], "Kavita Iyer"),
        (&being_merged[0], "Rupa Das"),
    ] {
        let other_child =
            json!({"full_name": name, "father_name": "Suresh Iyer", "mother_name": null});
        client
            .patch(&format!("students/{pen}"), other_child)
            .await
            .expect(200);
    }
    let [dropped, kept] = &half_merged;
    client
        .patch(&format!("students/{dropped}"), json!({"section": "C"}))
        .await
        .expect(200);
    let merge = format!(
        "UPDATE students SET status = 'merged', merged_into = '{kept}' WHERE pen = '{dropped}'"
    );
    sql(&site, "UP", &merge).await;
    let begin = format!(
        "UPDATE duplicates SET kept_pen = first_pen WHERE first_pen = '{}'",
        being_merged[0]
    );
    sql(&site, "national", &begin).await;
    assert_eq!(
        night(&site, RARELY, &["--repair"])["not_checked"],
        json!([])
    );
    let all = sorted(&[&half_merged, &being_merged, &within, &across, &both_new]);
    assert_eq!(queued(&site).await, all);
    assert_eq!(count(&site, "UP", "unsearched_students").await, 0);

    // Neither a lost pair nor lost keys leave a trace in the log.
    let lose = format!(
        "DELETE FROM duplicates WHERE first_pen IN ('{}', '{}')",
        within[0], across[0]
    );
    sql(&site, "national", &lose).await;
    sql(
        &site,
        "UP",
        &format!("DELETE FROM blocking_keys WHERE pen = '{}'", within[0]),
    )
    .await;
    for _ in 0..2 {
        night(&site, 2, &[]);
    }
    assert_eq!(queued(&site).await, all);

    let keys_of = format!("blocking_keys WHERE pen = '{}'", within[0]);
    assert_eq!(count(&site, "UP", &keys_of).await, 1);
    let asked = client
        .post(
            &format!("students/{}/erasure", within[0]),
            json!({"reason": "Asked."}),
        )
        .await;
    let approve = format!("erasures/{}/approve", asked.expect(201)["id"]);
    site.client("state:UP")
        .post(&approve, json!({}))
        .await
        .expect(200);
    eventually(async || match count(&site, "UP", &keys_of).await {
        0 => Ok(()),
        _ => Err("the erased child has keys".into()),
    })
    .await;

    // A retired key must be of no use against what is stored.
    sql(
        &site,
        "UP",
        "CREATE TABLE before_rotation AS TABLE blocking_keys",
    )
    .await;
    site.run_ok(&["keys", "rotate"]);
    night(&site, RARELY, &["--state", "UP"]);
    assert_eq!(count(&site, "UP", &keys_of).await, 0);
    let both = "blocking_keys AS new JOIN before_rotation AS old USING (pen)";
    assert!(count(&site, "UP", both).await >= 50);
    let unchanged = format!("{both} WHERE new.aadhaar = old.aadhaar OR new.child = old.child");
    assert_eq!(count(&site, "UP", &unchanged).await, 0);
}

#[tokio::test]
async fn a_search_that_dies_after_every_piece_of_work_still_ends() {
    let site = Site::start("nightly-resume", Profile::Small);
    let up = schools(&site, "UP", 0..1).await[0];
    let kl = schools(&site, "KL", 0..1).await[0];
    let mut planted = Vec::new();
    for family in ["Nair", "Gupta", "Bose", "Verma", "Menon", "Singh"] {
        planted.push(twice(&site, [up, kl], family).await);
    }
    planted.sort();

    // The keys of two states, and four pieces of the sweep. Work done twice would add a death.
    let mut command = night_command(&site, RARELY, &[]);
    command.env("PANJIKA_CRASH_AT", "duplicate-search");
    let codes = [(); 7].map(|()| command.output().unwrap().status.code().unwrap());
    assert_eq!(codes, [137, 137, 137, 137, 137, 137, 0]);
    assert_eq!(queued(&site).await, planted);
    let runs = site.client("national").items("reconciliations?").await;
    assert_eq!(json!([runs.len(), runs[0]["coverage"]]), json!([1, "full"]));
}
