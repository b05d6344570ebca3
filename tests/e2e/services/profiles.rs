//! A school's census profile, year by year.

use panjika_model::{Role, SchoolCode, Year};
use serde_json::{Value, json};

use super::{SITE, assert_agreed, figures, outcomes};
use crate::fixtures::{each, text};
use crate::harness::{Client, http};

async fn read<const N: usize>(
    client: &Client,
    school: SchoolCode,
    year: Option<Year>,
    names: [&str; N],
) -> Value {
    let query = year.map(|year| format!("year={year}")).unwrap_or_default();
    let school = client.read(&format!("schools/{school}?{query}")).await;
    Value::from_iter(names.map(|name| school[name].clone()))
}

pub(super) async fn portal_page(client: &Client, path: &str) -> String {
    let request = http().get(format!("{}/{path}", SITE.url));
    let request = request.header("cookie", format!("panjika-session={}", client.token()));
    let reply = request.send().await.unwrap().error_for_status().unwrap();
    reply.text().await.unwrap()
}

async fn undo(client: &Client, upload: &Value) -> Vec<String> {
    let path = format!("uploads/{}/undo", text(&upload["id"]));
    let job = client
        .wait(&client.post(&path, json!({})).await.expect(202))
        .await;
    each(&client.rows(&job).await, "outcome")
}

#[tokio::test]
async fn codes_and_facilities_are_read_from_a_list_and_survive_an_old_clients_put() {
    let [central, partly, nursery] = SITE.fresh_schools("KA").await;
    let client = SITE.client("state:KA");
    let file = format!(
        "UDISE Code,schmgt,schcat,Electricity,Functional Electricity,No. of Functional Laptops,Ramp and Handrails,Source of Drinking Water,Non-Teaching Staff\n\
         {central},92,3,1,1-Yes,4,9,Hand Pump,6\n\
         {partly},7,Middle School (VI-VIII),2,1,0,2,Tap Water,0\n\
         {nursery},5-Private Unaided (Recognized),12,Yes,No,,,,"
    );
    assert_eq!(
        outcomes(&client, "schools", file.clone()).await,
        ["updated", "updated contradiction", "updated"]
    );
    assert_eq!(
        outcomes(&client, "schools", file).await,
        ["unchanged", "unchanged contradiction", "unchanged"]
    );
    let names = [
        "management_code",
        "management",
        "school_category_code",
        "school_category",
        "electricity_functional",
        "laptops_functional",
        "handrails",
        "drinking_water_source",
        "non_teaching_staff",
    ];
    for (school, expected) in [
        (
            central,
            json!([
                "92",
                "central",
                "3",
                "higher_secondary",
                true,
                4,
                null,
                "hand_pump",
                6
            ]),
        ),
        (
            partly,
            json!([
                "7",
                null,
                "4",
                "upper_primary",
                true,
                0,
                false,
                "tap_water",
                0
            ]),
        ),
        (
            nursery,
            json!([
                "5",
                "private",
                "12",
                "pre_primary",
                false,
                null,
                null,
                null,
                null
            ]),
        ),
    ] {
        assert_eq!(read(&client, school, None, names).await, expected);
    }

    let path = format!("schools/{partly}");
    let school = client.read(&path).await;
    assert_eq!(school["warnings"][0]["field"], "electricity_functional");
    assert_eq!(client.put(&path, school.clone()).await.expect(200), school);
    let released = [
        "name",
        "school_category",
        "lowest_class",
        "highest_class",
        "electricity",
    ];
    let released = Value::from_iter(released.map(|name| (name, school[name].clone())));
    assert_eq!(client.put(&path, released).await.expect(200), school);
    let edited = client
        .patch(
            &path,
            json!({"management_code": 4, "electricity_functional": null}),
        )
        .await
        .expect(200);
    assert_eq!(
        json!([edited["management"], edited["warnings"]]),
        json!(["aided", null])
    );
    client
        .patch(&path, json!({"management_code": 55}))
        .await
        .expect(422);

    let counts = &figures("schools", "state:KA").await["counts"];
    assert_eq!(
        json!([
            counts["management.aided"],
            counts["has.electricity"],
            counts["has.laptops_functional"]
        ]),
        json!([1, 2, null])
    );
    let map = client.read("schools/export.geojson").await;
    assert_eq!(map["features"][0]["properties"]["management_code"], "92");
    assert_agreed("KA");
}

