//! The nation's real schools, loaded state by state, and the national pages over them.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use panjika_infra::sample;

use crate::harness::{Profile, Reply, Site};
use crate::options::school_list;
use crate::{Figure, median, timed};

const PAGES: [&str; 9] = [
    "/services/schools",
    "/schools?q=kendriya+vidyalaya",
    "/schools?gap=one_teacher",
    "/schools/nearby?latitude=26&longitude=80",
    "/figures/national",
    "/figures/state/UP",
    "/schools",
    "/schools?reported=false",
    "/schools?reported=true",
];

/// The slowest page, and its median seconds.
async fn slowest(site: &Site) -> (&'static str, f64) {
    let (http, client) = (reqwest::Client::new(), site.client("national"));
    let mut slowest = ("", 0.0);
    for page in PAGES {
        let mut seconds = Vec::new();
        for _ in 0..9 {
            let request = http
                .get(format!("{}{page}", site.url))
                .header("cookie", format!("panjika-session={}", client.token()));
            let (took, reply) = timed(Reply::to(request)).await;
            assert!(
                reply.status == 200 && String::from_utf8_lossy(&reply.body).contains("/sign-out"),
                "{page}: {}",
                reply.status
            );
            seconds.push(took);
        }
        eprintln!("{page}: {:.0} ms", median(&seconds) * 1000.0);
        if median(&seconds) > slowest.1 {
            slowest = (page, median(&seconds));
        }
    }
    slowest
}

pub(crate) fn unpack(list: &Path) -> Vec<u8> {
    let gzip = Command::new("gzip").arg("-dc").arg(list).output().unwrap();
    assert!(
        gzip.status.success(),
        "{}",
        String::from_utf8_lossy(&gzip.stderr)
    );
    gzip.stdout
}

/// The list as one CSV file for each state.
fn by_state(list: &[u8]) -> Vec<Vec<u8>> {
    let mut list = csv::Reader::from_reader(list);
    let header = list.byte_headers().unwrap().clone();
    let state = header.iter().position(|name| name == b"udise_stco");
    let mut files = BTreeMap::new();
    for row in list.byte_records() {
        let row = row.unwrap();
        let file = files
            .entry(row[state.unwrap()].to_vec())
            .or_insert_with(|| {
                let mut file = csv::Writer::from_writer(Vec::new());
                file.write_byte_record(&header).unwrap();
                file
            });
        file.write_byte_record(&row).unwrap();
    }
    let files = files.into_values();
    files.map(|file| file.into_inner().unwrap()).collect()
}

pub(crate) async fn run() -> Vec<Figure> {
    let Some(list) = school_list() else {
        eprintln!("skipped the real schools: ../shared/data is not there");
        return Vec::new();
    };
    let site = Site::start("schools", Profile::Small);
    let (client, few) = (site.client("national"), sample::schools(1000));
    client
        .upload("schools", sample::schools_csv(few.iter().copied()))
        .await;
    client
        .upload(
            "students",
            sample::students_csv(sample::students(0..50_000, &few)),
        )
        .await;
    site.settle().await;
    let (_, before) = slowest(&site).await;

    let files = by_state(&unpack(&list));
    let (mut created, mut rejected) = (0, 0);
    let (seconds, ()) = timed(async {
        for file in files {
            let outcome = client.upload("schools", file).await;
            created += outcome["created"].as_u64().unwrap();
            rejected += outcome["rejected"].as_u64().unwrap();
        }
    })
    .await;
    site.settle().await;
    let (page, after) = slowest(&site).await;
    vec![Figure {
        work: format!(
            "The slowest national page, with {created} real schools (loaded in {seconds:.0} s; {rejected} rows refused)"
        ),
        measured: format!("`{page}`, **{:.0} ms**", after * 1000.0),
        beside: format!("the slowest with 1,000 schools, {:.0} ms", before * 1000.0),
        target: "under 1 s",
        met: after < 1.0,
    }]
}
