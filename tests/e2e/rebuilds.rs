//! The rollups and the index, derived afresh from the shards.

use std::process::Stdio;

use crate::agreement::{assert_exact, engine};
use crate::fixtures::{JVMS_IN_USE, child, engine_answers, enrol, has_jvm};
use crate::harness::{Profile, Site, eventually};
use crate::search::finds;
use crate::traffic::Traffic;

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn derived_stores_are_rebuilt_while_writes_go_on() {
    if !has_jvm() {
        return;
    }
    let _shared = JVMS_IN_USE.read().await;
    let site = Site::start("rebuilds", Profile::Full);
    let mut traffic = Traffic::new(&site).await;
    engine_answers(&site).await;
    let pen = enrol(&traffic.client, child(traffic.schools[0], "Zarina Quadri")).await;
    finds(&traffic.client, "Zarina Quadri", "", &pen).await;
    let indices = async || {
        engine("GET", &format!("{}-*/_alias", site.name), None)
            .await
            .as_object()
            .unwrap()
            .keys()
            .cloned()
            .collect::<Vec<_>>()
    };
    let old = indices().await;

    site.database("national")
        .await
        .batch_execute("UPDATE enrolment SET students = students + 7")
        .await
        .unwrap();
    for command in ["reindex", "recount"] {
        traffic.round().await;
        let mut rebuild = site
            .command()
            .arg(command)
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        while rebuild.try_wait().unwrap().is_none() {
            traffic.round().await;
            assert_eq!(
                traffic.client.search("Zarina Quadri", "").await["items"][0]["pen"],
                pen
            );
        }
        assert!(rebuild.wait().unwrap().success());
    }
    assert_exact(&site).await;
    let new = indices().await;
    assert!(new.len() == 1 && new != old, "{old:?} {new:?}");

    engine("DELETE", &new[0], None).await;
    traffic.round().await;
    assert_exact(&site).await;

    // Batches that count as published and never reach Kafka: some kept, and UP's already pruned.
    site.restart(&["api", "uploads"]);
    traffic.client = site.client("national");
    traffic.round().await;
    for state in ["UP", "BR"] {
        let shard = site.database(state).await;
        shard
            .batch_execute(include_str!("../../stream/src/stamp.sql"))
            .await
            .unwrap();
        shard
            .batch_execute("UPDATE change_log SET published = stamped")
            .await
            .unwrap();
    }
    site.database("UP")
        .await
        .batch_execute("UPDATE outbox SET created_at = now() - interval '8 days'")
        .await
        .unwrap();
    let _relay = site.add_process(&["relay", "jobs"]);
    let up = site.database("UP").await;
    eventually(async || {
        if up
            .query("SELECT FROM outbox", &[])
            .await
            .unwrap()
            .is_empty()
        {
            Ok(())
        } else {
            Err("not pruned".into())
        }
    })
    .await;
    let _consumers = site.add_process(&["aggregator", "indexer"]);
    enrol(&traffic.client, child(traffic.schools[0], "After The Gap")).await;
    assert_exact(&site).await;
}
