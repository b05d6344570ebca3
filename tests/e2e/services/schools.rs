use serde_json::json;

use super::{SITE, assert_agreed, differences, figures, outcomes, pupils};
use crate::fixtures::{each, text};

#[tokio::test]
async fn profiles_are_searched_mapped_and_counted_as_gaps() {
    let [first, second, third] = SITE.fresh_schools("HP").await;
    let (client, district) = (SITE.client("state:HP"), first.default_district());
    let file = format!(
        "UDISE Code,School Name,schmgt,schcat,schtype,Rural/Urban,Latitude,Longitude,No. of Girls Toilets,Electricity (Y/N),Computers\n\
         {first},Govt.High School K.V. Nagar,1,6,3,1,31.1,77.17,0,Yes,Nil\n\
         {second},राजकीय बाल विद्यालय,Private,Middle School (VI-VIII),Boys,Urban,31.2,77.17,0,No,4\n\
         {third},Hill School,Trust,1,3,1,77.2,31.1,2,,"
    );
    assert_eq!(
        outcomes(&client, "schools", file.clone()).await,
        [
            "updated",
            "updated",
            "updated bad_value bad_value bad_value"
        ]
    );
    assert!(
        outcomes(&client, "schools", file)
            .await
            .iter()
            .all(|row| row.starts_with("unchanged"))
    );
    assert_eq!(
        outcomes(&client, "schools", format!("UDISE Code,Ramp\n{third},Yes")).await,
        ["updated"]
    );
    let school = client.read(&format!("schools/{second}")).await;
    let profile = [
        "management",
        "school_category",
        "lowest_class",
        "highest_class",
        "electricity",
        "computers",
    ];
    assert_eq!(
        json!(profile.map(|name| &school[name])),
        json!(["private", "upper_primary", 6, 8, false, 4])
    );
    assert_eq!(
        client
            .put(&format!("schools/{second}"), school.clone())
            .await
            .expect(200),
        school
    );
    for wrong in [
        json!({"latitude": null}),
        json!({"lowest_class": 9}),
        json!({"management": "trust"}),
    ] {
        client
            .patch(&format!("schools/{second}"), wrong)
            .await
            .expect(422);
    }

    pupils(first, ["Asha Thakur"]).await;
    let teacher = json!({"full_name": "Meena Negi", "date_of_birth": "1980-05-01", "gender": "F", "school_udise_code": first});
    client.post("teachers", teacher).await.expect(201);
    let expected = json!({
        "schools": 3, "located": 2, "no_pupils": 2, "no_teacher": 2, "one_teacher": 1,
        "management.government": 1, "management.private": 1, "location.rural": 2, "location.urban": 1,
        "school_category.primary": 1, "school_category.upper_primary": 1, "school_category.secondary": 1,
        "lacks.girls_toilets": 1, "has.girls_toilets": 1, "lacks.electricity": 1, "has.electricity": 1,
        "lacks.computers": 1, "has.computers": 1, "has.ramps": 1,
    });
    assert_eq!(
        figures("schools", "national").await["by_area"]["HP"]["counts"],
        expected
    );
    assert_eq!(
        figures("schools", format!("district:{district}")).await["counts"],
        expected
    );
    assert_eq!(
        figures("schools", format!("school:{first}")).await["counts"]["one_teacher"],
        1
    );

    for (query, schools) in [
        ("gap=girls_toilets", vec![first]),
        ("gap=one_teacher", vec![first]),
        ("gap=no_pupils", vec![second, third]),
        ("management=private", vec![second]),
        ("q=kv HIGH govt", vec![first]),
        ("q=राजकीय विद्या", vec![second]),
        ("q=hill' | !(sch\\:*", vec![third]),
        ("q=...", vec![]),
    ] {
        assert_eq!(
            json!(each(
                &client.items(&format!("schools?{query}")).await,
                "udise_code"
            )),
            json!(schools),
            "{query}"
        );
    }
    let near = SITE
        .client("national")
        .read("schools/nearby?latitude=31.19&longitude=77.17&radius_km=11")
        .await;
    let near = near["items"].as_array().unwrap();
    assert_eq!(
        json!([each(near, "udise_code"), each(near, "distance_km")]),
        json!([[second, first], ["1.112", "10.008"]])
    );
    client
        .get("schools/nearby?latitude=77&longitude=31")
        .await
        .expect(400);
    let map = client.read("schools/export.geojson").await;
    assert_eq!(
        json!([
            map["features"][0]["geometry"]["coordinates"],
            map["features"][2]["geometry"]
        ]),
        json!([[77.17, 31.1], null])
    );
    assert_agreed("HP");

    let drift = "UPDATE figures SET value = 9 WHERE state = 'HP' AND measure = 'located'";
    for drift in [
        drift,
        "UPDATE school_sizes SET pupils = 5 WHERE state = 'HP'",
    ] {
        SITE.database("national")
            .await
            .batch_execute(drift)
            .await
            .unwrap();
        assert!(
            differences("HP", &["--repair"])
                .concat()
                .contains("wrong_rollup")
        );
        assert_eq!(figures("schools", "state:HP").await["counts"], expected);
    }
}

#[tokio::test]
async fn every_kind_of_record_follows_its_school_to_a_new_district_code_and_state() {
    let ([school], client) = (SITE.fresh_schools("JK").await, SITE.client("national"));
    let [pen] = pupils(school, ["Dolma Angmo"]).await;
    let teacher = json!({"full_name": "Sonam Dorje", "date_of_birth": "1980-05-01", "gender": "M", "school_udise_code": school});
    let teacher = text(&client.post("teachers", teacher).await.expect(201)["teacher_id"]);
    client
        .put(
            &format!("schools/{school}/attendance"),
            json!({"default": "present"}),
        )
        .await
        .expect(200);
    let meals =
        json!({"school_udise_code": school, "date": panjika_model::today(), "meals_served": 1});
    client.post("meals", meals.clone()).await.expect(201);
    let counted = async |area: &str| {
        let (teachers, meals) = (
            figures("teachers", area).await,
            figures("meals", area).await,
        );
        json!([
            teachers["counts"]["teachers"],
            meals["counts"]["present"],
            meals["counts"]["meals_served"]
        ])
    };

    client
        .patch(
            &format!("schools/{school}"),
            json!({"district_code": "0107", "library": true}),
        )
        .await
        .expect(200);
    assert_eq!(counted("district:0107").await, json!([1, 1, 1]));
    assert_eq!(
        counted(&format!("district:{}", school.default_district())).await,
        json!([null, null, null])
    );
    client
        .post(
            &format!("schools/{school}/recode"),
            json!({"udise_code": "01080000001"}),
        )
        .await
        .expect(200);
    assert_eq!(counted("district:0108").await, json!([1, 1, 1]));
    assert_eq!(client.post("meals", meals).await.expect(200)["check"], "ok");
    assert_eq!(
        client.read(&format!("students/{pen}/export")).await["attendance"][0]["present"],
        1
    );
    assert_agreed("JK");

    let moved = client
        .post(
            "schools/01080000001/recode",
            json!({"udise_code": "37080000001"}),
        )
        .await
        .expect(200);
    assert_eq!(moved["library"], true);
    assert_eq!(
        client.read(&format!("teachers/{teacher}")).await["school_udise_code"],
        "37080000001"
    );
    assert_eq!(
        [counted("state:JK").await, counted("state:LA").await],
        [json!([null, 1, 1]), json!([1, null, null])]
    );
    assert_agreed("JK");
    assert_agreed("LA");
}
