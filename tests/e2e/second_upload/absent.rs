//! The children who are absent from a file.

use panjika_model::{Year, today};
use serde_json::{Value, json};

use super::review::{NAMES, enrolled, path, rerun, roster, school};
use crate::fixtures::{each, enrol, public_data, text, with};
use crate::harness::{Client, Profile, Site};

async fn absent(client: &Client, upload: &Value) -> Vec<Value> {
    client.items(&path(upload, "absent?limit=2")).await
}

fn sorted_names(students: &[Value]) -> Vec<String> {
    let mut names = each(students, "full_name");
    names.sort();
    names
}

#[tokio::test]
async fn the_absent_are_kept_or_marked_as_left_when_the_preview_is_confirmed() {
    let (_, client) = school().await;
    client.upload("students", roster(0..7, 6)).await;
    client.upload("students", roster([7], 7)).await;
    // Farida's row is refused, and Tenzin's class is not in the file.
    let file = roster(0..3, 6) + "Farida Khan,,31/02/2014,F,6,104\n";
    let preview = client.upload("students?dry_run=true", file).await;
    assert_eq!(preview["to_fix"], 1);
    let missing = absent(&client, &preview).await;
    assert_eq!(
        sorted_names(&missing),
        ["Gurpreet Kaur", "Joseph Mathew", "Lakshmi Iyer"]
    );

    let route = path(&preview, "absent");
    let decide = async |query: &str, body: Value| {
        let reply = client.post(&format!("{route}{query}"), body).await;
        each(reply.expect(200)["items"].as_array().unwrap(), "outcome")
    };
    let leave = |whom: Value| {
        let how = json!({"action": "leave", "left_on": today(), "leaving_reason": "migrated"});
        with(how, whom)
    };
    let kept = json!({"pens": [missing[0]["pen"]]});
    let keep = with(kept.clone(), json!({"action": "keep"}));
    assert_eq!(decide("", keep).await, ["unchanged"]);
    assert_eq!(
        decide("", leave(json!({"all": true}))).await,
        ["updated"; 2]
    );
    let present = json!({"pens": [enrolled(&client).await[0]["pen"]]});
    assert_eq!(decide("", leave(present)).await, ["rejected"]);
    let undated = json!({"all": true, "action": "leave"});
    client.post(&route, undated).await.expect(422);
    assert_eq!(
        each(&absent(&client, &preview).await, "decision"),
        ["keep", "leave", "leave"]
    );
    assert_eq!(enrolled(&client).await.len(), 8);

    let done = rerun(&client, &preview, "confirm", json!({})).await;
    assert_eq!(each(&absent(&client, &done).await, "decision"), ["keep"]);
    assert_eq!(
        decide("?dry_run=true", leave(kept.clone())).await,
        ["updated"]
    );
    assert_eq!(enrolled(&client).await.len(), 6);
    assert_eq!(decide("", leave(kept.clone())).await, ["updated"]);
    assert_eq!(decide("", leave(kept)).await, ["unchanged"]);
    let left = client.items("students?status=left").await;
    assert_eq!(each(&left, "leaving_reason"), ["migrated"; 3]);

    let (_, stranger) = school().await;
    stranger.get(&route).await.expect(404);
    client.get(&format!("{route}?class=6")).await.expect(400);
}

#[tokio::test]
async fn a_districts_leavers_are_absent_from_its_next_years_file() {
    let [Some(first), Some(second)] =
        ["2025-26", "2026-27"].map(|year| public_data(&format!("district/{year}.csv")))
    else {
        return;
    };
    let site = Site::start("leavers", Profile::Small);
    let client = site.client("state:TN");
    client.upload("students?register_schools=true", first).await;
    let preview = client
        .upload("students?register_schools=true&dry_run=true", second)
        .await;
    let review = client.read(&path(&preview, "review")).await;
    assert_eq!(
        json!([review["absent"], review["years"], review["warnings"]]),
        json!([68, ["2026-27"], []])
    );
    let leavers = async |upload: &Value| client.items(&path(upload, "absent?limit=50")).await;
    let foretold = each(&leavers(&preview).await, "pen");
    assert_eq!(foretold.len(), 68);
    let done = rerun(&client, &preview, "confirm", json!({})).await;
    assert_eq!(each(&leavers(&done).await, "pen"), foretold);
}

