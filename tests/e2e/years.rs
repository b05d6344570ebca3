mod leavers;
mod merges;
mod moves;

use panjika_model::{SchoolCode, Year};
use serde_json::{Value, json};

use crate::analytics::current;
use crate::fixtures::{child, each, enrol, text, with};
use crate::harness::{Client, Site};

crate::on_both_profiles!(
    progression_is_previewed_done_and_undone,
    certification_goes_upwards_and_freezes_the_figures,
    indicators_follow_the_formulas
);

fn last_year() -> Year {
    Year::current().previous()
}

async fn enrol_last_year(client: &Client, school: SchoolCode, name: &str, class: i8) -> String {
    enrol(
        client,
        with(
            child(school, name),
            json!({"academic_year": last_year(), "current_class": class}),
        ),
    )
    .await
}

/// A day in January of last year.
fn last_january() -> chrono::NaiveDate {
    chrono::NaiveDate::from_ymd_opt(Year::current().start().into(), 1, 10).unwrap()
}

pub(crate) async fn promote(client: &Client, school: SchoolCode, year: Year) -> Value {
    let path = format!("schools/{school}/progression?year={year}");
    client
        .post(&path, json!({"default": "promoted"}))
        .await
        .expect(200)
}

/// A year's count at a school, which must be the length of its roster.
async fn counted(client: &Client, school: SchoolCode, year: Year) -> usize {
    let roster = client
        .items(&format!("students?school={school}&year={year}&limit=2"))
        .await;
    let figures = client
        .read(&format!("analytics/school/{school}/summary?year={year}"))
        .await;
    assert_eq!(figures["total"], roster.len(), "{school} in {year}");
    roster.len()
}

/// Each enrolment that a year counts, as its year, school and class.
async fn counted_years(client: &Client, pen: &str) -> Value {
    let enrolments = client.items(&format!("students/{pen}/enrolments?")).await;
    let counted = enrolments
        .iter()
        .filter(|enrolment| enrolment["counted"] == true);
    counted
        .map(|it| {
            json!([
                it["academic_year"],
                it["school_udise_code"],
                it["current_class"]
            ])
        })
        .collect()
}

async fn progression_is_previewed_done_and_undone(site: &Site) {
    let [school] = site.fresh_schools("CG").await;
    let (client, year) = (site.client(&format!("school:{school}")), last_year());
    let mut pens = Vec::new();
    for (name, class) in [("Asha", -1), ("Bina", 5), ("Chanda", 5), ("Durga", 12)] {
        pens.push(enrol_last_year(&client, school, name, class).await);
    }
    let path = |route: &str, query: &str| {
        format!("schools/{school}/progression{route}?year={year}{query}")
    };
    let classes = async || each(&client.items("students?").await, "current_class");
    let plan = json!({"default": "promoted", "outcomes": {&pens[2]: "repeating"}});

    let preview = client
        .post(&path("", "&dry_run=true"), plan.clone())
        .await
        .expect(200);
    assert_eq!(
        preview["counts"],
        json!({"promoted": 2, "repeating": 1, "passed_out": 1, "left": 0})
    );
    assert_eq!(classes().await, ["-1", "5", "5", "12"]);
    assert_eq!(
        client.post(&path("", ""), plan.clone()).await.expect(200)["items"],
        preview["items"]
    );
    assert_eq!(
        client.post(&path("", ""), plan).await.expect(200)["items"],
        json!([])
    );
    assert_eq!(classes().await, ["1", "6", "5"]);
    assert_eq!(
        each(&client.items("students?").await, "repeater"),
        ["false", "false", "true"]
    );
    assert_eq!(
        client
            .read(&format!("analytics/school/{school}/summary?year={year}"))
            .await["by_class"]["5"],
        2
    );

    client
        .post(&path("/undo", "&class=5"), json!({}))
        .await
        .expect(200);
    assert_eq!(
        each(&client.items("students?").await, "academic_year"),
        [year.next(), year, year].map(|year| year.to_string())
    );
    let refused = client
        .send_form(
            &path("/upload", ""),
            format!("PEN,Outcome\n{},left\n{},passed", pens[1], pens[2]),
        )
        .await
        .expect(422);
    assert!(
        text(&refused["detail"]).contains("row 3, \"Outcome\""),
        "{refused}"
    );
    client
        .send_form(
            &path("/upload", ""),
            format!(
                "Name,PEN,Result\nB,{},Left\nC,{},Promoted",
                pens[1], pens[2]
            ),
        )
        .await
        .expect(200);
    assert_eq!(classes().await, ["1", "6"]);
    client.post(&path("/undo", ""), json!({})).await.expect(200);
    assert_eq!(classes().await, ["-1", "5", "5", "12"]);
    site.client("state:UP")
        .post(&path("", ""), json!({"default": "left"}))
        .await
        .expect(404);
}

