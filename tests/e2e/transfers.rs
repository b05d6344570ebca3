use panjika_model::SchoolCode;
use serde_json::json;

use crate::analytics::current;
use crate::fixtures::{born, child, counts, each, enrol, text, with};
use crate::harness::{Client, Site};

crate::on_both_profiles!(
    the_new_school_asks_and_the_old_side_decides,
    a_released_child_is_followed_up_until_a_school_admits_them,
    a_school_closes_or_is_recoded_and_its_students_follow,
);

fn school(site: &Site, code: SchoolCode) -> Client {
    site.client(&format!("school:{code}"))
}

async fn the_new_school_asks_and_the_old_side_decides(site: &Site) {
    let ([old], [new, rival]) = (
        site.fresh_schools("UK").await,
        site.fresh_schools("HP").await,
    );
    let (from, to, other) = (school(site, old), school(site, new), school(site, rival));
    let pen = enrol(
        &from,
        with(
            child(old, "Tara Bisht"),
            json!({"mobile": "9000000007", "admission_number": "7", "aadhaar": "999900000085"}),
        ),
    )
    .await;
    let (student, path) = (
        format!("students/{pen}"),
        format!("students/{pen}/transfers"),
    );

    to.post(&path, json!({"to_school": new})).await.expect(404);
    to.post(
        &path,
        json!({"to_school": new, "date_of_birth": "2001-01-01"}),
    )
    .await
    .expect(404);
    to.post(&path, json!({"to_school": rival, "date_of_birth": born()}))
        .await
        .expect(404);
    let ask = async |client: &Client, code| {
        client
            .post(&path, json!({"to_school": code, "date_of_birth": born()}))
            .await
            .expect(201)
    };
    let asked = ask(&to, new).await;
    assert_eq!(
        json!([
            asked["status"],
            asked["full_name"],
            ask(&to, new).await["id"]
        ]),
        json!(["requested", null, asked["id"]])
    );
    let transfer = format!("transfers/{}", text(&asked["id"]));
    to.post(&format!("{transfer}/approve"), json!({}))
        .await
        .expect(403);
    other.get(&transfer).await.expect(404);
    to.get(&student).await.expect(404);

    let refused = text(&ask(&other, rival).await["id"]);
    assert_eq!(
        each(
            &from.items("transfers?status=requested&limit=1").await,
            "full_name"
        ),
        ["Tara Bisht"; 2]
    );
    assert_eq!(
        from.post(&format!("transfers/{refused}/reject"), json!({}))
            .await
            .expect(200)["status"],
        "rejected"
    );
    from.post(&format!("transfers/{refused}/approve"), json!({}))
        .await
        .expect(409);
    let district = site.client(&format!("district:{}", old.default_district()));
    for _ in 0..2 {
        assert_eq!(
            district
                .post(&format!("{transfer}/approve"), json!({}))
                .await
                .expect(200)["status"],
            "completed"
        );
    }

    let moved = to.read(&student).await;
    let kept = [
        "pen",
        "state_code",
        "status",
        "mobile",
        "aadhaar",
        "admission_number",
    ]
    .map(|field| &moved[field]);
    assert_eq!(
        json!(kept),
        json!([pen, "HP", "active", "9000000007", "XXXX-XXXX-0085", null])
    );
    assert_eq!(
        each(
            &to.items(&format!("{student}/history?")).await,
            "state_code"
        ),
        ["UK", "UK", "HP"]
    );
    assert_eq!(site.client("national").read(&student).await, moved);
    from.get(&student).await.expect(404);
    crate::search::finds(&to, "Tara Bisht", "", &pen).await;

    let again = from
        .upload(
            "students",
            format!("Name,DOB,Gender,Class\nTara Bisht,{},F,6", born()),
        )
        .await;
    assert_eq!(
        from.rows(&again).await[0]["problems"][0]["code"],
        "transferred"
    );
    assert_eq!(
        current(
            &district,
            &format!("district/{}/enrollment", old.default_district())
        )
        .await["total"],
        0
    );
}

