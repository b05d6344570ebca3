//! The sample rosters, and real lists of schools, through the server.

use panjika_model::State;
use serde_json::{Value, json};

use crate::agreement::on_every_shard;
use crate::fixtures::{counts, each, public_data, sample_file, text};
use crate::harness::{Profile, Site};

#[tokio::test]
async fn every_sample_is_the_same_twelve_children() {
    let site = Site::start("samples", Profile::Small);
    let client = site.client("district:0925");
    client
        .post(
            "schools",
            json!({"udise_code": "09251234567", "name": "Sample School"}),
        )
        .await
        .expect(201);
    let upload = async |name: &str| {
        counts(
            &client
                .upload("students?school=09251234567", sample_file(name))
                .await,
        )
    };

    assert_eq!(upload("udise-all-students.xlsx").await, [0, 0, 0, 12]);
    assert_eq!(
        counts(
            &client
                .upload("students", sample_file("udise-active-students.xlsx"))
                .await
        ),
        [12, 0, 0, 0]
    );
    assert_eq!(upload("udise-all-students.xlsx").await, [0, 12, 0, 0]);
    assert_eq!(upload("clean.xlsx").await, [0, 12, 0, 0]);
    for name in [
        "excel-97.xls",
        "xlsx-named-xls.xls",
        "dates-1904.xlsx",
        "udise-active-students.xlsx",
        "udise-all-students.xlsx",
        "html-table.xls",
        "hindi-utf16.csv",
        "sheet-per-class.xlsx",
        "merged-header-and-total.xlsx",
        "resaved-by-excel.csv",
        "stray-far-cell.xlsx",
        "day-month-swapped.xlsx",
    ] {
        assert_eq!(upload(name).await, [0, 0, 12, 0], "{name}");
    }

    let expected = String::from_utf8(sample_file("expected.csv")).unwrap();
    let mut lines = expected
        .lines()
        .map(|line| line.split(',').collect::<Vec<_>>());
    let fields = lines.next().unwrap();
    for (number, values) in lines.enumerate() {
        let student = [client
            .read(&format!("students/{}", 20_000_000_000 + number))
            .await];
        for (field, value) in fields.iter().zip(values) {
            let value = if *field == "aadhaar" {
                format!("XXXX-XXXX-{}", &value[8..])
            } else {
                value.to_owned()
            };
            assert_eq!(each(&student, field), [value]);
        }
    }
}

#[tokio::test]
async fn real_school_lists_land_on_their_shards_with_their_faults_reported() {
    let Some(mixed) = public_data("schools/mixed-states.xlsx") else {
        return;
    };
    let site = Site::start("lists", Profile::Small);
    let client = site.client("national");
    assert_eq!(
        counts(
            &client
                .upload("districts", public_data("districts.csv").unwrap())
                .await
        ),
        [740, 0, 0, 0]
    );

    let upload = client.upload("schools", mixed.clone()).await;
    let rows = client.rows(&upload).await;
    let with_problem = |code: &str| {
        rows.iter()
            .filter(|row| {
                each(row["problems"].as_array().unwrap(), "code").contains(&code.to_owned())
            })
            .count()
    };
    let (created, unusable, repeated) = (
        counts(&upload)[0] as usize,
        with_problem("bad_school_code"),
        with_problem("repeated_code"),
    );
    // Two codes are 0, and two start with no state.
    assert_eq!((created, unusable, repeated), (9994, 4, 2));
    let placed = on_every_shard(
        &site,
        "SELECT left(udise_code, 2) || state FROM schools, shard",
    )
    .await;
    assert_eq!(placed.len(), created);
    assert!(
        placed
            .iter()
            .all(|line| State::from_prefix(&line[..2]).unwrap().as_str() == &line[2..])
    );
    assert_eq!(counts(&client.upload("schools", mixed).await)[..2], [0, 0]);

    let tamil_nadu = client
        .upload("schools", public_data("schools/tamil-nadu.csv").unwrap())
        .await;
    assert_eq!(
        json!([tamil_nadu["rows"], tamil_nadu["rejected"]]),
        json!([11_817, 3]),
        "three codes are fractions"
    );
    let tenkasi: Vec<Value> = client.items("schools?district=3335&limit=1000").await;
    assert!(tenkasi.len() == 1314 && text(&tenkasi[0]["udise_code"]).starts_with("3329"));
    site.settle().await;
    let figures = client
        .read("analytics/services/schools?area=state:TN")
        .await;
    assert_eq!(figures["by_area"]["3335"]["counts"]["schools"], 1314);
    let school = client.read("schools/33290103502").await;
    let profile = [
        "district_code",
        "management",
        "school_category",
        "lowest_class",
        "highest_class",
        "location",
        "latitude",
        "longitude",
    ];
    assert_eq!(
        json!(profile.map(|name| &school[name])),
        json!(["3335", "aided", "primary", 1, 5, "urban", 8.86662, 77.49662])
    );
    let profiled = "SELECT count(*) FILTER (WHERE profile ?& '{management, school_category}'), count(profile -> 'latitude') FROM schools";
    let profiled = site
        .database("TN")
        .await
        .query_one(profiled, &[])
        .await
        .unwrap();
    // Sixteen have no position.
    assert_eq!(
        [profiled.get::<_, i64>(0), profiled.get(1)],
        [11_814, 11_798]
    );
    let near = client
        .read("schools/nearby?latitude=8.8666&longitude=77.4966&limit=1")
        .await;
    assert_eq!(near["items"][0]["udise_code"], "33290103502");
    let map = client.read("schools/export.geojson?district=3335").await;
    assert_eq!(map["features"].as_array().unwrap().len(), 1314);

    let mangled = client
        .wait(
            &client
                .send_file(
                    "schools",
                    public_data("schools/delhi-from-pdf.csv").unwrap(),
                )
                .await
                .expect(202),
        )
        .await;
    assert!(
        mangled["status"] != "done" && mangled["created"] == 0,
        "{mangled}"
    );
}
