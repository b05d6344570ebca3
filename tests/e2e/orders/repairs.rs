//! The wrong states that format 1 could leave, made here by hand.

use serde_json::json;

use super::rules::{assert_hold, broken};
use super::*;
use crate::agreement::assert_exact;
use crate::reconcile::{found, reconcile};

const STATES: [&str; 2] = ["UP", "KL"];

async fn run(site: &Site, database: &str, statements: String) {
    let database = site.database(database).await;
    database.batch_execute(&statements).await.unwrap();
}

async fn merged(site: &Site) -> [String; 3] {
    let [kept, dropped, pair] = doubled(site, STATES).await;
    let client = site.client("national");
    let merged = client
        .post(&format!("{pair}/merge"), json!({"keep": kept}))
        .await;
    merged.expect(200);
    [kept, dropped, pair]
}

async fn erase(site: &Site, pen: &str) {
    let approve = format!("{}/approve", ask_erasure(site, pen).await);
    let erased = site.client("national").post(&approve, json!({})).await;
    assert_eq!(erased.expect(200)["status"], "done");
}

#[tokio::test]
async fn reconciliation_reports_and_mends_each_broken_rule() {
    let site = &Site::start("broken-rules", Profile::Small);
    let client = site.client("national");
    let forget = |kept: &str| format!("DELETE FROM duplicates WHERE kept_pen = '{kept}'");
    let mut expected = Vec::new();

    let [kept, unrecorded, _] = merged(site).await;
    run(site, "national", forget(&kept)).await;
    expected.push(format!("unfinished_merge {unrecorded}"));

    let [kept, unerased, _] = merged(site).await;
    run(site, "national", forget(&kept)).await;
    erase(site, &kept).await;
    expected.push(format!("unfinished_erasure {unerased}"));

    let mut half_undone = Vec::new();
    for _ in 0..2 {
        let [kept, dropped, pair] = merged(site).await;
        client
            .post(&format!("{pair}/undo"), json!({}))
            .await
            .expect(200);
        let again = format!(
            "UPDATE duplicates SET status = 'merged', kept_pen = '{kept}' WHERE '{kept}' IN (first_pen, second_pen)"
        );
        run(site, "national", again).await;
        half_undone.push([kept, dropped]);
    }
    expected.push(format!("unfinished_undo {}", half_undone[0][1]));
    // Even before the repair, an erasure spares the other child.
    erase(site, &half_undone[1][0]).await;
    assert_eq!(status_of(site, &STATES, &half_undone[1][1]).await, "active");

    let [paying, closed, recoded, successor] = site.fresh_schools("UP").await;
    let unpaid = enrol(&client, child(paying, "Bindu")).await;
    let approve = format!("{}/approve", preview_run(site, paying).await);
    client.post(&approve, json!({})).await.expect(200);
    erase(site, &unpaid).await;
    let revive = r#"UPDATE payments SET body = body - 'withdrawn' || '{"status": "pending"}'"#;
    run(site, "UP", revive.into()).await;
    expected.push(format!("payment_after_erasure {unpaid}"));

    let stranded = enrol(&client, child(closed, "Chitra")).await;
    let follower = enrol(&client, child(recoded, "Durga")).await;
    let teacher = add_teacher(&client, recoded).await;
    let close = format!(
        "UPDATE schools SET closed = true WHERE udise_code IN ('{closed}', '{recoded}');
         UPDATE schools SET recoded_to = '{successor}' WHERE udise_code = '{recoded}'"
    );
    run(site, "UP", close).await;
    expected.extend([closed, recoded].map(|code| format!("left_behind {code}")));
    site.settle().await;
    site.run_ok(&["recount"]);

    expected.sort();
    assert_eq!(broken(site, &STATES).await.len(), 7);
    let (exit, report) = reconcile(site, &[]);
    assert_eq!((exit, found(&report, "findings")), (1, expected));
    assert_eq!(reconcile(site, &["--repair"]).0, 0);
    assert_hold(site, &STATES).await;
    assert_exact(site).await;
    assert_eq!(reconcile(site, &[]).0, 0);

    assert_eq!(status_of(site, &STATES, &unerased).await, "erased");
    assert_eq!(status_of(site, &STATES, &stranded).await, "released");
    for path in [
        format!("students/{follower}"),
        format!("teachers/{teacher}"),
    ] {
        assert_eq!(
            client.read(&path).await["school_udise_code"],
            successor.as_str()
        );
    }
    let pairs = client.items("duplicates?status=merged").await;
    let undo = format!("duplicates/{}/undo", pairs[0]["id"]);
    client.post(&undo, json!({})).await.expect(200);
    assert_eq!(status_of(site, &STATES, &unrecorded).await, "active");
}