#[tokio::test]
async fn the_absent_are_the_same_whether_or_not_progression_ran_first() {
    let this_year = Year::current();
    for progresses in [false, true] {
        let (school, client) = school().await;
        let first = format!("students?year={}", this_year.previous());
        client.upload(&first, roster(0..5, 5)).await;
        if progresses {
            let close = json!({"default": "promoted"});
            let route = format!("schools/{school}/progression?year={}", this_year.previous());
            client.post(&route, close).await.expect(200);
        }
        let second = format!("students?year={this_year}");
        let upload = client.upload(&second, roster(0..4, 6)).await;
        assert_eq!(sorted_names(&absent(&client, &upload).await), [NAMES[4]]);
    }
}

#[tokio::test]
async fn a_later_edit_spares_a_leaver_and_an_undo_brings_the_others_back() {
    let (_, client) = school().await;
    client.upload("students", roster(0..6, 6)).await;
    let preview = client
        .upload("students?dry_run=true", roster(0..4, 6))
        .await;
    let review = async || client.read(&path(&preview, "review")).await;
    let confirm = |review: Value| format!("confirm?revision={}", text(&review["revision"]));
    let stale = path(&preview, &confirm(review().await));
    let route = path(&preview, "absent");
    let leave =
        json!({"all": true, "action": "leave", "left_on": today(), "leaving_reason": "other"});
    let decided = client.post(&route, leave.clone()).await.expect(200);
    let edited = &decided["items"][0]["pen"];
    let record = format!("students/{}", text(edited));
    client
        .patch(&record, json!({"section": "C"}))
        .await
        .expect(200);

    assert_eq!(
        client.post(&stale, json!({})).await.expect(409)["code"],
        "upload_changed"
    );
    assert_eq!(review().await["absent_leaving"], 2);
    let done = rerun(&client, &preview, &confirm(review().await), json!({})).await;
    client.post(&stale, json!({})).await.expect(202);
    assert_eq!(review().await["absent_leaving"], 1);
    let warnings = each(done["problems"].as_array().unwrap(), "reason");
    assert!(
        warnings.contains(&"leavings_not_carried_out".into()),
        "{done}"
    );
    let remaining = absent(&client, &done).await;
    assert_eq!(each(&remaining, "pen"), [text(edited)]);
    assert_eq!(each(&remaining, "decision"), ["null"]);
    client.post(&route, leave.clone()).await.expect(200);
    assert_eq!(enrolled(&client).await.len(), 4);
    assert_eq!(review().await["absent_leaving"], 2);

    rerun(&client, &done, "undo", json!({})).await;
    assert_eq!(enrolled(&client).await.len(), 6);
    client.post(&route, leave).await.expect(409);
}

#[tokio::test]
async fn children_who_reach_the_class_later_are_not_absent_from_an_earlier_file() {
    let (school, client) = school().await;
    let last_year = Year::current().previous();
    let first = format!("students?year={last_year}");
    client.upload(&first, roster(0..3, 6)).await;
    client.upload(&first, roster(3..6, 5)).await;
    let upload = client.upload("students", roster(0..2, 6)).await;
    enrol(&client, crate::fixtures::child(school, "Zoya Sheikh")).await;
    assert_eq!(sorted_names(&absent(&client, &upload).await), [NAMES[2]]);

    let close = format!("schools/{school}/progression?year={last_year}");
    let promote = json!({"default": "promoted"});
    client.post(&close, promote).await.expect(200);
    assert_eq!(absent(&client, &upload).await, Vec::<Value>::new());
}
