//! `panjika reconcile`: planted drift, the review queue, the schedule, and writes going on.

use chrono::{TimeDelta, Utc};
use panjika_infra::sample;
use panjika_model::Pen;
use serde_json::{Value, json};

use crate::agreement::{assert_index_equals_shards, assert_rollups_equal_shards, engine};
use crate::fixtures::{JVMS_IN_USE, child, each, engine_answers, enrol, has_jvm, text, with};
use crate::harness::{Profile, Site, eventually, http};

pub(crate) fn reconcile(site: &Site, more: &[&str]) -> (i32, Value) {
    let output = site.run(&[&["reconcile", "--json"], more].concat());
    (
        output.status.code().unwrap(),
        serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}")),
    )
}

pub(crate) fn found(report: &Value, list: &str) -> Vec<String> {
    let mut lines: Vec<String> = report[list]
        .as_array()
        .unwrap()
        .iter()
        .map(|found| format!("{} {}", text(&found["kind"]), text(&found["subject"])))
        .collect();
    lines.sort();
    lines
}

#[tokio::test]
async fn exactly_the_planted_drift_is_reported_and_repaired() {
    let _shared = JVMS_IN_USE.read().await;
    let site = Site::start(
        "drift",
        if has_jvm() {
            Profile::Full
        } else {
            Profile::Small
        },
    );
    let (client, [up], [kl]) = (
        site.client("national"),
        site.fresh_schools("UP").await,
        site.fresh_schools("KL").await,
    );
    let upload = client
        .upload(
            "students",
            sample::students_csv(sample::students(0..300, &[up])),
        )
        .await;
    let pens = each(&client.rows(&upload).await, "pen");
    for pen in &pens[..2] {
        client
            .post(
                &format!("students/{pen}/transfers"),
                json!({"to_school": kl}),
            )
            .await
            .expect(201);
    }
    site.settle().await;

    // From here nothing resumes a move by itself.
    site.restart(&["api", "relay", "aggregator", "indexer"]);
    let client = site.client("national");
    let (_doomed, url) = site.add_process_with(&["api"], &[("PANJIKA_CRASH_AT", "move-intended")]);
    let request = client.at(&url).request(
        reqwest::Method::POST,
        &format!("students/{}/transfers", pens[2]),
    );
    assert!(
        request
            .json(&json!({"to_school": kl}))
            .send()
            .await
            .is_err()
    );
    assert_eq!(
        reconcile(&site, &[]).0,
        0,
        "a move that has only just begun is no drift"
    );

    let (shard, national) = (site.database("UP").await, site.database("national").await);
    shard
        .batch_execute("UPDATE transfers SET updated_at = now() - interval '1 hour'")
        .await
        .unwrap();
    shard
        .execute("DELETE FROM pointers WHERE pen = $1", &[&pens[0]])
        .await
        .unwrap();
    shard
        .execute(
            "UPDATE pointers SET state = 'GA', data_version = 99 WHERE pen = $1",
            &[&pens[1]],
        )
        .await
        .unwrap();
    let stray: Value = shard
        .query_one(
            "SELECT to_jsonb(students) FROM students WHERE pen = $1",
            &[&pens[3]],
        )
        .await
        .unwrap()
        .get(0);
    site.database("BR")
        .await
        .execute(
            "INSERT INTO students SELECT * FROM jsonb_populate_record(NULL::students, $1)",
            &[&stray],
        )
        .await
        .unwrap();
    national
        .batch_execute("UPDATE enrolment SET cwsn = cwsn + 1 WHERE state = 'KL'")
        .await
        .unwrap();
    redis::cmd("FLUSHALL")
        .exec(&mut redis::Client::open(site.services.redis_url()).unwrap())
        .unwrap();
    let mut planted = vec![
        format!("wrong_pointer {}", pens[0]),
        format!("wrong_pointer {}", pens[1]),
        format!("stuck_move {}", pens[2]),
        format!("wrong_shard {}", pens[3]),
        format!("wrong_rollup {}", kl.default_district()),
        "missing_claims UP".to_owned(),
    ];
    if site.profile == Profile::Full {
        engine_answers(&site).await;
        let source =
            engine("GET", &format!("drift/_doc/{}", pens[5]), None).await["_source"].clone();
        let nobody = Pen::new(up.state(), 2020, 1).to_string();
        let bulk = [
            json!({"delete": {"_id": pens[4]}}),
            json!({"index": {"_id": pens[5], "version": 7, "version_type": "external"}}),
            with(source.clone(), json!({"name": "Old Name", "checksum": 1})),
            json!({"index": {"_id": nobody}}),
            source,
            json!({"index": {"_id": "junk"}}),
            json!({"name": "No State"}),
        ];
        let request = http().post(format!(
            "{}/drift/_bulk",
            crate::harness::JVMS.search_url().unwrap()
        ));
        let reply = request
            .header("content-type", "application/json")
            .body(bulk.map(|line| format!("{line}\n")).concat());
        assert_eq!(
            crate::harness::Reply::to(reply).await.expect(200)["errors"],
            false
        );
        planted.extend([
            format!("missing_document {}", pens[4]),
            format!("stale_document {}", pens[5]),
            format!("extra_document {nobody}"),
            "extra_document junk".into(),
        ]);
    }
    planted.sort();

    let before = client.read(&format!("students/{}", pens[3])).await;
    for (arguments, code) in [(&[][..], 1), (&["--repair"], 0)] {
        let (exit, report) = reconcile(&site, arguments);
        assert_eq!(
            (exit, found(&report, "findings")),
            (code, planted.clone()),
            "{}",
            report["not_checked"]
        );
    }
    let (exit, report) = reconcile(&site, &[]);
    assert_eq!((exit, &report["findings"]), (0, &json!([])));
    assert_eq!(client.read(&format!("students/{}", pens[3])).await, before);
    for pen in &pens[..3] {
        assert_eq!(
            client.read(&format!("students/{pen}")).await["state_code"],
            "KL"
        );
    }
    assert_rollups_equal_shards(&site).await;
    if site.profile == Profile::Full {
        assert_index_equals_shards(&site).await;
    }

    let runs = client.items("reconciliations?limit=3").await;
    assert_eq!(each(&runs, "clean"), ["true", "true", "false", "true"]);
    let path = format!("reconciliations/{}/findings?limit=2", runs[2]["id"]);
    assert_eq!(
        each(
            &site
                .client(&format!("district:{}", kl.default_district()))
                .items(&path)
                .await,
            "kind"
        ),
        ["wrong_rollup"]
    );
    assert_eq!(
        each(&site.client("state:BR").items(&path).await, "kind"),
        ["wrong_shard"]
    );
    site.client(&format!("school:{up}"))
        .get(&path)
        .await
        .expect(404);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn writes_and_moves_under_way_raise_no_alarm() {
    let _shared = JVMS_IN_USE.read().await;
    let site = Site::start(
        "busy",
        if has_jvm() {
            Profile::Full
        } else {
            Profile::Small
        },
    );
    let (client, [up], [kl]) = (
        site.client("national"),
        site.fresh_schools("UP").await,
        site.fresh_schools("KL").await,
    );
    if site.profile == Profile::Full {
        engine_answers(&site).await;
    }
    let mut writes = 0;
    for (runs, state) in ["UP", "KL"].into_iter().cycle().enumerate() {
        // On a busy machine a run can be over after one write.
        if runs >= 4 && writes >= 8 {
            break;
        }
        let mut run = site
            .command()
            .args(["reconcile", "--state", state])
            .stdout(std::process::Stdio::piped())
            .spawn()
            .unwrap();
        while run.try_wait().unwrap().is_none() {
            writes += 1;
            let pen = enrol(&client, child(up, &format!("Child {writes}"))).await;
            client
                .patch(&format!("students/{pen}"), json!({"current_class": 7}))
                .await
                .expect(200);
            for school in &[kl, up][..writes % 3] {
                client
                    .post(
                        &format!("students/{pen}/transfers"),
                        json!({"to_school": school}),
                    )
                    .await
                    .expect(201);
            }
        }
        let output = run.wait_with_output().unwrap();
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stdout)
        );
    }
}

