use std::time::Duration;

use serde_json::json;

use super::rules::{assert_hold, lines};
use super::*;
use crate::fixtures::each;

async fn closed_years(states: &[&str], pens: [&str; 2]) -> usize {
    let [one, other] = pens;
    let read = format!("SELECT pen FROM past_enrolments WHERE pen IN ('{one}', '{other}')");
    lines(&SITE, states, &read).await.len()
}

#[tokio::test]
async fn a_merge_and_its_undo_are_whole_whenever_the_client_hangs_up() {
    let (states, client) = (["AP", "TS"], SITE.client("national"));
    let [kept, dropped, pair] = doubled(&SITE, states).await;
    let mut seen = std::collections::BTreeSet::new();
    for milliseconds in (2..=40).step_by(2) {
        let was_open = client.read(&pair).await["status"] == "open";
        let path = format!("{pair}/{}", if was_open { "merge" } else { "undo" });
        let body = json!({"keep": kept});
        hang_up(&client, &path, &body, Duration::from_millis(milliseconds)).await;
        // It waits for the first, and so ends after it.
        let status = client.post(&path, body).await.expect(200)["status"].take();
        assert_hold(&SITE, &states).await;
        let years = closed_years(&states, [&kept, &dropped]).await;
        seen.insert((text(&status), years));
    }
    assert_eq!(seen, [("merged".into(), 1), ("open".into(), 2)].into());

    // With nobody asking again, and the caller gone while the records are locked.
    let mut shard = SITE.database("TS").await;
    let lock = shard.transaction().await.unwrap();
    lock.batch_execute("SELECT FROM schools FOR UPDATE")
        .await
        .unwrap();
    let (merge, body) = (format!("{pair}/merge"), json!({"keep": kept}));
    let recorded = eventually(async || {
        let held = format!("SELECT work::text FROM intents WHERE '{kept}' = ANY(subjects)");
        lines(&SITE, &["national"], &held).await.pop().ok_or(held)
    });
    tokio::select! {
        () = hang_up(&client, &merge, &body, Duration::MAX) => panic!("no connection"),
        _ = recorded => lock.rollback().await.unwrap(),
    }
    becomes(&client, &pair, "status", "merged").await;
    assert_hold(&SITE, &states).await;
}

#[tokio::test]
async fn a_merge_and_its_undo_finish_after_a_crash_at_any_step() {
    let (states, client) = (["AR", "AS"], SITE.client("national"));
    let [kept, dropped, pair] = doubled(&SITE, states).await;
    let erasure = ask_erasure(&SITE, &kept).await;
    for step in ["pair-intended", "pair-changed", "pair-years"] {
        for (action, status, years) in [("merge", "merged", 1), ("undo", "open", 2)] {
            let path = format!("{pair}/{action}");
            crash_at(&SITE, step, &path, json!({"keep": kept})).await;
            if (step, action) == ("pair-changed", "undo") {
                let early = client.post(&format!("{erasure}/approve"), json!({})).await;
                assert_eq!(early.expect(429)["code"], "busy");
            }
            expire_lease(&SITE, &kept).await;
            becomes(&client, &pair, "status", status).await;
            assert_hold(&SITE, &states).await;
            assert_eq!(closed_years(&states, [&kept, &dropped]).await, years);
        }
    }
    assert_eq!(client.read(&pair).await["decided_by"], "tester at national");
    let erased = client.post(&format!("{erasure}/approve"), json!({})).await;
    assert_eq!(erased.expect(200)["status"], "done");
    assert_eq!(status_of(&SITE, &states, &dropped).await, "active");
}

#[tokio::test]
async fn a_merge_that_is_refused_leaves_the_pair_open() {
    let client = SITE.client("national");
    let [kept, dropped, pair] = doubled(&SITE, ["BR", "BR"]).await;
    client
        .delete(&format!("students/{kept}/archive"))
        .await
        .expect(200);
    let merge = format!("{pair}/merge");
    client.post(&merge, json!({"keep": kept})).await.expect(409);
    assert_hold(&SITE, &["BR"]).await;
    assert_eq!(client.read(&pair).await["status"], "open");
    assert_eq!(status_of(&SITE, &["BR"], &dropped).await, "active");
}

