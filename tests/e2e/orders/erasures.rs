use serde_json::json;

use super::rules::assert_hold;
use super::*;
use crate::fixtures::each;

#[tokio::test]
async fn a_request_for_erasure_follows_its_child() {
    let client = SITE.client("national");
    let ([home, other], [away]) = (
        SITE.fresh_schools("MH").await,
        SITE.fresh_schools("MP").await,
    );
    let [elsewhere] = SITE.fresh_schools("MH").await;
    let mover = enrol(&client, child(home, "Asha")).await;
    let stayer = enrol(&client, child(other, "Bindu")).await;
    let requests = [
        ask_erasure(&SITE, &mover).await,
        ask_erasure(&SITE, &stayer).await,
    ];

    let transfer = format!("students/{mover}/transfers");
    client
        .post(&transfer, json!({"to_school": away}))
        .await
        .expect(201);
    let district = json!({"district_code": elsewhere.default_district()});
    client
        .patch(&format!("schools/{other}"), district)
        .await
        .expect(200);

    let district =
        |school: SchoolCode| SITE.client(&format!("district:{}", school.default_district()));
    for ((request, pen), school) in requests.iter().zip([mover, stayer]).zip([away, elsewhere]) {
        eventually(async || {
            let listed = each(&district(school).items("erasures?").await, "pen");
            (listed == [pen.as_str()])
                .then_some(())
                .ok_or(format!("{listed:?}"))
        })
        .await;
        let approve = format!("{request}/approve");
        district(home).post(&approve, json!({})).await.expect(404);
        let erased = district(school).post(&approve, json!({})).await;
        assert_eq!(erased.expect(200)["status"], "done");
    }
}

#[tokio::test]
async fn an_erased_childs_payment_leaves_the_banks_file_for_good() {
    let client = SITE.client("national");
    let [school] = SITE.fresh_schools("OD").await;
    let erased = enrol(&client, child(school, "Asha")).await;
    let other = enrol(&client, child(school, "Bindu")).await;
    let run = preview_run(&SITE, school).await;
    client
        .post(&format!("{run}/approve"), json!({}))
        .await
        .expect(200);
    let approve = format!("{}/approve", ask_erasure(&SITE, &erased).await);
    client.post(&approve, json!({})).await.expect(200);

    let totals = client
        .post(&format!("{run}/retry"), json!({}))
        .await
        .expect(200)["totals"]
        .take();
    assert_eq!(
        [&totals["pending"], &totals["failed"], &totals["withdrawn"]],
        [1, 1, 1]
    );
    let file = client
        .get(&format!("{run}/payment-file?format=csv"))
        .await
        .body;
    let file = String::from_utf8(file).unwrap();
    assert!(file.contains(&other) && !file.contains(&erased), "{file}");

    // The bank had it already.
    let failed = client.items(&format!("{run}/payments?status=failed")).await;
    let result = format!(
        "Reference,Status\n{},Success",
        text(&failed[0]["reference"])
    );
    assert_eq!(client.upload("payments", result).await["updated"], 1);
    let totals = client.read(&run).await["totals"].take();
    assert_eq!([&totals["paid"], &totals["withdrawn"]], [1, 0]);
    assert_hold(&SITE, &["OD"]).await;
}

#[tokio::test]
async fn an_interrupted_approval_finishes_and_passes_over_a_child_erased_meanwhile() {
    let client = SITE.client("national");
    let [school] = SITE.fresh_schools("PB").await;
    let erased = enrol(&client, child(school, "Asha")).await;
    let other = enrol(&client, child(school, "Bindu")).await;
    let run = preview_run(&SITE, school).await;
    let erase = format!("{}/approve", ask_erasure(&SITE, &erased).await);
    crash_at(
        &SITE,
        "scholarship-claimed",
        &format!("{run}/approve"),
        json!({}),
    )
    .await;
    client.post(&erase, json!({})).await.expect(200);
    becomes(&client, &run, "status", "approved").await;
    let pending = client
        .items(&format!("{run}/payments?status=pending"))
        .await;
    assert_eq!(each(&pending, "pen"), [other]);
    assert_eq!(pending[0]["updated_by"], "tester at national");
    assert_hold(&SITE, &["PB"]).await;
}

#[tokio::test]
async fn erasing_a_schools_only_child_does_not_close_its_year() {
    let client = SITE.client("national");
    let [school] = SITE.fresh_schools("RJ").await;
    let only = enrol(&client, child(school, "Asha")).await;
    let approve = format!("{}/approve", ask_erasure(&SITE, &only).await);
    client.post(&approve, json!({})).await.expect(200);
    let next = client.post("students", child(school, "Bindu")).await;
    assert_eq!(next.expect(201)["academic_year"], json!(Year::current()));
}
