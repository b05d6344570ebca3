use std::sync::{Arc, Mutex};

use aws_lc_rs::hmac;
use axum::http::{HeaderMap, StatusCode, Uri};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use crate::fixtures::born;
use crate::harness::{Profile, Site, eventually};

const SECRET: &str = "a secret of more than 24 bytes";

#[tokio::test]
async fn a_finished_upload_is_announced_signed_with_retries_and_no_redirect() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let receiver = listener.local_addr().unwrap();
    let calls = Arc::new(Mutex::new(Vec::new()));
    let seen = calls.clone();
    let answer = move |uri: Uri, headers: HeaderMap, body: String| async move {
        let mut calls = seen.lock().unwrap();
        calls.push((uri.to_string(), headers, body));
        let status = [StatusCode::TEMPORARY_REDIRECT, StatusCode::BAD_GATEWAY]
            .get(calls.len() - 1)
            .copied();
        (
            status.unwrap_or(StatusCode::OK),
            [("location", "/elsewhere")],
        )
    };
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(answer)).into_future());

    let site = Site::prepare("webhooks", Profile::Small, |_| {
        format!("[webhooks]\nallowed_hosts = ['{receiver}']\nsecret = '{SECRET}'")
    });
    site.restart(&[]);
    let [school] = site.fresh_schools("PB").await;
    let client = site.client(&format!("school:{school}"));
    let file = format!("Name,DOB,Gender,Class\nSimran,{},F,6", born());
    let unlisted = client
        .send_file(
            &format!("students?callback_url={}/health", site.url),
            file.clone(),
        )
        .await
        .expect(422);
    assert_eq!(unlisted["fields"][0]["code"], "callback_not_allowed");

    let upload = client
        .upload(
            &format!("students?callback_url=http://{receiver}/done"),
            file,
        )
        .await;
    let national = site.database("national").await;
    eventually(async || {
        let status: String = national
            .query_one("SELECT status FROM webhooks", &[])
            .await
            .unwrap()
            .get(0);
        if status == "delivered" {
            Ok(())
        } else {
            Err(status)
        }
    })
    .await;
    let calls = calls.lock().unwrap();
    assert_eq!(
        calls.iter().map(|call| call.0.as_str()).collect::<Vec<_>>(),
        ["/done"; 3]
    );
    let (_, headers, body) = &calls[2];
    let [id, time, signature] = ["webhook-id", "webhook-timestamp", "webhook-signature"]
        .map(|name| headers[name].to_str().unwrap());
    let signature = BASE64_STANDARD
        .decode(signature.strip_prefix("v1,").unwrap())
        .unwrap();
    hmac::verify(
        &hmac::Key::new(hmac::HMAC_SHA256, SECRET.as_bytes()),
        format!("{id}.{time}.{body}").as_bytes(),
        &signature,
    )
    .unwrap();
    let data = &serde_json::from_str::<Value>(body).unwrap()["data"];
    assert_eq!(
        json!([data["id"], data["status"], data["created"]]),
        json!([upload["id"], "done", 1])
    );
}
