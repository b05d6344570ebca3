//! The benchmarks behind docs/performance.md. Each runs the shipped program against real services,
//! beside its yardstick in the same run. Arguments name the ones to run.

mod attendance;
mod census;
mod floor;
#[path = "../../tests/e2e/harness/mod.rs"]
#[expect(unused, reason = "the tests use more of it")]
mod harness;
mod large;
mod load;
mod many_uploads;
mod nightly;
mod options;
mod portal;
mod schools;
mod search;
mod second_upload;
mod shard;
mod state;
mod stream;
mod today;
mod upload;
mod uttar_pradesh;

use std::fmt;
use std::process::ExitCode;
use std::time::Instant;

/// One line of the table.
struct Figure {
    work: String,
    measured: String,
    beside: String,
    target: &'static str,
    met: bool,
}

impl Figure {
    /// A measurement with no yardstick and no target.
    fn plain(work: impl Into<String>, measured: String) -> Self {
        Self {
            work: work.into(),
            measured,
            beside: String::new(),
            target: "",
            met: true,
        }
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            work,
            measured,
            beside,
            target,
            met,
        } = self;
        let missed = if *met { "" } else { ": **missed**" };
        write!(f, "| {work} | {measured} | {beside} | {target}{missed} |")
    }
}

/// Such as `100,000`.
fn grouped(number: usize) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// The seconds that `work` takes, and its result.
async fn timed<T>(work: impl Future<Output = T>) -> (f64, T) {
    let started = Instant::now();
    let result = work.await;
    (started.elapsed().as_secs_f64(), result)
}

fn percentile(samples: &[f64], percent: usize) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[(sorted.len() * percent).div_ceil(100) - 1]
}

fn median(samples: &[f64]) -> f64 {
    percentile(samples, 50)
}

/// The median of each of a round's measurements.
fn medians<const N: usize>(rounds: &[[f64; N]]) -> [f64; N] {
    std::array::from_fn(|place| {
        median(&rounds.iter().map(|round| round[place]).collect::<Vec<_>>())
    })
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    // `cargo test --all-targets` starts this program too, unoptimised and without the flag.
    if !arguments.contains(&"--bench".to_owned()) {
        return ExitCode::SUCCESS;
    }
    let named: Vec<&String> = arguments
        .iter()
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    let is_named = |name: &str| named.iter().any(|given| *given == name);
    let wanted = |name: &str| named.is_empty() || is_named(name);
    let mut figures = Vec::new();
    if wanted("upload") || is_named("upload-headline") {
        figures.extend(upload::run(!wanted("upload")).await);
    }
    if wanted("upload") || is_named("upload-census") {
        figures.extend(census::run().await);
    }
    if wanted("many-uploads") {
        figures.push(many_uploads::run().await);
    }
    if wanted("second-upload") {
        figures.extend(second_upload::run().await);
    }
    if wanted("large") {
        figures.extend(large::run().await);
    }
    if wanted("lookup") {
        figures.extend(shard::run().await);
    }
    if wanted("today") {
        figures.push(today::run().await);
    }
    if wanted("schools") {
        figures.extend(schools::run().await);
    }
    if wanted("attendance") {
        figures.extend(attendance::run().await);
    }
    if wanted("stream") {
        figures.extend(stream::run().await);
    }
    figures.extend(state::run(is_named).await);
    if options::divisor() > 1 {
        println!("\nThis was a trial at a reduced size. Its figures measure nothing.");
    }
    println!("\n| work | measured | beside it | target |\n| --- | --- | --- | --- |");
    for figure in &figures {
        println!("{figure}");
    }
    if !figures.is_empty() && figures.iter().all(|figure| figure.met) {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
