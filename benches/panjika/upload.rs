//! An xlsx upload, from request to durable, beside the floor: calamine's read plus one binary COPY.

use std::io::Cursor;
use std::pin::pin;

use bytes::Bytes;
use calamine::{Reader, Xlsx};
use futures_util::{SinkExt, TryStreamExt};
use panjika_infra::sample;
use panjika_model::SchoolCode;

use crate::harness::{Profile, Site, xlsx};
use crate::{Figure, median, timed};

const ROWS: usize = 100_000;
const ROUNDS: usize = 7;
const SCHOOL_SIZE: usize = 200;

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
    shard.batch_execute("TRUNCATE students").await.unwrap();
    shard.batch_execute("CHECKPOINT").await.unwrap();
}

fn read_cells(file: &[u8]) -> usize {
    let mut workbook = Xlsx::new(Cursor::new(file)).unwrap();
    let name = workbook.sheet_names().remove(0);
    let mut cells = workbook.worksheet_cells_reader(&name).unwrap();
    std::iter::from_fn(|| cells.next_cell().unwrap().map(std::hint::black_box)).count()
}

pub(crate) async fn run() -> Vec<Figure> {
    let site = Site::start("upload", Profile::Small);
    let (client, shard) = (site.client("state:UP"), site.database("UP").await);
    let file = xlsx(sample::students(0..ROWS, &schools_for(&site, ROWS).await));
    let (mut ours, mut again, mut floors, mut ratios) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for round in 1..=ROUNDS {
        empty_the_shard(&site).await;
        let (upload, outcome) = timed(client.upload("students", file.clone())).await;
        assert_eq!(outcome["created"], ROWS);
        site.settle().await;
        let (repeat, outcome) = timed(client.upload("students", file.clone())).await;
        assert_eq!(outcome["unchanged"], ROWS);

        // The very rows that the upload stored, encoded before the clock starts.
        let stored: Vec<Bytes> = shard
            .copy_out("COPY students TO STDOUT BINARY")
            .await
            .unwrap()
            .try_collect()
            .await
            .unwrap();
        let stored = Bytes::from(stored.concat());
        empty_the_shard(&site).await;
        let (read, cells) = timed(async { read_cells(&file) }).await;
        let (copy, copied) = timed(async {
            let mut sink = pin!(
                shard
                    .copy_in("COPY students FROM STDIN BINARY")
                    .await
                    .unwrap()
            );
            for piece in stored.chunks(64 * 1024) {
                sink.feed(stored.slice_ref(piece)).await.unwrap();
            }
            sink.finish().await.unwrap()
        })
        .await;
        assert!(cells > ROWS * 14 && copied == ROWS as u64);
        eprintln!(
            "round {round}: upload {upload:.2} s, again {repeat:.2} s, floor {read:.2} s read + {copy:.2} s COPY"
        );
        ours.push(upload);
        again.push(repeat);
        floors.push(read + copy);
        ratios.push(upload / (read + copy));
    }
    let (ratio, repeat) = (median(&ratios), median(&again) / median(&ours));
    vec![
        Figure {
            work: "100,000-row xlsx, request to durable".into(),
            measured: format!("{:.2} s: **{ratio:.2}×**", median(&ours)),
            beside: format!("the floor, {:.2} s", median(&floors)),
            target: "at most 2×",
            met: ratio <= 2.0,
        },
        Figure {
            work: "The same file again".into(),
            measured: format!("{:.2} s: **{repeat:.2}×**", median(&again)),
            beside: "its first upload".into(),
            target: "at most 1×",
            met: repeat <= 1.0,
        },
    ]
}
