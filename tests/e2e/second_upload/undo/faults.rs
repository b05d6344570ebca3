//! An undo across a kill, an outage, a change of keys and the passing of time.

use panjika_access::{Tokens, Vault};
use panjika_infra::sample;
use panjika_model::{Caller, SchoolCode};
use serde_json::{Value, json};

use super::{ask, reread, undo};
use crate::agreement::on_every_shard;
use crate::fixtures::{counts, text};
use crate::harness::{Client, Link, Profile, Proxy, Site, eventually};

const ENROLLED: &str = "SELECT pen FROM students WHERE status = 'active'";

async fn until(client: &Client, job: &Value, field: &str, wanted: Value) -> Value {
    eventually(async || {
        let job = reread(client, job).await;
        match job[field] == wanted {
            true => Ok(job),
            false => Err(job.to_string()),
        }
    })
    .await
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn an_undo_waits_for_a_state_that_is_down_and_goes_on_after_a_kill() {
    let mut link = None;
    let site = Site::prepare("undo-outage", Profile::Small, |services| {
        let proxied = &link
            .insert(Proxy::to(&services.postgres_url("postgres")))
            .url;
        format!("[postgres.far]\nurl = '{proxied}'\n[shards]\ndefault = 'main'\nKL = 'far'")
    });
    let link = link.unwrap();
    site.restart(&[]);
    let client = site.client("national");
    let [up] = site.fresh_schools("UP").await;
    let [kl] = site.fresh_schools("KL").await;
    let send = async |numbers, schools: &[SchoolCode]| {
        let file = sample::students_csv(sample::students(numbers, schools));
        client.upload("students", file).await
    };
    let both = send(0..10, &[up, kl]).await;
    let near = send(10..14, &[up]).await;

    link.set(Link::Cut);
    assert_eq!(counts(&undo(&client, &near).await), [0, 4, 0, 0]);
    let job = ask(&client, &both, "").await.expect(202);
    let waiting = until(&client, &job, "waiting_for", json!(["KL"])).await;
    assert_eq!(counts(&waiting), [0, 5, 0, 0]);

    // As if the kill came after the shard's commit and before its rows were counted.
    site.restart(&["api"]);
    let forget = "DELETE FROM upload_results WHERE upload_id = 'JOB'; UPDATE uploads SET updated = 0 WHERE id = 'JOB'";
    let national = site.database("national").await;
    let forget = forget.replace("JOB", &text(&job["id"]));
    national.batch_execute(&forget).await.unwrap();
    link.set(Link::Open);
    site.restart(&[]);
    let done = client.wait(&job).await;
    assert_eq!(
        (&done["status"], counts(&done)),
        (&json!("done"), [0, 10, 0, 0])
    );
    assert!(on_every_shard(&site, ENROLLED).await.is_empty());
}

#[tokio::test]
async fn an_upload_can_be_undone_for_as_long_as_its_results_are_kept() {
    let site = Site::start("undo-kept", Profile::Small);
    let [school] = site.fresh_schools("UP").await;
    let client = site.client("state:UP");
    let mut uploads = Vec::new();
    for number in 0..4 {
        let file = sample::students_csv(sample::students(number..number + 1, &[school]));
        uploads.push(client.upload("students", file).await);
    }
    let [kept, failed, lost, expired] = &uploads[..] else {
        unreachable!()
    };
    let national = site.database("national").await;
    let shard = site.database("UP").await;
    let run = async |database: &tokio_postgres::Client, upload: &Value, statement: &str| {
        let statement = statement.replace("$1", &format!("'{}'", text(&upload["id"])));
        database.batch_execute(&statement).await.unwrap();
    };
    // The kept one took two days: its chunks are older than its results.
    let age = "UPDATE upload_chunks SET created_at = now() - interval '31 days'";
    shard.batch_execute(age).await.unwrap();
    let age = "UPDATE uploads SET created_at = now() - interval '31 days', finished_at = now() - interval 'DAYS days' WHERE id = $1";
    run(&national, kept, &age.replace("DAYS", "29")).await;
    run(&national, expired, &age.replace("DAYS", "31")).await;
    run(
        &national,
        failed,
        "UPDATE uploads SET status = 'failed', created = 0 WHERE id = $1",
    )
    .await;
    run(
        &shard,
        lost,
        "DELETE FROM upload_chunks WHERE upload_id = $1",
    )
    .await;

    site.run_ok(&["keys", "rotate"]);
    site.run_ok(&["keys", "retire"]);
    site.restart(&[]);
    let keys = Vault::watching(&site.folder.join("keys.json")).unwrap();
    let token = Tokens::new(keys.into()).issue(&Caller::system(), chrono::Utc::now());
    let client = Client::new(&site.url, &token.unwrap());
    until(&client, expired, "expired", json!(true)).await;
    site.restart(&[]);
    eventually(async || {
        let left = on_every_shard(&site, "SELECT upload_id::text FROM upload_chunks").await;
        match left.contains(&text(&expired["id"])) {
            true => Err(format!("{left:?}")),
            false => Ok(()),
        }
    })
    .await;

    for upload in [expired, lost] {
        assert_eq!(
            ask(&client, upload, "").await.expect(410)["code"],
            "expired"
        );
        assert_eq!(reread(&client, upload).await["undone_by"], json!(null));
    }
    for upload in [kept, failed] {
        assert_eq!(counts(&undo(&client, upload).await), [0, 1, 0, 0]);
    }
    assert_eq!(on_every_shard(&site, ENROLLED).await.len(), 2);
}
