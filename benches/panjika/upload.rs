//! An xlsx upload, from request to durable, beside its floor and the usual recipe in Python.

use std::process::Command;

use panjika_infra::realistic::{self, School, take_schools};
use panjika_infra::sample;
use panjika_model::SchoolCode;
use serde_json::Value;

use crate::floor::Floor;
use crate::harness::{Profile, Site, xlsx};
use crate::options::scaled;
use crate::uttar_pradesh::{self, assert_created, count, file_rows, unsorted_workbook};
use crate::{Figure, grouped, medians, timed};

pub(crate) const ROWS: usize = 100_000;
pub(crate) const SCHOOL_SIZE: usize = 200;
/// Single rounds differ by a third, which is more than the targets' margins.
const ROUNDS: usize = 7;
const BEST_CASE_ROUNDS: usize = 3;
/// The rounds in which the file is also sent again, and given to Python.
const COMPARED_ROUNDS: [usize; 3] = [1, 4, 7];
/// How many files the shard holds before the first round.
const FILES_BEFORE: usize = 5;

/// Registers enough schools of one state for `rows` students.
pub(crate) async fn schools_for(site: &Site, rows: usize) -> Vec<SchoolCode> {
    let schools: Vec<SchoolCode> = (0..rows.div_ceil(SCHOOL_SIZE))
        .map(|number| sample::school("UP".parse().unwrap(), number))
        .collect();
    site.client("national")
        .upload("schools", sample::schools_csv(schools.iter().copied()))
        .await;
    schools
}

pub(crate) async fn empty_the_shard(site: &Site) {
    site.settle().await;
    let shard = site.database("UP").await;
    let empty = "TRUNCATE students, student_versions";
    shard.batch_execute(empty).await.unwrap();
    shard.batch_execute("CHECKPOINT").await.unwrap();
}

/// The seconds that `benches/baseline.py` takes over a file.
fn baseline(site: &Site, file: &[u8], rows: usize) -> f64 {
    let python = std::env::var("PANJIKA_BENCH_PYTHON").expect("run this through infra/bench");
    let path = site.folder.join("roster.xlsx");
    std::fs::write(&path, file).unwrap();
    let output = Command::new(python)
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/benches/baseline.py"))
        .arg(path)
        .args([
            site.services.postgres_url("postgres"),
            site.services.redis_url(),
        ])
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    let seconds = said.trim().strip_prefix(&format!("{rows} "));
    seconds
        .unwrap_or_else(|| panic!("{output:?}"))
        .parse()
        .unwrap()
}

/// One upload of new children, and its floor.
pub(crate) struct Round {
    pub(crate) upload: Value,
    ours: f64,
    floor: f64,
}

impl Round {
    pub(crate) async fn of(site: &Site, floor: &Floor<'_>, file: &[u8], rows: usize) -> Self {
        let client = site.client("state:UP");
        floor.rest().await;
        let (ours, upload) = timed(client.upload("students", file)).await;
        assert_created(&upload, rows);
        let [read, copy] = floor.measure(file, &upload).await;
        eprintln!(
            "{rows} rows, {} not created: upload {ours:.2} s, floor {read:.2} s read + {copy:.2} s COPY",
            rows - count(&upload, "created")
        );
        Self {
            upload,
            ours,
            floor: read + copy,
        }
    }
}

