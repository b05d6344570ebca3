//! DigiLocker cannot be reached from a test, so a mock stands in. It refuses what the specification would.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use aws_lc_rs::digest::{SHA256, digest};
use axum::extract::{Form, Path, Query, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::{Value, json};

use super::{SITE, pupils};
use crate::fixtures::{born, each, public_data, text};
use crate::harness::{Client, Process, Reply, eventually};

const AUTHORIZE: (&str, [&str; 6]) = (
    "/oauth2/1/authorize",
    [
        "client_id",
        "response_type",
        "redirect_uri",
        "state",
        "Code_challenge",
        "Code_challenge_method",
    ],
);
const TOKEN: (&str, [&str; 6]) = (
    "/oauth2/1/token",
    [
        "grant_type",
        "code",
        "code_verifier",
        "redirect_uri",
        "client_id",
        "client_secret",
    ],
);
const ISSUED: (&str, [&str; 11]) = (
    "/oauth2/2/files/issued",
    [
        "name",
        "type",
        "size",
        "date",
        "parent",
        "uri",
        "doctype",
        "description",
        "issuerid",
        "issuer",
        "mime",
    ],
);
const XML: &str = "/oauth2/1/xml/{uri}";
const REVOKE: &str = "/oauth2/1/revoke";

#[derive(Default)]
struct Locker {
    /// By code: the challenge and the redirect address.
    granted: HashMap<String, (String, String)>,
    tokens: Vec<String>,
    fault: &'static str,
    /// The addresses whose XML was asked for.
    asked: Vec<String>,
}

type Shared = State<Arc<Mutex<Locker>>>;
type Fields = HashMap<String, String>;

fn refuse(status: u16, error: &str) -> Response {
    (
        StatusCode::from_u16(status).unwrap(),
        Json(json!({"error": error, "error_description": error})),
    )
        .into_response()
}

async fn authorize(State(locker): Shared, Query(asked): Query<Fields>) -> Response {
    let [client, kind, back, state, challenge, method] =
        AUTHORIZE.1.map(|name| asked[name].clone());
    assert_eq!([client, kind, method], ["panjika", "code", "S256"]);
    let code = uuid::Uuid::new_v4().to_string();
    locker
        .lock()
        .unwrap()
        .granted
        .insert(code.clone(), (challenge, back.clone()));
    Redirect::to(&format!("{back}?code={code}&state={state}")).into_response()
}

async fn token(State(locker): Shared, Form(form): Form<Fields>) -> Response {
    let ([kind, code, verifier, back, client, secret], mut locker) = (
        TOKEN.1.map(|name| form[name].clone()),
        locker.lock().unwrap(),
    );
    let proof = (
        BASE64_URL_SAFE_NO_PAD.encode(digest(&SHA256, verifier.as_bytes())),
        back,
    );
    if [client, secret] != ["panjika", "hush"] || locker.fault == "client" {
        return refuse(401, "invalid_client");
    } else if kind != "authorization_code"
        || verifier.len() < 43
        || locker.granted.remove(&code) != Some(proof)
    {
        return refuse(400, "invalid_grant");
    }
    locker.tokens.push(format!("Bearer token-{code}"));
    Json(json!({"access_token": format!("token-{code}"), "expires_in": 3600, "token_type": "Bearer"})).into_response()
}

/// The fault to play, or `None` for a request without a live token.
fn admit(locker: &Mutex<Locker>, headers: &HeaderMap) -> Option<&'static str> {
    let locker = locker.lock().unwrap();
    locker
        .tokens
        .iter()
        .any(|token| headers["authorization"] == token)
        .then_some(locker.fault)
}

async fn issued(State(locker): Shared, headers: HeaderMap) -> Response {
    let item = |name: &str, doctype: &str, uri: &str, mime: Value| {
        let texts = [
            name,
            "file",
            "",
            "2015-05-01",
            "",
            uri,
            doctype,
            name,
            "in.test",
            "Test Council",
        ];
        let values = texts.map(Value::from).into_iter().chain([mime]);
        Value::from_iter(ISSUED.1.into_iter().zip(values))
    };
    let both = || json!(["application/pdf", "application/xml"]);
    let items = [
        item(
            "Aadhaar 9999 0000 0016",
            "ADHAR",
            "in.test-ADHAR-999900000016",
            both(),
        ),
        item(
            "Birth Certificate",
            "BTCER",
            "in.test-BTCER-1/2015",
            "application/XML".into(),
        ),
        item("Scan", "BTCER", "scan", "application/pdf".into()),
    ];
    let mut mixed = vec![item("Scan", "BTCER", "scan", json!(["application/pdf"]))];
    let uris = [
        "unpublished",
        "endless",
        "gone",
        "odd",
        "good",
        "good",
        "seventh",
    ];
    mixed.extend(uris.map(|uri| item(uri, "BTCER", uri, both())));
    match admit(&locker, &headers) {
        None | Some("revoked") => refuse(401, "invalid_token"),
        Some("down") => refuse(500, "unexpected_error"),
        Some("garbage") => "<html>".into_response(),
        Some("endless") => " ".repeat(2 << 20).into_response(),
        Some("elsewhere") => Redirect::to("/public/followed").into_response(),
        Some("silent") => std::future::pending().await,
        Some("mixed") => Json(json!({"items": mixed})).into_response(),
        Some(_) => Json(json!({"items": items, "resource": "R"})).into_response(),
    }
}

