use serde_json::json;

use crate::fixtures::{born, child, each, enrol, public_data, text, with};
use crate::harness::{Client, Profile, Site, eventually};

crate::on_both_profiles!(
    an_id_is_answered_from_the_shard_at_once,
    names_match_as_they_are_written_and_exact_ones_rank_first,
    devanagari_spellings_find_their_latin_names,
);

/// Waits until the search lists the PEN.
pub(crate) async fn finds(client: &Client, query: &str, filters: &str, pen: &str) {
    eventually(async || {
        let found = client.search(query, filters).await;
        if found["items"].to_string().contains(pen) {
            Ok(())
        } else {
            Err(format!("{query}: {found}"))
        }
    })
    .await;
}

async fn names(client: &Client, query: &str, filters: &str) -> Vec<String> {
    each(
        client.search(query, filters).await["items"]
            .as_array()
            .unwrap(),
        "full_name",
    )
}

async fn an_id_is_answered_from_the_shard_at_once(site: &Site) {
    let [school] = site.fresh_schools("TN").await;
    let client = site.client("national");
    let pen = enrol(
        &client,
        with(
            child(school, "Selvi"),
            json!({"udise_pen": "33000000001", "apaar_id": "330000000001"}),
        ),
    )
    .await;
    for typed in [
        &pen,
        &pen.to_lowercase().replace('-', ""),
        "33000000001",
        "3300 0000 0001",
    ] {
        let found = client.search(typed, "").await;
        assert_eq!(
            json!([found["items"][0]["pen"], found["engine"]]),
            json!([pen, "postgres"]),
            "{typed}"
        );
    }
    let mistyped = client
        .search(
            &format!("{}{}", &pen[..15], if pen.ends_with('0') { 1 } else { 0 }),
            "",
        )
        .await;
    assert!(mistyped["items"] == json!([]) && text(&mistyped["notice"]).contains("mistyped"));
    client.get("search/students?q=%20").await.expect(422);
}

async fn names_match_as_they_are_written_and_exact_ones_rank_first(site: &Site) {
    let [school, other] = site.fresh_schools("TN").await;
    let client = site.client(&format!("district:{}", school.default_district()));
    let mut pens = Vec::new();
    for name in [
        "Laxmi Devi",
        "Mohammad Arif",
        "K. Meenakshi",
        "Gurpreet Singh",
        "Jaishankar",
        "சரவணன்",
        "Ramesh Kumar Yadav",
    ] {
        pens.push(enrol(&client, child(school, name)).await);
    }
    let last = enrol(
        &client,
        with(
            child(other, "Lakshmi Devi"),
            json!({"date_of_birth": "2014-01-01"}),
        ),
    )
    .await;
    finds(&client, "Lakshmi Devi", "", &last).await;
    let engine = if site.profile == Profile::Full {
        "elasticsearch"
    } else {
        "postgres"
    };
    assert_eq!(client.search("Devi", "").await["engine"], engine);

    let both = &["Lakshmi Devi", "Laxmi Devi"][..];
    for (query, filters, expected) in [
        ("lakshmi devi", "", both),
        ("Laxmi Devi", "", &["Laxmi Devi", "Lakshmi Devi"]),
        ("Devi Lakshmi", "", both),
        ("लक्ष्मी", &format!("school={school}"), &["Laxmi Devi"]),
        (
            "లక్ష్మి దేవి",
            &format!("date_of_birth={}", born()),
            &["Laxmi Devi"],
        ),
        ("Mohd Arif", "", &["Mohammad Arif"]),
        ("Krishnan Meenakshi", "", &["K. Meenakshi"]),
        ("R. K. Yadav", "", &["Ramesh Kumar Yadav"]),
        ("Gurpret Singh", "", &["Gurpreet Singh"]),
        ("Gurpreet Simgh", "", &["Gurpreet Singh"]),
        ("Gurqreet", "", &["Gurpreet Singh"]),
        ("Jai Shankar", "", &["Jaishankar"]),
        ("Saravanan", "", &["சரவணன்"]),
        ("Laxmi", "state=KL", &[]),
        ("name:* OR \"}", "", &[]),
    ] {
        assert_eq!(names(&client, query, filters).await, expected, "{query}");
    }
    assert_eq!(
        each(
            &client.items("search/students?q=Lakshmi&limit=1").await,
            "full_name"
        ),
        both
    );

    client
        .delete(&format!("students/{last}/archive"))
        .await
        .expect(200);
    assert_eq!(names(&client, "Lakshmi", "").await, ["Laxmi Devi"]);
    client
        .patch(
            &format!("students/{}", pens[0]),
            json!({"full_name": "Parvati Devi"}),
        )
        .await
        .expect(200);
    finds(&client, "Parvathi", "", &pens[0]).await;
    assert_eq!(names(&client, "Lakshmi", "").await, [""; 0]);
}

async fn devanagari_spellings_find_their_latin_names(site: &Site) {
    let Some(list) = public_data("names/cmu_indian_names.tsv") else {
        return;
    };
    let list = String::from_utf8(list).unwrap();
    let pairs: Vec<(&str, &str)> = list
        .lines()
        .skip(1)
        .filter_map(|line| line.trim().split_once('\t'))
        .collect();
    let [school] = site.fresh_schools("HR").await;
    let client = site.client(&format!("school:{school}"));
    let rows: String = pairs
        .iter()
        .zip(1..)
        .map(|((latin, _), number)| format!("\n{latin},{},F,6,{number}", born()))
        .collect();
    client
        .upload(
            "students",
            format!("Name,Date of Birth,Gender,Class,Admission No{rows}"),
        )
        .await;
    finds(
        &client,
        "Zzyzx",
        "",
        &enrol(&client, child(school, "Zzyzx")).await,
    )
    .await;

    let (mut asked, mut found) = (0, 0);
    for (latin, devanagari) in pairs.iter().step_by(17) {
        asked += 1;
        found += usize::from(
            names(&client, devanagari, "limit=10")
                .await
                .iter()
                .any(|name| name == latin),
        );
    }
    println!("{found} of {asked} in the top 10");
    assert!(
        asked > 500 && found * 100 >= asked * 95,
        "{found} of {asked}"
    );
}
