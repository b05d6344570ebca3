//! Real services, real `panjika` processes, and a client that talks to them over HTTP.

mod client;
mod process;
mod proxy;
mod site;
mod template;

use std::path::PathBuf;
use std::sync::LazyLock;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

pub(crate) use client::{Client, Reply, http, metrics};
use panjika_infra::{Service, Services, sample};
pub(crate) use process::{Process, panjika};
pub(crate) use proxy::{Link, Proxy};
pub(crate) use site::{Profile, Site, connect, free_port};

/// Tests run many installations on few cores, and spare them some idle work. Benchmarks, which are
/// optimised, measure what is shipped.
const REDUCE_IDLE_WORK: bool = cfg!(debug_assertions);

/// Emptied at the start of a run, and left afterwards for its logs.
static SCRATCH: LazyLock<PathBuf> = LazyLock::new(|| {
    let parent = std::env::var_os("PANJIKA_TEST_SCRATCH");
    let path = parent
        .map_or(env!("CARGO_TARGET_TMPDIR").into(), PathBuf::from)
        .join(env!("CARGO_CRATE_NAME"));
    // The last run's gigabytes take a while to delete, so that is done aside.
    let old = path.with_extension("old");
    std::fs::create_dir_all(&old).unwrap();
    let _ = std::fs::rename(&path, old.join(uuid::Uuid::new_v4().to_string()));
    std::thread::spawn(|| std::fs::remove_dir_all(old));
    path
});

pub(crate) fn scratch(name: &str) -> PathBuf {
    let path = SCRATCH.join(name);
    std::fs::create_dir_all(&path).unwrap();
    path
}

pub(crate) fn start_services(name: &str, wanted: &[Service]) -> Services {
    Services::start(&scratch(name), wanted, &AtomicBool::new(false))
        .unwrap_or_else(|error| panic!("{error}"))
}

/// Kafka and the search engine, started once. Sites share them under names of their own.
pub(crate) static JVMS: LazyLock<Services> =
    LazyLock::new(|| start_services("jvms", &[Service::Kafka, Service::Search]));

/// Waits until `check` gives `Ok`, and fails with its last `Err` after five minutes.
pub(crate) async fn eventually<T>(mut check: impl AsyncFnMut() -> Result<T, String>) -> T {
    let deadline = Instant::now() + Duration::from_secs(300);
    loop {
        match check().await {
            Ok(value) => return value,
            Err(why) => assert!(Instant::now() < deadline, "gave up waiting: {why}"),
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// A roster as a workbook with shared strings, as Excel saves one.
pub(crate) fn xlsx(rows: impl Iterator<Item = [String; 15]>) -> Vec<u8> {
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet_with_low_memory().unwrap();
    sheet.write_row(0, 0, sample::STUDENT_HEADER).unwrap();
    for (number, row) in (1..).zip(rows) {
        sheet.write_row(number, 0, row).unwrap();
    }
    workbook.save_to_buffer().unwrap()
}