async fn xml(State(locker): Shared, Path(uri): Path<String>, headers: HeaderMap) -> Response {
    let person = format!(
        r#"<Person name="Nila Kumari" dob="{}" gender="F" swd="Arun Kumar" swdIndicator="D"/>"#,
        Vec::from_iter(born().rsplit('-')).join("-")
    );
    locker.lock().unwrap().asked.push(uri.clone());
    match (admit(&locker, &headers), uri.as_str()) {
        (None, _) => refuse(401, "invalid_token"),
        (_, "unpublished") => refuse(503, "repository_service_unpublished"),
        (_, "endless") => " ".repeat(2 << 20).into_response(),
        (_, "odd") => "<Certificate/>".into_response(),
        (_, "in.test-BTCER-1/2015" | "good") => format!(r#"<?xml version="1.0"?><Certificate type="BTCER"><IssuedTo>{person}</IssuedTo></Certificate>"#).into_response(),
        _ => refuse(404, "invalid_uri"),
    }
}

async fn revoke(State(locker): Shared, headers: HeaderMap, Json(body): Json<Value>) {
    assert_eq!(
        headers["authorization"],
        format!("Basic {}", BASE64_STANDARD.encode("panjika:hush"))
    );
    locker
        .lock()
        .unwrap()
        .tokens
        .retain(|token| *token != format!("Bearer {}", text(&body["token"])));
}

const ROUTE: &str = "integrations/digilocker/fetch-documents";

/// Plays the guardian, and returns what they are sent back with.
async fn consent(client: &Client, pen: &str) -> Value {
    let asked = client.post(ROUTE, json!({"pen": pen})).await.expect(200);
    let browser = reqwest::Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .build()
        .unwrap();
    let back: reqwest::Url = Reply::to(browser.get(text(&asked["authorization_url"])))
        .await
        .headers["location"]
        .to_str()
        .unwrap()
        .parse()
        .unwrap();
    assert_eq!(back.path(), "/digilocker");
    back.query_pairs().collect()
}

#[test]
fn the_mock_uses_the_specifications_paths_and_names() {
    let Some(spec) = public_data("specs/digilocker_partner_swagger.yaml") else {
        return;
    };
    let spec = String::from_utf8(spec).unwrap().replace('\'', "");
    // The lines under a key of the second level.
    let under = |key: &str| {
        let lines = spec
            .lines()
            .skip_while(|line| *line != format!("  {key}:"))
            .skip(1);
        Vec::from_iter(
            lines
                .take_while(|line| line.is_empty() || line.starts_with("   "))
                .map(str::trim),
        )
    };
    let has =
        |key: &str, line: String| assert!(under(key).contains(&line.as_str()), "{key} {line}");
    AUTHORIZE
        .1
        .iter()
        .for_each(|name| has(AUTHORIZE.0, format!("name: {name}")));
    TOKEN
        .1
        .iter()
        .for_each(|name| has("AccessToken", format!("{name}:")));
    ISSUED
        .1
        .iter()
        .for_each(|name| has(ISSUED.0, format!("{name}:")));
    for (path, line) in [
        (TOKEN.0, "post:"),
        (ISSUED.0, "get:"),
        (XML, "404:"),
        (XML, "503:"),
        (REVOKE, "- token"),
    ] {
        has(path, line.into());
    }
}

/// Starts the mock, and a process that waits `seconds` for it. Also returns that process's URL.
async fn start(seconds: &str) -> (Arc<Mutex<Locker>>, Process, String) {
    let locker = Arc::<Mutex<Locker>>::default();
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/public", listener.local_addr().unwrap());
    let mock = Router::new()
        .route(AUTHORIZE.0, get(authorize))
        .route(TOKEN.0, post(token))
        .route(ISSUED.0, get(issued))
        .route(XML, get(xml))
        .route(REVOKE, post(revoke))
        .route("/followed", get(async || Json(json!({"items": []}))));
    let mock = Router::new()
        .nest("/public", mock)
        .with_state(locker.clone());
    tokio::spawn(axum::serve(listener, mock).into_future());
    let settings = [
        ("PANJIKA_DIGILOCKER_URL", url.as_str()),
        ("PANJIKA_DIGILOCKER_CLIENT_ID", "panjika"),
        ("PANJIKA_DIGILOCKER_CLIENT_SECRET", "hush"),
        ("PANJIKA_DIGILOCKER_TIMEOUT_SECONDS", seconds),
    ];
    let (process, address) = SITE.add_process_with(&["api"], &settings);
    (locker, process, address)
}

/// A client of the process at `address`, and what a guardian who consented brings back to it.
async fn consented(address: &str) -> (Client, Value) {
    let [school] = SITE.fresh_schools("ML").await;
    let [pen] = pupils(school, ["Neela Kumari"]).await;
    let client = SITE.client("national").at(address);
    let back = consent(&client, &pen).await;
    (client, back)
}

#[tokio::test]
async fn a_document_that_is_not_read_is_named_and_loses_no_other() {
    let (locker, _process, address) = start("60").await;
    locker.lock().unwrap().fault = "mixed";
    let (client, back) = consented(&address).await;
    let fetched = client.post(ROUTE, back).await.expect(200);
    let documents = fetched["documents"].as_array().unwrap();
    assert_eq!(
        Value::from_iter(
            documents
                .iter()
                .map(|document| document["not_read"].clone())
        ),
        json!([
            "no_xml",
            "failed",
            "failed",
            "failed",
            "unreadable",
            null,
            null,
            "too_many"
        ])
    );
    assert_eq!(fetched["birth_certificates"].as_array().unwrap().len(), 2);
    let mut locker = locker.lock().unwrap();
    locker.asked.sort();
    assert_eq!(
        locker.asked,
        ["endless", "gone", "good", "good", "odd", "unpublished"]
    );
    assert_eq!(locker.tokens, [""; 0]);
}

#[tokio::test]
async fn the_token_is_revoked_when_the_client_hangs_up() {
    // Longer than the test waits, so that no timeout does the revoking.
    let (locker, _process, address) = start("3600").await;
    locker.lock().unwrap().fault = "silent";
    let (client, back) = consented(&address).await;
    let live_tokens = async |count: usize| {
        eventually(async || {
            let live = locker.lock().unwrap().tokens.len();
            (live == count)
                .then_some(())
                .ok_or(format!("{live} tokens are live"))
        })
        .await;
    };
    tokio::select! {
        reply = client.post(ROUTE, back) => panic!("answered {}", reply.status),
        () = live_tokens(1) => {}
    }
    live_tokens(0).await;
}

#[tokio::test]
async fn consent_brings_documents_and_every_failure_is_told() {
    let [school] = SITE.fresh_schools("ML").await;
    let [pen] = pupils(school, ["Neela Kumari"]).await;
    let off = SITE.client(&format!("school:{school}"));
    assert_eq!(
        off.post(ROUTE, json!({"pen": pen})).await.expect(409)["code"],
        "not_configured"
    );
    let (locker, _process, address) = start("3").await;
    let client = off.at(&address);

    let back = consent(&client, &pen).await;
    SITE.client("national")
        .at(&address)
        .post(ROUTE, back.clone())
        .await
        .expect(422);
    let fetched = client.post(ROUTE, back.clone()).await.expect(200);
    assert_eq!(
        each(fetched["documents"].as_array().unwrap(), "name"),
        ["Aadhaar XXXX XXXX 0016", "Birth Certificate", "Scan"]
    );
    let details = json!({"full_name": "Nila Kumari", "date_of_birth": born(), "gender": "F", "father_name": "Arun Kumar", "mother_name": null});
    assert_eq!(
        fetched["birth_certificates"],
        json!([{"details": details, "differs": ["father_name"]}])
    );
    assert_eq!(
        client.read(&format!("students/{pen}")).await["data_version"],
        1
    );
    assert_eq!(
        client.post(ROUTE, back.clone()).await.expect(422)["fields"][0]["code"],
        "bad_consent"
    );
    let stolen = json!({"state": back["state"], "code": consent(&client, &pen).await["code"]});
    client.post(ROUTE, stolen).await.expect(422);

    for fault in [
        "client",
        "revoked",
        "down",
        "garbage",
        "endless",
        "elsewhere",
        "silent",
    ] {
        locker.lock().unwrap().fault = fault;
        let refusal = client
            .post(ROUTE, consent(&client, &pen).await)
            .await
            .expect(if fault == "silent" { 504 } else { 502 });
        assert_eq!(refusal["code"], "digilocker_failed");
    }
    assert_eq!(locker.lock().unwrap().tokens, [""; 0]);
}
