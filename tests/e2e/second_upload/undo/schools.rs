//! Undoing lists of schools and districts, and the schools that a roster registered.

use panjika_infra::sample;
use panjika_model::SchoolCode;
use serde_json::json;

use super::{preview, summary, undo};
use crate::fixtures::{SMALL, child, counts, each, enrol};

/// Unregistered codes in the district of `school`.
fn beside<const N: usize>(school: SchoolCode) -> [SchoolCode; N] {
    let district = &school.as_str()[..4];
    std::array::from_fn(|number| format!("{district}88{number:05}").parse().unwrap())
}

#[tokio::test]
async fn a_list_of_schools_is_undone_but_for_schools_edited_or_in_use() {
    let [renamed, edited] = SMALL.fresh_schools("UP").await;
    let [empty, in_use] = beside(renamed);
    let client = SMALL.client("state:UP");
    let rows = [renamed, edited, empty, in_use].map(|code| format!("{code},Wrong Name,250611\n"));
    let file = format!("UDISE Code,School Name,Pincode\n{}", rows.concat());
    let upload = client.upload("schools", file.clone()).await;
    assert_eq!(summary(&client, &upload).await[0], "2 updated name pincode");
    enrol(&client, child(in_use, "Asha Rao")).await;
    client
        .patch(&format!("schools/{edited}"), json!({"name": "Right Name"}))
        .await
        .expect(200);

    let expected = [
        "2 updated name pincode",
        "3 updated pincode edited_since",
        "4 updated status",
        "5 rejected edited_since",
    ];
    assert_eq!(
        summary(&client, &preview(&client, &upload).await).await,
        expected
    );
    client.read(&format!("schools/{empty}")).await;
    assert_eq!(
        summary(&client, &undo(&client, &upload).await).await,
        expected
    );
    for (code, expected) in [
        (renamed, json!(["Test School", null])),
        (edited, json!(["Right Name", null])),
        (in_use, json!(["Wrong Name", "250611"])),
    ] {
        let school = client.read(&format!("schools/{code}")).await;
        assert_eq!(json!([school["name"], school["pincode"]]), expected);
    }
    client.get(&format!("schools/{empty}")).await.expect(404);
    assert_eq!(counts(&client.upload("schools", file).await), [1, 2, 1, 0]);
}

#[tokio::test]
async fn districts_get_their_names_back() {
    let client = SMALL.client("state:MZ");
    let list = |rows: &str| format!("District Code,District Name\n{rows}");
    let names = async || each(&client.items("districts?").await, "name");
    client
        .upload("districts", list("1501,Mamit\n1502,Kolasib"))
        .await;
    let wrong = list("1501,Agra\n1502,Meerut\n1503,Jhansi");
    let wrong = client.upload("districts", wrong).await;
    client.upload("districts", list("1502,Aizawl")).await;
    assert_eq!(
        summary(&client, &undo(&client, &wrong).await).await,
        [
            "2 updated name",
            "3 rejected edited_since",
            "4 updated status"
        ]
    );
    assert_eq!(names().await, ["Mamit", "Aizawl"]);
}

#[tokio::test]
async fn a_school_that_a_roster_registered_goes_with_it_unless_it_is_in_use() {
    let [known] = SMALL.fresh_schools("UP").await;
    let [empty, in_use] = beside(known);
    let client = SMALL.client("state:UP");
    let schools = [known, empty, in_use];
    let file = sample::students_csv(sample::students(7_200_000..7_200_003, &schools));
    let upload = client.upload("students?register_schools=true", file).await;
    enrol(&client, child(in_use, "Asha Rao")).await;

    let job = undo(&client, &upload).await;
    assert_eq!(counts(&job), [0, 3, 0, 0]);
    let rows = summary(&client, &job).await;
    let is_kept = Vec::from_iter(rows.iter().map(|row| row.ends_with("school_kept")));
    assert_eq!(is_kept, [false, false, true]);
    for (code, status) in [(known, 200), (empty, 404), (in_use, 200)] {
        client.get(&format!("schools/{code}")).await.expect(status);
    }
}
