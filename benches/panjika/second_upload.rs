//! A corrected file, and its undo.

use panjika_infra::sample;
use serde_json::json;

use crate::harness::{Profile, Site, xlsx};
use crate::upload::{ROWS, empty_the_shard, schools_for};
use crate::{Figure, medians, timed};

const ROUNDS: usize = 7;

/// One of the corrections that a clerk makes to a row under [`sample::STUDENT_HEADER`].
fn correct(row: &mut [String; 15], which: usize) {
    let [name, father, _, born, _, _, _, _, section, _, _, mobile, ..] = row;
    match which % 6 {
        0 => *name = name.replacen(' ', " Kumar ", 1),
        1 => name.push('a'),
        2 => {
            let day = if born.starts_with("15") { "16" } else { "15" };
            born.replace_range(..2, day);
        }
        3 => father.push('h'),
        4 => *section = "C".into(),
        _ => mobile.replace_range(..1, "8"),
    }
}

/// The file with every tenth row corrected, and the undo of that, beside the file's first upload.
pub(crate) async fn run() -> [Figure; 2] {
    let site = &Site::start("second-upload", Profile::Small);
    let schools = &schools_for(site, ROWS).await;
    let client = site.client("state:UP");
    let file = xlsx(sample::students(0..ROWS, schools));
    let rows = sample::students(0..ROWS, schools).enumerate();
    let corrected = xlsx(rows.map(|(number, mut row)| {
        if number % 10 == 0 {
            correct(&mut row, number / 10);
        }
        row
    }));
    let mut rounds = Vec::new();
    for round in 1..=ROUNDS {
        empty_the_shard(site).await;
        let (first, outcome) = timed(client.upload("students", file.as_slice())).await;
        assert_eq!(outcome["created"], ROWS);
        site.settle().await;
        let (second, outcome) = timed(client.upload("students", corrected.as_slice())).await;
        // A few corrected names could be a twin's, and wait for a person.
        let updated = outcome["updated"].as_u64().unwrap() as usize;
        assert!(
            outcome["created"] == 0 && updated * 100 > ROWS / 10 * 99,
            "{outcome}"
        );
        site.settle().await;
        let path = format!("uploads/{}/undo", outcome["id"].as_str().unwrap());
        let (undo, outcome) = timed(async {
            let job = client.post(&path, json!({})).await.expect(202);
            client.wait(&job).await
        })
        .await;
        assert_eq!(outcome["updated"], updated, "{outcome}");
        eprintln!("round {round}: upload {first:.2} s, corrected {second:.2} s, undo {undo:.2} s");
        rounds.push([first, second, second / first, undo, undo / first]);
    }
    let [first, second, second_ratio, undo, undo_ratio] = medians(&rounds);
    let figure = |work: &str, seconds: f64, ratio: f64| Figure {
        work: work.into(),
        measured: format!("{seconds:.2} s: **{ratio:.2}×**"),
        beside: format!("its first upload, {first:.2} s"),
        target: "at most 1.5×",
        met: ratio <= 1.5,
    };
    [
        figure(
            "The 100,000 rows with a tenth corrected",
            second,
            second_ratio,
        ),
        figure("Undoing those corrections", undo, undo_ratio),
    ]
}
