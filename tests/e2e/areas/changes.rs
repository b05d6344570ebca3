//! Moving, splitting, merging and renaming, from a date.

use chrono::Days;
use panjika_model::{Year, today};
use serde_json::json;

use super::{District, named, ranking, totals};
use crate::fixtures::{SMALL, counts, text};
use crate::harness::{Profile, Site, eventually};
use crate::orders::crash_at;

#[tokio::test]
async fn a_school_changes_block_and_no_student_or_past_year_does() {
    let district = District::new(&SMALL).await;
    let District {
        admin,
        athoor,
        natham,
        code,
        ..
    } = &district;
    let pens = district.enrol_two_years().await;
    let child = &format!("students/{}", pens[0]);
    let before = admin.read(child).await;
    let school = &format!("schools/{}", district.schools[0]);
    let last_year = Year::current().previous();
    let [old, new] = [athoor, natham].map(|block| SMALL.client(&format!("block:{block}")));

    let tomorrow = json!({"block_code": natham, "moved_on": today() + Days::new(1)});
    admin.patch(school, tomorrow).await.expect(422);
    old.patch(school, json!({"block_code": natham}))
        .await
        .expect(403);
    admin
        .patch(school, json!({"block_code": natham}))
        .await
        .expect(200);
    assert_eq!(new.read(child).await, before);
    old.get(child).await.expect(404);
    assert_eq!(totals(&old, &format!("block/{athoor}")).await, [3, 2, 2]);
    assert_eq!(totals(&new, &format!("block/{natham}")).await, [1, 2, 2]);
    let by_block = &format!("district/{code}/blocks?year={last_year}");
    assert_eq!(ranking(admin, by_block).await, "Athoor 3, Natham 1");

    // Its certified year stays where it was counted, under a new code too.
    let certify = format!(
        "certifications?area=school:{}&year={last_year}",
        district.schools[0]
    );
    admin.post(&certify, json!({})).await.expect(200);
    let earlier = json!({"moved_on": last_year.first_day()});
    assert_eq!(
        admin.patch(school, earlier.clone()).await.expect(409)["code"],
        "year_certified"
    );
    let recode = json!({"udise_code": format!("{code}9999991")});
    let recoded = admin
        .post(&format!("{school}/recode"), recode)
        .await
        .expect(200);
    assert_eq!(recoded["block_code"], *natham);
    assert_eq!(ranking(admin, by_block).await, "Athoor 3, Natham 1");
    assert_eq!(totals(&new, &format!("block/{natham}")).await, [1, 2, 2]);

    // A date that was too late is put right by giving the earlier one.
    let other = &format!("schools/{}", district.schools[2]);
    admin
        .patch(other, json!({"block": "Natham"}))
        .await
        .expect(200);
    admin.patch(other, earlier).await.expect(200);
    assert_eq!(ranking(admin, by_block).await, "Athoor 2, Natham 2");
}

#[tokio::test]
async fn a_block_is_split_and_renamed_from_a_date_and_a_mistake_leaves_no_trace() {
    let district = District::new(&SMALL).await;
    let District {
        admin,
        athoor,
        sempatti,
        code,
        schools,
        ..
    } = &district;
    district.enrol_two_years().await;
    let last_year = Year::current().previous();
    let then = &format!("district/{code}/blocks?year={last_year}");
    let now = &format!("district/{code}/blocks");
    let route = &format!("blocks/{athoor}/split");
    admin
        .post(route, json!({"name": "Hills", "schools": [schools[0]]}))
        .await
        .expect(422);
    admin
        .post(route, json!({"name": "Hills", "schools": [schools[3]]}))
        .await
        .expect(422);
    assert_eq!(district.blocks().await, ["Athoor", "Natham"]);

    let too_early = last_year.first_day();
    let mut split = json!({"name": "Hills", "clusters": [sempatti], "date": too_early});
    let hills = admin.post(route, split.clone()).await.expect(200);
    assert_eq!(admin.post(route, split.clone()).await.expect(200), hills);
    assert_eq!(ranking(admin, then).await, "Athoor 1, Hills 2, Natham 1");
    let hills = text(&hills["code"]);
    for _ in 0..2 {
        let back = json!({"into": athoor, "date": too_early});
        admin
            .post(&format!("blocks/{hills}/merge"), back)
            .await
            .expect(200);
    }
    assert_eq!(district.blocks().await, ["Athoor", "Natham"]);
    assert_eq!(ranking(admin, then).await, "Athoor 3, Natham 1");

    split["date"] = json!(Year::current().first_day());
    assert_eq!(admin.post(route, split).await.expect(200)["code"], hills);
    assert_eq!(ranking(admin, then).await, "Athoor 3, Natham 1");
    assert_eq!(ranking(admin, now).await, "Athoor 1, Hills 2, Natham 1");
    assert_eq!(totals(admin, &format!("cluster/{sempatti}")).await, [2; 3]);
    assert_eq!(
        ranking(admin, &format!("block/{athoor}/clusters?year={last_year}")).await,
        "Sempatti 2, none 1"
    );

    let rename = &format!("blocks/{athoor}/rename");
    admin
        .post(rename, json!({"name": "natham"}))
        .await
        .expect(409);
    admin
        .post(rename, json!({"name": "Wrong"}))
        .await
        .expect(200);
    let renamed = admin
        .post(rename, json!({"name": "Gandhigram"}))
        .await
        .expect(200);
    assert_eq!(
        renamed["former_names"],
        json!([{"name": "Athoor", "until": today()}])
    );
    assert_eq!(district.school(2).await["block"], "Gandhigram");
    assert_eq!(ranking(admin, then).await, "Athoor 3, Natham 1");
    let old_list = format!("UDISE Code,Block\n{},Athoor", schools[2]);
    assert_eq!(
        counts(&admin.upload("schools", named(&old_list)).await),
        [0, 0, 1, 0]
    );
}

