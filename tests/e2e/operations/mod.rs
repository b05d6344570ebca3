//! What an operator does to a running system, and what the system does under too much work.

mod backup;
mod brokers;
mod certificates;
mod engine;
mod failover;
mod hosted;
mod interruptions;
mod lost;
mod mail;
mod monitoring;
mod postgres;
mod pressure;
mod redis_failover;
mod shard_move;
mod vacuum;
mod variables;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use panjika_model::SchoolCode;
use serde_json::json;
use tokio::task::JoinHandle;

use crate::fixtures::{child, text, with};
use crate::harness::Client;

/// A clerk who enrols one child after another, and gets nothing worse than a 503.
struct Clerk {
    stopping: Arc<AtomicBool>,
    refusals: Arc<AtomicUsize>,
    work: JoinHandle<BTreeSet<String>>,
}

impl Clerk {
    fn start(client: Client, school: SchoolCode) -> Self {
        let stopping = Arc::new(AtomicBool::new(false));
        let refusals = Arc::new(AtomicUsize::new(0));
        let (stop, refused) = (stopping.clone(), refusals.clone());
        let work = tokio::spawn(async move {
            let mut pens = BTreeSet::new();
            loop {
                let last = stop.load(Ordering::Relaxed);
                let born = chrono::NaiveDate::from_yo_opt(2012, 1).unwrap()
                    + chrono::Days::new(pens.len() as u64);
                let student = with(child(school, "Asha"), json!({"date_of_birth": born}));
                let request = client
                    .request(reqwest::Method::POST, "students")
                    .header("idempotency-key", format!("{school} {born}"));
                let reply = crate::harness::Reply::to(request.json(&student)).await;
                if reply.status == 503 {
                    refused.fetch_add(1, Ordering::Relaxed);
                } else {
                    pens.insert(text(&reply.expect(201)["pen"]));
                    if last {
                        return pens;
                    }
                }
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        });
        Self {
            stopping,
            refusals,
            work,
        }
    }

    /// The number of 503s so far.
    fn refusals(&self) -> usize {
        self.refusals.load(Ordering::Relaxed)
    }

    /// Enrols one more child. Returns all the PENs given, and the number of 503s.
    async fn finish(self) -> (BTreeSet<String>, usize) {
        self.stopping.store(true, Ordering::Relaxed);
        let pens = tokio::time::timeout(Duration::from_secs(120), self.work).await;
        (
            pens.unwrap().unwrap(),
            self.refusals.load(Ordering::Relaxed),
        )
    }
}

async fn pens_at(client: &Client, school: SchoolCode) -> BTreeSet<String> {
    let students = client
        .items(&format!("students?school={school}&limit=1000"))
        .await;
    crate::fixtures::each(&students, "pen")
        .into_iter()
        .collect()
}
