//! Name search for a district and for the state: on the shards, and in Elasticsearch.

use std::io::Write;
use std::time::{Duration, Instant};

use panjika_infra::realistic;
use reqwest::Method;
use serde_json::Value;

use super::Installation;
use crate::harness::{Client, JVMS, Profile, Reply, http};
use crate::{Figure, grouped, median, percentile, timed};

const INDEX: &str = "state";
/// What docs/operations.md allows one shard of the index.
const STUDENTS_PER_INDEX_SHARD: usize = 20_000_000;
const WARM_UP: usize = 50;
const QUERIES: usize = 300;
/// Slow searches end a measurement early. The figure says how many were made.
const LONGEST: Duration = Duration::from_secs(60);
const WAYS: [&str; 5] = [
    "a whole name",
    "its words reversed",
    "a letter missing",
    "the first word",
    "a very common name",
];

fn query(name: &str, number: usize) -> String {
    const COMMON: [&str; 4] = ["Kumar", "R Kumar", "Devi", "राहुल कुमार"];
    match number % WAYS.len() {
        0 => name.into(),
        1 => Vec::from_iter(name.rsplit(' ')).join(" "),
        2 => name[..name.len() - usize::from(name.len() > 5)].into(),
        3 => name.split(' ').find(|word| word.len() > 1).unwrap().into(),
        _ => COMMON[number % COMMON.len()].into(),
    }
}

/// The milliseconds of a search, and its answer unless it was refused.
async fn search(client: &Client, query: &str) -> (f64, Option<Value>) {
    let request = client.request(Method::GET, "search/students");
    let (seconds, reply) = timed(Reply::to(request.query(&[("q", query)]))).await;
    if reply.status != 200 {
        eprintln!("{query}: status {}", reply.status);
    }
    (
        seconds * 1000.0,
        (reply.status == 200).then(|| reply.expect(200)),
    )
}

/// `names` are those of children in the scope, and `engine` is what should answer.
async fn measure(client: &Client, names: &[String], engine: &str, work: String) -> Figure {
    let (warm_up, names) = names.split_at(WARM_UP);
    let started = Instant::now();
    for (number, name) in warm_up.iter().enumerate() {
        if started.elapsed() < LONGEST / 4 {
            search(client, &query(name, number)).await;
        }
    }
    let (mut times, mut unanswered, mut exact_first) = (Vec::new(), 0, 0);
    for (number, name) in names.iter().enumerate() {
        if number >= WAYS.len() && started.elapsed() > LONGEST {
            break;
        }
        let (milliseconds, answer) = search(client, &query(name, number)).await;
        times.push(milliseconds);
        let is_whole = |answer: &Value| {
            let missing = answer["missing_states"].as_array();
            answer["engine"] == engine && missing.is_none_or(Vec::is_empty)
        };
        match answer.filter(is_whole) {
            None => unanswered += 1,
            Some(answer) if number % WAYS.len() == 0 => {
                let first = answer["items"][0]["full_name"].as_str();
                exact_first += usize::from(first.is_some_and(|it| it.eq_ignore_ascii_case(name)));
            }
            Some(_) => {}
        }
    }
    for (way, words) in WAYS.iter().enumerate() {
        let times = Vec::from_iter(times.iter().copied().skip(way).step_by(WAYS.len()));
        let [middle, most] = [50, 100].map(|percent| percentile(&times, percent));
        eprintln!("{words}: median {middle:.0} ms, at most {most:.0} ms");
    }
    Figure {
        work,
        measured: format!(
            "median {:.0} ms, p95 **{:.0} ms**; {unanswered} of {} unanswered; a whole name came first in {exact_first} of {}",
            median(&times),
            percentile(&times, 95),
            times.len(),
            times.len().div_ceil(WAYS.len())
        ),
        beside: String::new(),
        target: "all are answered",
        met: unanswered == 0,
    }
}

async fn in_both_scopes(state: &Installation<'_>, engine: &str, place: &str) -> Vec<Figure> {
    let district = state.measured_school().listing.district;
    let mut schools = state.files[0].to_vec();
    schools.retain(|school| school.listing.district == district);
    let rows = realistic::shuffled(0, realistic::roster(&schools, 0));
    let mut names = rows.iter().map(|row| row.cells[0].clone()).cycle();
    let mut figures = Vec::new();
    for (scope, level) in [
        (format!("district:{district}"), "a district"),
        ("state:UP".into(), "the state"),
    ] {
        let names = Vec::from_iter(names.by_ref().take(WARM_UP + QUERIES));
        let work = format!("Name search {place}, for {level}");
        figures.push(measure(&state.site.client(&scope), &names, engine, work).await);
    }
    figures
}

pub(super) async fn on_the_shards(state: &Installation<'_>) -> Vec<Figure> {
    in_both_scopes(state, "postgres", "on the shards").await
}

/// Gives the installation Kafka and Elasticsearch for the rest of this run.
fn add_the_engine(state: &mut Installation<'_>) {
    let (brokers, engine) = JVMS.kafka_brokers().zip(JVMS.search_url()).unwrap();
    let shards = state.enrolled().div_ceil(STUDENTS_PER_INDEX_SHARD);
    let path = state.site.folder.join("panjika.toml");
    let mut config = std::fs::File::options().append(true).open(path).unwrap();
    writeln!(
        config,
        "[kafka]\nbrokers = '{brokers}'\ntopic = '{INDEX}'\n\
         [search]\nurl = '{engine}'\nindex = '{INDEX}'\nreplicas = 0\nshards = {shards}"
    )
    .unwrap();
    state.site.profile = Profile::Full;
}

/// The index's documents, and its bytes.
async fn index_size() -> [usize; 2] {
    let url = |route| format!("{}/{INDEX}/{route}", JVMS.search_url().unwrap());
    // Until a flush, segments that have been merged away are still on the disk.
    for route in ["_refresh", "_flush"] {
        Reply::to(http().post(url(route))).await.expect(200);
    }
    let stats = Reply::to(http().get(url("_stats"))).await.expect(200);
    let stats = &stats["_all"]["primaries"];
    [&stats["docs"]["count"], &stats["store"]["size_in_bytes"]]
        .map(|number| number.as_u64().unwrap() as usize)
}

pub(super) async fn in_the_engine(state: &mut Installation<'_>) -> Vec<Figure> {
    add_the_engine(state);
    let (seconds, _) = timed(async { state.site.run_ok(&["reindex"]) }).await;
    state.site.restart(&[]);
    state.site.settle().await;
    let [documents, bytes] = index_size().await;
    let mut figures = vec![Figure::plain(
        format!(
            "Building the search index of {} students",
            grouped(documents)
        ),
        format!(
            "{seconds:.0} s: **{:.0}** a second; **{}** bytes a student",
            documents as f64 / seconds,
            bytes / documents
        ),
    )];
    figures.extend(in_both_scopes(state, "elasticsearch", "in Elasticsearch").await);
    figures
}