#[tokio::test]
async fn each_year_keeps_its_profile_through_uploads_undo_and_new_codes() {
    let ([school], client) = (SITE.fresh_schools("PY").await, SITE.client("national"));
    let this = Year::current();
    let last = this.previous();
    let list =
        |row: &str| format!("UDISE Code,School Name,Management Code,Library\n{school},{row}");
    let names = ["name", "management_code", "library", "profile_year"];
    let of_this_year = json!(["New Name", "4", true, this]);
    let of_last_year = json!(["New Name", "5", false, last]);
    let unreported = json!(["New Name", null, null, null]);

    client.upload("schools", list("New Name,4,Yes")).await;
    let in_last_year = format!("schools?year={last}");
    client
        .upload(
            &format!("{in_last_year}&dry_run=true"),
            list("Old Name,5,No"),
        )
        .await;
    assert_eq!(read(&client, school, Some(last), names).await, unreported);
    let older = client.upload(&in_last_year, list("Old Name,5,No")).await;
    let row = &client.rows(&older).await[0];
    assert_eq!(
        json!([row["outcome"], row["year"], row["problems"][0]["code"]]),
        json!(["updated", last, "older_list"])
    );
    for (year, expected) in [
        (None, &of_this_year),
        (Some(this.next()), &of_this_year),
        (Some(last), &of_last_year),
        (Some(last.previous()), &unreported),
    ] {
        assert_eq!(
            &read(&client, school, year, names).await,
            expected,
            "{year:?}"
        );
    }
    let counts = &figures("schools", "state:PY").await["counts"];
    assert_eq!(
        json!([counts["has.library"], counts["lacks.library"]]),
        json!([1, null])
    );
    client
        .get(&format!("schools/{school}?year=soon"))
        .await
        .expect(400);

    assert_eq!(undo(&client, &older).await, ["updated"]);
    assert_eq!(read(&client, school, Some(last), names).await, unreported);
    let edit = json!({"management_code": "5", "library": false});
    let edited = client
        .patch(&format!("schools/{school}?year={last}"), edit)
        .await
        .expect(200);
    assert_eq!(edited["profile_year"], json!(last));

    // Within the state, and then to another.
    for code in ["34080000001", "38080000001"] {
        let recode = json!({"udise_code": code});
        client
            .post(&format!("schools/{school}/recode"), recode)
            .await
            .expect(200);
        let code = code.parse().unwrap();
        assert_eq!(read(&client, code, None, names).await, of_this_year);
        assert_eq!(read(&client, code, Some(last), names).await, of_last_year);
    }
    assert_agreed("PY");
}

#[tokio::test]
async fn a_created_school_stays_while_it_has_another_years_report() {
    let ([known], client) = (SITE.fresh_schools("CH").await, SITE.client("state:CH"));
    let school = format!("{}8800001", known.default_district());
    let file = format!("UDISE Code,School Name,Playground\n{school},Hill School,Yes");
    let created = client.upload("schools", file.clone()).await;
    let last = Year::current().previous();
    let older = client.upload(&format!("schools?year={last}"), file).await;
    let path = format!("uploads/{}/undo?dry_run=true", text(&created["id"]));
    let preview = client
        .wait(&client.post(&path, json!({})).await.expect(202))
        .await;
    assert_eq!(
        client.rows(&preview).await[0]["problems"][0]["code"],
        "edited_since"
    );
    assert_eq!(undo(&client, &older).await, ["updated"]);
    assert_eq!(undo(&client, &created).await, ["updated"]);
    client.get(&format!("schools/{school}")).await.expect(404);
}

#[tokio::test]
async fn a_certified_year_keeps_its_profile() {
    let ([school], client) = (SITE.fresh_schools("CH").await, SITE.client("state:CH"));
    let this = Year::current();
    let path = format!("schools/{school}");
    client.patch(&path, json!({"tablets": 1})).await.expect(200);
    let certify = format!("certifications?area=school:{school}&year={this}");
    client.post(&certify, json!({})).await.expect(200);

    let refusal = client
        .patch(&format!("{path}?year={this}"), json!({"tablets": 2}))
        .await
        .expect(409);
    assert_eq!(refusal["code"], "year_certified");
    let file = format!("UDISE Code,Tablets\n{school},3");
    assert_eq!(
        outcomes(&client, "schools", file).await,
        ["updated later_year"]
    );
    let names = ["tablets", "profile_year"];
    assert_eq!(
        read(&client, school, Some(this), names).await,
        json!([1, this])
    );
    assert_eq!(
        read(&client, school, None, names).await,
        json!([3, this.next()])
    );
}

#[tokio::test]
async fn the_portal_shows_the_profile_of_any_year() {
    let ([school], client) = (SITE.fresh_schools("CH").await, SITE.client("state:CH"));
    let this = Year::current();
    let last = this.previous();
    let profile = json!({"management_code": 93, "library_books": 4321, "library": false});
    client
        .patch(&format!("schools/{school}?year={last}"), profile)
        .await
        .expect(200);
    let page = async |client: &Client, year: Year| {
        portal_page(client, &format!("schools/{school}/profile?year={year}")).await
    };

    let shown = page(&client, this).await;
    for text in [
        "so this is the profile of",
        "reading corner does not agree with the library.",
        r#"value="4321""#,
        r#"value="93" selected>93 – Jawahar Navodaya Vidyalaya"#,
        &format!("PATCH schools/{school}?year={this} "),
    ] {
        assert!(shown.contains(text), "{text} is not in {shown}");
    }
    assert_eq!(shown.matches(r#"name="laptops""#).count(), 1);
    assert!(!shown.contains(r#"name="management""#));
    assert!(
        !page(&client, last.previous())
            .await
            .contains(r#"value="4321""#)
    );

    let shown = page(&SITE.client_as(Role::Viewer, "state:CH"), last).await;
    assert!(shown.contains("<bdi>4321</bdi>"), "{shown}");
    assert!(shown.contains("<h2>Facilities</h2>") && !shown.contains("<h2>Staff</h2>"));
}
