//! A database that has been lost, and the backup that should bring it back.

use serde_json::Value;

use super::hosted::{Host, Hosted, run, says};
use crate::fixtures::{child, enrol};
use crate::harness::{Profile, Site, connect, eventually};

#[tokio::test]
async fn a_lost_shard_is_made_anew_only_when_that_is_asked_for() {
    let host = Host::start("lost").await;
    let rig = Hosted::start("lost", &host.url("register", "postgres")).await;
    says(rig.run("shard recreate KL"), 2, "not lost");
    let blocks = async || {
        let shard = connect(&host.url("register", "panjika_kl")).await;
        let blocks = "SELECT array_agg(block ORDER BY block) FROM pen_blocks";
        shard
            .query_one(blocks, &[])
            .await
            .unwrap()
            .get::<_, Vec<i32>>(0)
    };
    let claimed = blocks().await;
    host.administer("postgres", "DROP DATABASE panjika_kl WITH (FORCE)")
        .await;
    says(rig.run("migrate --create"), 2, "panjika restore");
    assert_eq!(host.databases().await, [""; 0]);
    says(rig.run("status"), 1, "ALARM: the KL database once existed");

    // An administrator's script makes it again, empty.
    host.administer("postgres", "CREATE DATABASE panjika_kl OWNER register")
        .await;
    says(rig.run("migrate"), 2, "once existed");
    says(rig.run("status"), 1, "ALARM: the KL database once existed");
    eventually(async || {
        let log = rig.site.log().await;
        assert_eq!(rig.client.get(&rig.record).await.status, 503);
        log.contains("once existed")
            .then_some(())
            .ok_or("not logged".into())
    })
    .await;
    let findings = rig.site.doctor("databases", &[]);
    assert!(findings[0].contains("shard recreate KL"), "{findings:?}");

    says(rig.run("shard recreate KL"), 0, "KL with no records");
    assert_eq!(blocks().await, claimed, "a PEN could be issued again");
    eventually(async || {
        let status = rig.client.get(&rig.record).await.status;
        (status == 404).then_some(()).ok_or(status.to_string())
    })
    .await;

    let server = connect(&rig.site.services.postgres_url("postgres")).await;
    let lose = "DROP DATABASE panjika_national WITH (FORCE)";
    server.batch_execute(lose).await.unwrap();
    says(
        rig.run("migrate --create"),
        2,
        "national database once existed",
    );
}

#[tokio::test]
#[ignore = "slow: infra/check-operations runs it"]
async fn a_restore_replaces_empty_databases_that_were_made_after_the_backup() {
    let site = Site::start("made-anew", Profile::Small);
    let (client, [school]) = (site.client("national"), site.fresh_schools("KL").await);
    let record = format!("students/{}", enrol(&client, child(school, "Asha")).await);
    says(run(&site, "backup saved"), 0, "all 37");
    let spare = Site::unprepared("made-anew-spare", Profile::Small, |_| String::new());
    std::fs::rename(site.folder.join("saved"), spare.folder.join("saved")).unwrap();
    says(run(&spare, "migrate --create"), 0, "up to date");
    says(run(&spare, "restore saved"), 2, "move it away");
    std::fs::remove_file(spare.folder.join("keys.json")).unwrap();
    says(run(&spare, "restore saved"), 0, "Restored national");
    spare.restart(&[]);
    client.at(&spare.url).read(&record).await;
    says(run(&spare, "restore saved"), 0, "No database is missing");
}

#[tokio::test]
async fn verifying_finds_a_dump_that_does_not_hold_what_was_saved() {
    let host = Host::start("verify").await;
    let rig = Hosted::start("verify", &host.url("register", "postgres")).await;
    says(rig.run("backup saved"), 0, "all 37");
    let folder = rig.site.folder.join("saved");
    let mut manifest: Value =
        serde_json::from_slice(&std::fs::read(folder.join("backup.json")).unwrap()).unwrap();
    assert_eq!(manifest["contents"]["kl.dump"]["students"]["rows"], 1);
    manifest["contents"]["kl.dump"]["students"]["hash"] = "1".into();
    std::fs::write(folder.join("backup.json"), manifest.to_string()).unwrap();
    let mut damaged = std::fs::read(folder.join("up.dump")).unwrap();
    let end = damaged.len();
    damaged[end - 300..].fill(0xff);
    std::fs::write(folder.join("up.dump"), damaged).unwrap();

    let said = says(rig.run("backup verify saved --on far"), 1, "2 of the 37");
    for expected in [
        "KL does not restore",
        "table students",
        "UP does not restore",
    ] {
        assert!(said.contains(expected), "{said}");
    }
    assert_eq!(host.databases().await, ["panjika_kl"]);
    says(rig.run("backup verify"), 2, "<FOLDER>");
}
