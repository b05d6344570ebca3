//! The start of a school day: many schools open the portal's Today page within a few seconds.

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use panjika_infra::realistic::{School, take_schools};
use panjika_model::{Role, SchoolCode};
use tokio::time::{Instant, sleep_until};

use crate::harness::{Client, Profile, Site};
use crate::options::scaled;
use crate::{Figure, grouped, percentile, portal, uttar_pradesh};

const SCHOOLS: usize = 2000;
const SPREAD: Duration = Duration::from_secs(10);
/// A page that takes longer is not served.
const PATIENCE: Duration = Duration::from_secs(10);

async fn load(site: &Site, mut schools: &[School]) {
    uttar_pradesh::register(site, schools).await;
    while !schools.is_empty() {
        let file = take_schools(&mut schools, uttar_pradesh::file_rows());
        uttar_pradesh::upload_roster(site, file, 0).await;
        uttar_pradesh::visit_schools(site, file).await;
    }
    site.settle().await;
    let shard = site.database("UP").await;
    for statement in ["VACUUM ANALYZE", "CHECKPOINT"] {
        shard.batch_execute(statement).await.unwrap();
    }
}

/// The milliseconds from when the request fell due, so that a stall counts against all that it held up.
async fn open(
    site: &Site,
    school: SchoolCode,
    session: &Client,
    due: Instant,
) -> Result<f64, String> {
    sleep_until(due).await;
    let page = portal::open(site, session, "/", PATIENCE).await?;
    if portal::has_warning(&page) || !page.contains(school.as_str()) {
        return Err("an incomplete page".into());
    }
    Ok(due.elapsed().as_secs_f64() * 1000.0)
}

pub(crate) async fn run() -> Figure {
    let site = Site::start("today", Profile::Small);
    let schools = &uttar_pradesh::schools()[..scaled(SCHOOLS)];
    load(&site, schools).await;
    let sessions = Vec::from_iter(schools.iter().map(|school| {
        let code = school.listing.code;
        (
            code,
            site.client_as(Role::DataEntry, &format!("school:{code}")),
        )
    }));

    let (start, gap) = (Instant::now(), SPREAD / schools.len() as u32);
    let openings = (0..).zip(&sessions);
    let openings = openings
        .map(|(number, (school, session))| open(&site, *school, session, start + gap * number));
    let outcomes: Vec<_> = FuturesUnordered::from_iter(openings).collect().await;

    let (mut times, mut failures) = (Vec::new(), BTreeMap::<String, usize>::new());
    for outcome in outcomes {
        match outcome {
            Ok(milliseconds) => times.push(milliseconds),
            Err(why) => *failures.entry(why).or_default() += 1,
        }
    }
    let mut measured = format!("**{}** served", grouped(times.len()));
    if !times.is_empty() {
        let [middle, high] = [50, 99].map(|percent| percentile(&times, percent));
        measured += &format!(": median {middle:.0} ms, p99 {high:.0} ms");
    }
    for (why, schools) in &failures {
        measured += &format!("; {schools} got {why}");
    }
    Figure {
        work: format!(
            "{} schools opening Today in {} s",
            grouped(schools.len()),
            SPREAD.as_secs()
        ),
        measured,
        beside: String::new(),
        target: "all are served",
        met: failures.is_empty(),
    }
}
