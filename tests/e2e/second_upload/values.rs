//! A file's own words and codes, and the rows that it marks as gone.

use serde_json::{Value, json};

use super::review::{enrolled, path, rerun, roster, school};
use crate::fixtures::{SMALL, born, counts, each};
use crate::harness::Client;

fn coded(names: [&str; 2], header: &str) -> String {
    let [one, other] = names;
    format!(
        "Name,DOB,Sex,Class,{header}\n{one},{0},F,6,K1\n{other},{0},F,6,K2\n",
        born()
    )
}

async fn send(client: &Client, file: String) -> Value {
    client
        .wait(&client.send_file("students", file).await.expect(202))
        .await
}

async fn categories(client: &Client) -> Vec<String> {
    each(&client.items("students?sort=full_name").await, "category")
}

fn category(value: &str, meaning: &str) -> Value {
    json!({"field": "category", "value": value, "meaning": meaning})
}

#[tokio::test]
async fn values_are_asked_once_corrected_on_the_preview_and_remembered() {
    let (_, client) = school().await;
    let sent = client.send_file("students?dry_run=true", coded(["Asha", "Bina"], "Category"));
    let waiting = client.wait(&sent.await.expect(202)).await;
    let question = &waiting["questions"][0];
    assert_eq!(
        json!([
            waiting["status"],
            question["code"],
            question["values"][1]["value"],
            question["values"][1]["count"]
        ]),
        json!(["needs_mapping", "unknown_values", "K2", 1])
    );
    let faulty = json!({"values": [category("K1", "Backward")]});
    client
        .post(&path(&waiting, "mapping"), faulty)
        .await
        .expect(422);
    for values in [
        json!([category("K1", "ST"), category("K2", "OBC")]),
        json!([category("k1", "SC")]),
    ] {
        rerun(&client, &waiting, "mapping", json!({"values": values})).await;
    }
    assert_eq!(
        counts(&rerun(&client, &waiting, "confirm", json!({})).await),
        [2, 0, 0, 0]
    );

    let next = send(&client, coded(["Charu", "Devi"], "Category")).await;
    assert_eq!(next["values"][0]["source"], "layout");
    assert_eq!(categories(&client).await, ["SC", "OBC", "SC", "OBC"]);
    let other_layout = send(&client, coded(["Esha", "Farah"], "Social Category")).await;
    assert_eq!(other_layout["status"], "needs_mapping");
}

#[tokio::test]
async fn a_state_explains_a_code_for_the_files_that_are_sent_afterwards() {
    let [school] = SMALL.fresh_schools("PY").await;
    let client = SMALL.client(&format!("school:{school}"));
    let state = SMALL.client("state:PY");
    let route = "states/PY/values";
    for value in [category("K1", "SC"), category("K2", "ST")] {
        state
            .patch(route, json!({"set": [value]}))
            .await
            .expect(200);
    }
    state
        .patch(route, json!({"set": [category("sc", "ST")]}))
        .await
        .expect(422);
    assert_eq!(
        client.read(route).await["values"],
        json!([category("K1", "SC"), category("K2", "ST")])
    );
    client.get("states/KL/values").await.expect(403);

    let preview = client
        .upload("students?dry_run=true", coded(["Asha", "Bina"], "Category"))
        .await;
    let change = json!({"remove": [{"field": "category", "value": "k1"}, {"field": "category", "value": "K2"}]});
    assert_eq!(
        state.patch(route, change).await.expect(200)["values"],
        json!([])
    );
    rerun(&client, &preview, "confirm", json!({})).await;
    assert_eq!(categories(&client).await, ["SC", "ST"]);
    let later = send(&client, coded(["Charu", "Devi"], "Category")).await;
    assert_eq!(later["status"], "needs_mapping");
}

#[tokio::test]
async fn an_enrolled_child_whom_the_file_marks_as_gone_is_offered_for_leaving() {
    let (_, client) = school().await;
    let first = roster(0..3, 6);
    client.upload("students", first.clone()).await;
    let names = each(&enrolled(&client).await, "full_name");
    let statuses = ["Status", "Active", "TC Issued", "Active"];
    let marked = first
        .lines()
        .zip(statuses)
        .map(|(line, status)| format!("{line},{status}\n"));
    let upload = client.upload("students", String::from_iter(marked)).await;
    assert_eq!(counts(&upload), [0, 0, 2, 1]);
    let absent = client.items(&path(&upload, "absent?limit=5")).await;
    assert_eq!(each(&absent, "full_name"), names[1..2]);

    let cells = json!({"left_on": panjika_model::today()});
    let fix = json!({"items": [{"sheet": "Sheet1", "row": 3, "cells": cells}]});
    client.post(&path(&upload, "fixes"), fix).await.expect(200);
    let child = client
        .read(&format!("students/{}", each(&absent, "pen")[0]))
        .await;
    assert_eq!(
        json!([child["status"], child["leaving_reason"]]),
        json!(["left", "transferred"])
    );
}
