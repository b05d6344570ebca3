use chrono::{DateTime, Utc};
use serde_json::{Value, json};

use crate::fixtures::{child, enrol, text, with};
use crate::harness::{Client, Site, eventually};

crate::on_both_profiles!(
    figures_follow_creates_updates_archives_and_a_change_of_district,
    areas_are_ranked_and_exported
);

/// The figures, once they say that they include everything written until now.
pub(crate) async fn current(client: &Client, path: &str) -> Value {
    let now = Utc::now();
    eventually(async || {
        let figures = client.read(&format!("analytics/{path}")).await;
        if text(&figures["as_of"]).parse::<DateTime<Utc>>().unwrap() >= now {
            Ok(figures)
        } else {
            Err(figures.to_string())
        }
    })
    .await
}

async fn figures_follow_creates_updates_archives_and_a_change_of_district(site: &Site) {
    let ([school], [far]) = (
        site.fresh_schools("JH").await,
        site.fresh_schools("JH").await,
    );
    let client = site.client("state:JH");
    let district = |school: panjika_model::SchoolCode| {
        format!("district/{}/enrollment", school.default_district())
    };
    let helped = json!({"category": "ST", "cwsn": true, "midday_meal": true, "scholarship_amount": "100.25", "aadhaar": "999900000071"});
    enrol(&client, with(child(school, "Asha"), helped)).await;
    let moved_up = enrol(
        &client,
        with(
            child(school, "Birsa"),
            json!({"gender": "M", "scholarship_amount": "0.80"}),
        ),
    )
    .await;
    let left = enrol(&client, child(school, "Chanda")).await;
    assert_eq!(current(&client, &district(school)).await["total"], 3);

    client
        .patch(&format!("students/{moved_up}"), json!({"current_class": 9}))
        .await
        .expect(200);
    client
        .delete(&format!("students/{left}/archive"))
        .await
        .expect(200);
    let expected = json!({
        "total": 2, "cwsn": 1, "with_aadhaar": 1, "aadhaar_percent": 50.0,
        "by_gender": {"F": 1, "M": 1, "O": 0},
        "by_category": {"GEN": 0, "OBC": 0, "SC": 0, "ST": 1, "unknown": 1},
        "by_level": {"pre_primary": 0, "primary": 0, "upper_primary": 1, "secondary": 1, "higher_secondary": 0},
        "benefits": {"midday_meal": 1, "free_textbooks": 0, "uniform_received": 0, "scholarship": 2, "scholarship_amount": "101.05"},
    });
    for path in [district(school), format!("school/{school}/summary")] {
        let figures = current(&client, &path).await;
        assert_eq!(with(figures.clone(), expected.clone()), figures);
        assert_eq!(
            json!([
                figures["by_class"]["6"],
                figures["by_class_and_gender"]["9"]["M"]
            ]),
            json!([1, 1])
        );
    }

    client
        .patch(
            &format!("schools/{school}"),
            json!({"district_code": far.default_district()}),
        )
        .await
        .expect(200);
    assert_eq!(current(&client, &district(school)).await["total"], 0);
    assert_eq!(current(&client, &district(far)).await["total"], 2);
    site.client(&format!("district:{}", school.default_district()))
        .get(&format!("students/{moved_up}"))
        .await
        .expect(404);
    site.client(&format!("district:{}", far.default_district()))
        .read(&format!("students/{moved_up}"))
        .await;
}

async fn areas_are_ranked_and_exported(site: &Site) {
    let ([small], [large]) = (
        site.fresh_schools("MN").await,
        site.fresh_schools("MN").await,
    );
    let client = site.client("state:MN");
    client
        .upload(
            "districts",
            format!(
                "District Code,District Name\n{},=Hills",
                large.default_district()
            ),
        )
        .await;
    for (school, name, gender) in [
        (small, "Asha", "F"),
        (large, "Bina", "F"),
        (large, "Tomba", "M"),
    ] {
        enrol(
            &client,
            with(child(school, name), json!({"gender": gender})),
        )
        .await;
    }
    let order = async |by: &str| {
        let ranking = current(&client, &format!("state/MN/districts?by={by}")).await;
        let place = |school: panjika_model::SchoolCode| {
            ranking["items"]
                .as_array()
                .unwrap()
                .iter()
                .position(|item| item["code"] == json!(school.default_district()))
        };
        place(large).unwrap() < place(small).unwrap()
    };
    assert!(order("total").await && !order("girls_percent").await);

    let csv = String::from_utf8(
        client
            .get("analytics/state/MN/districts?format=csv")
            .await
            .body,
    )
    .unwrap();
    assert!(
        csv.contains("=Hills,2,50,") && !csv.contains(",=Hills"),
        "{csv}"
    );
    let csv = client
        .get(&format!(
            "analytics/district/{}/enrollment?format=csv",
            large.default_district()
        ))
        .await
        .body;
    assert!(
        String::from_utf8(csv)
            .unwrap()
            .contains("by_class_and_gender,class 6 M,1")
    );
    assert!(
        client
            .get("analytics/state/MN/enrollment?format=xlsx")
            .await
            .body
            .starts_with(b"PK")
    );

    let states = site
        .client("national")
        .read("analytics/national/states")
        .await;
    let totals: Vec<i64> = states["items"]
        .as_array()
        .unwrap()
        .iter()
        .map(|state| -state["total"].as_i64().unwrap())
        .collect();
    assert!(totals.len() == 36 && totals.is_sorted());
}
