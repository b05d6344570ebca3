use std::path::Path;
use std::process::Command;

use panjika_infra::sample;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};
use serde_json::json;

use super::{PASSWORD, choose_password, code, holder, login, token_in};
use crate::agreement::engine;
use crate::fixtures::{JVMS_IN_USE, born, child, counts, enrol, has_jvm, text, with};
use crate::harness::{JVMS, Profile, Site, scratch};

/// The files under `folder` that hold any of `needles`.
fn holding(folder: &Path, needles: &[&str]) -> String {
    let output = Command::new("grep")
        .env("LC_ALL", "C")
        .arg("-rlaF")
        .args(needles.iter().flat_map(|needle| ["-e", needle]))
        .arg(folder)
        .output();
    String::from_utf8(output.unwrap().stdout).unwrap()
}

/// Every row of every table, as text. Bytes show as hex.
pub(super) async fn rows_of(site: &Site, database: &str) -> Vec<String> {
    let (database, mut rows) = (site.database(database).await, Vec::new());
    for table in database
        .query(
            "SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'",
            &[],
        )
        .await
        .unwrap()
    {
        let all = format!(
            "SELECT stored::text FROM {} AS stored",
            table.get::<_, &str>(0)
        );
        rows.extend(
            database
                .query(&all, &[])
                .await
                .unwrap()
                .iter()
                .map(|row| row.get::<_, String>(0)),
        );
    }
    rows
}

/// The keys and values, with no compression.
fn redis_text(site: &Site) -> String {
    let mut redis = redis::Client::open(site.services.redis_url()).unwrap();
    let keys: Vec<String> = redis::cmd("KEYS").arg("*").query(&mut redis).unwrap();
    let value = |key: &String| {
        let hash = redis::cmd("HGETALL")
            .arg(key)
            .query::<Vec<Vec<u8>>>(&mut redis);
        hash.map(|fields| fields.concat())
            .or_else(|_| redis::cmd("GET").arg(key).query::<Vec<u8>>(&mut redis))
            .unwrap()
    };
    format!(
        "{keys:?}{}",
        String::from_utf8_lossy(&keys.iter().flat_map(value).collect::<Vec<u8>>())
    )
}

fn kafka_text(site: &Site, partition: i32) -> String {
    let reader: BaseConsumer = ClientConfig::new()
        .set("bootstrap.servers", JVMS.kafka_brokers().unwrap())
        .set("group.id", "scan")
        .set("enable.partition.eof", "true")
        .create()
        .unwrap();
    let mut partitions = TopicPartitionList::new();
    partitions
        .add_partition_offset(&site.name, partition, Offset::Beginning)
        .unwrap();
    reader.assign(&partitions).unwrap();
    reader
        .iter()
        .map_while(Result::ok)
        .map(|message| String::from_utf8_lossy(message.payload().unwrap()).into_owned())
        .collect()
}

/// Uses every kind of credential, rightly and wrongly, and returns them.
async fn use_credentials(site: &Site) -> Vec<String> {
    let (admin, email, mistyped) = (
        site.client("national"),
        "scanned@example.org",
        "tamarind kite monsoon ledgre",
    );
    let account = |email: Option<&str>| json!({"email": email, "name": "Scanned", "role": "viewer", "scope": "state:WB"});
    let link = text(
        &admin
            .post("accounts", account(Some(email)))
            .await
            .expect(201)["link"],
    );
    let secret = text(&admin.post("accounts", account(None)).await.expect(201)["client_secret"]);
    choose_password(&site.url, &link, PASSWORD)
        .await
        .expect(204);
    login(&site.url, email, json!({"password": mistyped}))
        .await
        .expect(401);
    login(&site.url, PASSWORD, json!({})).await.expect(401);
    let person = holder(&site.url, login(&site.url, email, json!({})).await);
    let app = person
        .post("auth/totp", json!({"password": PASSWORD}))
        .await
        .expect(200);
    let enrolled = person
        .post(
            "auth/totp/confirm",
            json!({"code": code(&text(&app["url"]), 0)}),
        )
        .await
        .expect(200);
    person
        .get(&format!("students/{secret}?token={}", person.token()))
        .await
        .expect(401);
    admin.post("auth/logout", json!({})).await.expect(204);
    let signatures =
        [admin.token(), person.token()].map(|token| token.rsplit('.').next().unwrap().to_owned());
    let others = [
        token_in(&link),
        secret,
        text(&app["secret"]),
        text(&enrolled["recovery_codes"][0]),
        text(&enrolled["recovery_codes"][0]).replace('-', ""),
    ];
    [
        &signatures[..],
        &others,
        &[PASSWORD.into(), mistyped.into()],
    ]
    .concat()
}

