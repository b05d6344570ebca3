//! Compares the derived stores with the shards, by queries that share nothing with the product's.

use std::collections::BTreeSet;

use panjika_model::State;
use serde_json::{Value, json};

use crate::harness::{JVMS, Profile, Reply, Site, http};

async fn lines(site: &Site, database: &str, query: &str) -> Vec<String> {
    site.database(database)
        .await
        .query(query, &[])
        .await
        .unwrap()
        .iter()
        .map(|row| row.get(0))
        .collect()
}

pub(crate) async fn on_every_shard(site: &Site, query: &str) -> Vec<String> {
    let mut all = Vec::new();
    for state in State::all() {
        all.extend(lines(site, state.as_str(), query).await);
    }
    all
}

#[track_caller]
fn assert_same(shards: Vec<String>, derived: Vec<String>) {
    let (shards, derived) = (BTreeSet::from_iter(shards), BTreeSet::from_iter(derived));
    let (lacking, extra): (Vec<_>, Vec<_>) = (
        shards.difference(&derived).take(5).collect(),
        derived.difference(&shards).take(5).collect(),
    );
    assert!(
        !shards.is_empty() && lacking.is_empty() && extra.is_empty(),
        "lacking {lacking:?}, extra {extra:?}"
    );
}

pub(crate) async fn assert_rollups_equal_shards(site: &Site) {
    let recount = "SELECT concat_ws(' ', district_code, current_class, gender, coalesce(category, ''), count(*),
                       sum((cwsn IS TRUE)::int), sum((midday_meal IS TRUE)::int), sum((free_textbooks IS TRUE)::int),
                       sum((uniform_received IS TRUE)::int), count(aadhaar_last_four),
                       count(nullif(scholarship_paise, 0)), sum(coalesce(scholarship_paise, 0)))
                   FROM students WHERE status = 'active' GROUP BY district_code, current_class, gender, category";
    let rollups = "SELECT line FROM (
                       SELECT concat_ws(' ', district_code, class, gender, category, sum(students), sum(cwsn), sum(midday_meal),
                           sum(free_textbooks), sum(uniform_received), sum(with_aadhaar), sum(with_scholarship), sum(scholarship_paise))
                       FROM enrolment WHERE NOT closed GROUP BY district_code, class, gender, category) AS cells (line)
                   WHERE line NOT LIKE '% 0 0 0 0 0 0 0 0'";
    assert_same(
        on_every_shard(site, recount).await,
        lines(site, "national", rollups).await,
    );
}

pub(crate) async fn engine(method: &str, path: &str, body: Option<Value>) -> Value {
    let mut request = http().request(
        method.parse().unwrap(),
        format!("{}/{path}", JVMS.search_url().unwrap()),
    );
    if let Some(body) = body {
        request = request.json(&body);
    }
    Reply::to(request).await.expect(200)
}

pub(crate) async fn assert_index_equals_shards(site: &Site) {
    engine("POST", &format!("{}/_refresh", site.name), None).await;
    let (mut documents, mut after) = (Vec::new(), json!([""]));
    loop {
        let query =
            json!({"size": 10_000, "version": true, "sort": ["pen"], "search_after": after});
        let page = engine("POST", &format!("{}/_search", site.name), Some(query)).await;
        let hits = page["hits"]["hits"].as_array().unwrap();
        let Some(last) = hits.last() else { break };
        after = last["sort"].clone();
        documents.extend(hits.iter().map(|hit| {
            let fields = ["name", "born", "school", "district", "active"]
                .map(|field| hit["_source"][field].to_string());
            format!("{} {} {}", hit["_id"], hit["_version"], fields.join(" ")).replace('"', "")
        }));
    }
    let records = "SELECT concat_ws(' ', pen, data_version, full_name, date_of_birth, school_udise_code, district_code,
                       (status = 'active')::text) FROM students";
    assert_same(on_every_shard(site, records).await, documents);
}

pub(crate) async fn assert_exact(site: &Site) {
    site.settle().await;
    assert_rollups_equal_shards(site).await;
    if site.profile == Profile::Full {
        assert_index_equals_shards(site).await;
    }
}