/// `target` is the highest ratio allowed, and its wording.
pub(crate) fn beside_the_floor(
    work: String,
    rounds: &[Round],
    target: Option<(f64, &'static str)>,
) -> Figure {
    let times = |round: &Round| [round.ours, round.floor, round.ours / round.floor];
    let [ours, floor, ratio] = medians(&Vec::from_iter(rounds.iter().map(times)));
    Figure {
        work,
        measured: format!("{ours:.2} s: **{ratio:.2}×**"),
        beside: format!("its floor, {floor:.2} s"),
        target: target.map_or("", |(_, words)| words),
        met: target.is_none_or(|(most, _)| ratio <= most),
    }
}

/// Sorted rows with few distinct names, into an empty shard.
async fn best_case() -> Figure {
    let site = Site::start("upload-best-case", Profile::Small);
    let rows = file_rows();
    let file = xlsx(sample::students(0..rows, &schools_for(&site, rows).await));
    let mut rounds = Vec::new();
    for _ in 0..BEST_CASE_ROUNDS {
        empty_the_shard(&site).await;
        rounds.push(Round::of(&site, &Floor::new(&site).await, &file, rows).await);
    }
    let work = format!(
        "The best case: {} sorted rows, into an empty shard",
        grouped(rows)
    );
    beside_the_floor(work, &rounds, None)
}

/// Exactly `rows` children of the next schools, which are registered and have none yet.
async fn next_file(site: &Site, schools: &mut &[School], rows: usize) -> Vec<u8> {
    let schools = take_schools(schools, rows);
    uttar_pradesh::register(site, schools).await;
    let mut roster = realistic::roster(schools, 0);
    roster.truncate(rows);
    unsorted_workbook(roster)
}

/// Returns how many students the shard and its twin then hold.
async fn fill(site: &Site, floor: &Floor<'_>, schools: &mut &[School]) -> usize {
    let mut students = 0;
    for _ in 0..FILES_BEFORE {
        let schools = take_schools(schools, file_rows());
        uttar_pradesh::register(site, schools).await;
        let upload = uttar_pradesh::upload_roster(site, schools, 0).await;
        floor.copy(&upload).await;
        students += count(&upload, "created");
    }
    students
}

/// The seconds that a round's file takes when it is sent again, and in Python.
async fn compare(site: &Site, floor: &Floor<'_>, file: &[u8], round: &Round) -> [f64; 4] {
    floor.rest().await;
    let (again, repeat) = timed(site.client("state:UP").upload("students", file)).await;
    assert_eq!(repeat["unchanged"], round.upload["created"], "{repeat}");
    let python = baseline(site, file, count(&repeat, "rows"));
    eprintln!("again {again:.2} s, Python {python:.1} s");
    [again, again / round.ours, python, python / round.ours]
}

fn comparisons(compared: &[[f64; 4]]) -> [Figure; 2] {
    let [again, of_first, python, faster] = medians(compared);
    [
        Figure {
            work: "The same".into(),
            measured: format!("**{faster:.1}×** faster"),
            beside: format!("the usual recipe in Python, {python:.1} s"),
            target: "",
            met: true,
        },
        Figure {
            work: "The same file again".into(),
            measured: format!("{again:.2} s: **{of_first:.2}×**"),
            beside: "its first upload".into(),
            target: "at most 1×",
            met: of_first <= 1.0,
        },
    ]
}

/// With `headline_only`, the server does nothing but the headline's rounds, so that it can be profiled.
pub(crate) async fn run(headline_only: bool) -> Vec<Figure> {
    let site = Site::prepare("upload", Profile::Small, |_| String::new());
    let server = site.restart(&[]);
    let floor = Floor::new(&site).await;
    let schools = uttar_pradesh::schools();
    let mut schools = &schools[..];
    let before = fill(&site, &floor, &mut schools).await;
    eprintln!(
        "the rounds begin, with {before} students in the shard; the server is process {server}"
    );

    let rows = file_rows();
    let (mut rounds, mut compared) = (Vec::new(), Vec::new());
    for number in 1..=ROUNDS {
        let file = next_file(&site, &mut schools, rows).await;
        let round = Round::of(&site, &floor, &file, rows).await;
        if !headline_only && COMPARED_ROUNDS.contains(&number) {
            compared.push(compare(&site, &floor, &file, &round).await);
        }
        rounds.push(round);
    }
    let work = format!(
        "Realistic {}-row xlsx, request to durable, into a shard of {} and more",
        grouped(rows),
        grouped(before)
    );
    let mut figures = vec![beside_the_floor(work, &rounds, Some((1.3, "at most 1.3×")))];
    if headline_only {
        return figures;
    }
    figures.extend(comparisons(&compared));

    let rows = scaled(10_000);
    rounds.clear();
    for _ in 0..ROUNDS {
        let file = next_file(&site, &mut schools, rows).await;
        rounds.push(Round::of(&site, &floor, &file, rows).await);
    }
    let work = format!("Realistic {}-row xlsx, into the same shard", grouped(rows));
    figures.push(beside_the_floor(work, &rounds, Some((2.0, "at most 2×"))));
    drop(floor);
    drop(site);
    figures.push(best_case().await);
    figures
}
