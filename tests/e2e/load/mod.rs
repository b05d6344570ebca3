//! No caller's load stalls the others.

mod birth_dates;
mod locked_school;
mod searches;

use std::sync::LazyLock;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::sleep;

use crate::fixtures::{child, enrol};
use crate::harness::{Profile, Site};

/// One database then has 6 connections.
const BUDGET: i64 = 24;

static SITE: LazyLock<Site> = LazyLock::new(|| {
    let site = Site::prepare("load", Profile::Small, |_| {
        format!("connections = {BUDGET}")
    });
    // The roles that poll every shard need a connection to each.
    site.restart(&["api", "uploads"]);
    site
});

/// Runs `load`. Meanwhile every lookup in `state` and in another must succeed, and the backends must
/// stay within the budget.
async fn while_others_look_up<T>(state: &str, load: impl Future<Output = T>) -> T {
    let client = SITE.client("national");
    let mut records = Vec::new();
    for state in [state, "KL"] {
        let [school] = SITE.fresh_schools(state).await;
        records.push(format!(
            "students/{}",
            enrol(&client, child(school, "Asha")).await
        ));
    }
    let watcher = SITE.database("national").await;
    let count = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'panjika'";
    let is_done = std::cell::Cell::new(false);
    let look_up = async {
        while !is_done.get() {
            for record in &records {
                client.read(record).await;
            }
            sleep(Duration::from_millis(50)).await;
        }
    };
    let count_backends = async {
        while !is_done.get() {
            let backends: i64 = watcher.query_one(count, &[]).await.unwrap().get(0);
            assert!(backends <= BUDGET, "{backends} backends");
            sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::join!(load.inspect(|_| is_done.set(true)), look_up, count_backends).0
}
