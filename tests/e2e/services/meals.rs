use std::sync::{Arc, Mutex};

use aws_lc_rs::hmac;
use axum::http::{HeaderMap, StatusCode};
use base64::prelude::{BASE64_STANDARD, Engine};
use panjika_model::Month;
use serde_json::{Value, json};

use super::{SITE, assert_agreed, days_ago, figures, outcomes, pupils};
use crate::fixtures::each;
use crate::harness::eventually;

const SECRET: &str = "a secret of more than 24 bytes";

#[tokio::test]
async fn meals_are_checked_against_attendance_and_pushed_until_taken() {
    let [school] = SITE.fresh_schools("OD").await;
    let (client, day) = (SITE.client(&format!("school:{school}")), days_ago(1));
    let [absent, ..] = pupils(school, ["Mina Das", "Rupa Das", "Sita Das"]).await;
    let meal =
        |served: u32| json!({"school_udise_code": school, "date": day, "meals_served": served});
    assert_eq!(
        client.post("meals", meal(3)).await.expect(201)["check"],
        "no_attendance"
    );
    client
        .put(
            &format!("schools/{school}/attendance?date={day}"),
            json!({"default": "present", "marks": {absent: "absent"}}),
        )
        .await
        .expect(200);
    let file =
        format!("Date,No. of Meals Served,Menu\n{day},3,=Rice and dal\n2199-01-01,3,\n{day},many,");
    assert_eq!(
        outcomes(&client, "meals", file).await,
        [
            "updated over_attendance",
            "rejected bad_date",
            "rejected bad_value"
        ]
    );
    assert_eq!(
        each(
            &client
                .items(&format!("attendance/flags?month={}", Month::of(day)))
                .await,
            "pattern"
        ),
        ["meals_over_attendance"]
    );
    let export = String::from_utf8(
        SITE.client("state:OD")
            .get(&format!("meals/export?date={day}"))
            .await
            .body,
    )
    .unwrap();
    assert_eq!(
        export.lines().nth(1).unwrap(),
        format!(
            "{day},{school},{},3,2,over_attendance,'=Rice and dal",
            school.default_district()
        )
    );

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (receiver, calls) = (
        listener.local_addr().unwrap().to_string(),
        Arc::new(Mutex::new(Vec::new())),
    );
    let seen = calls.clone();
    let answer = move |headers: HeaderMap, body: String| async move {
        let mut calls = seen.lock().unwrap();
        calls.push((headers, body));
        if calls.len() == 1 {
            StatusCode::BAD_GATEWAY
        } else {
            StatusCode::OK
        }
    };
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(answer)).into_future());
    // A process looks for what is due as it starts.
    let pushed = async |count: usize, taken: i64| {
        SITE.settle().await;
        let url = format!("http://{receiver}/meals");
        let settings = [
            ("PANJIKA_WEBHOOKS_ALLOWED_HOSTS", &*receiver),
            ("PANJIKA_WEBHOOKS_SECRET", SECRET),
            ("PANJIKA_WEBHOOKS_MEALS_URL", &url),
        ];
        let (_process, national) = (
            SITE.add_process_with(&["jobs"], &settings),
            SITE.database("national").await,
        );
        eventually(async || {
            let revision: i64 = national
                .query_one("SELECT coalesce(max(revision), 0) FROM meal_exports", &[])
                .await
                .unwrap()
                .get(0);
            let calls = calls.lock().unwrap();
            calls
                .last()
                .filter(|_| calls.len() == count && revision == taken)
                .cloned()
                .ok_or(format!("{revision} {calls:?}"))
        })
        .await
    };
    let (refused, _) = pushed(1, 0).await;
    let (headers, body) = pushed(2, 2).await;
    let header = |name: &str| headers[name].to_str().unwrap();
    assert_eq!(refused["webhook-id"], header("webhook-id"));
    let signed = format!(
        "{}.{}.{body}",
        header("webhook-id"),
        header("webhook-timestamp")
    );
    let signature = BASE64_STANDARD
        .decode(&header("webhook-signature")[3..])
        .unwrap();
    hmac::verify(
        &hmac::Key::new(hmac::HMAC_SHA256, SECRET.as_bytes()),
        signed.as_bytes(),
        &signature,
    )
    .unwrap();

    assert_eq!(
        client.post("meals", meal(2)).await.expect(200)["check"],
        "ok"
    );
    let data = serde_json::from_str::<Value>(&pushed(3, 3).await.1).unwrap()["data"].take();
    assert_eq!(
        json!([
            data["state"],
            data["date"],
            data["last"],
            data["schools"][0]["meals_served"]
        ]),
        json!(["OD", day, true, 2])
    );
    let figures = figures("meals", format!("state:OD&month={}", Month::of(day))).await;
    assert_eq!(
        json!([figures["counts"], figures["ratios"]]),
        json!([{"meals_served": 2, "present": 2, "school_days": 1}, {"served_percent": 100.0}])
    );
    assert_agreed("OD");
}
