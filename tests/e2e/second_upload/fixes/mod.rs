//! Fixing refused rows, and answering held ones.

mod answers;
mod rows;
mod workbook;

use serde_json::{Value, json};

use crate::fixtures::{SMALL, born, each, text};
use crate::harness::{Client, Reply};

const HEADER: &str = "Name,DOB,Gender,Class,Father";
const NO_DATE: &str = "31/02/2014";

async fn school() -> Client {
    let [school] = SMALL.fresh_schools("MP").await;
    SMALL.client(&format!("school:{school}"))
}

/// Another birth date that suits class 6, and is no slip for the usual one.
fn born_later() -> String {
    born().replace("04-23", "11-09")
}

fn path(upload: &Value, rest: &str) -> String {
    format!("uploads/{}{rest}", text(&upload["id"]))
}

async fn reread(client: &Client, upload: &Value) -> Value {
    client.read(&path(upload, "")).await
}

async fn listed(client: &Client, upload: &Value, state: &str) -> Vec<Value> {
    let list = path(upload, &format!("/fixes?limit=7&state={state}"));
    client.items(&list).await
}

/// The request's body, for rows of the first sheet.
fn body(upload: &Value, mut items: Value) -> Value {
    for item in items.as_array_mut().unwrap() {
        item["sheet"] = upload["sheets"][0]["name"].clone();
    }
    json!({"items": items})
}

async fn send(client: &Client, upload: &Value, items: Value) -> Reply {
    client
        .post(&path(upload, "/fixes"), body(upload, items))
        .await
}

async fn fix(client: &Client, upload: &Value, item: Value) -> Value {
    send(client, upload, json!([item])).await.expect(200)["items"][0].clone()
}

/// Runs `confirm` or `undo`.
async fn run(client: &Client, upload: &Value, action: &str) -> Value {
    let job = client
        .post(&path(upload, &format!("/{action}")), json!({}))
        .await;
    let job = client.wait(&job.expect(202)).await;
    assert_eq!(job["status"], "done", "{job}");
    job
}

/// Each enrolled child's name and birth date.
async fn children(client: &Client) -> Vec<String> {
    let students = client.items("students?").await;
    let names = each(&students, "full_name").into_iter();
    let children = names.zip(each(&students, "date_of_birth"));
    children
        .map(|(name, born)| format!("{name} {born}"))
        .collect()
}

/// Registers Riya, and uploads a row that may be hers or her twin's.
async fn held(client: &Client, query: &str) -> Value {
    let roster = |name| format!("{HEADER}\n{name},{},F,6,Mohan Sharma", born());
    client.upload("students", roster("Riya Sharma")).await;
    let upload = client
        .upload(&format!("students?{query}"), roster("Priya Sharma"))
        .await;
    assert_eq!(
        (&upload["held"], &upload["to_fix"]),
        (&json!(1), &json!(1)),
        "{upload}"
    );
    upload
}

fn named(names: &[&str]) -> Vec<String> {
    names
        .iter()
        .map(|name| format!("{name} {}", born()))
        .collect()
}
