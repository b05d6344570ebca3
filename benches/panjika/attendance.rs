//! A month of attendance, beside a plain COPY of one row for each mark.

use std::pin::pin;

use bytes::Bytes;
use chrono::{Datelike, Days, NaiveDate, Weekday};
use futures_util::{SinkExt, StreamExt, TryStreamExt, stream};
use panjika_infra::sample;
use panjika_model::{Month, Presence};
use reqwest::Method;
use serde_json::json;

use crate::harness::{Client, Profile, Reply, Site};
use crate::upload::{SCHOOL_SIZE, schools_for};
use crate::{Figure, medians, timed};

const CHILDREN: usize = 100_000;
const BATCH: usize = 5000;
const CLASS_SIZE: usize = 40;
/// The month that goes in class by class is of these, as it takes a request for each 40.
const CALLED: usize = 20_000;
const AT_ONCE: usize = 4;

/// A child's PEN and school.
type Child = (String, String);
/// A method, a path and a body.
type Call = (Method, String, String);

fn school_days(month: Month) -> Vec<NaiveDate> {
    let days = (1..=31).filter_map(|number| month.day(number));
    days.filter(|day| day.weekday() != Weekday::Sun)
        .take(22)
        .collect()
}

/// Each mark has a time of its own, as from a reader at the gate.
fn batch(children: &[Child], day: NaiveDate) -> Call {
    let mark = |(place, (pen, school)): (usize, &Child)| {
        let marked_at = format!(
            "{day}T08:{:02}:{:02}+05:30",
            place * 7 % 60,
            place * 13 % 59
        );
        json!({"pen": pen, "school_udise_code": school, "date": day, "status": sample::presence(pen, day), "marked_at": marked_at})
    };
    let marks = Vec::from_iter(children.iter().enumerate().map(mark));
    (
        Method::POST,
        "attendance/batch".into(),
        json!({"marks": marks}).to_string(),
    )
}

fn roll_call(class: &[Child], day: NaiveDate) -> Call {
    let marks: std::collections::BTreeMap<_, Presence> = class
        .iter()
        .map(|(pen, _)| (pen, sample::presence(pen, day)))
        .collect();
    (
        Method::PUT,
        format!("schools/{}/attendance?date={day}", class[0].1),
        json!({"marks": marks}).to_string(),
    )
}

/// The seconds until every mark is durable.
async fn send(site: &Site, client: &Client, calls: Vec<Call>, marks: usize) -> f64 {
    let call = async |(method, path, body): Call| {
        Reply::to(client.request(method, &path).body(body))
            .await
            .expect(200)["created"]
            .as_u64()
            .unwrap()
    };
    let all = async {
        let created: Vec<u64> = stream::iter(calls)
            .map(call)
            .buffer_unordered(AT_ONCE)
            .collect()
            .await;
        assert_eq!(created.iter().sum::<u64>(), marks as u64);
    };
    let (seconds, ()) = timed(all).await;
    site.settle().await;
    seconds
}

/// The seconds that a binary COPY of a day takes, into a table with only the key that makes a repeat harmless.
async fn plain_copy(shard: &tokio_postgres::Client, day: NaiveDate) -> f64 {
    let rows = format!(
        "COPY (SELECT date '{day}', pen, school_udise_code, 'P', now() FROM students ORDER BY school_udise_code, pen) TO STDOUT BINARY"
    );
    let rows: Vec<Bytes> = shard
        .copy_out(&rows)
        .await
        .unwrap()
        .try_collect()
        .await
        .unwrap();
    let rows = Bytes::from(rows.concat());
    let copy = async {
        let mut sink = pin!(shard.copy_in("COPY plain FROM STDIN BINARY").await.unwrap());
        for piece in rows.chunks(64 * 1024) {
            sink.feed(rows.slice_ref(piece)).await.unwrap();
        }
        assert_eq!(sink.finish().await.unwrap(), CHILDREN as u64);
    };
    timed(copy).await.0
}

/// Tables with their indexes and overflow, as they stand: nothing is vacuumed for this.
async fn bytes(shard: &tokio_postgres::Client, pattern: &str) -> f64 {
    let size = "SELECT sum(pg_total_relation_size(oid))::float8 FROM pg_class WHERE relkind = 'r' AND relname ~ $1";
    shard.query_one(size, &[&pattern]).await.unwrap().get(0)
}

