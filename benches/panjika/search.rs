//! What a person waits for on the full profile: a name search, and a write showing up.

use std::time::{Duration, Instant};

use panjika_infra::sample;
use panjika_model::SchoolCode;
use serde_json::json;

use crate::harness::{Site, eventually};
use crate::stream::STUDENTS;
use crate::{Figure, median, percentile, timed};

const WARM_UP: usize = 1000;
const QUERIES: usize = 2000;
const WRITES: usize = 100;

/// A stored student's name, typed in one of five ways.
fn query(number: usize, school: SchoolCode) -> String {
    const OTHER_SCRIPTS: [&str; 6] = [
        "लक्ष्मी यादव",
        "राहुल कुमार",
        "পূজা দাস",
        "முருகன்",
        "ਹਰਪ੍ਰੀਤ ਸਿੰਘ",
        "శ్రీనివాస్ రెడ్డి",
    ];
    let [name, ..] = sample::student(number * 7919 % STUDENTS, school);
    let (given, surname) = name.split_once(' ').unwrap();
    match number % 5 {
        0 => name.clone(),
        1 => format!("{surname} {given}"),
        2 => format!(
            "{given} {}",
            &surname[..surname.len() - usize::from(surname.len() > 4)]
        ),
        3 => given.to_owned(),
        _ => OTHER_SCRIPTS[number % 6].to_owned(),
    }
}

pub(crate) async fn names(site: &Site, school: SchoolCode) -> Figure {
    let client = site.client("national");
    let (mut milliseconds, mut empty) = (Vec::new(), 0);
    for number in 0..WARM_UP + QUERIES {
        let (seconds, found) = timed(client.search(&query(number, school), "")).await;
        if number >= WARM_UP {
            assert_eq!(found["engine"], "elasticsearch");
            empty += usize::from(found["items"] == json!([]));
            milliseconds.push(seconds * 1000.0);
        }
    }
    assert!(empty * 50 < QUERIES, "{empty} searches found nobody");
    for way in 0..5 {
        let times: Vec<f64> = milliseconds.iter().copied().skip(way).step_by(5).collect();
        eprintln!(
            "names like {}: median {:.0} ms, p95 {:.0} ms",
            query(WARM_UP + way, school),
            median(&times),
            percentile(&times, 95)
        );
    }
    let p95 = percentile(&milliseconds, 95);
    Figure {
        work: "Name search over the nation, a million students".into(),
        measured: format!(
            "median {:.0} ms, p95 **{p95:.0} ms**",
            median(&milliseconds)
        ),
        beside: String::new(),
        target: "p95 under 50 ms",
        met: p95 < 50.0,
    }
}

pub(crate) async fn freshness(site: &Site, schools: &[SchoolCode]) -> [Figure; 2] {
    let client = site.client("national");
    let (mut counted, mut found) = (Vec::new(), Vec::new());
    for number in 0..WRITES {
        let school = schools[number * 47 % schools.len()];
        let dashboard = format!("analytics/state/{}/enrollment", school.state());
        let before = client.read(&dashboard).await["total"].clone();
        // Spread over the engine's refresh period, which the last write has just been waiting for.
        tokio::time::sleep(Duration::from_millis(number as u64 * 370 % 1000)).await;
        let student = json!({"full_name": "Zoya Fresh", "date_of_birth": "2015-01-01", "gender": "F", "school_udise_code": school, "current_class": 6});
        let sent = Instant::now();
        let pen = client.post("students", student).await.expect(201)["pen"].clone();
        eventually(async || {
            if client.read(&dashboard).await["total"] == before {
                Err("not counted".into())
            } else {
                Ok(())
            }
        })
        .await;
        counted.push(sent.elapsed().as_secs_f64());
        eventually(async || {
            let reply = client
                .search("Zoya Fresh", &format!("school={school}"))
                .await;
            if reply["items"][0]["pen"] == pen && reply["engine"] == "elasticsearch" {
                Ok(())
            } else {
                Err(reply.to_string())
            }
        })
        .await;
        found.push(sent.elapsed().as_secs_f64());
    }
    let figure = |work: &str, seconds: &[f64], target, limit: f64| Figure {
        work: work.into(),
        measured: format!(
            "median {:.2} s, p95 **{:.2} s**",
            median(seconds),
            percentile(seconds, 95)
        ),
        beside: String::new(),
        target,
        met: percentile(seconds, 95) <= limit,
    };
    [
        figure(
            "One write, until its state's dashboard counts it",
            &counted,
            "p95 within 1 s",
            1.0,
        ),
        figure(
            "One write, until a name search finds it",
            &found,
            "p95 within 2 s",
            2.0,
        ),
    ]
}
