//! An xlsx upload, from request to durable, beside the floor: calamine's read plus one binary COPY.

use std::io::Cursor;
use std::pin::pin;
use std::process::Command;

use bytes::Bytes;
use calamine::{Reader, Xlsx};
use futures_util::future::join_all;
use futures_util::{SinkExt, TryStreamExt};
use panjika_infra::sample;
use panjika_model::SchoolCode;

use crate::harness::{Profile, Site, xlsx};
use crate::{Figure, medians, timed};

pub(crate) const ROWS: usize = 100_000;
/// Single rounds differ by a third, which is more than the targets' margins.
const ROUNDS: usize = 13;
pub(crate) const SCHOOL_SIZE: usize = 200;
const SENDERS: usize = 200;

/// Registers enough schools of one state for `rows` students.
pub(crate) async fn schools_for(site: &Site, rows: usize) -> Vec<SchoolCode> {
    let schools: Vec<SchoolCode> = (0..rows / SCHOOL_SIZE)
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

fn read_cells(file: &[u8]) -> usize {
    let mut workbook = Xlsx::new(Cursor::new(file)).unwrap();
    let name = workbook.sheet_names().remove(0);
    let mut cells = workbook.worksheet_cells_reader(&name).unwrap();
    std::iter::from_fn(|| cells.next_cell().unwrap().map(std::hint::black_box)).count()
}

/// The medians, in seconds, of several rounds of one file.
struct Times {
    ours: f64,
    again: f64,
    floor: f64,
    /// The median of each round's ratio to its floor.
    ratio: f64,
}

async fn beside_the_floor(site: &Site, file: &[u8], rows: usize) -> Times {
    let (client, shard) = (site.client("state:UP"), site.database("UP").await);
    let mut rounds = Vec::new();
    for round in 1..=ROUNDS {
        empty_the_shard(site).await;
        let (upload, outcome) = timed(client.upload("students", file)).await;
        assert_eq!(outcome["created"], rows);
        site.settle().await;
        let (repeat, outcome) = timed(client.upload("students", file)).await;
        assert_eq!(outcome["unchanged"], rows);

        // The very rows that the upload stored, encoded before the clock starts.
        let stored = shard.copy_out("COPY students TO STDOUT BINARY").await;
        let stored: Vec<Bytes> = stored.unwrap().try_collect().await.unwrap();
        let stored = Bytes::from(stored.concat());
        empty_the_shard(site).await;
        let (read, cells) = timed(async { read_cells(file) }).await;
        let (copy, copied) = timed(async {
            let sink = shard.copy_in("COPY students FROM STDIN BINARY").await;
            let mut sink = pin!(sink.unwrap());
            for piece in stored.chunks(64 * 1024) {
                sink.feed(stored.slice_ref(piece)).await.unwrap();
            }
            sink.finish().await.unwrap()
        })
        .await;
        assert!(cells > rows * 14 && copied == rows as u64);
        eprintln!(
            "round {round}: upload {upload:.2} s, again {repeat:.2} s, floor {read:.2} s read + {copy:.2} s COPY"
        );
        rounds.push([upload, repeat, read + copy, upload / (read + copy)]);
    }
    let [ours, again, floor, ratio] = medians(&rounds);
    Times {
        ours,
        again,
        floor,
        ratio,
    }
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

/// The medians of the usual recipe's seconds, and of their ratio to an upload made just before.
async fn beside_python(site: &Site, file: &[u8], rows: usize) -> [f64; 2] {
    let mut rounds = Vec::new();
    for _ in 0..3 {
        empty_the_shard(site).await;
        let (ours, outcome) = timed(site.client("state:UP").upload("students", file)).await;
        assert_eq!(outcome["created"], rows);
        empty_the_shard(site).await;
        let usual = baseline(site, file, rows);
        eprintln!("upload {ours:.2} s, Python {usual:.1} s");
        rounds.push([usual, usual / ours]);
    }
    medians(&rounds)
}

/// Many schools send a file each at one moment, beside one file of the same rows.
async fn many_at_once(site: &Site, schools: &[SchoolCode]) -> Figure {
    let (schools, each) = (&schools[..SENDERS], ROWS / SENDERS);
    let whole = xlsx(sample::students(0..ROWS, schools));
    let sender = |(number, school): (usize, &SchoolCode)| {
        let rows = sample::students(
            number * each..(number + 1) * each,
            std::slice::from_ref(school),
        );
        (site.client(&format!("school:{school}")), xlsx(rows))
    };
    let senders: Vec<_> = schools.iter().enumerate().map(sender).collect();
    let mut rounds = Vec::new();
    for _ in 0..3 {
        empty_the_shard(site).await;
        let (one, _) = timed(site.client("state:UP").upload("students", whole.clone())).await;
        empty_the_shard(site).await;
        let uploads = senders
            .iter()
            .map(|(client, file)| client.upload("students", file.clone()));
        let (many, outcomes) = timed(join_all(uploads)).await;
        assert!(outcomes.iter().all(|outcome| outcome["created"] == each));
        eprintln!("one file {one:.2} s, {SENDERS} files {many:.2} s");
        rounds.push([one, many, many / one]);
    }
    let [one, many, ratio] = medians(&rounds);
    Figure {
        work: "200 schools uploading 500 rows each at once".into(),
        measured: format!("{many:.2} s: **{ratio:.2}×**"),
        beside: format!("one file of 100,000, {one:.2} s"),
        target: "at most 2×",
        met: ratio <= 2.0,
    }
}

pub(crate) async fn run() -> Vec<Figure> {
    let site = Site::start("upload", Profile::Small);
    let schools = schools_for(&site, ROWS).await;
    let mut figures = Vec::new();
    for (rows, name, target, most) in [
        (10_000, "10,000", "at most 2×", 2.0),
        (ROWS, "100,000", "at most 1.3×", 1.3),
    ] {
        let file = xlsx(sample::students(0..rows, &schools[..rows / SCHOOL_SIZE]));
        let Times {
            ours,
            again,
            floor,
            ratio,
        } = beside_the_floor(&site, &file, rows).await;
        figures.push(Figure {
            work: format!("{name}-row xlsx, request to durable"),
            measured: format!("{ours:.2} s: **{ratio:.2}×**"),
            beside: format!("the floor, {floor:.2} s"),
            target,
            met: ratio <= most,
        });
        let [usual, faster] = beside_python(&site, &file, rows).await;
        figures.push(Figure {
            work: "The same".into(),
            measured: format!("**{faster:.1}×** faster"),
            beside: format!("the usual recipe in Python, {usual:.1} s"),
            target: if rows == ROWS { "at least 15×" } else { "" },
            met: rows < ROWS || faster >= 15.0,
        });
        figures.push(Figure {
            work: "The same file again".into(),
            measured: format!("{again:.2} s: **{:.2}×**", again / ours),
            beside: "its first upload".into(),
            target: "at most 1×",
            met: again <= ours,
        });
    }
    figures.push(many_at_once(&site, &schools).await);
    figures
}
