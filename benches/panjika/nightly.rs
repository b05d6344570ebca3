//! The nightly job over a million invented students: how well it finds planted duplicates among
//! twins and namesakes, how long it takes beside a plain COPY of the same rows, and how much of
//! that a quiet night takes.

use std::collections::{BTreeSet, HashMap};

use futures_util::TryStreamExt;
use panjika_infra::sample;
use panjika_model::{SchoolCode, State};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::harness::Site;
use crate::stream::STUDENTS;
use crate::{Figure, median, timed};

const PLANTED: usize = 5000;
const ROUNDS: usize = 3;
/// On a quiet day, one student in so many is edited.
const EDITED_ONE_IN: usize = 1000;
const STEPS: [&str; 6] = [
    "records",
    "claims",
    "rollups",
    "index",
    "quality",
    "duplicates",
];

type Row = [String; 15];
const NAME: usize = 0;
const FATHER: usize = 1;
const MOTHER: usize = 2;
const BORN: usize = 3;
const GENDER: usize = 4;
const SCHOOL: usize = 6;
const ADMISSION: usize = 9;
const AADHAAR: usize = 10;

fn with_typo(random: &mut SmallRng, name: &str) -> String {
    let mut letters = name.as_bytes().to_vec();
    let places: Vec<usize> = (1..letters.len())
        .filter(|&place| letters[place].is_ascii_lowercase())
        .collect();
    let place = places[random.random_range(..places.len())];
    match random.random_range(0..3) {
        0 => drop(letters.remove(place)),
        1 => letters.insert(place, letters[place]),
        _ => letters[place] = random.random_range(b'a'..=b'z'),
    }
    String::from_utf8(letters).unwrap()
}

/// One of the ways in which a second clerk writes a child differently.
fn slip(random: &mut SmallRng, row: &mut Row) {
    let (given, surname) = row[NAME]
        .split_once(' ')
        .map_or((row[NAME].clone(), String::new()), |(given, surname)| {
            (given.into(), surname.into())
        });
    let born: Vec<u32> = row[BORN]
        .split('/')
        .map(|part| part.parse().unwrap())
        .collect();
    match random.random_range(0..10) {
        0 => row[NAME] = with_typo(random, &row[NAME]),
        1 => row[NAME] = format!("{surname} {given}").trim().into(),
        2 => row[NAME] = format!("{given} Kumar {surname}").trim().into(),
        3 => {
            row[NAME] = row[NAME]
                .replace("ee", "i")
                .replace("oo", "u")
                .replace("sh", "s")
                .replace('v', "w")
        }
        4 => row[NAME] = given,
        5 if born[0] <= 12 => row[BORN] = format!("{}/{}/{}", born[1], born[0], born[2]),
        5 => row[BORN] = format!("{}/{}/{}", born[0] - 10, born[1], born[2]),
        6 => row[BORN] = format!("{}/{}/{}", born[0].min(28), born[1], born[2] - 1),
        7 => row[FATHER] = with_typo(random, &row[FATHER]),
        8 => row[MOTHER].clear(),
        _ => {
            row[MOTHER] = row[MOTHER]
                .split(' ')
                .next()
                .map(|given| format!("Smt {given}"))
                .filter(|_| !row[MOTHER].is_empty())
                .unwrap_or_default()
        }
    }
}

