//! Filling the state through the product's own uploads, and timing a few more once it is full.

use std::cell::Cell;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use futures_util::{StreamExt, future, stream};
use panjika_infra::realistic::{self, PAST_YEARS};

use super::{Installation, children_of};
use crate::large::peak_megabytes;
use crate::options::{scaled, state_students};
use crate::uttar_pradesh::{self, assert_created, count};
use crate::{Figure, grouped, medians, timed};

const LEAST_STUDENTS: usize = 10_000_000;
/// The first file and every so many after it have past years.
const FILES_PER_HISTORY: usize = 20;
/// As many large files as a process runs at once.
const FILES_AT_ONCE: usize = 2;
const TIMED_UPLOADS: usize = 3;
/// Left free for the write-ahead log, the timed uploads and the rest of the machine.
const SPARE_BYTES: usize = 6_000_000_000;
/// Left free for the search index, and for the keys and scratch files of the search for duplicates.
const SPARE_BYTES_A_STUDENT: usize = 1800;

pub(super) fn roster_step(file: usize, years_ago: i16) -> String {
    format!("roster {file}, {years_ago} years ago")
}

fn free_bytes(folder: &Path) -> usize {
    let said = Command::new("df").arg("-Pk").arg(folder).output().unwrap();
    let said = String::from_utf8(said.stdout).unwrap();
    let kibibytes = said
        .lines()
        .nth(1)
        .and_then(|line| line.split_whitespace().nth(3));
    kibibytes.unwrap().parse::<usize>().unwrap() * 1024
}

/// Returns how many rows it sent.
async fn load_file(state: &Installation<'_>, number: usize) -> usize {
    let has_history = number.is_multiple_of(FILES_PER_HISTORY);
    let mut rows = 0;
    for years_ago in (0..=if has_history { PAST_YEARS } else { 0 }).rev() {
        let upload = uttar_pradesh::upload_roster(&state.site, state.files[number], years_ago);
        let step = roster_step(number, years_ago);
        if let Some(upload) = state.journal.once(step.clone(), upload).await {
            let [created, updated, unchanged, rejected] =
                ["created", "updated", "unchanged", "rejected"].map(|name| count(&upload, name));
            eprintln!(
                "{step}: {created} created, {updated} updated, {unchanged} unchanged, {rejected} refused"
            );
            rows += count(&upload, "rows");
        }
    }
    rows
}

/// Returns how many rows it sent, and whether the disk stopped it.
async fn load_rosters(state: &Installation<'_>, wanted: usize) -> (usize, bool) {
    let (started, disk_is_full) = (Instant::now(), Cell::new(false));
    let mut students = state.enrolled();
    let next = (state.loaded_files().len()..state.files.len()).take_while(|&number| {
        if students >= wanted {
            return false;
        }
        let free = free_bytes(&state.site.folder);
        eprintln!(
            "{students} of {wanted} students begun, after {:.0} s; {:.1} GB free",
            started.elapsed().as_secs_f64(),
            free as f64 / 1e9
        );
        students += children_of(state.files[number]);
        disk_is_full.set(free < SPARE_BYTES + students * SPARE_BYTES_A_STUDENT);
        !disk_is_full.get()
    });
    let rows = stream::iter(next.fuse())
        .map(|number| load_file(state, number))
        .buffer_unordered(FILES_AT_ONCE)
        .fold(0, |sum, rows| future::ready(sum + rows));
    (rows.await, disk_is_full.get())
}

pub(super) async fn load(state: &Installation<'_>) -> Vec<Figure> {
    let (site, wanted) = (&state.site, state_students());
    let schools = uttar_pradesh::register(site, state.schools);
    state.journal.once("schools".into(), schools).await;
    let (seconds, (rows, disk_is_full)) = timed(load_rosters(state, wanted)).await;
    // After the rosters, since a stream of requests would have the server throttle them.
    for (number, file) in state.loaded_files().iter().enumerate() {
        let visits = uttar_pradesh::visit_schools(site, file);
        if state
            .journal
            .once(format!("visits {number}"), visits)
            .await
            .is_some()
        {
            eprintln!("visited the schools of roster {number}");
        }
    }
    state.rest().await;

    let client = site.client("state:UP");
    let enrolled = count(&client.read("analytics/state/UP/enrollment").await, "total");
    let schools: usize = state.loaded_files().iter().map(|file| file.len()).sum();
    let mut measured = format!("**{}** in {} schools", grouped(enrolled), grouped(schools));
    if disk_is_full {
        measured += &format!(
            ". Stopped short of {}: the {:.1} GB still free are needed for measuring",
            grouped(wanted),
            free_bytes(&site.folder) as f64 / 1e9
        );
    }
    let mut figures = vec![Figure {
        target: "at least 10 million",
        met: enrolled >= scaled(LEAST_STUDENTS),
        ..Figure::plain("Students enrolled in Uttar Pradesh", measured)
    }];
    if rows > 0 {
        figures.push(Figure::plain(
            format!("Loading {} rows of CSV, past years included", grouped(rows)),
            format!(
                "{seconds:.0} s: **{:.0}** rows a second",
                rows as f64 / seconds
            ),
        ));
    }
    figures
}

/// The next files, as workbooks in no order. They stay in the state.
pub(super) async fn timed_uploads(state: &Installation<'_>) -> Vec<Figure> {
    let server = state.site.restart(&[]);
    let (client, before) = (state.site.client("state:UP"), state.enrolled());
    let mut rounds = Vec::new();
    while rounds.len() < TIMED_UPLOADS {
        let number = state.loaded_files().len();
        let schools = state.files.get(number).expect("every school is loaded");
        let rows = children_of(schools);
        let file = uttar_pradesh::unsorted_workbook(realistic::roster(schools, 0));
        state.rest().await;
        let upload = timed(client.upload("students", file));
        let upload = state.journal.once(roster_step(number, 0), upload).await;
        let (seconds, upload) = upload.expect("the first file that is not loaded");
        if count(&upload, "updated") + count(&upload, "unchanged") > rows / 100 {
            eprintln!("roster {number} is not timed: an interrupted run had begun it");
            continue;
        }
        assert_created(&upload, rows);
        eprintln!("{rows} rows in {seconds:.2} s");
        rounds.push([rows as f64, seconds, rows as f64 / seconds]);
    }
    state.rest().await;
    let [rows, seconds, rate] = medians(&rounds);
    vec![
        Figure::plain(
            format!(
                "Realistic {}-row xlsx, into a shard of {}",
                grouped(rows as usize),
                grouped(before)
            ),
            format!("{seconds:.2} s: **{rate:.0}** rows a second"),
        ),
        Figure::plain(
            "The server's peak memory for it",
            format!("**{:.0} MB**", peak_megabytes(server)),
        ),
    ]
}
