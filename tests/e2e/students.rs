use futures_util::future::join_all;
use panjika_model::Pen;
use reqwest::Method;
use serde_json::json;

use crate::fixtures::{child, each, enrol, text, with};
use crate::harness::{Reply, Site};

crate::on_both_profiles!(
    a_record_lives_through_edits_and_keeps_every_version,
    of_simultaneous_edits_to_one_version_exactly_one_wins,
    whichever_statement_reports_a_lost_race_the_write_starts_over,
    simultaneous_lookups_each_get_their_own_answer_and_the_last_write,
    a_repeated_request_creates_one_child,
    a_bad_request_names_every_field_at_fault,
    a_list_filters_sorts_and_pages,
    schools_are_created_listed_and_updated,
);

async fn a_record_lives_through_edits_and_keeps_every_version(site: &Site) {
    let [school] = site.fresh_schools("KA").await;
    let client = site.client(&format!("school:{school}"));
    let more = json!({"aadhaar": "9999 0000 0016", "mobile": "+91 90000 00001", "udise_pen": "21000000001", "scholarship_amount": "1500.5", "admission_number": "0101"});
    let pen = enrol(&client, with(child(school, " Asha  Rao "), more)).await;
    let path = format!("students/{pen}");

    let reply = client.get(&path).await;
    assert_eq!(reply.headers["etag"], "\"1\"");
    let first = reply.expect(200);
    let expected = json!({"full_name": "Asha Rao", "aadhaar": "XXXX-XXXX-0016", "mobile": "9000000001", "scholarship_amount": "1500.50", "admission_number": "0101", "state_code": "KA", "status": "active"});
    assert_eq!(with(first.clone(), expected), first);
    assert_eq!(
        site.client("national").read("students/21000000001").await,
        first
    );

    let patched = client
        .patch(&path, json!({"section": "B", "mobile": null}))
        .await
        .expect(200);
    assert_eq!(
        json!([patched["section"], patched["mobile"], patched["aadhaar"]]),
        json!(["B", null, "XXXX-XXXX-0016"])
    );
    let put = async |body| Reply::to(client.request(Method::PUT, &path).json(&body)).await;
    assert_eq!(put(first).await.expect(412)["code"], "stale_version");
    assert_eq!(
        put(patched.clone()).await.expect(200),
        patched,
        "a record sent back as read changes nothing"
    );
    let replaced = put(child(school, "Asha R. Rao")).await.expect(200);
    assert_eq!(
        json!([replaced["section"], replaced["aadhaar"], replaced["pen"]]),
        json!([null, null, pen])
    );

    assert_eq!(
        client.delete(&format!("{path}/archive")).await.expect(200)["status"],
        "archived"
    );
    assert_eq!(
        client.delete(&format!("{path}/archive")).await.expect(200)["data_version"],
        4
    );
    assert!(client.items("students?").await.is_empty());
    assert_eq!(
        client
            .patch(&path, json!({"section": "C"}))
            .await
            .expect(409)["code"],
        "archived"
    );
    client
        .post(&format!("{path}/restore"), json!({}))
        .await
        .expect(200);

    let history = client.items(&format!("{path}/history?limit=2")).await;
    assert_eq!(each(&history, "data_version"), ["1", "2", "3", "4", "5"]);
    assert_eq!(
        each(&history, "mobile"),
        ["9000000001", "null", "null", "null", "null"]
    );
    assert_eq!(
        history[4]["updated_by"],
        format!("tester at school:{school}")
    );
}

async fn of_simultaneous_edits_to_one_version_exactly_one_wins(site: &Site) {
    let [school] = site.fresh_schools("KA").await;
    let client = site.client("state:KA");
    let path = format!(
        "students/{}",
        enrol(&client, child(school, "Asha Rao")).await
    );
    let edit = |number: u8| {
        Reply::to(
            client
                .request(Method::PATCH, &path)
                .header("if-match", "\"1\"")
                .json(&json!({"section": number.to_string()})),
        )
    };
    let mut statuses: Vec<u16> = join_all((0..6).map(edit))
        .await
        .iter()
        .map(|reply| reply.status)
        .collect();
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 412, 412, 412, 412, 412]);
}

