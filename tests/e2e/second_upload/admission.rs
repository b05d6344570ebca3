//! Admitting one child uses the judgement of an upload.

use serde_json::json;

use crate::fixtures::{SMALL, child, enrol, with};

#[tokio::test]
async fn a_doubt_is_asked_of_a_client_that_can_answer_and_named_to_one_that_cannot() {
    let [school] = SMALL.fresh_schools("MP").await;
    let client = SMALL.client(&format!("school:{school}"));
    let named = |name| with(child(school, name), json!({"father_name": "Mohan Lal"}));
    let asha = json!([enrol(&client, named("Asha Rani")).await]);
    for (name, query, code) in [
        ("Asha Rani Verma", "", "already_exists"),
        ("Asha Rani Verma", "?new_child=false", "doubtful_match"),
        ("Usha Rani", "?new_child=false", "doubtful_match"),
    ] {
        let refused = client
            .post(&format!("students{query}"), named(name))
            .await
            .expect(409);
        assert_eq!(
            [&refused["code"], &refused["candidates"]],
            [&json!(code), &asha],
            "{name}{query}"
        );
    }
    client
        .post("students?new_child=true", named("Asha Rani"))
        .await
        .expect(409);

    let twin = client
        .post("students", named("Usha Rani"))
        .await
        .expect(201);
    assert_eq!(twin["possible_duplicates"], asha);
    client
        .put(
            &format!("students/{}", twin["pen"].as_str().unwrap()),
            twin.clone(),
        )
        .await
        .expect(200);
    let cousin = client
        .post("students?new_child=true", named("Asha Rani Verma"))
        .await
        .expect(201);
    assert_eq!(cousin.get("possible_duplicates"), None);
}
