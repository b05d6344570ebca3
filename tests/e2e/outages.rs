//! Processes that die, and databases that go away or fall silent.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use panjika_infra::{Service, sample};
use panjika_model::State;
use serde_json::json;

use crate::agreement::{assert_rollups_equal_shards, on_every_shard};
use crate::fixtures::{child, counts, each, enrol, text};
use crate::harness::{Link, Profile, Proxy, Site, eventually};

#[tokio::test]
async fn an_upload_killed_midway_ends_with_every_row_exactly_once() {
    let site = Site::start("killed", Profile::Small);
    let client = site.client("national");
    let ([up], [kl]) = (
        site.fresh_schools("UP").await,
        site.fresh_schools("KL").await,
    );
    // The third chunk commits on one shard, and then waits for this lock on the other.
    let [locked] = site.fresh_schools("KL").await;
    let school = |number: usize| {
        if number == 5001 {
            locked
        } else {
            [up, kl][number % 2]
        }
    };
    let holder = site.database("KL").await;
    holder
        .batch_execute(&format!(
            "BEGIN; SELECT FROM schools WHERE udise_code = '{locked}' FOR UPDATE"
        ))
        .await
        .unwrap();
    let file =
        sample::students_csv((0..9000).map(|number| sample::student(number, school(number))));
    let upload = client.send_file("students", file).await.expect(202);
    eventually(async || {
        let total = &client.read(&format!("analytics/school/{up}/summary")).await["total"];
        if total == 3000 {
            Ok(())
        } else {
            Err(total.to_string())
        }
    })
    .await;
    let midway = client
        .read(&format!("uploads/{}", text(&upload["id"])))
        .await;
    assert_eq!(
        json!([midway["status"], midway["rows"]]),
        json!(["running", 4000])
    );

    site.restart(&[]);
    site.services.kill(Service::Postgres).unwrap();
    site.services.restart(Service::Postgres).unwrap();
    site.settle().await;
    let client = site.client("national");
    let done = client.wait(&upload).await;
    assert_eq!(counts(&done), [9000, 0, 0, 0]);
    let reported = BTreeSet::from_iter(each(&client.rows(&done).await, "pen"));
    let stored = on_every_shard(&site, "SELECT pen FROM students").await;
    assert_eq!(
        (stored.len(), BTreeSet::from_iter(stored)),
        (9000, reported)
    );
    site.settle().await;
    assert_rollups_equal_shards(&site).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_states_outage_is_that_states_alone() {
    let mut link = None;
    let site = Site::prepare("outage", Profile::Small, |services| {
        let proxied = &link
            .insert(Proxy::to(&services.postgres_url("postgres")))
            .url;
        format!("[postgres.far]\nurl = '{proxied}'\n[shards]\ndefault = 'main'\nKL = 'far'")
    });
    let link = link.unwrap();
    site.restart(&[]);
    let client = site.client("national");
    let ([up], [kl]) = (
        site.fresh_schools("UP").await,
        site.fresh_schools("KL").await,
    );
    let (near, far) = (
        enrol(&client, child(up, "Asha")).await,
        enrol(&client, child(kl, "Asha")).await,
    );
    site.settle().await;

    for fault in [Link::Silent, Link::Cut] {
        link.set(fault);
        let reply = client.get(&format!("students/{far}")).await;
        assert!(reply.headers.contains_key("retry-after"));
        assert_eq!(reply.expect(503)["code"], "shard_unavailable");
        client.read(&format!("students/{near}")).await;
        let nation = client.read("analytics/national/enrollment").await;
        assert_eq!(
            json!([nation["total"], nation["missing_states"]]),
            json!([2, ["KL"]])
        );
        let found = client.search("Asha", "").await;
        assert_eq!(
            json!([
                each(found["items"].as_array().unwrap(), "pen"),
                found["missing_states"]
            ]),
            json!([[near], ["KL"]])
        );
    }
    assert_eq!(site.status()["shards_down"], json!(["KL"]));
    let reply = client
        .post(
            &format!("students/{near}/transfers"),
            json!({"to_school": kl}),
        )
        .await;
    assert_eq!(reply.status, 503);
    assert_eq!(
        client.read(&format!("students/{near}")).await["status"],
        "active"
    );
    site.restart(&[]);

    let client = site.client("national");
    let file =
        sample::students_csv((0..10).map(|number| sample::student(number, [up, kl][number % 2])));
    let upload = client.send_file("students", file).await.expect(202);
    eventually(async || {
        let upload = client
            .read(&format!("uploads/{}", text(&upload["id"])))
            .await;
        if upload["waiting_for"] == json!(["KL"]) {
            Ok(())
        } else {
            Err(upload.to_string())
        }
    })
    .await;
    assert_eq!(
        client.items(&format!("students?school={up}")).await.len(),
        6
    );
    link.set(Link::Open);
    assert_eq!(counts(&client.wait(&upload).await), [10, 0, 0, 0]);
    assert_eq!(
        client.items(&format!("students?school={kl}")).await.len(),
        6
    );
}

#[tokio::test]
async fn a_small_connection_budget_serves_all_36_shards_and_is_never_passed() {
    let site = Site::prepare("budget", Profile::Small, |_| "connections = 6".into());
    // The roles that poll every shard need a connection to each.
    site.restart(&["api", "uploads"]);
    let (client, watcher) = (site.client("national"), site.database("national").await);
    let schools: Vec<_> = State::all().map(|state| sample::school(state, 0)).collect();
    client
        .upload("schools", sample::schools_csv(schools.iter().copied()))
        .await;
    let mut most = 0;
    for schools in schools.chunks(12) {
        join_all(
            schools
                .iter()
                .map(|school| enrol(&client, child(*school, "Asha"))),
        )
        .await;
        // The server lists a closed connection for a moment longer, so the lowest of a few looks counts.
        let mut fewest = i64::MAX;
        for _ in 0..10 {
            let open = watcher.query_one("SELECT count(*), pg_sleep(0.02) FROM pg_stat_activity WHERE application_name = 'panjika'", &[]);
            fewest = fewest.min(open.await.unwrap().get(0));
        }
        most = most.max(fewest);
    }
    assert!((1..=6).contains(&most), "{most}");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_process_is_ready_once_it_has_the_ended_tokens_and_requests_share_a_slow_read() {
    let site = Site::prepare("slow-national", Profile::Small, |_| String::new());
    let (client, national) = (site.client("national"), site.database("national").await);
    // The first read outlasts its deadline.
    let stall = site.database("national").await;
    stall
        .batch_execute("BEGIN; LOCK revocations")
        .await
        .unwrap();
    tokio::spawn(async move { stall.batch_execute("SELECT pg_sleep(5); COMMIT").await });
    site.restart(&["api"]);
    client.get("students/KL-2026-1A2B3C4D").await.expect(404);

    let slow_down = "CREATE SEQUENCE reads;
        ALTER TABLE key_state RENAME TO quick;
        CREATE VIEW key_state AS SELECT quick.* FROM quick, (SELECT nextval('reads'), pg_sleep(0.6)) AS slow";
    national.batch_execute(slow_down).await.unwrap();
    let reads = async || -> i64 {
        let count = national.query_one("SELECT last_value FROM reads", &[]);
        count.await.unwrap().get(0)
    };
    eventually(async || (reads().await > 1).then_some(()).ok_or("no read".into())).await;

    let before = reads().await;
    for reply in join_all([(); 40].map(|()| client.get("students/KL-2026-1A2B3C4D"))).await {
        reply.expect(404);
    }
    let made = reads().await - before;
    assert!(made < 20, "{made}");
}

#[tokio::test]
async fn migrations_resume_and_wrong_keys_or_a_wrong_map_are_refused() {
    let site = Site::prepare("migrations", Profile::Small, |_| String::new());
    let refusal = |arguments: &[&str], variables: &[(&str, &str)]| {
        let output = site
            .command()
            .args(arguments)
            .envs(variables.iter().copied())
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(2));
        String::from_utf8(output.stderr).unwrap()
    };
    // A table in the way stops a new shard's migration, as a crash at that point would.
    let never_created = "DELETE FROM created_shards WHERE state = 'GA'";
    let national = site.database("national").await;
    national.batch_execute(never_created).await.unwrap();
    let goa = site.database("GA").await;
    goa.batch_execute(
        "DROP SCHEMA public CASCADE; CREATE SCHEMA public; CREATE TABLE change_log ()",
    )
    .await
    .unwrap();
    assert!(refusal(&["migrate"], &[]).contains("not up to date: GA."));
    assert!(
        goa.batch_execute("SELECT FROM students").await.is_err(),
        "half a migration stayed"
    );
    goa.batch_execute("DROP TABLE change_log").await.unwrap();
    std::thread::scope(|threads| {
        drop([(); 2].map(|()| threads.spawn(|| site.run_ok(&["migrate"]))))
    });
    goa.batch_execute("SELECT FROM students, outbox")
        .await
        .unwrap();

    // A server that stalls for longer than one connection is waited for does not stop them.
    let services = &site.services;
    services.pause(Service::Postgres).unwrap();
    std::thread::scope(|threads| {
        threads.spawn(|| {
            std::thread::sleep(std::time::Duration::from_secs(4));
            services.resume(Service::Postgres).unwrap();
        });
        site.run_ok(&["migrate"]);
    });

    site.run_ok(&["keys", "new", "other.json"]);
    assert!(refusal(&["keys", "new", "other.json"], &[]).contains("exists"));
    assert!(
        refusal(&["serve"], &[("PANJIKA_KEY_FILE", "other.json")])
            .contains("written with another set of keys")
    );
    goa.batch_execute("UPDATE shard SET state = 'KL'")
        .await
        .unwrap();
    assert!(refusal(&["migrate"], &[]).contains("the database for GA holds the records of KL"));
}

#[tokio::test]
async fn large_uploads_do_not_hold_up_a_small_one() {
    let site = Site::start("lanes", Profile::Small);
    let client = site.client("national");
    let [blocked, free] = site.fresh_schools("UP").await;
    let holder = site.database("UP").await;
    holder
        .batch_execute(&format!(
            "BEGIN; SELECT FROM schools WHERE udise_code = '{blocked}' FOR UPDATE"
        ))
        .await
        .unwrap();
    let large = sample::students_csv(sample::students(0..4500, &[blocked]));
    let waiting = join_all([(); 5].map(|()| client.send_file("students", large.clone()))).await;
    let small = client
        .upload(
            "students",
            sample::students_csv(sample::students(5000..5010, &[free])),
        )
        .await;
    assert_eq!(counts(&small), [10, 0, 0, 0]);
    assert_eq!(
        each(&client.items("uploads?").await, "rows"),
        ["10", "0", "0", "0", "0", "0"]
    );
    drop(holder);
    for upload in waiting {
        assert_eq!(client.wait(&upload.expect(202)).await["rows"], 4500);
    }
}

#[tokio::test]
async fn a_relay_hears_of_commits_elsewhere_with_redis_or_without() {
    let site = Site::prepare("commit-notices", Profile::Small, |_| {
        "[stream]\npoll_ms = 200".into()
    });
    site.restart(&["api", "uploads"]);
    let _relay = site.add_process(&["relay"]);
    let ([school], client) = (site.fresh_schools("GA").await, site.client("state:GA"));
    site.settle().await;
    let mut total = 0;
    for redis in ["up", "down"] {
        if redis == "down" {
            site.services.kill(Service::Redis).unwrap();
        }
        // Unheard, each of these would wait five seconds for the relay's next look.
        let one_by_one = async {
            for name in [
                "Asha", "Bina", "Devi", "Gita", "Hema", "Jaya", "Lata", "Mina",
            ] {
                enrol(&client, child(school, &format!("{name} {redis}"))).await;
                total += 1;
                eventually(async || {
                    let counted = client.read("analytics/state/GA/enrollment").await;
                    (counted["total"] == total)
                        .then_some(())
                        .ok_or(counted.to_string())
                })
                .await;
            }
        };
        let heard = tokio::time::timeout(std::time::Duration::from_secs(30), one_by_one).await;
        assert!(heard.is_ok(), "with Redis {redis}");
    }

    // Long enough for the relay to try Redis twice more. Each process tells of an outage once.
    tokio::time::sleep(std::time::Duration::from_secs(5)).await;
    let told = async || {
        let log = site.log().await;
        ["Redis failed", "Redis answers again"].map(|line| log.matches(line).count())
    };
    let [begun, ended] = told().await;
    assert!((1..=2).contains(&(begun - ended)), "{begun} and {ended}");
    site.services.restart(Service::Redis).unwrap();
    eventually(async || {
        (told().await[1] > ended)
            .then_some(())
            .ok_or("its end is not logged".into())
    })
    .await;
}
