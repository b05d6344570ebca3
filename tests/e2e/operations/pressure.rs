use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use serde_json::json;

use crate::fixtures::{SMALL, child, enrol};
use crate::harness::{eventually, metrics};

/// Holds a school's lock, for which every write to its students waits, until it is dropped.
async fn hold(school: panjika_model::SchoolCode) -> tokio_postgres::Client {
    let holder = SMALL.database(school.state().as_str()).await;
    let lock = format!("BEGIN; SELECT FROM schools WHERE udise_code = '{school}' FOR UPDATE");
    holder.batch_execute(&lock).await.unwrap();
    holder
}

#[tokio::test]
async fn past_its_line_a_state_sheds_load_and_the_others_are_served() {
    let ([busy], [calm]) = (
        SMALL.fresh_schools("GA").await,
        SMALL.fresh_schools("PB").await,
    );
    let small = [
        ("PANJIKA_POSTGRES_MAIN_CONNECTIONS", "8"),
        ("PANJIKA_POSTGRES_MAIN_WAITING", "3"),
    ];
    let (_process, url) = SMALL.add_process_with(&["api"], &small);
    let client = SMALL.client("national").at(&url);
    let [busy_child, calm_child] = [busy, calm].map(|school| enrol(&client, child(school, "Asha")));
    let [busy_child, calm_child] =
        [busy_child.await, calm_child.await].map(|pen| format!("students/{pen}"));

    let holder = hold(busy).await;
    let mut edits: FuturesUnordered<_> = (0..20)
        .map(|_| client.patch(&busy_child, json!({"section": "B"})))
        .collect();
    // Two hold the state's connections and three wait, so the rest are answered while the lock is held.
    for _ in 0..15 {
        let reply = edits.next().await.unwrap();
        assert!(reply.headers.contains_key("retry-after"));
        assert_eq!(reply.expect(503)["code"], "overloaded");
    }
    client.read(&calm_child).await;
    drop(holder);
    edits.count().await;
    client
        .patch(&busy_child, json!({"section": "C"}))
        .await
        .expect(200);
    let metrics = metrics(&url).await;
    let shed = metrics
        .lines()
        .find_map(|line| line.strip_prefix("panjika_shed_total "));
    assert!(shed.unwrap().parse::<u32>().unwrap() >= 15);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_process_that_is_told_to_stop_finishes_the_request_in_hand() {
    let [school] = SMALL.fresh_schools("CH").await;
    let (process, url) = SMALL.add_process_with(&["api"], &[]);
    let client = SMALL.client("national").at(&url);
    let record = format!("students/{}", enrol(&client, child(school, "Asha")).await);
    let (holder, watcher) = (hold(school).await, SMALL.database("CH").await);
    let edit = tokio::spawn(async move { client.patch(&record, json!({"section": "B"})).await });
    eventually(async || {
        let waiting = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
        watcher.query(waiting, &[]).await.unwrap().pop().ok_or("not waiting".into())
    })
    .await;
    process.signal("TERM");
    eventually(async || {
        reqwest::get(format!("{url}/ready"))
            .await
            .err()
            .ok_or("still listening".into())
    })
    .await;
    drop(holder);
    assert_eq!(edit.await.unwrap().expect(200)["section"], "B");
    assert!(process.stop("TERM").success());
}