async fn a_released_child_is_followed_up_until_a_school_admits_them(site: &Site) {
    let [old, new] = site.fresh_schools("UK").await;
    let (from, district) = (
        school(site, old),
        site.client(&format!("district:{}", old.default_district())),
    );
    let pen = enrol(&from, child(old, "Hema Negi")).await;
    let path = format!("students/{pen}/transfers");
    assert_eq!(
        from.post(&path, json!({"to_school": new}))
            .await
            .expect(201)["status"],
        "released"
    );
    assert_eq!(
        each(&district.items("transfers?status=released").await, "pen"),
        [pen.as_str()]
    );
    let file = format!("Name,DOB,Gender,Class\nHema Negi,{},F,6", born());
    assert_eq!(
        counts(&from.upload("students", file.clone()).await),
        [0, 0, 0, 1]
    );

    let admitted = school(site, new)
        .post(
            &path,
            json!({"to_school": new, "date_of_birth": born(), "current_class": 7}),
        )
        .await
        .expect(201);
    assert_eq!(admitted["status"], "completed");
    assert!(district.items("transfers?status=released").await.is_empty());
    assert_eq!(
        each(
            &district.items(&format!("students?school={new}")).await,
            "current_class"
        ),
        ["7"]
    );
    assert_eq!(counts(&from.upload("students", file).await), [0, 0, 0, 1]);
}

async fn a_school_closes_or_is_recoded_and_its_students_follow(site: &Site) {
    let ([first, closing], client) = (site.fresh_schools("JK").await, site.client("national"));
    let total = async |code: SchoolCode| {
        current(
            &client,
            &format!("district/{}/enrollment", code.default_district()),
        )
        .await["total"]
            .clone()
    };
    let pen = enrol(
        &client,
        with(child(first, "Dolma"), json!({"admission_number": "7"})),
    )
    .await;
    enrol(&client, child(closing, "Zoya")).await;

    let onto_a_namesake = client
        .post(
            &format!("schools/{first}/recode"),
            json!({"udise_code": closing}),
        )
        .await;
    assert_eq!(onto_a_namesake.expect(409)["code"], "already_exists");
    school(site, closing)
        .post(&format!("schools/{closing}/close"), json!({}))
        .await
        .expect(403);
    client
        .post(&format!("schools/{closing}/close"), json!({}))
        .await
        .expect(200);
    assert_eq!(
        each(
            &school(site, closing)
                .items("transfers?status=released")
                .await,
            "full_name"
        ),
        ["Zoya"]
    );
    assert_eq!(
        client
            .post("students", child(closing, "Late"))
            .await
            .expect(409)["code"],
        "school_closed"
    );
    assert_eq!(total(first).await, 1);

    let (second, third): (SchoolCode, SchoolCode) = (
        "01200000001".parse().unwrap(),
        "37200000001".parse().unwrap(),
    );
    for (from, to) in [(first, second), (second, third)] {
        for _ in 0..2 {
            client
                .post(&format!("schools/{from}/recode"), json!({"udise_code": to}))
                .await
                .expect(200);
        }
        assert_eq!(json!([total(from).await, total(to).await]), json!([0, 1]));
        assert_eq!(
            client.read(&format!("schools/{first}")).await["udise_code"],
            to.as_str()
        );
        let student = client.read(&format!("students/{pen}")).await;
        assert_eq!(
            json!([student["school_udise_code"], student["admission_number"]]),
            json!([to, "7"])
        );
    }
    let under_old_code = format!(
        "Name,DOB,Gender,Class,UDISE Code\nDolma,{0},F,6,{first}\nTenzin,{0},M,6,{first}",
        born()
    );
    assert_eq!(
        counts(&school(site, third).upload("students", under_old_code).await),
        [1, 0, 1, 0]
    );
    client
        .post(
            &format!("schools/{third}/recode"),
            json!({"udise_code": first}),
        )
        .await
        .expect(409);
}