pub(crate) async fn run() -> Vec<Figure> {
    let site = Site::start("attendance", Profile::Small);
    let (client, shard, schools) = (
        site.client("state:UP"),
        site.database("UP").await,
        schools_for(&site, CHILDREN).await,
    );
    let roster = (0..CHILDREN).map(|number| sample::student(number, schools[number / SCHOOL_SIZE]));
    client
        .upload("students", sample::students_csv(roster))
        .await;
    let plain = r#"CREATE TABLE plain (day date, pen text COLLATE "C", school text COLLATE "C", mark text, marked_at timestamptz, PRIMARY KEY (day, pen))"#;
    shard.batch_execute(plain).await.unwrap();
    let children = shard
        .query(
            "SELECT pen, school_udise_code FROM students ORDER BY 2, 1",
            &[],
        )
        .await
        .unwrap();
    let children: Vec<Child> = children
        .iter()
        .map(|row| (row.get(0), row.get(1)))
        .collect();
    let before = |month: Month| Month::of(month.first_day() - Days::new(1));
    let (month, device) = (
        before(Month::current()),
        site.client_as(panjika_model::Role::Device, "state:UP"),
    );
    let stored = |month: Month| format!("^attendance_.*{}$", month.to_string().replace('-', "_"));
    let logs = "^(outbox|audit_.*)$";

    let (mut rounds, logged) = (Vec::new(), bytes(&shard, logs).await);
    for day in school_days(month) {
        let calls = children
            .chunks(BATCH)
            .map(|children| batch(children, day))
            .collect();
        let (ours, copy) = (
            send(&site, &device, calls, CHILDREN).await,
            plain_copy(&shard, day).await,
        );
        eprintln!("{day}: batches {ours:.2} s, COPY {copy:.2} s");
        rounds.push([CHILDREN as f64 / ours, CHILDREN as f64 / copy, copy / ours]);
    }
    let ([rate, copy_rate, ratio], marks) = (medians(&rounds), (CHILDREN * rounds.len()) as f64);
    let (size, plain_size) = (
        bytes(&shard, &stored(month)).await / marks,
        bytes(&shard, "^plain$").await / marks,
    );
    let (batch_logs, logged) = (
        (bytes(&shard, logs).await - logged) / marks,
        bytes(&shard, logs).await,
    );

    let mut rounds = Vec::new();
    for day in school_days(before(month)) {
        // Every school's first class, then every second one: a school's day is rewritten five times.
        let classes = (0..SCHOOL_SIZE / CLASS_SIZE).flat_map(|class| {
            children[..CALLED]
                .chunks(CLASS_SIZE)
                .skip(class)
                .step_by(SCHOOL_SIZE / CLASS_SIZE)
        });
        rounds.push([CALLED as f64
            / send(
                &site,
                &client,
                classes.map(|class| roll_call(class, day)).collect(),
                CALLED,
            )
            .await]);
    }
    let ([class_rate], marks) = (medians(&rounds), (CALLED * rounds.len()) as f64);
    let (class_size, class_logs) = (
        bytes(&shard, &stored(before(month))).await / marks,
        (bytes(&shard, logs).await - logged) / marks,
    );

    vec![
        Figure {
            work: "Attendance in batches of 5,000, request to durable".into(),
            measured: format!("**{rate:.0}** marks a second: **{ratio:.2}×**"),
            beside: format!("`COPY` of a row for each mark, {copy_rate:.0} a second"),
            target: "at least 50,000 a second",
            met: rate >= 50_000.0,
        },
        Figure {
            work: "A month of those, with indexes".into(),
            measured: format!(
                "**{size:.1}** bytes a mark, and {batch_logs:.1} in the change and audit logs"
            ),
            beside: format!("a row for each mark, {plain_size:.0} bytes"),
            target: "under 10 bytes",
            met: size < 10.0,
        },
        Figure {
            work: "A month sent a class of 40 at a time".into(),
            measured: format!(
                "{class_rate:.0} marks a second; **{class_size:.1}** bytes a mark, and {class_logs:.1} in the logs"
            ),
            beside: String::new(),
            target: "under 10 bytes",
            met: class_size < 10.0,
        },
    ]
}
