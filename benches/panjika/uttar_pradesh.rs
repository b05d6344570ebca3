//! The realistic state that `upload`, `today` and `state` load, and its schools' use of the API.

use std::collections::HashSet;

use futures_util::{StreamExt, stream};
use panjika_infra::realistic::{self, Listing, Row, School, Transfer, Visit};
use panjika_model::{Role, Year};
use serde_json::{Value, json};

use crate::harness::{Site, xlsx};
use crate::options::{divisor, scaled, school_list};
use crate::schools::unpack;

const SEED: u64 = 1;
/// As many as the list of 2021 has for the state.
const LISTED_SCHOOLS: usize = 238_000;
/// They follow the listed ones, so that a full state still has new schools to upload.
const SPARE_SCHOOLS: usize = 20_000;
const VISITORS: usize = 8;

/// The rows of one file.
pub(crate) fn file_rows() -> usize {
    scaled(100_000)
}

/// District by district, and then the spare ones.
pub(crate) fn schools() -> Vec<School> {
    let invented = realistic::invented_listings;
    let listed = school_list().map_or_else(
        || {
            eprintln!("the list of real schools is not there, so the schools are invented");
            invented(SEED, LISTED_SCHOOLS)
        },
        |path| listings(&unpack(&path)),
    );
    // Invented codes are numbered within a district, so these are new whichever list came first.
    let spare = invented(SEED, LISTED_SCHOOLS + SPARE_SCHOOLS);
    let taken = HashSet::<_>::from_iter(invented(SEED, LISTED_SCHOOLS).iter().map(|it| it.code));
    let spare = spare.into_iter().filter(|it| !taken.contains(&it.code));
    realistic::schools(SEED, listed.into_iter().chain(spare).step_by(divisor()))
}

/// The state's schools in the all-India list, but for the few whose codes a spreadsheet has ruined.
fn listings(list: &[u8]) -> Vec<Listing> {
    let mut list = csv::Reader::from_reader(list);
    let header = list.headers().unwrap().clone();
    let [code, name, state, district, category, management, location] = [
        "schcd",
        "schname",
        "udise_stco",
        "udise_dtco",
        "schcat",
        "schmgt",
        "rururb",
    ]
    .map(|name| header.iter().position(|column| column == name).expect(name));
    let listing = |row: csv::StringRecord| {
        Some(Listing {
            code: format!("{:0>11}", &row[code]).parse().ok()?,
            district: format!("{:0>4}", &row[district]).parse().ok()?,
            name: row[name].into(),
            category: row[category].parse().ok()?,
            management: row[management].parse().ok()?,
            urban: &row[location] == "2",
        })
    };
    let rows = list.records().map(Result::unwrap);
    let mut listings = Vec::from_iter(rows.filter(|row| &row[state] == "09").filter_map(listing));
    listings.retain(|listing| listing.code.state().as_str() == "UP");
    listings.sort_by_key(|listing| (listing.district, listing.code));
    listings
}

pub(crate) fn count(upload: &Value, outcome: &str) -> usize {
    upload[outcome].as_u64().unwrap() as usize
}

pub(crate) async fn register(site: &Site, schools: &[School]) {
    let file = realistic::schools_csv(schools);
    let upload = site.client("state:UP").upload("schools", file).await;
    assert!(
        count(&upload, "rejected") * 1000 <= schools.len(),
        "{upload}"
    );
}

/// The rows of all the schools mixed together, as a workbook.
pub(crate) fn unsorted_workbook(rows: Vec<Row>) -> Vec<u8> {
    let rows = realistic::shuffled(SEED, rows);
    xlsx(rows.into_iter().map(|row| row.cells))
}

/// A time counts only if the work was done. A few namesakes may wait for a person.
#[track_caller]
pub(crate) fn assert_created(upload: &Value, rows: usize) {
    assert!(
        count(upload, "rows") == rows && count(upload, "created") * 1000 >= rows * 995,
        "{upload}"
    );
}

/// Uploads the schools' roster of one year, as CSV with each school's rows together.
pub(crate) async fn upload_roster(site: &Site, schools: &[School], years_ago: i16) -> Value {
    let year = Year::starting(Year::current().start() - years_ago);
    let schools = schools.to_vec();
    // On another thread, so that the other upload's replies are read meanwhile.
    let file = tokio::task::spawn_blocking(move || {
        realistic::roster_csv(&realistic::roster(&schools, years_ago), year)
    });
    let (client, route) = (site.client("state:UP"), format!("students?year={year}"));
    client.upload(&route, file.await.unwrap()).await
}

pub(crate) async fn visit_schools(site: &Site, schools: &[School]) {
    stream::iter(realistic::visits(schools))
        .for_each_concurrent(VISITORS, |one| visit(site, one))
        .await;
}

async fn visit(site: &Site, visit: Visit) {
    let clerk_of = |school| site.client_as(Role::DataEntry, &format!("school:{school}"));
    let clerk = clerk_of(visit.school);
    let page = format!("students?school={}&limit={}", visit.school, visit.records);
    let page = clerk.read(&page).await;
    let children = page["items"].as_array().unwrap();
    let route = |child: &Value| format!("students/{}", child["pen"].as_str().unwrap());
    for child in children {
        clerk.read(&route(child)).await;
    }
    let Some(child) = children.iter().find(|child| child["status"] == "active") else {
        return;
    };
    let (sender, body) = match visit.transfer {
        Transfer::MovedTo(school) => (site.client("state:UP"), json!({"to_school": school})),
        Transfer::RequestedBy(school) => (
            clerk_of(school),
            json!({"to_school": school, "date_of_birth": child["date_of_birth"]}),
        ),
        Transfer::Released => (clerk, json!({})),
    };
    let transfers = route(child) + "/transfers";
    sender.post(&transfers, body).await.expect(201);
}
