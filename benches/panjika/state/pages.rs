//! The portal's slowest page for an administrator at each level.

use std::time::Duration;

use panjika_infra::realistic::Listing;
use panjika_model::Year;

use super::Installation;
use crate::harness::Site;
use crate::{Figure, median, portal, timed};

const READS: usize = 5;
const PATIENCE: Duration = Duration::from_secs(30);

const AT_EVERY_LEVEL: [&str; 19] = [
    "/",
    "/schools",
    "/schools?q=public+school",
    "/schools?reported=false",
    "/schools?reported=true",
    "/uploads",
    "/transfers",
    "/transfers?status=requested",
    "/transfers?status=released",
    "/duplicates",
    "/certification",
    "/erasures",
    "/accounts",
    "/audit",
    "/audit?action=student.create",
    "/services/schools",
    "/services/teachers",
    "/services/attendance",
    "/services/scholarships",
];

/// The median milliseconds of a page, or why it was not served.
async fn read(site: &Site, scope: &str, page: &str) -> Result<f64, String> {
    let session = site.client(scope);
    let mut times = Vec::new();
    for _ in 0..READS {
        let (seconds, outcome) = timed(portal::open(site, &session, page, PATIENCE)).await;
        outcome?;
        times.push(seconds * 1000.0);
    }
    eprintln!(
        "{scope} {page}: first {:.0} ms, median {:.0} ms",
        times[0],
        median(&times)
    );
    Ok(median(&times))
}

async fn slowest(site: &Site, scope: &str, own_pages: &[String]) -> Figure {
    let figures = format!("/figures/{}", scope.replace(':', "/"));
    let last_year = format!("{figures}?year={}", Year::current().previous());
    let mut pages = Vec::from(AT_EVERY_LEVEL);
    pages.extend([figures.as_str(), &last_year]);
    pages.extend(own_pages.iter().map(String::as_str));

    let (mut slowest, mut most, mut failures) = ("", 0.0, String::new());
    for &page in &pages {
        match read(site, scope, page).await {
            Ok(time) if time > most => (slowest, most) = (page, time),
            Ok(_) => {}
            Err(why) => failures += &format!("; `{page}` got {why}"),
        }
    }
    Figure {
        work: format!("The slowest of {} pages for `{scope}`", pages.len()),
        measured: format!("`{slowest}`, **{most:.0} ms**{failures}"),
        beside: String::new(),
        target: "under 1 s",
        met: most < 1000.0 && failures.is_empty(),
    }
}

pub(super) async fn run(state: &Installation<'_>) -> Vec<Figure> {
    let site = &state.site;
    let Listing { code, district, .. } = state.measured_school().listing;
    let roster = format!("students?school={code}&limit=1");
    let roster = site.client("state:UP").read(&roster).await;
    let pen = roster["items"][0]["pen"].as_str().unwrap();
    let of_a_school = [
        format!("/schools/{code}"),
        format!("/schools/{code}?year={}", Year::current().previous()),
        format!("/schools/{code}/attendance"),
        format!("/schools/{code}/progression"),
        format!("/students/{pen}"),
        format!("/students/{pen}/privacy"),
    ];
    let above_a_school = ["/checks".to_owned(), "/status".to_owned()];
    vec![
        slowest(site, &format!("school:{code}"), &of_a_school).await,
        slowest(site, &format!("district:{district}"), &above_a_school).await,
        slowest(site, "state:UP", &above_a_school).await,
        slowest(site, "national", &above_a_school).await,
    ]
}
