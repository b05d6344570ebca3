//! The full profile at a million students. The indexer's rate is measured while they load.

use std::time::Duration;

use futures_util::{StreamExt, stream};
use panjika_infra::sample;
use panjika_model::{SchoolCode, State};
use panjika_search::Document;
use serde_json::{Value, json};

use crate::harness::{JVMS, Profile, Reply, Site, eventually};
use crate::{Figure, median, nightly, search, timed};

pub(crate) const STUDENTS: usize = 1_000_000;
const ROUNDS: usize = 5;
const ROUND: usize = STUDENTS / ROUNDS;
const BULK: usize = 4000;

async fn engine(method: reqwest::Method, path: &str, body: String) -> Value {
    let request =
        reqwest::Client::new().request(method, format!("{}/{path}", JVMS.search_url().unwrap()));
    Reply::to(
        request
            .header("content-type", "application/json")
            .body(body),
    )
    .await
    .expect(200)
}

async fn create_index(name: &str) {
    let mappings: Value =
        serde_json::from_str(include_str!("../../search/src/mapping.json")).unwrap();
    let body = json!({"settings": {"number_of_replicas": 0, "refresh_interval": "1s"}, "mappings": mappings});
    engine(reqwest::Method::PUT, name, body.to_string()).await;
}

/// The seconds that the engine takes over ready-made bulk requests.
async fn bulk(index: &str, bodies: &[String], at_once: usize) -> f64 {
    let path = format!("{index}/_bulk?filter_path=errors");
    let send = |body| async {
        assert_eq!(
            engine(reqwest::Method::POST, &path, body).await["errors"],
            false
        )
    };
    timed(stream::iter(bodies.to_vec()).for_each_concurrent(at_once, send))
        .await
        .0
}

/// The documents of one upload, as bulk requests.
async fn bodies(site: &Site, upload: uuid::Uuid) -> Vec<String> {
    let mut lines = Vec::new();
    for state in State::all() {
        let query = "SELECT pen, full_name, date_of_birth::text, school_udise_code, district_code FROM students WHERE upload_id = $1";
        for row in site
            .database(state.as_str())
            .await
            .query(query, &[&upload])
            .await
            .unwrap()
        {
            let (pen, school) = (
                row.get::<_, &str>(0).parse().unwrap(),
                row.get::<_, &str>(3).parse().unwrap(),
            );
            lines.push(
                Document {
                    pen,
                    version: 1,
                    name: row.get(1),
                    born: row.get(2),
                    school,
                    district: row.get(4),
                    active: true,
                }
                .bulk_lines(),
            );
        }
    }
    assert_eq!(lines.len(), ROUND);
    lines.chunks(BULK).map(<[String]>::concat).collect()
}

/// Waits until a consumer's positions add up to the batches that the shards hold.
async fn applied(national: &tokio_postgres::Client, consumer: &str, batches: i64) {
    eventually(async || {
        let sum =
            "SELECT coalesce(sum(position), 0)::bigint FROM consumer_positions WHERE consumer = $1";
        let applied: i64 = national.query_one(sum, &[&consumer]).await.unwrap().get(0);
        if applied == batches {
            Ok(())
        } else {
            Err(format!("{consumer} has {applied} of {batches}"))
        }
    })
    .await;
}

async fn batches(site: &Site) -> i64 {
    let mut batches = 0;
    for state in State::all() {
        batches += site
            .database(state.as_str())
            .await
            .query_one("SELECT count(*) FROM outbox", &[])
            .await
            .unwrap()
            .get::<_, i64>(0);
    }
    batches
}

/// Warms the engine up, and finds how many bulk requests at once it takes fastest.
async fn best_concurrency(bodies: &[String]) -> usize {
    let mut best = (f64::MAX, 0);
    for (trial, at_once) in [2, 1, 2, 4].into_iter().enumerate() {
        let index = format!("trial-{trial}");
        create_index(&index).await;
        let seconds = bulk(&index, bodies, at_once).await;
        engine(reqwest::Method::DELETE, &index, String::new()).await;
        if trial > 0 && seconds < best.0 {
            best = (seconds, at_once);
        }
    }
    best.1
}

