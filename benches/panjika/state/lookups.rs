//! Lookups by PEN among all the state's students, beside pgbench.

use std::time::Duration;

use tokio::time::sleep;

use crate::harness::Site;
use crate::load::{Pens, lookups, pgbench};
use crate::{Figure, medians, percentile, timed};

const ROUNDS: usize = 3;
const SPELL: Duration = Duration::from_secs(8);

async fn rate(site: &Site, pens: &Pens) -> f64 {
    let (seconds, times) = timed(lookups(site, pens, None, sleep(SPELL))).await;
    times.len() as f64 / seconds
}

/// Reads the students and then their keys into memory, as far as they fit.
async fn warm(site: &Site) {
    let warm = "CREATE EXTENSION pg_prewarm;
                SELECT pg_prewarm('students'), pg_prewarm('students_pkey');
                DROP EXTENSION pg_prewarm";
    site.database("UP").await.batch_execute(warm).await.unwrap();
}

pub(super) async fn run(site: &Site) -> Vec<Figure> {
    let pens = Pens::of(site).await;
    warm(site).await;
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let theirs = pgbench(site, &pens, SPELL);
        let ours = rate(site, &pens).await;
        let at_half = lookups(site, &pens, Some(ours / 2.0), sleep(SPELL)).await;
        let slow = percentile(&at_half, 99);
        eprintln!("pgbench {theirs:.0}/s, HTTP {ours:.0}/s, p99 {slow:.1} ms at half that");
        rounds.push([theirs, ours, ours / theirs, slow]);
    }
    let [theirs, ours, ratio, slow] = medians(&rounds);
    vec![
        Figure {
            beside: format!("pgbench, {theirs:.0} a second"),
            ..Figure::plain(
                "GET by PEN, random in the state",
                format!("{ours:.0} a second: **{ratio:.2}×**"),
            )
        },
        Figure::plain(
            "The same at half that rate",
            format!("p99 **{slow:.1} ms**"),
        ),
    ]
}
