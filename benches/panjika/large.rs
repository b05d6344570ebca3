//! A very large xlsx: the server's peak memory, and the time per row beside that of a smaller file.

use panjika_infra::sample;

use crate::harness::{Profile, Site, xlsx};
use crate::upload::{empty_the_shard, schools_for};
use crate::{Figure, median, timed};

const SIZES: [usize; 2] = [125_000, 500_000];
const ROUNDS: usize = 3;

pub(crate) fn peak_megabytes(process: u32) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))
        .expect("this benchmark needs Linux");
    let kibibytes = status
        .split("VmHWM:")
        .nth(1)
        .and_then(|rest| rest.split_whitespace().next()?.parse::<f64>().ok());
    kibibytes.unwrap() * 1024.0 / 1e6
}

pub(crate) async fn run() -> Vec<Figure> {
    let site = Site::start("large", Profile::Small);
    let schools = schools_for(&site, SIZES[1]).await;
    let files = SIZES.map(|rows| {
        xlsx(sample::students(
            0..rows,
            &schools[..schools.len() * rows / SIZES[1]],
        ))
    });
    let (mut seconds, mut peak) = ([Vec::new(), Vec::new()], 0.0f64);
    for _ in 0..ROUNDS {
        for (size, rows) in SIZES.into_iter().enumerate() {
            empty_the_shard(&site).await;
            let server = site.restart(&[]);
            let (took, outcome) = timed(
                site.client("state:UP")
                    .upload("students", files[size].clone()),
            )
            .await;
            assert_eq!(outcome["created"], rows);
            eprintln!(
                "{rows} rows, {} bytes: {took:.2} s, {:.0} MB",
                files[size].len(),
                peak_megabytes(server)
            );
            seconds[size].push(took);
            peak = peak.max(peak_megabytes(server));
        }
    }
    let [small, large] = seconds.map(|seconds| median(&seconds));
    let per_row = (large / SIZES[1] as f64) / (small / SIZES[0] as f64);
    vec![
        Figure {
            work: "500,000-row xlsx, time per row".into(),
            measured: format!("{large:.1} s in all: **{per_row:.2}×**"),
            beside: format!("125,000 rows, {small:.1} s"),
            target: "linear: at most 1.25×",
            met: per_row <= 1.25,
        },
        Figure {
            work: "The server's peak memory for it".into(),
            measured: format!("**{peak:.0} MB**"),
            beside: String::new(),
            target: "under 400 MB",
            met: peak < 400.0,
        },
    ]
}