#[tokio::test]
async fn a_district_is_split_from_a_date_and_can_be_put_together_again() {
    let site = Site::start("district-split", Profile::Small);
    let district = District::new(&site).await;
    let District {
        athoor,
        natham,
        code,
        schools,
        ..
    } = &district;
    let pens = district.enrol_two_years().await;
    let state = site.client("state:CG");
    let last_year = Year::current().previous();
    let date = Year::current().first_day();
    let both = async || {
        site.settle().await;
        [
            totals(&state, &format!("district/{code}")).await,
            totals(&state, "district/2299").await,
        ]
    };
    let route = &format!("districts/{code}/split");
    let split =
        json!({"district_code": "2299", "name": "Hill District", "blocks": [athoor], "date": date});
    district.admin.post(route, split.clone()).await.expect(403);
    let mut wrong = split.clone();
    wrong["blocks"] = json!([athoor, "229998"]);
    state.post(route, wrong).await.expect(422);
    assert_eq!(both().await, [[4; 3], [0; 3]]);

    for _ in 0..2 {
        state.post(route, split.clone()).await.expect(200);
        assert_eq!(both().await, [[4, 1, 1], [0, 3, 3]]);
    }
    // An earlier date takes last year along. It is put right by going back with that date.
    let early =
        |to: &str| json!({"district_code": to, "blocks": [athoor], "date": last_year.first_day()});
    state.post(route, early("2299")).await.expect(200);
    assert_eq!(both().await, [[1; 3], [3; 3]]);
    state
        .post("districts/2299/split", early(code))
        .await
        .expect(200);
    state.post(route, split).await.expect(200);
    assert_eq!(both().await, [[4, 1, 1], [0, 3, 3]]);

    let child = &format!("students/{}", pens[0]);
    district.admin.get(child).await.expect(404);
    district
        .admin
        .get(&format!("blocks/{athoor}"))
        .await
        .expect(404);
    let block = site.client(&format!("block:{athoor}"));
    assert_eq!(block.read(child).await["district_code"], "2299");
    assert_eq!(totals(&block, &format!("block/{athoor}")).await, [3; 3]);
    assert_eq!(
        ranking(&state, &format!("district/{code}/blocks?year={last_year}")).await,
        "Athoor 3, Natham 1"
    );

    // A new code does not take the school's earlier years to its new district.
    let recode = json!({"udise_code": "22990000001"});
    state
        .post(&format!("schools/{}/recode", schools[0]), recode)
        .await
        .expect(200);
    assert_eq!(both().await, [[4, 1, 1], [0, 3, 3]]);

    let back = json!({"district_code": code, "blocks": [athoor], "date": date});
    state.post("districts/2299/split", back).await.expect(200);
    assert_eq!(both().await, [[4; 3], [0; 3]]);
    assert_eq!(
        site.database("CG")
            .await
            .execute("SELECT FROM former_areas", &[])
            .await
            .unwrap(),
        0
    );

    state
        .post("districts/2299/rename", json!({"name": "Valley District"}))
        .await
        .expect(200);
    assert!(
        ranking(&state, &format!("state/CG/districts?year={last_year}"))
            .await
            .contains("Hill District 0")
    );
    assert!(
        ranking(&state, "state/CG/districts")
            .await
            .contains("Valley District 0")
    );

    // One school that goes to another district keeps its block's name, and not its block.
    let list = format!("UDISE Code,District\n{},Hill District", schools[3]);
    assert_eq!(
        counts(&state.upload("schools", named(&list)).await),
        [0, 1, 0, 0]
    );
    let moved = state.read(&format!("schools/{}", schools[3])).await;
    assert_eq!(
        [&moved["district_code"], &moved["block"], &moved["cluster"]],
        ["2299", "Natham", "Sirugudi"]
    );
    assert_ne!(moved["block_code"], *natham);
    assert_eq!(both().await, [[3; 3], [1; 3]]);

    // The process dies after the first of two blocks, and the job runner moves the second.
    let split =
        json!({"district_code": "2298", "name": "Third District", "blocks": [athoor, natham]});
    crash_at(&site, "district-part-moved", route, split).await;
    eventually(
        async || match state.items("blocks?district=2298").await.len() {
            2 => Ok(()),
            moved => Err(format!("{moved} blocks have moved")),
        },
    )
    .await;
    assert_eq!(both().await, [[3, 0, 0], [1; 3]]);
    site.run_ok(&["reconcile", "--state", "CG"]);
}
