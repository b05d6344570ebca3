//! Many schools send a file each at one moment, beside one file of the same rows.

use futures_util::future::join_all;
use panjika_infra::sample;
use panjika_model::SchoolCode;

use crate::harness::{Profile, Site, xlsx};
use crate::upload::{ROWS, empty_the_shard, schools_for};
use crate::{Figure, medians, timed};

const SENDERS: usize = 200;

pub(crate) async fn run() -> Figure {
    let site = &Site::start("many-uploads", Profile::Small);
    let schools = schools_for(site, ROWS).await;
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