async fn whichever_statement_reports_a_lost_race_the_write_starts_over(site: &Site) {
    let shard = site.database("KA").await;
    let is_race = async |statement| {
        panjika_router::Error::from(shard.batch_execute(statement).await.unwrap_err()).is_conflict()
    };
    assert!(!is_race("SELECT 1 / 0").await);
    let loser = "BEGIN; CREATE TEMP TABLE ids (id int UNIQUE); INSERT INTO ids VALUES (1), (1)";
    assert_eq!([is_race(loser).await, is_race("SELECT 1").await], [true; 2]);
}

async fn simultaneous_lookups_each_get_their_own_answer_and_the_last_write(site: &Site) {
    let [school, other] = site.fresh_schools("TR").await;
    let [own, stranger] = [school, other].map(|code| site.client(&format!("school:{code}")));
    let mut pens = Vec::new();
    for name in ["Asha", "Bina", "Chitra", "Devi"] {
        pens.push(enrol(&own, child(school, name)).await);
    }
    let nobody = format!("students/{}", Pen::new(school.state(), 2001, 7));
    let follow = async |pen: &String, section: &str| {
        let path = format!("students/{pen}");
        own.patch(&path, json!({"section": section}))
            .await
            .expect(200);
        let ask = async |_| {
            let (found, hidden, missing) =
                tokio::join!(own.read(&path), stranger.get(&path), own.get(&nobody));
            assert_eq!(
                json!([found["pen"], found["section"]]),
                json!([pen, section])
            );
            assert_eq!((hidden.status, missing.status), (404, 404));
        };
        join_all((0..4).map(ask)).await;
    };
    // Whether lookups share a query is up to the scheduler, so go on until some are seen to.
    let shard = site.database("TR").await;
    let shared = "SELECT FROM pg_stat_activity
                  WHERE datname = current_database() AND query LIKE 'SELECT found.*%'";
    for round in 0..200 {
        let section = round.to_string();
        join_all(pens.iter().map(|pen| follow(pen, &section))).await;
        if round >= 4 && !shard.query(shared, &[]).await.unwrap().is_empty() {
            return;
        }
    }
    panic!("no lookups shared a query");
}

async fn a_repeated_request_creates_one_child(site: &Site) {
    let [school, other] = site.fresh_schools("KA").await;
    let client = site.client("state:KA");
    let asha = with(
        child(school, "Asha Rao"),
        json!({"aadhaar": "999900000028"}),
    );
    let keyed = |body| {
        Reply::to(
            client
                .request(Method::POST, "students")
                .header("idempotency-key", school.as_str())
                .json(body),
        )
    };
    let pens: Vec<String> = join_all([&asha; 4].map(keyed))
        .await
        .into_iter()
        .map(|reply| text(&reply.expect(201)["pen"]))
        .collect();
    assert!(pens.iter().all(|pen| *pen == pens[0]));
    assert_eq!(
        keyed(&child(school, "Usha Rao")).await.expect(422)["fields"][0]["code"],
        "idempotency_key_reused"
    );
    assert_eq!(
        client.post("students", asha.clone()).await.expect(409)["code"],
        "already_exists"
    );

    let elsewhere = client
        .post("students", with(asha, json!({"school_udise_code": other})))
        .await
        .expect(409);
    assert_eq!(elsewhere["code"], "enrolled_elsewhere");
    assert!(!elsewhere.to_string().contains(&pens[0]));
    let second = enrol(&client, child(other, "Usha Rao")).await;
    assert_eq!(
        client
            .patch(
                &format!("students/{second}"),
                json!({"aadhaar": "999900000028"})
            )
            .await
            .expect(409)["code"],
        "id_taken"
    );
    assert_eq!(
        client
            .items(&format!("students?school={school}"))
            .await
            .len(),
        1
    );
}

