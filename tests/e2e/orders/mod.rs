//! Work that is cut short finishes by itself, and features are right in any order.

mod erasures;
mod merges;
mod recodes;
mod repairs;
pub(crate) mod rules;

use std::sync::LazyLock;
use std::time::Duration;

use panjika_model::{SchoolCode, Year};
use reqwest::Method;
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::fixtures::{child, enrol, text, with};
use crate::harness::{Client, Profile, Site, eventually};

/// Each test has states of its own.
static SITE: LazyLock<Site> = LazyLock::new(|| Site::start("orders", Profile::Small));

/// Sends a request, and closes the socket after `time` without reading the reply.
pub(crate) async fn hang_up(client: &Client, path: &str, body: &Value, time: Duration) {
    let request = client.request(Method::POST, path).build().unwrap();
    let (url, body) = (request.url(), body.to_string());
    let Ok(mut socket) = TcpStream::connect(url.authority()).await else {
        return;
    };
    let request = format!(
        "POST {} HTTP/1.1\r\nHost: {}\r\nAuthorization: Bearer {}\r\nContent-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
        url.path(),
        url.authority(),
        client.token(),
        body.len()
    );
    let _ = socket.write_all(request.as_bytes()).await;
    tokio::time::sleep(time).await;
}

/// Sends a request to a process that dies at a named step of it.
pub(crate) async fn crash_at(site: &Site, step: &str, path: &str, body: Value) {
    let (_process, url) = site.add_process_with(&["api"], &[("PANJIKA_CRASH_AT", step)]);
    let request = site.client("national").at(&url).request(Method::POST, path);
    assert!(request.json(&body).send().await.is_err(), "{step}");
}

/// Spares a test the wait for a dead process's lease on `subject`.
async fn expire_lease(site: &Site, subject: impl ToString) {
    let expire = "UPDATE intents SET lease_until = now() WHERE $1 = ANY(subjects)";
    let national = site.database("national").await;
    let expired = national.execute(expire, &[&subject.to_string()]).await;
    assert_eq!(expired.unwrap(), 1);
}

/// Queues two records for review, as the nightly job would, and gives the pair's path.
async fn queue_pair(site: &Site, one: &str, other: &str) -> String {
    let queue = "INSERT INTO duplicates (first_pen, second_pen, evidence, seen_at)
                 VALUES (least($1, $2), greatest($1, $2), '{}', 'infinity') RETURNING id";
    let national = site.database("national").await;
    let row = national.query_one(queue, &[&one, &other]).await.unwrap();
    format!("duplicates/{}", row.get::<_, i64>(0))
}

/// Two records of one child, each with last year closed: the one to keep, the other, and their pair.
async fn doubled(site: &Site, states: [&str; 2]) -> [String; 3] {
    let client = site.client("national");
    let last_year = Year::starting(Year::current().start() - 1);
    let mut pens = Vec::new();
    for state in states {
        let [school] = site.fresh_schools(state).await;
        let student = with(child(school, "Asha"), json!({"academic_year": last_year}));
        pens.push(enrol(&client, student).await);
        crate::years::promote(&client, school, last_year).await;
    }
    let pair = queue_pair(site, &pens[0], &pens[1]).await;
    [pens.remove(0), pens.remove(0), pair]
}

/// The status that the child's shard has, wherever that is.
async fn status_of(site: &Site, states: &[&str], pen: &str) -> String {
    let read = format!("SELECT status FROM students WHERE pen = '{pen}'");
    rules::lines(site, states, &read).await.join(" and ")
}

/// The path of a request to erase the child.
async fn ask_erasure(site: &Site, pen: &str) -> String {
    let asker = site.client_as(
        panjika_model::Role::DataEntry,
        &format!("state:{}", &pen[..2]),
    );
    let path = format!("students/{pen}/erasure");
    let asked = asker.post(&path, json!({"reason": "Asked."})).await;
    format!("erasures/{}", asked.expect(201)["id"])
}

/// The path of a scholarship run that would pay all the school's children, in a scheme of its own.
async fn preview_run(site: &Site, school: SchoolCode) -> String {
    let scheme = format!("S{school}");
    let rules = json!({"code": scheme, "name": "For all", "amount": "100"});
    let national = site.client("national");
    national
        .post("scholarships/schemes", rules)
        .await
        .expect(200);
    let run = json!({"scheme": scheme, "period": Year::current()});
    let clerk = site.client(&format!("school:{school}"));
    let run = clerk.post("scholarships/runs", run).await.expect(201);
    format!("scholarships/runs/{}", text(&run["id"]))
}

pub(crate) async fn add_teacher(client: &Client, school: SchoolCode) -> String {
    let teacher = json!({"full_name": "Meera Nair", "date_of_birth": "1980-05-06", "gender": "F", "school_udise_code": school});
    text(&client.post("teachers", teacher).await.expect(201)["teacher_id"])
}

/// Waits until a field of a reply has a value.
pub(crate) async fn becomes(client: &Client, path: &str, field: &str, wanted: impl ToString) {
    eventually(async || {
        let reply = client.get(path).await;
        let body: Value = serde_json::from_slice(&reply.body).unwrap();
        (body[field] == wanted.to_string())
            .then_some(())
            .ok_or(body.to_string())
    })
    .await
}
