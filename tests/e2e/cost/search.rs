//! The shards' search for a name that thousands of children share.

use panjika_model::{Pen, SchoolCode};
use serde_json::json;

use super::{SITE, page};
use crate::fixtures::{child, enrol, with};

/// Copies a child's record many times within their school.
async fn add_namesakes(pen: &str, school: SchoolCode, count: u32) {
    let pens = Vec::from_iter((0..count).map(|n| Pen::new(school.state(), 2001, n).to_string()));
    let copy = "INSERT INTO students
                SELECT copy.* FROM students, unnest($2::text[]) AS new,
                     jsonb_populate_record(students, jsonb_build_object('pen', new)) AS copy
                WHERE students.pen = $1";
    let shard = SITE.database(school.state().as_str()).await;
    shard.execute(copy, &[&pen, &pens]).await.unwrap();
}

#[tokio::test]
async fn an_exact_name_is_found_among_common_ones_and_a_short_list_says_so() {
    let [crowded, school] = SITE.fresh_schools("BR").await;
    let district = SITE.client(&format!("district:{}", school.default_district()));
    let common = enrol(&district, child(crowded, "Ravi Kumar")).await;
    add_namesakes(&common, crowded, 21_000).await;
    let initial = enrol(&district, child(school, "R Kumar")).await;
    let alone = enrol(
        &district,
        with(
            child(school, "Kumar"),
            json!({"date_of_birth": "2014-09-09"}),
        ),
    )
    .await;
    let born = "2013-02-03";
    let older = with(
        child(school, "Ravi Kumar"),
        json!({"date_of_birth": born, "gender": "M"}),
    );
    let older = enrol(&district, older).await;

    for client in [&district, &SITE.client("state:BR")] {
        for (name, filters, first, truncated) in [
            ("R Kumar", String::new(), &initial, true),
            ("Kumar", String::new(), &alone, true),
            ("Kumar", format!("date_of_birth={born}"), &older, false),
            ("Ravi Kumar", format!("school={school}"), &older, false),
        ] {
            let found = client.search(name, &filters).await;
            assert_eq!(
                json!([found["items"][0]["pen"], found["truncated"]]),
                json!([first, truncated]),
                "{name} {filters}"
            );
        }
    }
    for (query, truncated) in [("Kumar", true), ("Asha", false)] {
        let shown = page(&SITE, &district, &format!("/search?q={query}")).await;
        let shown = String::from_utf8(shown.body).unwrap();
        assert_eq!(shown.contains("only some are listed"), truncated);
    }
}
