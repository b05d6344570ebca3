//! A transfer lands in the year of its date, however it is made.

use panjika_model::{SchoolCode, Year, today};
use serde_json::{Value, json};

use super::{counted, counted_years, enrol_last_year, last_january, last_year, promote};
use crate::agreement::assert_rollups_equal_shards;
use crate::fixtures::{SMALL, born, child, counts, each, enrol, text, with};
use crate::harness::{Profile, Site};

/// `terms` are given by the school that acts first.
async fn transfer(site: &Site, pen: &str, [old, new]: [SchoolCode; 2], asked: bool, terms: Value) {
    let [from, to] = [old, new].map(|code| site.client(&format!("school:{code}")));
    let path = format!("students/{pen}/transfers");
    let request = json!({"to_school": new, "date_of_birth": born()});
    let done = if asked {
        let request = to.post(&path, with(request, terms)).await.expect(201);
        from.post(
            &format!("transfers/{}/approve", text(&request["id"])),
            // The first release read no body here, so a client may send anything.
            json!({"note": "fees paid"}),
        )
        .await
        .expect(200)
    } else {
        from.post(&path, with(json!({"to_school": new}), terms))
            .await
            .expect(201);
        to.post(&path, request).await.expect(201)
    };
    assert_eq!(done["status"], "completed");
}

#[tokio::test]
async fn every_order_of_closing_and_of_asking_gives_the_same_years() {
    let site = Site::start("dated-transfers", Profile::Small);
    let client = site.client("national");
    let year = last_year();
    for (state, closed_first) in ["UP", "KL"]
        .into_iter()
        .flat_map(|state| [&[][..], &[0], &[1], &[0, 1]].map(|closed| (state, closed)))
    {
        let schools = [
            site.fresh_schools::<1>("UP").await[0],
            site.fresh_schools::<1>(state).await[0],
        ];
        let [old, new] = schools;
        enrol_last_year(&client, new, "Stays", 5).await;
        let mut children = Vec::new();
        for (terms, last_school, class) in [
            (json!({}), old, 6),
            (json!({"current_class": 5}), old, 5),
            (json!({"date": last_january()}), new, 6),
        ] {
            for asked in [false, true] {
                let name = ["Asha", "Bina", "Chanda", "Durga", "Ela", "Farida"][children.len()];
                let pen = enrol_last_year(&client, old, name, 5).await;
                children.push((
                    pen,
                    asked,
                    terms.clone(),
                    json!([[year, last_school, 5], [year.next(), new, class]]),
                ));
            }
        }
        for &side in closed_first {
            promote(&client, schools[side], year).await;
        }
        for (pen, asked, terms, _) in &children {
            transfer(&site, pen, schools, *asked, terms.clone()).await;
        }
        for school in schools {
            promote(&client, school, year).await;
        }
        for (pen, asked, terms, expected) in &children {
            assert_eq!(
                counted_years(&client, pen).await,
                *expected,
                "{state} {closed_first:?} {asked} {terms}"
            );
        }
        for (school, year, expected) in [
            (old, year, 4),
            (new, year, 3),
            (old, year.next(), 0),
            (new, year.next(), 7),
        ] {
            assert_eq!(
                counted(&client, school, year).await,
                expected,
                "{state} {closed_first:?}"
            );
        }
    }
    site.settle().await;
    assert_rollups_equal_shards(&site).await;
}

#[tokio::test]
async fn a_school_that_has_closed_and_certified_this_year_admits_and_releases_for_the_next() {
    let site: &Site = &SMALL;
    let [closed, open] = site.fresh_schools("CG").await;
    let client = site.client("state:CG");
    let year = Year::current();
    let leaves = enrol(&client, child(closed, "Asha")).await;
    enrol(&client, child(closed, "Bina")).await;
    let joins = enrol(&client, child(open, "Chanda")).await;
    enrol(&client, child(open, "Durga")).await;
    promote(&client, closed, year).await;
    client
        .post(
            &format!("certifications?year={year}&area=school:{closed}"),
            json!({}),
        )
        .await
        .expect(200);

    assert_eq!(
        client.read(&format!("schools/{closed}")).await["open_year"],
        json!(year.next())
    );
    let new = client
        .post("students", child(closed, "Ela"))
        .await
        .expect(201);
    assert_eq!(new["academic_year"], json!(year.next()));
    transfer(site, &leaves, [closed, open], false, json!({})).await;
    transfer(site, &joins, [open, closed], true, json!({})).await;
    promote(&client, open, year).await;
    for (pen, old, new) in [(leaves, closed, open), (joins, open, closed)] {
        assert_eq!(
            counted_years(&client, &pen).await,
            json!([[year, old, 6], [year.next(), new, 7]])
        );
    }
    assert_eq!(counted(&client, closed, year).await, 2);
}

#[tokio::test]
async fn the_old_school_reads_last_year_as_it_knew_it() {
    let site: &Site = &SMALL;
    let [old, near] = site.fresh_schools("UK").await;
    let [far] = site.fresh_schools("HP").await;
    let own = site.client(&format!("school:{old}"));
    let national = site.client("national");
    let year = last_year();
    let mut pens = Vec::new();
    for name in ["Asha", "Bina", "Chanda"] {
        let more = json!({"academic_year": year, "section": "A", "roll_number": name.len().to_string(), "midday_meal": true});
        pens.push(enrol(&own, with(child(old, name), more)).await);
    }
    promote(&own, old, year).await;
    let tomorrow = json!({"to_school": near, "date": today().succ_opt()});
    let refused = national
        .post(&format!("students/{}/transfers", pens[0]), tomorrow)
        .await
        .expect(422);
    assert_eq!(refused["fields"][0]["field"], "date");
    for (pen, new) in pens.iter().zip([near, far]) {
        transfer(site, pen, [old, new], true, json!({})).await;
    }
    for pen in &pens {
        national
            .patch(
                &format!("students/{pen}"),
                json!({"section": "B", "father_name": "Mohan"}),
            )
            .await
            .expect(200);
    }

    let roster = own.items(&format!("students?year={year}")).await;
    for (field, expected) in [
        ("full_name", ["Asha", "Bina", "Chanda"]),
        ("father_name", ["null", "null", "Mohan"]),
        ("section", ["A"; 3]),
        ("roll_number", ["4", "4", "6"]),
        ("midday_meal", ["true"; 3]),
        ("current_class", ["6"; 3]),
    ] {
        assert_eq!(each(&roster, field), expected, "{field}");
    }
    own.get(&format!("students/{}/enrolments", pens[0]))
        .await
        .expect(404);
    let export = own
        .get(&format!("students/export?year={year}&format=csv"))
        .await
        .body;
    assert_eq!(
        String::from_utf8_lossy(&export)
            .matches(&year.to_string())
            .count(),
        3
    );
    let upload = own.upload("students", export).await;
    // The child who is now in another state is out of this file's reach.
    assert_eq!(
        counts(&upload),
        [0, 0, 2, 1],
        "{:?}",
        own.rows(&upload).await
    );
}