async fn certification_goes_upwards_and_freezes_the_figures(site: &Site) {
    let ([school, other], year) = (site.fresh_schools("LD").await, last_year());
    let (state, own) = (
        site.client("state:LD"),
        site.client(&format!("school:{school}")),
    );
    let pen = enrol_last_year(&own, school, "Asha", 5).await;
    let areas = [
        format!("school:{school}"),
        format!("district:{}", school.default_district()),
        "state:LD".to_owned(),
    ];
    let certify = async |area: &str| {
        state
            .post(
                &format!("certifications?year={year}&area={area}"),
                json!({}),
            )
            .await
    };
    let reopen = async |area: &str, body: Value| {
        state
            .post(
                &format!("certifications/reopen?year={year}&area={area}"),
                body,
            )
            .await
    };

    assert_eq!(
        certify(&areas[2]).await.expect(409)["code"],
        "not_all_certified"
    );
    assert!(text(&certify(&areas[1]).await.expect(409)["detail"]).contains(school.as_str()));
    own.post(
        &format!("certifications?year={year}&area={}", areas[1]),
        json!({}),
    )
    .await
    .expect(404);
    for area in &areas {
        assert_eq!(certify(area).await.expect(200)["certified"], true);
    }

    let (student, progression) = (
        format!("students/{pen}"),
        format!("schools/{school}/progression"),
    );
    for refused in [
        own.patch(&student, json!({"gender": "M"})).await,
        own.delete(&format!("{student}/archive")).await,
        state
            .post(
                &format!("{student}/transfers"),
                json!({"to_school": other, "date": year.first_day()}),
            )
            .await,
        state
            .post(
                "students",
                with(child(other, "Bina"), json!({"academic_year": year})),
            )
            .await,
        state
            .patch(
                &format!("schools/{school}"),
                json!({"district_code": "3101"}),
            )
            .await,
    ] {
        assert_eq!(refused.expect(409)["code"], "year_certified");
    }
    let upload = own.upload("students", format!("PEN,Class\n{pen},4")).await;
    assert_eq!(
        own.rows(&upload).await[0]["problems"][0]["code"],
        "year_certified"
    );
    own.patch(&student, json!({"full_name": "Asha Rao"}))
        .await
        .expect(200);
    own.post(
        &format!("{progression}?year={year}"),
        json!({"default": "promoted"}),
    )
    .await
    .expect(200);
    own.post(&format!("{progression}/undo?year={year}"), json!({}))
        .await
        .expect(409);
    assert_eq!(
        current(&state, &format!("state/LD/enrollment?year={year}")).await["by_class"]["5"],
        1
    );

    reopen(&areas[2], json!({})).await.expect(422);
    assert_eq!(
        reopen(&areas[0], json!({"reason": "Too soon"}))
            .await
            .expect(409)["code"],
        "certified_above"
    );
    for area in areas.iter().rev() {
        reopen(area, json!({"reason": "A class was left out"}))
            .await
            .expect(200);
    }
    own.post(&format!("{progression}/undo?year={year}"), json!({}))
        .await
        .expect(200);
    let log = own.read(&format!("certifications?year={year}")).await;
    assert_eq!(
        each(log["log"].as_array().unwrap(), "reason"),
        ["null", "A class was left out"]
    );
}

async fn indicators_follow_the_formulas(site: &Site) {
    let ([school], [far], client) = (
        site.fresh_schools("TS").await,
        site.fresh_schools("AP").await,
        site.client("national"),
    );
    let (district, year) = (school.default_district(), last_year());
    let primary = async || {
        let figures = current(&client, &format!("district/{district}/dropout-rate")).await;
        with(
            figures["items"][0].clone(),
            json!({"note": figures["note"]}),
        )
    };
    let first_year = primary().await;
    assert!(
        first_year["dropout_rate"].is_null() && text(&first_year["note"]).contains("no enrolment"),
        "{first_year}"
    );

    // Of ten: six are promoted here, one repeats, one leaves, and two go to another state, where one is released.
    let mut pens = Vec::new();
    for number in 0..10 {
        pens.push(
            enrol_last_year(
                &client,
                school,
                &format!("Child {number}"),
                if number < 4 { 5 } else { 3 },
            )
            .await,
        );
    }
    let outcomes = json!({&pens[0]: "repeating", &pens[4]: "left", &pens[5]: "left"});
    client
        .post(
            &format!("schools/{school}/progression?year={year}"),
            json!({"default": "promoted", "outcomes": outcomes}),
        )
        .await
        .expect(200);
    for pen in &pens[5..7] {
        client
            .post(
                &format!("students/{pen}/transfers"),
                json!({"to_school": far}),
            )
            .await
            .expect(201);
    }
    client
        .post(&format!("students/{}/transfers", pens[6]), json!({}))
        .await
        .expect(201);
    enrol(
        &client,
        with(
            child(school, "New Boy"),
            json!({"gender": "M", "current_class": 1}),
        ),
    )
    .await;
    let population = format!(
        "Area,Year,Level,Boys,Girls\n{district},{},Primary,4,10",
        year.next()
    );
    site.client("state:AP")
        .send_form("analytics/population", population.clone())
        .await
        .expect(403);
    client
        .send_form("analytics/population", population)
        .await
        .expect(200);

    let expected = json!({
        "level": "primary", "gender": "all", "note": null, "previous_enrolment": 10, "enrolment": 5,
        "promotion_rate": 60.0, "repetition_rate": 10.0, "dropout_rate": 30.0, "tracked_dropouts": 2, "tracked_dropout_rate": 20.0,
        "transition_rate": 75.0, "ger": 35.71, "gpi": 1.6,
    });
    assert_eq!(primary().await, expected);
    let path = format!("analytics/district/{district}/dropouts?limit=1");
    let mut missing = each(
        &site
            .client(&format!("district:{district}"))
            .items(&path)
            .await,
        "full_name",
    );
    missing.sort();
    assert_eq!(missing, ["Child 4", "Child 6"]);
    site.client(&format!("school:{school}"))
        .get(&path)
        .await
        .expect(404);
}