#[tokio::test]
async fn a_merge_and_an_erasure_are_right_in_either_order() {
    let (states, client) = (["CG"], SITE.client("national"));
    for round in 0..16 {
        let [kept, dropped, pair] = doubled(&SITE, ["CG", "CG"]).await;
        let target = if round % 2 == 0 { &kept } else { &dropped };
        let approve = format!("{}/approve", ask_erasure(&SITE, target).await);
        let lead = |first| Duration::from_millis(if first { 0 } else { round / 4 * 8 });
        let merge = async {
            tokio::time::sleep(lead(round % 4 < 2)).await;
            let merge = format!("{pair}/merge");
            client.post(&merge, json!({"keep": kept})).await.status
        };
        let erase = async {
            tokio::time::sleep(lead(round % 4 >= 2)).await;
            client.post(&approve, json!({})).await.status
        };
        let (merged, erased) = tokio::join!(merge, erase);
        assert_hold(&SITE, &states).await;
        let expected = match (merged, erased, target == &kept) {
            (200, 200, true) => ["erased", "erased"],
            (200, 409, false) => ["active", "merged"],
            (404 | 409 | 410, 200, true) => ["erased", "active"],
            (404 | 409 | 410, 200, false) => ["active", "erased"],
            other => panic!("{other:?}"),
        };
        for (pen, expected) in [&kept, &dropped].into_iter().zip(expected) {
            assert_eq!(status_of(&SITE, &states, pen).await, expected, "{round}");
        }
    }
}

#[tokio::test]
async fn a_child_is_not_paid_again_while_their_merge_is_unfinished() {
    let client = SITE.client("national");
    let [school] = SITE.fresh_schools("GA").await;
    let dropped = enrol(&client, child(school, "Asha")).await;
    let first = preview_run(&SITE, school).await;
    let paid = client.post(&format!("{first}/approve"), json!({})).await;
    assert_eq!(paid.expect(200)["totals"]["pending"], 1);
    let kept = enrol(&client, child(school, "Meenakshi")).await;
    let second = preview_run(&SITE, school).await;
    let merge = format!("{}/merge", queue_pair(&SITE, &kept, &dropped).await);
    crash_at(&SITE, "pair-changed", &merge, json!({"keep": kept})).await;
    let paid = client.post(&format!("{second}/approve"), json!({})).await;
    assert_eq!(paid.expect(200)["totals"]["pending"], 0);
}

#[tokio::test]
async fn a_merge_leaves_one_payment_standing_and_its_undo_two() {
    let client = SITE.client("national");
    let [school] = SITE.fresh_schools("JH").await;
    let dropped = enrol(&client, child(school, "Asha")).await;
    let kept = enrol(&client, child(school, "Meenakshi")).await;
    let run = preview_run(&SITE, school).await;
    let approve = format!("{run}/approve");
    let twice = tokio::join!(
        client.post(&approve, json!({})),
        client.post(&approve, json!({}))
    );
    assert_eq!([twice.0.status, twice.1.status], [200, 200]);
    let pair = queue_pair(&SITE, &kept, &dropped).await;
    let pending_after = async |action: &str| {
        let decided = client
            .post(&format!("{pair}/{action}"), json!({"keep": kept}))
            .await;
        decided.expect(200);
        client
            .post(&format!("{run}/retry"), json!({}))
            .await
            .expect(200);
        client
            .items(&format!("{run}/payments?status=pending"))
            .await
    };
    assert_eq!(each(&pending_after("merge").await, "pen"), [kept.as_str()]);
    let both = pending_after("undo").await;
    assert_eq!(both.len(), 2);

    // Once the dropped record has been paid, it is the kept one's payment that goes.
    let paid = both
        .iter()
        .find(|payment| payment["pen"] == dropped)
        .unwrap();
    let result = format!("Reference,Status\n{},Success", text(&paid["reference"]));
    assert_eq!(client.upload("payments", result).await["updated"], 1);
    assert_eq!(pending_after("merge").await.len(), 0);
}
