use panjika_infra::sample;
use serde_json::{Value, json};

use super::{PASSWORD, code, login, open_account, sign_in};
use crate::agreement::on_every_shard;
use crate::fixtures::{born, child, counts, each, enrol, text, with};
use crate::harness::{Process, Profile, Reply, Site, eventually, http};

async fn generations(site: &Site, state: &str) -> Vec<i32> {
    let used = "SELECT DISTINCT get_byte(aadhaar_digest, 1) FROM students WHERE aadhaar_digest IS NOT NULL ORDER BY 1";
    site.database(state)
        .await
        .query(used, &[])
        .await
        .unwrap()
        .iter()
        .map(|row| row.get(0))
        .collect()
}

async fn published(site: &Site) -> Vec<String> {
    let keys = Reply::to(http().get(format!("{}/.well-known/jwks.json", site.url)))
        .await
        .expect(200);
    each(keys["keys"].as_array().unwrap(), "kid")
}

#[tokio::test]
async fn a_rotation_killed_half_way_loses_nothing_and_resumes() {
    let site = Site::start("rotation", Profile::Small);
    let ([ap], [kl, other], [tn]) = (
        site.fresh_schools("AP").await,
        site.fresh_schools("KL").await,
        site.fresh_schools("TN").await,
    );
    let (early, schools) = (site.client("national"), [ap, kl, tn]);
    let upload = early
        .upload(
            "students",
            sample::students_csv(sample::students(0..3600, &schools)),
        )
        .await;
    let numbered = |school, name: &str, number| {
        with(
            child(school, name),
            json!({"aadhaar": sample::aadhaar(number), "mobile": "9876500124"}),
        )
    };
    let (held, moved) = (
        enrol(&early, numbered(kl, "Held Nair", 9001)).await,
        enrol(&early, numbered(ap, "Moved Rao", 9002)).await,
    );
    early
        .post(
            &format!("students/{moved}/transfers"),
            json!({"to_school": tn}),
        )
        .await
        .expect(201);
    open_account(&site, "rotated@example.org", "viewer", "national").await;
    let person = sign_in(&site, "rotated@example.org").await;
    let app = text(
        &person
            .post("auth/totp", json!({"password": PASSWORD}))
            .await
            .expect(200)["url"],
    );
    person
        .post("auth/totp/confirm", json!({"code": code(&app, 0)}))
        .await
        .expect(200);

    let draft = format!("drafts/{}?offset=0", uuid::Uuid::nil());
    Reply::to(early.request(reqwest::Method::PUT, &draft).body("Name"))
        .await
        .expect(200);
    let reads = [
        format!("students/{moved}/history"),
        format!("uploads/{}/rows", text(&upload["id"])),
        format!("students?school={kl}&limit=1000"),
    ];
    let read_all = async || {
        Value::from(
            futures_util::future::join_all(
                reads
                    .iter()
                    .map(async |path| site.client("national").read(path).await),
            )
            .await,
        )
    };
    let before = read_all().await;
    let stored = "SELECT encode(substring(aadhaar_digest FROM 3), 'hex') FROM students WHERE aadhaar_digest IS NOT NULL";
    let old_forms = on_every_shard(&site, stored).await;
    let still_finds_every_child = async || {
        let client = site.client("national");
        // Each row has no more to go by than its Aadhaar number.
        let rows = sample::students(0..3600, &schools)
            .filter(|row| !row[10].is_empty())
            .map(|row| format!("{},{}\n", row[6], row[10]));
        let by_number = client
            .upload(
                "students",
                format!("UDISE Code,Aadhaar\n{}", String::from_iter(rows)),
            )
            .await;
        assert_eq!(counts(&by_number), [0, 0, old_forms.len() as u64 - 2, 0]);
        assert_eq!(
            client
                .post("students", numbered(other, "Second Entry", 9001))
                .await
                .expect(409)["code"],
            "enrolled_elsewhere"
        );
        assert_eq!(read_all().await, before);
        assert_eq!(
            client
                .get(&format!("uploads/{}/result.xlsx", text(&upload["id"])))
                .await
                .status,
            200
        );
    };

    let holder = site.database("KL").await;
    holder
        .batch_execute(&format!(
            "BEGIN; SELECT FROM students WHERE pen = '{held}' FOR UPDATE"
        ))
        .await
        .unwrap();
    let rotation = Process::start(
        site.command().args(["keys", "rotate"]),
        &site.folder.join("rotation.log"),
    );
    eventually(async || {
        if generations(&site, "KL").await == [1, 2] {
            Ok(())
        } else {
            Err("not half way".into())
        }
    })
    .await;
    rotation.stop("KILL");
    drop(holder);
    assert_eq!(
        (
            generations(&site, "AP").await,
            generations(&site, "TN").await
        ),
        (vec![2], vec![1])
    );
    still_finds_every_child().await;
    for (number, school) in (9003..).zip([ap, other, tn]) {
        let file = format!(
            "Name,DOB,Gender,Class,Aadhaar\nMidway Child,{},F,6,{}",
            born(),
            sample::aadhaar(number)
        );
        assert_eq!(
            counts(
                &early
                    .upload(&format!("students?school={school}"), file)
                    .await
            ),
            [1, 0, 0, 0]
        );
    }
    assert!(!site.run(&["keys", "retire"]).status.success());

    assert!(site.run_ok(&["keys", "rotate"]).contains("generation 2."));
    assert_eq!(published(&site).await, ["1", "2"]);
    early.read("auth/me").await;
    site.run_ok(&["keys", "retire"]);
    eventually(async || {
        if published(&site).await == ["2"] {
            Ok(())
        } else {
            Err("not reread".into())
        }
    })
    .await;
    early.get("auth/me").await.expect(401);
    site.tokens
        .verify(site.run_ok(&["token", "--role", "national"]).trim())
        .unwrap();
    site.restart(&[]);
    still_finds_every_child().await;
    site.client("national")
        .post("students", numbered(other, "Second Entry", 9004))
        .await
        .expect(409);
    login(
        &site.url,
        "rotated@example.org",
        json!({"code": code(&app, 1)}),
    )
    .await
    .expect(200);
    assert!(
        on_every_shard(&site, stored)
            .await
            .iter()
            .all(|form| !old_forms.contains(form))
    );
    site.run_ok(&["audit", "verify"]);
}
