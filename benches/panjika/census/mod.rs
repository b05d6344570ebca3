//! Children with the whole UDISE+ record: their upload, their lookups, their export and their bytes.

mod file;

use std::time::Duration;

use panjika_infra::realistic::{self, take_schools};
use tokio::time::sleep;

use crate::floor::Floor;
use crate::harness::{Profile, Site};
use crate::large::peak_megabytes;
use crate::load::{Pens, lookups, pgbench};
use crate::upload::{Round, beside_the_floor};
use crate::uttar_pradesh::{self, file_rows};
use crate::{Figure, grouped, medians, timed};

/// After one that is not counted, so that no round finds the shard empty.
const ROUNDS: usize = 5;
const LOOKUP_ROUNDS: usize = 3;
const SPELL: Duration = Duration::from_secs(8);

pub(crate) async fn run() -> Vec<Figure> {
    let site = Site::prepare("upload-census", Profile::Small, |_| String::new());
    let server = site.restart(&[]);
    let floor = Floor::new(&site).await;
    let schools = uttar_pradesh::schools();
    let mut schools = &schools[..];
    let rows = file_rows();
    let mut rounds = Vec::new();
    for number in 0..=ROUNDS {
        let schools = take_schools(&mut schools, rows);
        uttar_pradesh::register(&site, schools).await;
        let mut roster = realistic::roster(schools, 0);
        roster.truncate(rows);
        let file = file::workbook(realistic::shuffled(1, roster), number * rows);
        let round = Round::of(&site, &floor, &file, rows).await;
        let columns = round.upload["sheets"][0]["columns"].as_array().unwrap();
        let mapped = columns.iter().filter(|column| !column["field"].is_null());
        assert_eq!(mapped.count(), 68);
        rounds.push(round);
    }
    let work = format!(
        "{} children with the 70 columns of UDISE+, into a shard of as many and more",
        grouped(rows)
    );
    let peak = peak_megabytes(server);
    floor.rest().await;
    vec![
        beside_the_floor(work, &rounds[1..], Some((1.3, "at most 1.3×"))),
        Figure {
            work: "The server's peak memory for those".into(),
            measured: format!("**{peak:.0} MB**"),
            beside: String::new(),
            target: "under 500 MB",
            met: peak < 500.0,
        },
        beside_pgbench(&site).await,
        bytes(&site).await,
        export(&site).await,
    ]
}

async fn beside_pgbench(site: &Site) -> Figure {
    let pens = Pens::of(site).await;
    let mut rounds = Vec::new();
    for _ in 0..LOOKUP_ROUNDS {
        let theirs = pgbench(site, &pens, SPELL);
        let (seconds, times) = timed(lookups(site, &pens, None, sleep(SPELL))).await;
        let ours = times.len() as f64 / seconds;
        eprintln!("pgbench {theirs:.0}/s, HTTP {ours:.0}/s");
        rounds.push([theirs, ours, ours / theirs]);
    }
    let [theirs, ours, ratio] = medians(&rounds);
    Figure {
        work: "GET by PEN, random among those children".into(),
        measured: format!("{ours:.0} a second: **{ratio:.2}×**"),
        beside: format!("pgbench for the same row, {theirs:.0} a second"),
        target: "at least 0.45×",
        met: ratio >= 0.45,
    }
}

async fn bytes(site: &Site) -> Figure {
    let sizes = "SELECT pg_table_size('students') / count(*) AS heap, pg_indexes_size('students') / count(*) AS indexes
                 FROM students";
    let row = site
        .database("UP")
        .await
        .query_one(sizes, &[])
        .await
        .unwrap();
    let [heap, indexes] = ["heap", "indexes"].map(|name| row.get::<_, i64>(name));
    Figure::plain(
        "Bytes on the shard for one of them",
        format!("**{heap}**, and **{indexes}** in indexes"),
    )
}

/// The largest district, from a process that has done nothing else.
async fn export(site: &Site) -> Figure {
    let largest = "SELECT district_code, count(*) AS children FROM students GROUP BY 1 ORDER BY 2 DESC LIMIT 1";
    let row = site
        .database("UP")
        .await
        .query_one(largest, &[])
        .await
        .unwrap();
    let server = site.restart(&[]);
    let route = format!(
        "students/export?layout=udise&district={}",
        row.get::<_, &str>("district_code")
    );
    let (seconds, reply) = timed(site.client("state:UP").get(&route)).await;
    assert_eq!(reply.status, 200);
    Figure::plain(
        format!(
            "Exporting a district of {} of them as xlsx",
            grouped(row.get::<_, i64>("children") as usize)
        ),
        format!(
            "**{seconds:.0} s** for {} MB, with the server at **{:.0} MB**",
            reply.body.len() / 1_000_000,
            peak_megabytes(server)
        ),
    )
}