/// Second entries, twins and namesakes of stored students. Returns the admission numbers of the true pairs.
async fn plant(site: &Site, schools: &[SchoolCode]) -> BTreeSet<[String; 2]> {
    let (mut random, mut rows, mut truth) =
        (SmallRng::seed_from_u64(2), Vec::new(), BTreeSet::new());
    for number in 0..3 * PLANTED {
        let stored = number * 61;
        let original = sample::student(stored, crate::stream::school_of(stored, schools));
        let stranger = sample::student(
            STUDENTS + number,
            schools[random.random_range(..schools.len())],
        );
        let mut row = original.clone();
        row[ADMISSION].clone_from(&stranger[ADMISSION]);
        // Half the decoys have no Aadhaar number to tell them apart, and no second entry has one to give it away.
        row[AADHAAR] = if number % 3 != 0 && number % 2 == 0 {
            stranger[AADHAAR].clone()
        } else {
            String::new()
        };
        match number % 3 {
            0 => {
                row[SCHOOL].clone_from(&stranger[SCHOOL]);
                (0..[0, 1, 1, 1, 2][number % 5]).for_each(|_| slip(&mut random, &mut row));
                truth.insert([original[ADMISSION].clone(), row[ADMISSION].clone()]);
            }
            1 => {
                let (given, surname) = original[NAME].split_once(' ').unwrap();
                let rhyme = format!(
                    "{}{}{}",
                    &given[..given.len() / 2],
                    if given.contains('j') { 'm' } else { 'j' },
                    &given[given.len() / 2 + 1..]
                );
                let other = if number % 4 == 0 {
                    rhyme
                } else {
                    stranger[NAME].split(' ').next().unwrap().into()
                };
                row[NAME] = format!("{other} {surname}");
                row[GENDER].clone_from(
                    &(if number % 4 == 0 {
                        &original
                    } else {
                        &stranger
                    })[GENDER],
                );
                if other == given {
                    continue;
                }
            }
            _ => {
                let surname = original[NAME].split_once(' ').unwrap().1;
                for parent in [FATHER, MOTHER] {
                    row[parent] =
                        format!("{} {surname}", stranger[parent].split(' ').next().unwrap());
                }
                row[SCHOOL].clone_from(
                    &(if number % 4 == 0 {
                        &original
                    } else {
                        &stranger
                    })[SCHOOL],
                );
            }
        }
        rows.push(row);
    }
    let upload = site
        .client("national")
        .upload("students", sample::students_csv(rows.into_iter()))
        .await;
    eprintln!(
        "planted: {} created, {} matched, {} refused",
        upload["created"], upload["updated"], upload["rejected"]
    );
    site.settle().await;
    truth
}

async fn queued(site: &Site) -> BTreeSet<[String; 2]> {
    let pairs = site
        .database("national")
        .await
        .query("SELECT first_pen, second_pen FROM duplicates", &[])
        .await
        .unwrap();
    let pens: Vec<&str> = pairs
        .iter()
        .flat_map(|pair| [pair.get(0), pair.get(1)])
        .collect();
    let mut numbers = HashMap::<String, String>::new();
    for state in State::all() {
        let rows = site
            .database(state.as_str())
            .await
            .query(
                "SELECT pen, admission_number FROM students WHERE pen = ANY($1)",
                &[&pens],
            )
            .await
            .unwrap();
        numbers.extend(rows.iter().map(|row| (row.get(0), row.get(1))));
    }
    let in_order = |pens: &[&str]| {
        let mut pair = [numbers[pens[0]].clone(), numbers[pens[1]].clone()];
        pair.sort_by_key(|number| number.parse::<u32>().unwrap());
        pair
    };
    pens.chunks(2).map(in_order).collect()
}

async fn copy_out(site: &Site) -> f64 {
    let mut seconds = 0.0;
    for state in State::all() {
        let shard = site.database(state.as_str()).await;
        let copy = async {
            shard
                .copy_out("COPY students TO STDOUT")
                .await
                .unwrap()
                .try_for_each(async |_| Ok(()))
                .await
                .unwrap()
        };
        seconds += timed(copy).await.0;
    }
    seconds
}

