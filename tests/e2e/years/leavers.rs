//! A leaver stays in their year, and is followed up.

use panjika_model::{Year, today};
use serde_json::json;

use super::{counted, counted_years, enrol_last_year, last_january, last_year, promote};
use crate::analytics::current;
use crate::fixtures::{SMALL, each};
use crate::harness::Site;

#[tokio::test]
async fn released_children_are_last_years_dropouts_in_either_order_and_after_a_school_closes() {
    let site: &Site = &SMALL;
    let [before, after, closing] = site.fresh_schools("CG").await;
    let client = site.client("state:CG");
    let year = last_year();
    for school in [before, after, closing] {
        let leaver = enrol_last_year(&client, school, "Asha", 3).await;
        enrol_last_year(&client, school, "Bina", 3).await;
        if school == after {
            promote(&client, school, year).await;
        }
        let path = if school == closing {
            format!("schools/{school}/close")
        } else {
            format!("students/{leaver}/transfers")
        };
        assert!(client.post(&path, json!({})).await.status < 300);
        promote(&client, school, year).await;
        assert_eq!(counted(&client, school, year).await, 2);
        assert_eq!(
            client.read(&format!("students/{leaver}")).await["left_on"],
            json!(today())
        );
    }
    let district = before.default_district();
    let primary = &current(&client, &format!("district/{district}/dropout-rate")).await["items"][0];
    assert_eq!(
        json!([
            primary["previous_enrolment"],
            primary["dropout_rate"],
            primary["tracked_dropouts"]
        ]),
        json!([6, 66.67, 4])
    );
    let mut reasons = each(
        &client
            .items(&format!("analytics/district/{district}/dropouts?"))
            .await,
        "leaving_reason",
    );
    reasons.sort();
    assert_eq!(
        reasons,
        [
            "school_closed",
            "school_closed",
            "transferred",
            "transferred"
        ]
    );
}

#[tokio::test]
async fn a_leaving_is_recorded_corrected_and_taken_back() {
    let site: &Site = &SMALL;
    let [school] = site.fresh_schools("CG").await;
    let client = site.client(&format!("school:{school}"));
    let year = last_year();
    let pen = enrol_last_year(&client, school, "Asha", 5).await;
    let path = format!("students/{pen}");
    promote(&client, school, year).await;
    client
        .patch(&path, json!({"roll_number": "7"}))
        .await
        .expect(200);
    let place = async |body| {
        let student = client.patch(&path, body).await.expect(200);
        json!([
            student["status"],
            student["academic_year"],
            student["current_class"],
            student["roll_number"]
        ])
    };
    for refused in [
        json!({"left_on": today().succ_opt()}),
        json!({"left_on": "2001-01-01"}),
        json!({"leaving_reason": "died"}),
    ] {
        assert_eq!(
            client.patch(&path, refused).await.expect(422)["fields"][0]["field"],
            "left_on"
        );
    }

    assert_eq!(
        place(json!({"left_on": last_january(), "leaving_reason": "migrated"})).await,
        json!(["left", year, 5, null])
    );
    assert_eq!(counted(&client, school, year).await, 1);
    let mut as_old_client = client.read(&path).await;
    let version = as_old_client["data_version"].clone();
    as_old_client
        .as_object_mut()
        .unwrap()
        .retain(|name, _| !["left_on", "leaving_reason"].contains(&name.as_str()));
    assert_eq!(
        client.put(&path, as_old_client).await.expect(200)["data_version"],
        version
    );

    assert_eq!(
        place(json!({"left_on": today()})).await,
        json!(["left", year.next(), 6, "7"])
    );
    assert_eq!(counted(&client, school, Year::current()).await, 0);
    assert_eq!(
        each(
            &client
                .items(&format!("students?year={}&status=left", year.next()))
                .await,
            "leaving_reason"
        ),
        ["migrated"]
    );
    assert_eq!(
        place(json!({"left_on": null})).await,
        json!(["active", year.next(), 6, "7"])
    );

    client
        .post(&format!("{path}/transfers"), json!({}))
        .await
        .expect(201);
    assert_eq!(
        place(json!({"left_on": ""})).await,
        json!(["active", year.next(), 6, "7"])
    );
    assert_eq!(
        each(&client.items("transfers?").await, "status"),
        ["cancelled"]
    );
    assert_eq!(
        counted_years(&client, &pen).await,
        json!([[year, school, 5], [year.next(), school, 6]])
    );
}

#[tokio::test]
async fn a_new_code_keeps_every_year_and_a_certified_one_too() {
    let site: &Site = &SMALL;
    let [school, other] = site.fresh_schools("CG").await;
    let client = site.client("state:CG");
    let year = last_year();
    let moved = enrol_last_year(&client, school, "Asha", 5).await;
    enrol_last_year(&client, school, "Bina", 5).await;
    client
        .post(
            &format!("students/{moved}/transfers"),
            json!({"to_school": other}),
        )
        .await
        .expect(201);
    promote(&client, school, year).await;
    client
        .post(
            &format!("certifications?year={year}&area=school:{school}"),
            json!({}),
        )
        .await
        .expect(200);
    let new = format!("{}9999998", &school.as_str()[..4]).parse().unwrap();
    client
        .post(
            &format!("schools/{school}/recode"),
            json!({"udise_code": new}),
        )
        .await
        .expect(200);

    assert_eq!(
        counted(&site.client(&format!("school:{new}")), new, year).await,
        2
    );
    let enrolments = client.items(&format!("students/{moved}/enrolments?")).await;
    assert_eq!(
        each(&enrolments, "school_udise_code"),
        [school, new, other].map(|code| code.to_string())
    );
    assert_eq!(
        each(&enrolments, "end_reason"),
        ["null", "transferred", "null"]
    );
}
