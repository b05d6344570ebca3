use std::time::Duration;

use panjika_infra::sample;
use serde_json::json;

use super::rules::{assert_hold, lines};
use super::*;
use crate::fixtures::counts;

/// A code of the state that no school has, and that differs for each `number`.
fn unused(state: &str, number: usize) -> SchoolCode {
    sample::school(state.parse().unwrap(), 500 + number)
}

async fn recode(client: &Client, from: SchoolCode, to: SchoolCode) -> crate::harness::Reply {
    let path = format!("schools/{from}/recode");
    client.post(&path, json!({"udise_code": to})).await
}

fn roster(school: SchoolCode) -> String {
    sample::students_csv(sample::students(0..8, &[school]))
}

#[tokio::test]
async fn a_refused_recode_leaves_no_second_school() {
    let client = SITE.client("national");
    let [school] = SITE.fresh_schools("GJ").await;
    enrol(&client, child(school, "Asha")).await;
    let certify = format!(
        "certifications?area=school:{school}&year={}",
        Year::current()
    );
    client.post(&certify, json!({})).await.expect(200);
    for new in [unused("GJ", 0), unused("DH", 0)] {
        let refusal = recode(&client, school, new).await.expect(409);
        assert_eq!(refusal["code"], "year_certified");
        client.get(&format!("schools/{new}")).await.expect(404);
    }
    assert_hold(&SITE, &["GJ", "DH"]).await;
}

#[tokio::test]
async fn a_recode_that_is_cut_short_finishes_and_doubles_nobody() {
    let (states, client) = (["HP", "HR"], SITE.client("national"));
    let [first] = SITE.fresh_schools("HP").await;
    client.upload("students", roster(first)).await;
    let teacher = format!("teachers/{}", add_teacher(&client, first).await);
    let staff = json!({"name": "Office", "email": "office@example.org", "role": "data_entry", "scope": format!("school:{first}")});
    client.post("accounts", staff).await.expect(201);
    let mut school = first;
    let steps = [
        "recode-intended",
        "recode-reserved",
        "recode-left",
        "move-arrived",
        "recode-opened",
    ];
    for (number, step) in steps.into_iter().enumerate() {
        let new = unused(states[(number + 1) % 2], number);
        let path = format!("schools/{school}/recode");
        crash_at(&SITE, step, &path, json!({"udise_code": new})).await;
        if number > 0 {
            let early = client.upload("students", roster(new)).await;
            assert_eq!(early["created"], 0, "{step}");
        }
        expire_lease(&SITE, school).await;
        assert_hold(&SITE, &states).await;
        assert_eq!(
            counts(&client.upload("students", roster(new)).await),
            [0, 0, 8, 0]
        );
        assert_eq!(
            client.read(&teacher).await["school_udise_code"],
            new.as_str()
        );
        school = new;
    }
    for milliseconds in [2, 10, 25, 40] {
        let new = unused("HR", 10 + milliseconds as usize);
        let (path, body) = (
            format!("schools/{school}/recode"),
            json!({"udise_code": new}),
        );
        hang_up(&client, &path, &body, Duration::from_millis(milliseconds)).await;
        let halves = format!(
            "SELECT udise_code FROM schools WHERE udise_code IN ('{school}', '{new}') AND NOT closed"
        );
        assert_eq!(lines(&SITE, &["HR"], &halves).await.len(), 1);
        recode(&client, school, new).await.expect(200);
        school = new;
    }
    let accounts = SITE
        .client(&format!("school:{school}"))
        .items("accounts?")
        .await;
    assert_eq!(accounts.len(), 1);
    // The first code still stands for the school, however many it has had since.
    let late = client.post("students", child(first, "Late")).await;
    assert_eq!(late.expect(201)["school_udise_code"], school.as_str());
    assert_eq!(
        counts(&client.upload("students", roster(first)).await),
        [0, 0, 8, 0]
    );
}

#[tokio::test]
async fn whoever_is_on_the_way_fares_as_the_school_did() {
    let site = Site::start("on-the-way", Profile::Small);
    // Nothing finishes a move until the schools have changed.
    site.restart(&["api", "relay", "aggregator"]);
    let (states, client) = (["UP", "KL", "TN"], site.client("national"));
    let [home] = site.fresh_schools("UP").await;
    let ends = [
        Some(unused("KL", 0)),
        Some(unused("TN", 0)),
        Some(unused("UP", 0)),
        None,
    ];
    let mut travellers = Vec::new();
    for (end, name) in ends.into_iter().zip(["Asha", "Bindu", "Chitra", "Durga"]) {
        let [school] = site.fresh_schools("KL").await;
        let [staffed] = site.fresh_schools("UP").await;
        let student = format!("students/{}", enrol(&client, child(home, name)).await);
        let teacher = format!("teachers/{}", add_teacher(&client, staffed).await);
        let to = json!({"to_school": school});
        crash_at(
            &site,
            "move-intended",
            &format!("{student}/transfers"),
            to.clone(),
        )
        .await;
        crash_at(
            &site,
            "teacher-intended",
            &format!("{teacher}/transfers"),
            to,
        )
        .await;
        match end {
            Some(new) => recode(&client, school, new).await,
            None => {
                client
                    .post(&format!("schools/{school}/close"), json!({}))
                    .await
            }
        }
        .expect(200);
        travellers.push((student, teacher, end.unwrap_or(school), end.is_some()));
    }
    site.restart(&[]);
    for (student, teacher, school, is_open) in travellers {
        becomes(&client, &student, "school_udise_code", school).await;
        becomes(&client, &teacher, "school_udise_code", school).await;
        let status = if is_open { "active" } else { "released" };
        assert_eq!(client.read(&student).await["status"], status);
    }
    assert_hold(&site, &states).await;
    crate::agreement::assert_exact(&site).await;
    assert_eq!(crate::reconcile::reconcile(&site, &[]).0, 0);
}
