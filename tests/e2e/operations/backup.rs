use std::collections::BTreeSet;
use std::path::Path;
use std::process::Output;

use panjika_infra::{Service, sample};
use serde_json::json;

use super::hosted::{PASSPHRASE, says};
use crate::agreement::{assert_exact, on_every_shard};
use crate::fixtures::{JVMS_IN_USE, child, counts, each, engine_answers, enrol, has_jvm, with};
use crate::harness::{Profile, Site};

fn run(site: &Site, command: &str, folder: &Path, more: &[&str], passphrase: &str) -> Output {
    let mut run = site.command();
    run.arg(command)
        .arg(folder)
        .args(more)
        .env("PANJIKA_BACKUP_PASSPHRASE", passphrase);
    run.output().unwrap()
}

async fn assert_stores_agree(site: &Site) {
    assert_exact(site).await;
    site.run_ok(&["audit", "verify"]);
}

/// On the full profile, or with no JVM on the small one.
#[tokio::test]
async fn a_backup_restores_an_empty_system_or_takes_one_state_back() {
    let profile = if has_jvm() {
        Profile::Full
    } else {
        Profile::Small
    };
    let _shared = JVMS_IN_USE.read().await;
    let site = Site::start("backup", profile);
    if profile == Profile::Full {
        engine_answers(&site).await;
    }
    let client = site.client("national");
    let ([up], [kl]) = (
        site.fresh_schools("UP").await,
        site.fresh_schools("KL").await,
    );
    let roster = sample::students_csv(sample::students(0..500, &[up, kl]));
    client.upload("students", roster.clone()).await;
    let mut pens = Vec::new();
    for (school, name) in [
        (kl, "Edited"),
        (kl, "Leaver"),
        (kl, "Erased"),
        (up, "Joiner"),
    ] {
        pens.push(
            enrol(
                &client,
                with(child(school, name), json!({"mobile": "9876500125"})),
            )
            .await,
        );
    }
    let [edited, leaver, erased, joiner] =
        [0, 1, 2, 3].map(|place| format!("students/{}", pens[place]));
    let records = "SELECT stored::text FROM students AS stored ORDER BY pen";
    let (folder, saved) = (
        site.folder.join("saved"),
        on_every_shard(&site, records).await,
    );
    says(run(&site, "backup", &folder, &[], "short"), 2, "16 or more");
    says(
        run(&site, "backup", &folder, &[], PASSPHRASE),
        0,
        "all 37 databases",
    );
    says(
        run(&site, "backup", &folder, &[], PASSPHRASE),
        2,
        "not empty",
    );

    let empty = Site::unprepared("restored", profile, |_| String::new());
    let keys = empty.folder.join("keys.json");
    says(
        run(&empty, "restore", &folder, &[], PASSPHRASE),
        2,
        "another set of keys",
    );
    std::fs::remove_file(&keys).unwrap();
    says(
        run(
            &empty,
            "restore",
            &folder,
            &[],
            "another phrase, just as long",
        ),
        2,
        "does not open",
    );
    // It stops at a damaged file, and goes on from there.
    let (dump, whole) = (
        folder.join("kl.dump"),
        std::fs::read(folder.join("kl.dump")).unwrap(),
    );
    std::fs::write(&dump, &whole[1..]).unwrap();
    says(
        run(&empty, "restore", &folder, &[], PASSPHRASE),
        2,
        "kl.dump is not the size",
    );
    std::fs::write(&dump, whole).unwrap();
    says(
        run(&empty, "restore", &folder, &[], PASSPHRASE),
        0,
        "0 steps not checked",
    );
    empty.restart(&[]);
    assert_eq!(on_every_shard(&empty, records).await, saved);
    let there = client.at(&empty.url);
    assert_eq!(there.read(&edited).await["mobile"], "9876500125");
    assert_eq!(
        counts(&there.upload("students", roster).await),
        [0, 0, 500, 0]
    );
    enrol(&there, child(kl, "Newcomer")).await;
    assert_stores_agree(&empty).await;
    drop(empty);

    for section in ["A", "B", "C"] {
        client
            .patch(&edited, json!({"section": section}))
            .await
            .expect(200);
    }
    for (record, to) in [(&leaver, up), (&joiner, kl)] {
        client
            .post(&format!("{record}/transfers"), json!({"to_school": to}))
            .await
            .expect(201);
    }
    let asked = site
        .client("state:KL")
        .post(&format!("{erased}/erasure"), json!({"reason": "Asked."}))
        .await
        .expect(201);
    client
        .post(&format!("erasures/{}/approve", asked["id"]), json!({}))
        .await
        .expect(200);
    let later = client
        .upload(
            "students",
            sample::students_csv(sample::students(1000..3500, &[kl])),
        )
        .await;
    let lost = each(&client.rows(&later).await, "pen");
    let blocks = async || {
        BTreeSet::from_iter(on_every_shard(&site, "SELECT block::text FROM pen_blocks").await)
    };
    let claimed = blocks().await;
    site.run_ok(&["keys", "rotate"]);
    site.run_ok(&["keys", "retire"]);
    site.settle().await;
    site.services.restart(Service::Redis).unwrap();

    says(
        run(&site, "restore", &folder, &["--state", "KL"], PASSPHRASE),
        0,
        "run `panjika keys rotate`",
    );
    site.run_ok(&["keys", "rotate"]);
    site.run_ok(&["keys", "retire"]);
    let client = crate::harness::Client::new(
        &site.url,
        site.run_ok(&["token", "--role", "national"]).trim(),
    );
    assert_eq!(
        blocks().await,
        claimed,
        "a block of PENs could be issued again"
    );
    client
        .get(&format!("students/{}", lost[0]))
        .await
        .expect(404);
    client.get(&erased).await.expect(410);
    for (record, school) in [(&leaver, up), (&joiner, kl)] {
        let student = client.read(record).await;
        assert_eq!(
            json!([
                student["school_udise_code"],
                student["status"],
                student["mobile"]
            ]),
            json!([school, "active", "9876500125"])
        );
    }
    // Its version 2 is older than the version 4 that the consumers have seen.
    let renamed = client
        .patch(&edited, json!({"full_name": "Renamed", "gender": "M"}))
        .await
        .expect(200);
    assert_eq!(renamed["data_version"], 2);
    assert_stores_agree(&site).await;
    assert_eq!(
        client.read("analytics/national/enrollment").await["total"],
        503
    );
}