#[tokio::test]
async fn duplicates_are_queued_decided_and_remembered_and_doubtful_data_is_reported() {
    let site = Site::start("review", Profile::Small);
    let (client, [up, near], [kl]) = (
        site.client("national"),
        site.fresh_schools("UP").await,
        site.fresh_schools("KL").await,
    );
    let family = json!({"father_name": "Mohan Rao", "mother_name": "Geeta Rao"});
    let asha = enrol(
        &client,
        with(child(up, "Asha Rao"), json!({"aadhaar": "999900000092"})),
    )
    .await;
    let again = enrol(
        &client,
        with(child(kl, "A. Rao"), json!({"aadhaar": "999900000092"})),
    )
    .await;
    for (school, name) in [
        (up, "Lakshmi Rao"),
        (near, "Laxmi Rao"),
        (up, "Parvati Rao"),
    ] {
        enrol(&client, with(child(school, name), family.clone())).await;
    }
    let crowd: String = (0..10)
        .map(|number| format!("\nChild {number},01/01/2001,F,1,9000000009,32010000001"))
        .collect();
    client
        .upload(
            "students?register_schools=true",
            format!("Name,DOB,Gender,Class,Mobile,UDISE Code{crowd}"),
        )
        .await;

    let (exit, report) = reconcile(&site, &[]);
    let expected = [
        "implausible_ages 3201",
        "provisional_schools 3201",
        "shared_birthday 3201",
        "shared_mobile 3201",
        "suspected_duplicates national",
    ];
    assert_eq!(
        (exit, found(&report, "quality")),
        (0, expected.map(String::from).into())
    );
    let district = site.client(&format!("district:{}", up.default_district()));
    let local = district.items("duplicates?").await;
    assert_eq!(
        each(&local, "evidence"),
        [r#"["the same name","the same birth date","the same father","the same mother"]"#]
    );
    district
        .post(&format!("duplicates/{}/dismiss", local[0]["id"]), json!({}))
        .await
        .expect(200);
    reconcile(&site, &[]);
    let open = client.items("duplicates?").await;
    assert_eq!(each(&open, "evidence"), [r#"["the same Aadhaar number"]"#]);

    let pair = format!("duplicates/{}", open[0]["id"]);
    site.client("state:UP")
        .post(&format!("{pair}/merge"), json!({"keep": asha}))
        .await
        .expect(404);
    let total =
        async || crate::analytics::current(&client, "national/enrollment").await["total"].clone();
    assert_eq!(total().await, 15);
    client
        .post(&format!("{pair}/merge"), json!({"keep": asha}))
        .await
        .expect(200);
    client
        .post(&format!("{pair}/merge"), json!({"keep": again}))
        .await
        .expect(409);
    assert_eq!(total().await, 14);
    assert_eq!(
        district.read(&format!("students/{again}")).await["pen"],
        asha
    );
    client
        .delete(&format!("students/{again}/archive"))
        .await
        .expect(409);
    client
        .post(&format!("{pair}/undo"), json!({}))
        .await
        .expect(200);
    assert_eq!(
        json!([
            client.read(&format!("students/{again}")).await["pen"],
            total().await
        ]),
        json!([again, 15])
    );

    // Moving the second record beside the first clashes on the number, which must not lose the child.
    client
        .post(
            &format!("students/{again}/transfers"),
            json!({"to_school": near}),
        )
        .await
        .expect(201);
    assert_eq!(
        each(
            &client.items(&format!("students/{again}/history?")).await[3..],
            "aadhaar"
        ),
        ["XXXX-XXXX-0092", "null"]
    );
    reconcile(&site, &[]);
    assert_eq!(client.read(&pair).await["status"], "open");
}

#[tokio::test]
async fn a_night_has_one_run_which_resumes_and_names_what_it_could_not_check() {
    let at = (Utc::now() + TimeDelta::minutes(330)).format("%H:%M");
    let site = Site::prepare("nightly", Profile::Small, |_| "connections = 45".into());
    let (national, blocker) = (site.database("national").await, site.database("TN").await);
    national
        .batch_execute("ALTER DATABASE panjika_ga ALLOW_CONNECTIONS false")
        .await
        .unwrap();
    blocker
        .batch_execute("BEGIN; LOCK TABLE pen_blocks")
        .await
        .unwrap();
    let start = || {
        site.add_process_with(
            &["jobs"],
            &[
                ("PANJIKA_RECONCILE_AT", &at.to_string()),
                ("PANJIKA_RECONCILE_REST_PERCENT", "0"),
            ],
        )
        .0
    };
    let steps = async |condition: &str| -> Vec<String> {
        let query = format!(
            "SELECT concat_ws(' ', run, state, step, seconds) FROM reconciliation_steps WHERE {condition} ORDER BY 1"
        );
        national
            .query(&query, &[])
            .await
            .unwrap()
            .iter()
            .map(|row| row.get(0))
            .collect()
    };
    let first = start();
    eventually(async || {
        if steps("state = 'KL'").await.len() == 4 {
            Ok(())
        } else {
            Err("not at TN yet".into())
        }
    })
    .await;
    assert!(
        String::from_utf8(site.run(&["reconcile"]).stderr)
            .unwrap()
            .contains("under way")
    );
    let done_before = steps("state = 'UP'").await;
    drop((first, blocker));

    let _others = [start(), start()];
    eventually(async || {
        let finished = national
            .query(
                "SELECT FROM reconciliations WHERE finished_at IS NOT NULL",
                &[],
            )
            .await
            .unwrap();
        if finished.is_empty() {
            Err("not finished".into())
        } else {
            Ok(())
        }
    })
    .await;
    assert_eq!(
        national
            .query("SELECT FROM reconciliations", &[])
            .await
            .unwrap()
            .len(),
        1
    );
    assert_eq!(steps("state = 'UP'").await, done_before);
    assert_eq!(
        (
            steps("not_checked IS NOT NULL").await.len(),
            steps("not_checked IS NOT NULL AND state IN ('GA', 'all')")
                .await
                .len()
        ),
        (5, 5)
    );
    let (exit, report) = reconcile(&site, &["--state", "GA"]);
    assert_eq!(
        (exit, report["not_checked"].as_array().unwrap().len()),
        (1, 5)
    );
}
