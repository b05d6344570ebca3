use panjika_infra::{Service, sample};
use serde_json::json;

use super::hosted::path_with;
use super::{Clerk, pens_at};
use crate::agreement::assert_rollups_equal_shards;
use crate::fixtures::{child, enrol};
use crate::harness::{Process, Profile, Site, connect, eventually, start_services};

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_state_moves_to_another_server_under_load_and_the_old_copy_refuses_writes() {
    let far = start_services("move-far", &[Service::Postgres]);
    let site = Site::prepare("move", Profile::Small, |_| {
        format!(
            "[postgres.far]\nurl = '{}'\n[shards]\ndefault = 'main'",
            far.postgres_url("postgres")
        )
    });
    site.restart(&[]);
    let (_second, url) = site.add_process_with(&["api"], &[]);
    let client = site.client("national");
    let ([up], [kl, other, filled]) = (
        site.fresh_schools("UP").await,
        site.fresh_schools("KL").await,
    );
    client
        .upload(
            "students",
            sample::students_csv(sample::students(0..2000, &[filled])),
        )
        .await;
    let record = format!("students/{}", enrol(&client, child(filled, "Asha")).await);
    let clerks = [
        (client.clone(), up),
        (client.clone(), kl),
        (client.at(&url), other),
    ]
    .map(|(client, school)| (Clerk::start(client, school), school));
    let command = |to: &str| {
        let mut command = site.command();
        command.args(["shard", "move", "KL", "--to", to]);
        command
    };
    let writes_work = async || {
        eventually(async || {
            let status = client
                .patch(
                    &record,
                    json!({"section": rand::random::<u16>().to_string()}),
                )
                .await
                .status;
            (status == 200).then_some(()).ok_or(status.to_string())
        })
        .await
    };

    // A copy that differs is not used.
    let spoiling = path_with(
        &site,
        "pg_restore",
        "real; psql --dbname \"$database\" -qc \"UPDATE schools SET name = 'x'\"",
    );
    for (mut command, expected) in [
        (command("far"), "table schools differs"),
        (command("nowhere"), "no [postgres.nowhere]"),
    ] {
        let output = command.env("PATH", &spoiling).output().unwrap();
        assert!(
            String::from_utf8_lossy(&output.stderr).contains(expected),
            "{output:?}"
        );
    }
    writes_work().await;

    // A move that is killed leaves the state readable, and can be called off.
    let stalling = path_with(
        &site,
        "pg_restore",
        "real; touch copied; while kill -0 $PPID; do sleep 0.1; done",
    );
    let killed = Process::start(
        command("far").env("PATH", stalling),
        &site.folder.join("move.log"),
    );
    eventually(async || {
        site.folder
            .join("copied")
            .exists()
            .then_some(())
            .ok_or("not copied".into())
    })
    .await;
    drop(killed);
    client.read(&record).await;
    assert_eq!(
        client.patch(&record, json!({"section": "Z"})).await.status,
        503
    );
    site.run_ok(&["shard", "move", "KL", "--to", "main"]);
    writes_work().await;

    let said = site.run_ok(&["shard", "move", "KL", "--to", "far"]);
    for (clerk, school) in clerks {
        let (pens, refusals) = clerk.finish().await;
        assert_eq!(
            (pens_at(&client, school).await, refusals > 0),
            (pens, school != up)
        );
    }
    let old = said
        .split_whitespace()
        .find(|word| word.contains("_old_"))
        .unwrap();
    let old = connect(&site.services.postgres_url(old.trim_end_matches('.'))).await;
    let refusal = old.batch_execute("DELETE FROM students").await.unwrap_err();
    assert_eq!(
        refusal.code(),
        Some(&tokio_postgres::error::SqlState::READ_ONLY_SQL_TRANSACTION)
    );

    // The configuration still names the old server, and nothing starts an empty shard there.
    site.run_ok(&["migrate", "--create"]);
    site.restart(&[]);
    site.find_on("KL", &far);
    assert_eq!(
        site.status()["shards"]["KL"],
        far.postgres_url("panjika_kl")
    );
    site.settle().await;
    assert_rollups_equal_shards(&site).await;

    site.run_ok(&["shard", "move", "KL", "--to", "main"]);
    drop(far);
    writes_work().await;
    site.run_ok(&["audit", "verify"]);
}