async fn index_bytes() -> Figure {
    // Until a flush, segments that have been merged away are still on the disk.
    engine(reqwest::Method::POST, "stream/_flush", String::new()).await;
    let stats = engine(reqwest::Method::GET, "stream/_stats", String::new()).await;
    let number = |path| stats.pointer(path).and_then(Value::as_u64).unwrap();
    Figure {
        work: "Bytes in the search index".into(),
        measured: format!(
            "a student **{}**",
            number("/_all/primaries/store/size_in_bytes") / number("/_all/primaries/docs/count")
        ),
        beside: String::new(),
        target: "",
        met: true,
    }
}

/// The school that the student with this number is loaded into.
pub(crate) fn school_of(number: usize, schools: &[SchoolCode]) -> SchoolCode {
    schools[number % ROUND * schools.len() / ROUND]
}

pub(crate) async fn run() -> Vec<Figure> {
    let site = Site::prepare("stream", Profile::Full, |_| String::new());
    site.run_ok(&["reindex"]);
    site.restart(&["api", "uploads", "relay", "aggregator"]);
    let (client, national, schools) = (
        site.client("national"),
        site.database("national").await,
        sample::schools(5000),
    );
    client
        .upload("schools", sample::schools_csv(schools.iter().copied()))
        .await;
    create_index("direct").await;

    let (mut ours, mut direct, mut ratios, mut at_once) = (Vec::new(), Vec::new(), Vec::new(), 0);
    for round in 0..ROUNDS {
        let upload = client
            .upload(
                "students",
                sample::students_csv(
                    (round * ROUND..(round + 1) * ROUND)
                        .map(|number| sample::student(number, school_of(number, &schools))),
                ),
            )
            .await;
        let (bodies, batches) = (
            bodies(&site, upload["id"].as_str().unwrap().parse().unwrap()).await,
            batches(&site).await,
        );
        applied(&national, "aggregator", batches).await;
        if round == 0 {
            at_once = best_concurrency(&bodies).await;
        }
        let straight = bulk("direct", &bodies, at_once).await;
        // Each side's merges get time to end before the other side is timed.
        tokio::time::sleep(Duration::from_secs(5)).await;
        let (through_kafka, indexer) = timed(async {
            let indexer = site.add_process(&["indexer"]);
            applied(&national, "indexer", batches).await;
            indexer
        })
        .await;
        indexer.stop("TERM");
        eprintln!(
            "round {}: indexer {through_kafka:.1} s; direct, {at_once} at once, {straight:.1} s",
            round + 1
        );
        ours.push(ROUND as f64 / through_kafka);
        direct.push(ROUND as f64 / straight);
        ratios.push(straight / through_kafka);
    }
    engine(reqwest::Method::DELETE, "direct", String::new()).await;
    engine(reqwest::Method::POST, "stream/_refresh", String::new()).await;
    assert_eq!(
        engine(reqwest::Method::GET, "stream/_count", String::new()).await["count"],
        STUDENTS
    );

    let ratio = median(&ratios);
    let mut figures = vec![Figure {
        work: "Indexing from Kafka".into(),
        measured: format!("{:.0} a second: **{ratio:.2}×**", median(&ours)),
        beside: format!("the bulk API directly, {:.0} a second", median(&direct)),
        target: "at least 0.7×",
        met: ratio >= 0.7,
    }];
    let _indexer = site.add_process(&["indexer"]);
    figures.push(search::names(&site, schools[0]).await);
    figures.extend(nightly::run(&site, &schools).await);
    figures.extend(search::freshness(&site, &schools).await);
    figures.push(index_bytes().await);
    figures
}
