use std::path::Path;
use std::process::Command;

use panjika_infra::sample;
use serde_json::json;

use crate::fixtures::{JVMS_IN_USE, born, child, counts, enrol, has_jvm, text, with};
use crate::harness::{Profile, Site, scratch};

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

#[tokio::test]
async fn no_aadhaar_or_mobile_number_is_stored_or_logged_in_the_clear() {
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

    let secrets = [a.as_str(), &b, mobile, mistyped];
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
