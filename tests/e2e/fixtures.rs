//! The two shared sites, and the records and files that tests start from.

use std::io::Write;
use std::path::Path;
use std::sync::LazyLock;

use panjika_model::SchoolCode;
use serde_json::{Value, json};
use tokio::sync::RwLock;

use crate::harness::{Client, Profile, Site, eventually};

pub(crate) static SMALL: LazyLock<Site> = LazyLock::new(|| Site::start("small", Profile::Small));
static FULL: LazyLock<Site> = LazyLock::new(|| Site::start("full", Profile::Full));

/// A test that kills Kafka or the engine holds this for writing.
pub(crate) static JVMS_IN_USE: RwLock<()> = RwLock::const_new(());

pub(crate) async fn full() -> &'static Site {
    engine_answers(&FULL).await;
    &FULL
}

pub(crate) async fn engine_answers(site: &Site) {
    let client = site.client("national");
    eventually(async || {
        let found = client.search("anybody", "").await;
        if found["engine"] == "elasticsearch" {
            Ok(())
        } else {
            Err(found.to_string())
        }
    })
    .await;
}

/// Written past the test runner's capture, so that it shows for a test that passes.
fn say_skipped(why: &str) {
    let _ = writeln!(
        std::io::stderr(),
        "skipped {}: {why}",
        std::thread::current().name().unwrap_or_default()
    );
}

pub(crate) fn has_jvm() -> bool {
    let quick = std::env::var_os("PANJIKA_TEST_QUICK").is_some();
    if quick {
        say_skipped("it needs a JVM");
    }
    !quick
}

/// A file of the public data that may lie beside the checkout.
pub(crate) fn public_data(name: &str) -> Option<Vec<u8>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data");
    if !folder.exists() {
        say_skipped("../shared/data is not there");
        return None;
    }
    Some(std::fs::read(folder.join(name)).unwrap())
}

pub(crate) fn sample_file(name: &str) -> Vec<u8> {
    std::fs::read(
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("sheets/tests/samples")
            .join(name),
    )
    .unwrap()
}

pub(crate) fn child(school: SchoolCode, name: &str) -> Value {
    json!({"full_name": name, "date_of_birth": born(), "gender": "F", "school_udise_code": school, "current_class": 6})
}

/// A birth date that suits class 6, whenever the tests run.
pub(crate) fn born() -> String {
    format!(
        "{}-04-23",
        chrono::Datelike::year(&panjika_model::today()) - 11
    )
}

/// `record` with `more` fields.
pub(crate) fn with(mut record: Value, more: Value) -> Value {
    record
        .as_object_mut()
        .unwrap()
        .extend(more.as_object().unwrap().clone());
    record
}

/// Creates a student and returns the PEN.
pub(crate) async fn enrol(client: &Client, student: Value) -> String {
    text(&client.post("students", student).await.expect(201)["pen"])
}

#[track_caller]
pub(crate) fn text(value: &Value) -> String {
    value
        .as_str()
        .unwrap_or_else(|| panic!("{value} is not text"))
        .to_owned()
}

/// One field of each item, as text.
pub(crate) fn each(items: &[Value], field: &str) -> Vec<String> {
    items
        .iter()
        .map(|item| {
            item[field]
                .as_str()
                .map_or_else(|| item[field].to_string(), str::to_owned)
        })
        .collect()
}

/// Created, updated, unchanged and rejected.
pub(crate) fn counts(upload: &Value) -> [u64; 4] {
    ["created", "updated", "unchanged", "rejected"].map(|count| upload[count].as_u64().unwrap())
}