#[tokio::test]
async fn no_aadhaar_mobile_password_or_token_is_stored_or_logged_in_the_clear() {
    let _shared = JVMS_IN_USE.read().await;
    let site = Site::start(
        "secrets",
        if has_jvm() {
            Profile::Full
        } else {
            Profile::Small
        },
    );
    let ([school], born) = (site.fresh_schools("WB").await, born());
    let client = site.client(&format!("school:{school}"));
    let (a, b, mobile, mistyped) = (
        sample::aadhaar(77),
        sample::aadhaar(78),
        "9876500123",
        "999912345670",
    );

    let pen = enrol(
        &client,
        with(
            child(school, "Moumita Canary"),
            json!({"aadhaar": a, "mobile": mobile}),
        ),
    )
    .await;
    client
        .patch(&format!("students/{pen}"), json!({"section": "A"}))
        .await
        .expect(200);
    client
        .post(
            "students",
            with(child(school, "Twin"), json!({"aadhaar": a})),
        )
        .await
        .expect(409);
    client
        .post(
            "students",
            with(child(school, &a), json!({"aadhaar": mistyped})),
        )
        .await
        .expect(422);
    client.get(&format!("students/{a}")).await.expect(404);
    client.search(&a, "").await;
    let file = format!(
        "Name,DOB,Gender,Class,Aadhaar,Mobile,Father's Aadhaar\nBina,{born},F,6,{b},{mobile},{a}\n\
         Chetan,{born},M,6,{mistyped},{mobile},\nDev,{mobile},M,{b},{a},{mobile},\n{a},{born},M,6,,,"
    );
    let upload = client.upload("students", file).await;
    assert_eq!(counts(&upload), [2, 0, 0, 2]);
    let waiting = client
        .wait(
            &client
                .send_file("students", format!("Name,X,Y\nAsha,{a},{mobile}"))
                .await
                .expect(202),
        )
        .await;
    client
        .get(&format!("uploads/{}/result.xlsx", text(&upload["id"])))
        .await;
    client.get("students/export").await;

    let credentials = use_credentials(&site).await;
    let secrets: Vec<&str> = [a.as_str(), &b, mobile, mistyped]
        .into_iter()
        .chain(credentials.iter().map(String::as_str))
        .collect();
    let told = json!([upload, waiting, client.rows(&upload).await]).to_string();
    assert!(
        secrets.iter().all(|secret| !told.contains(secret)),
        "{told}"
    );
    site.settle().await;
    site.database("national")
        .await
        .batch_execute("CHECKPOINT")
        .await
        .unwrap();
    // Stores may compress their files, so each is also read through its own interface.
    client.read("auth/me").await;
    let mut stores = vec![
        (rows_of(&site, "WB").await.concat(), "Moumita Canary"),
        (
            rows_of(&site, "national").await.concat(),
            "scanned@example.org",
        ),
        (redis_text(&site), "panjika:rate:school"),
    ];
    if site.profile == Profile::Full {
        engine("POST", "secrets/_refresh", None).await;
        stores.push((
            engine("GET", "secrets/_search?size=100", None)
                .await
                .to_string(),
            "Moumita Canary",
        ));
        stores.push((
            kafka_text(&site, school.state().index() as i32),
            "Moumita Canary",
        ));
    }
    for (stored, canary) in stores {
        assert!(stored.contains(canary), "the scan cannot see {canary}");
        for secret in &secrets {
            let hex: String = secret.bytes().map(|byte| format!("{byte:02x}")).collect();
            assert!(
                !stored.contains(secret) && !stored.contains(&hex),
                "{secret} is beside {canary}"
            );
        }
    }
    assert!(site.log().await.contains("/auth/me"));
    let mut folders = vec![site.folder.clone()];
    folders.extend((site.profile == Profile::Full).then(|| scratch("jvms")));
    for folder in folders {
        assert_ne!(
            holding(&folder, &["Moumita Canary"]),
            "",
            "the scan cannot see stored text"
        );
        assert_eq!(holding(&folder, &secrets), "");
    }
}
