//! Counts what Postgres does. Its module `auto_explain` logs each statement's plan, with the rows
//! that each step met, before the statement's reply is sent.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;

use serde_json::Value;

use crate::harness::Site;

const MARK: &str = "@@";
/// Parts of the statements that every process runs by itself, whatever it is asked.
const HOUSEKEEPING: [&str; 6] = [
    "audit_head",
    "audit_witness",
    "DELETE FROM audit_pending",
    "INSERT INTO processes",
    "JOIN revocations",
    "refinery_schema_history",
];

pub(super) struct Statement {
    pub(super) database: String,
    pub(super) text: String,
    pub(super) rows: u64,
}

#[derive(Default)]
pub(super) struct Cost(pub(super) Vec<Statement>);

impl Cost {
    pub(super) fn databases(&self) -> BTreeSet<&str> {
        self.0.iter().map(|one| one.database.as_str()).collect()
    }

    pub(super) fn rows(&self) -> u64 {
        self.0.iter().map(|one| one.rows).sum()
    }

    pub(super) fn costliest(&self) -> String {
        let most = self.0.iter().max_by_key(|one| one.rows);
        most.map_or(String::new(), |one| {
            let text = Vec::from_iter(one.text.split_whitespace()).join(" ");
            format!("{} rows of {} by {text:.600}", one.rows, one.database)
        })
    }
}

/// The rows that a plan fetched from tables, kept or not, or that it took from an index for a
/// bitmap if those are more.
fn rows_read(step: &Value) -> f64 {
    let count = |name: &str| step[name].as_f64().unwrap_or(0.0);
    let met = count("Actual Rows")
        + count("Rows Removed by Filter")
        + count("Rows Removed by Index Recheck");
    let met = met * count("Actual Loops");
    let steps = step["Plans"].as_array().into_iter().flatten();
    let below: f64 = steps.map(rows_read).sum();
    match step["Node Type"].as_str() {
        Some("Bitmap Heap Scan") => met.max(below),
        Some("Seq Scan" | "Index Scan" | "Index Only Scan" | "Bitmap Index Scan") => met + below,
        _ => below,
    }
}

pub(super) struct Meter {
    log: File,
    /// The start of a message that was still being written.
    unfinished: Vec<u8>,
}

impl Meter {
    /// Sessions that begin after this are counted.
    pub(super) async fn attach(site: &Site) -> Self {
        let server = site.database("national").await;
        server.batch_execute("LOAD 'auto_explain'").await.unwrap();
        for setting in [
            &format!("log_line_prefix = '{MARK}%a %d '"),
            "session_preload_libraries = auto_explain",
            "auto_explain.log_min_duration = 0",
            "auto_explain.log_analyze = on",
            "auto_explain.log_timing = off",
            "auto_explain.log_format = json",
            // These tables are so small that a scan is often cheapest, which would hide what a real
            // state's plan reads. A query that no index serves still scans.
            "enable_seqscan = off",
            "max_parallel_workers_per_gather = 0",
        ] {
            let set = format!("ALTER SYSTEM SET {setting}");
            server.batch_execute(&set).await.unwrap();
        }
        let reload = "SELECT pg_reload_conf()";
        server.batch_execute(reload).await.unwrap();
        let loaded = "SELECT WHERE current_setting('log_line_prefix') LIKE '@%'";
        super::holds(site, "national", loaded).await;
        Self {
            log: File::open(site.folder.join("postgres/log")).unwrap(),
            unfinished: Vec::new(),
        }
    }

    /// What Panjika's sessions have done since the last reading.
    pub(super) fn read(&mut self) -> Cost {
        self.log.read_to_end(&mut self.unfinished).unwrap();
        let text = String::from_utf8_lossy(&std::mem::take(&mut self.unfinished)).into_owned();
        let mut cost = Cost::default();
        for message in text.split(&format!("{MARK}panjika panjika_")).skip(1) {
            let Some((head, plan)) = message.split_once("plan:") else {
                continue;
            };
            let mut plans = serde_json::Deserializer::from_str(plan).into_iter::<Value>();
            let Some(Ok(plan)) = plans.next() else {
                self.unfinished = format!("{MARK}panjika panjika_{message}").into();
                continue;
            };
            let text = plan["Query Text"].as_str().unwrap();
            if !HOUSEKEEPING.iter().any(|part| text.contains(part)) {
                cost.0.push(Statement {
                    database: head.split(' ').next().unwrap().into(),
                    text: text.into(),
                    rows: rows_read(&plan["Plan"]) as u64,
                });
            }
        }
        cost
    }
}
