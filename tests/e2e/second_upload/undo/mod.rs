//! Undoing an upload.

mod faults;
mod rosters;
mod schools;

use serde_json::{Value, json};

use crate::fixtures::text;
use crate::harness::{Client, Reply};

async fn ask(client: &Client, upload: &Value, query: &str) -> Reply {
    let path = format!("uploads/{}/undo?{query}", text(&upload["id"]));
    client.post(&path, json!({})).await
}

async fn finish(client: &Client, accepted: Reply) -> Value {
    let job = client.wait(&accepted.expect(202)).await;
    assert_eq!(job["status"], "done", "{job}");
    job
}

async fn undo(client: &Client, upload: &Value) -> Value {
    finish(client, ask(client, upload, "").await).await
}

async fn preview(client: &Client, upload: &Value) -> Value {
    finish(client, ask(client, upload, "dry_run=true").await).await
}

async fn reread(client: &Client, upload: &Value) -> Value {
    client
        .read(&format!("uploads/{}", text(&upload["id"])))
        .await
}

/// Each row's number and outcome, with its changed fields and its problems' codes.
async fn summary(client: &Client, job: &Value) -> Vec<String> {
    let line = |row: &Value| {
        let mut words = vec![row["row"].to_string(), text(&row["outcome"])];
        for (list, name) in [("changes", "field"), ("problems", "code")] {
            let items = row[list].as_array().into_iter().flatten();
            words.extend(items.map(|item| text(&item[name])));
        }
        words.join(" ")
    };
    client.rows(job).await.iter().map(line).collect()
}
