//! Answering a held row.

use serde_json::json;

use super::{children, fix, held, listed, named, reread, run, school, send};
use crate::fixtures::{counts, each, text};

#[tokio::test]
async fn an_answer_can_be_changed_either_way_and_then_undone() {
    let client = school().await;
    let upload = held(&client, "").await;
    let row = &listed(&client, &upload, "held").await[0];
    assert_eq!(
        each(row["candidates"].as_array().unwrap(), "full_name"),
        ["Riya Sharma"]
    );
    for (answer, names, expected) in [
        ("same", &["Priya Sharma"][..], [0, 1, 0, 0]),
        ("new", &["Priya Sharma", "Riya Sharma"], [1, 0, 0, 0]),
        ("new", &["Priya Sharma", "Riya Sharma"], [1, 0, 0, 0]),
        ("same", &["Priya Sharma"], [0, 1, 0, 0]),
    ] {
        let fixed = fix(&client, &upload, json!({"row": 2, "answer": answer})).await;
        assert_eq!(
            [&fixed["state"], &fixed["answer"]],
            ["fixed", answer],
            "{fixed}"
        );
        assert_eq!(children(&client).await, named(names));
        let now = reread(&client, &upload).await;
        assert_eq!((counts(&now), &now["held"]), (expected, &json!(0)));
    }
    assert_eq!(counts(&run(&client, &upload, "undo").await), [0, 1, 0, 0]);
    assert_eq!(children(&client).await, named(&["Riya Sharma"]));
}

#[tokio::test]
async fn an_answer_stands_if_its_child_was_edited_since() {
    let client = school().await;
    let upload = held(&client, "").await;
    let pen = fix(&client, &upload, json!({"row": 2, "answer": "new"})).await["pen"].clone();
    let not_a_candidate = json!([{"row": 2, "answer": "same", "pen": pen}]);
    send(&client, &upload, not_a_candidate).await.expect(422);

    client
        .patch(&format!("students/{}", text(&pen)), json!({"section": "C"}))
        .await
        .expect(200);
    let refused = fix(&client, &upload, json!({"row": 2, "answer": "same"})).await;
    assert_eq!(
        [&refused["answer"], &refused["problems"][0]["code"]],
        ["new", "edited_since"]
    );
    assert_eq!(
        children(&client).await,
        named(&["Priya Sharma", "Riya Sharma"])
    );
}

#[tokio::test]
async fn an_answer_on_a_preview_waits_for_confirmation() {
    let client = school().await;
    let upload = held(&client, "dry_run=true").await;
    for answer in ["new", "same"] {
        fix(&client, &upload, json!({"row": 2, "answer": answer})).await;
    }
    assert_eq!(children(&client).await, named(&["Riya Sharma"]));
    assert_eq!(
        counts(&run(&client, &upload, "confirm").await),
        [0, 1, 0, 0]
    );
    assert_eq!(children(&client).await, named(&["Priya Sharma"]));
    fix(&client, &upload, json!({"row": 2, "answer": "new"})).await;
    assert_eq!(
        children(&client).await,
        named(&["Priya Sharma", "Riya Sharma"])
    );
}