/// Runs `panjika reconcile`. Returns its seconds, and those of its duplicate search.
async fn reconcile(site: &Site, what: &str, more: &[&str]) -> (f64, f64) {
    let arguments = [&["reconcile", "--json"], more].concat();
    let (whole, report) = timed(async { site.run_ok(&arguments) }).await;
    let report: Value = serde_json::from_str(&report).unwrap();
    let step = |name: &str| {
        let steps = report["steps"].as_array().unwrap().iter();
        steps
            .filter(|step| step["step"] == name)
            .filter_map(|step| step["seconds"].as_f64())
            .sum::<f64>()
    };
    eprintln!(
        "{what}, {}: {whole:.2} s: {:.2?}",
        report["coverage"],
        STEPS.map(|name| (name, step(name)))
    );
    (whole, step("duplicates"))
}

/// Corrects the mother's name of students who are chosen at random all over each state. Returns how many.
async fn quiet_day(site: &Site, day: usize) -> usize {
    let client = site.client("national");
    let chosen = format!(
        "SELECT pen FROM students TABLESAMPLE BERNOULLI (100.0 / {EDITED_ONE_IN}) REPEATABLE ({day}) WHERE status = 'active'"
    );
    let mut edited = 0;
    for state in State::all() {
        let rows = site
            .database(state.as_str())
            .await
            .query(&chosen, &[])
            .await
            .unwrap();
        for row in rows {
            let name = &sample::student(day * STUDENTS + edited, sample::school(state, 0))[MOTHER];
            let path = format!("students/{}", row.get::<_, &str>(0));
            client
                .patch(&path, json!({"mother_name": name}))
                .await
                .expect(200);
            edited += 1;
        }
    }
    site.settle().await;
    edited
}

/// The median of some quiet nights beside a full check, at whatever size `site` has. Its server must
/// be running, with its consumers. `students` says the size, as in "a million students".
pub(crate) async fn quiet_night(site: &Site, students: &str) -> Figure {
    // The first check also stores every blocking key, which would flatter the ratio.
    reconcile(site, "untimed check", &[]).await;
    let (full, _) = reconcile(site, "full check", &[]).await;
    let mut nights = Vec::new();
    let mut edited = 0;
    for day in 1..=ROUNDS {
        edited += quiet_day(site, day).await;
        nights.push(reconcile(site, "quiet night", &["--nightly"]).await.0);
    }
    let night = median(&nights);
    Figure {
        work: format!("A night's job after {} edits, {students}", edited / ROUNDS),
        measured: format!("{night:.1} s: **{:.3}×**", night / full),
        beside: format!("a full check, {full:.0} s"),
        target: "at most 0.1×",
        met: night <= full / 10.0,
    }
}

pub(crate) async fn run(site: &Site, schools: &[SchoolCode]) -> [Figure; 3] {
    let truth = plant(site, schools).await;
    let (mut ours, mut copies, mut ratios, mut searching) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        let copy = copy_out(site).await;
        eprintln!("COPY {copy:.2} s");
        let (whole, search) = reconcile(site, "full check", &[]).await;
        searching.push(search);
        ours.push(whole - search);
        copies.push(copy);
        ratios.push((whole - search) / copy);
    }
    let found = queued(site).await;
    let right = found.intersection(&truth).count() as f64;
    let (recall, precision, ratio) = (
        100.0 * right / truth.len() as f64,
        100.0 * right / found.len() as f64,
        median(&ratios),
    );
    [
        Figure {
            work: "Duplicate search, a million synthetic students".into(),
            measured: format!(
                "recall **{recall:.1}%**, precision **{precision:.1}%**, in {:.0} s",
                median(&searching)
            ),
            beside: format!("{PLANTED} planted pairs"),
            target: "both at least 95%",
            met: recall >= 95.0 && precision >= 95.0,
        },
        Figure {
            work: "A clean reconciliation of them, duplicates apart".into(),
            measured: format!("{:.1} s: **{ratio:.1}×**", median(&ours)),
            beside: format!("`COPY TO`, {:.1} s", median(&copies)),
            target: "at most 5×",
            met: ratio <= 5.0,
        },
        quiet_night(site, "a million students").await,
    ]
}