async fn a_bad_request_names_every_field_at_fault(site: &Site) {
    let [school] = site.fresh_schools("KA").await;
    let client = site.client("national");
    let bad = json!({"date_of_birth": "2015-02-31", "current_class": 0, "aadhaar": "999900000017", "gender": null, "fathers_name": "X"});
    let reply = client
        .post("students", with(child(school, "Asha"), bad))
        .await;
    assert_eq!(reply.headers["content-type"], "application/problem+json");
    let request_id = reply.headers["x-request-id"].to_str().unwrap().to_owned();
    let problem = reply.expect(422);
    assert_eq!(problem["request_id"], request_id);
    assert_eq!(
        each(problem["fields"].as_array().unwrap(), "field"),
        [
            "date_of_birth",
            "current_class",
            "aadhaar",
            "gender",
            "fathers_name"
        ]
    );
    assert!(site.log().await.contains(&request_id));

    let unknown_school = client
        .post("students", child("29990000001".parse().unwrap(), "Asha"))
        .await
        .expect(422);
    assert_eq!(unknown_school["fields"][0]["code"], "unknown_school");
    for (path, status, code) in [
        (
            "students?school=99251234567".to_owned(),
            400,
            "bad_parameter",
        ),
        (
            format!("students?school={school}&limit=1001"),
            400,
            "bad_parameter",
        ),
        (
            format!("students?school={school}&cursor=zzz"),
            422,
            "invalid",
        ),
        ("students/KA-2026-00000000".to_owned(), 404, "mistyped_pen"),
        ("students/%00".to_owned(), 404, "not_found"),
        ("pupils".to_owned(), 404, "no_such_route"),
    ] {
        assert_eq!(
            client.get(&path).await.expect(status)["code"],
            code,
            "{path}"
        );
    }
    assert_eq!(
        client
            .post("students", json!({"full_name": "x".repeat(70_000)}))
            .await
            .expect(413)["code"],
        "too_large"
    );
}

async fn a_list_filters_sorts_and_pages(site: &Site) {
    let [school] = site.fresh_schools("KA").await;
    let client = site.client(&format!("school:{school}"));
    for (name, class, gender, number) in [
        ("Bina", 10, "F", "9"),
        ("chetan", 9, "M", "10"),
        ("Asha", -1, "F", "11"),
    ] {
        enrol(
            &client,
            with(
                child(school, name),
                json!({"current_class": class, "gender": gender, "admission_number": number}),
            ),
        )
        .await;
    }
    for (query, expected) in [
        ("", &["Asha", "Bina", "chetan"][..]),
        ("sort=-current_class", &["Bina", "chetan", "Asha"]),
        ("sort=admission_number", &["Bina", "chetan", "Asha"]),
        ("sort=-updated_at&gender=F", &["Asha", "Bina"]),
        ("class=-1", &["Asha"]),
        ("section=%27%00", &[]),
    ] {
        assert_eq!(
            each(
                &client.items(&format!("students?limit=1&{query}")).await,
                "full_name"
            ),
            expected,
            "{query}"
        );
    }
}

async fn schools_are_created_listed_and_updated(site: &Site) {
    let schools = site.fresh_schools::<3>("KA").await;
    let district = site.client(&format!("district:{}", schools[0].default_district()));
    assert_eq!(
        each(&district.items("schools?limit=2").await, "udise_code"),
        schools.map(|code| code.to_string())
    );
    assert_eq!(
        district
            .post(
                "schools",
                json!({"udise_code": schools[0], "name": "Again"})
            )
            .await
            .expect(409)["code"],
        "already_exists"
    );

    let (own, path) = (
        site.client(&format!("school:{}", schools[0])),
        format!("schools/{}", schools[0]),
    );
    let renamed = own
        .patch(&path, json!({"name": "New Name", "pincode": "560001"}))
        .await
        .expect(200);
    assert_eq!(
        json!([renamed["name"], renamed["data_version"]]),
        json!(["New Name", 2])
    );
    assert_eq!(own.read(&path).await, renamed);
    own.patch(&path, json!({"name": "Late", "data_version": 1}))
        .await
        .expect(412);
    own.patch(&path, json!({"district_code": "2901"}))
        .await
        .expect(403);
    site.client("national")
        .patch(&path, json!({"district_code": "0925"}))
        .await
        .expect(422);
}
