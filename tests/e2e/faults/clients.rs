//! Clients that upload, enrol, edit and transfer through both processes, and note what they are told.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use panjika_infra::sample;
use panjika_model::SchoolCode;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use reqwest::multipart::{Form, Part};
use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::check::{Ledger, Probe, Promise};
use super::features::{self, Features};
use super::rig::{Rig, STATES};
use crate::fixtures::{child, enrol, text, with};
use crate::harness::{Client, eventually};

const ROWS: usize = 20;
/// So many uploads may be unfinished, so that an outage finds some queued and a long run no backlog.
const UPLOADS_AHEAD: usize = 8;
/// For a request that has no timeout of its own.
const PATIENCE: Duration = Duration::from_secs(8);

pub(super) struct Clients {
    processes: [Client; 2],
    schools: Vec<SchoolCode>,
    pub(super) features: Features,
    /// For each process and state, a child at a school that nothing else writes to.
    probed: Vec<(usize, usize, String)>,
    numbers: AtomicUsize,
    ledger: Mutex<Ledger>,
    stopping: AtomicBool,
}

/// `None` when the reply tells nothing about what happened.
async fn told(request: RequestBuilder) -> Option<(u16, Value)> {
    let (http, request) = request.build_split();
    let mut request = request.unwrap();
    request.timeout_mut().get_or_insert(PATIENCE);
    let reply = http.execute(request).await.ok()?;
    let (status, body) = (reply.status().as_u16(), reply.json().await.ok()?);
    assert!(status < 500 || status == 503, "{body}");
    (![429, 503].contains(&status)).then_some((status, body))
}

impl Clients {
    pub(super) async fn new(rig: &Rig) -> Self {
        let client = rig.site.client("national");
        let (mut schools, mut probed) = (Vec::new(), Vec::new());
        for (state, letters) in STATES.into_iter().enumerate() {
            schools.extend(rig.site.fresh_schools::<3>(letters).await);
            for (process, school) in rig
                .site
                .fresh_schools::<2>(letters)
                .await
                .into_iter()
                .enumerate()
            {
                probed.push((process, state, enrol(&client, child(school, "Asha")).await));
            }
        }
        Self {
            processes: rig.urls().map(|url| client.at(&url)),
            ledger: Mutex::new(Ledger::of(&schools)),
            schools,
            features: Features::new(&rig.site).await,
            probed,
            numbers: 0.into(),
            stopping: false.into(),
        }
    }

    pub(super) fn start(self: &Arc<Self>, seed: u64) -> JoinSet<()> {
        let mut working = JoinSet::new();
        let first_probe = 6 + features::JOBS;
        for job in 0..first_probe + self.probed.len() {
            let (clients, mut random) = (
                self.clone(),
                SmallRng::seed_from_u64(seed * 100 + job as u64),
            );
            working.spawn(async move {
                while !clients.stopping.load(Ordering::Relaxed) {
                    match job {
                        0 => clients.upload(&mut random).await,
                        1 => clients.create(&mut random).await,
                        2 | 3 => clients.edit(&mut random).await,
                        4 | 5 => clients.transfer(&mut random).await,
                        _ if job < first_probe => clients.use_feature(job - 6, &mut random).await,
                        _ => drop(clients.probe(job - first_probe).await),
                    }
                    sleep(Duration::from_millis(random.random_range(100..400))).await;
                }
            });
        }
        working
    }

    /// Lets every client finish, and then reads the outcome of each upload that was accepted.
    pub(super) async fn stop(&self, working: JoinSet<()>) -> Ledger {
        self.stopping.store(true, Ordering::Relaxed);
        working.join_all().await;
        let (mut ledger, client) = (std::mem::take(&mut *self.ledger()), &self.processes[0]);
        for (first, upload) in &ledger.uploads {
            let rows = client.rows(&client.wait(upload).await).await;
            assert_eq!(rows.len(), ROWS, "{upload}");
            ledger
                .children
                .extend((*first..).zip(rows.iter().map(|row| text(&row["pen"]))));
        }
        ledger.promises.extend(self.features.standing_promises());
        ledger
    }

    pub(super) fn next_number(&self) -> usize {
        self.numbers.fetch_add(1, Ordering::Relaxed)
    }

    pub(super) fn count(&self, what: &'static str) {
        *self.ledger().counts.entry(what).or_default() += 1;
    }

    pub(super) fn promise(&self, kind: &'static str, rows: String, count: usize) {
        let promise = Promise::new(kind, rows, count);
        self.ledger().promises.insert(promise);
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap()
    }

    pub(super) fn either(&self, random: &mut SmallRng) -> &Client {
        self.processes.choose(random).unwrap()
    }

    fn school(&self, random: &mut SmallRng) -> SchoolCode {
        *self.schools.choose(random).unwrap()
    }

    /// One of the last few children, so that clients often meet on one record.
    fn some_child(&self, random: &mut SmallRng) -> Option<String> {
        let ledger = self.ledger();
        Some(
            ledger
                .children
                .values()
                .rev()
                .nth(random.random_range(0..20))?
                .clone(),
        )
    }

    /// Sends a request until it is answered, as a clerk would.
    pub(super) async fn insist(
        &self,
        random: &mut SmallRng,
        request: impl Fn(&Client) -> RequestBuilder,
    ) -> (u16, Value) {
        let deadline = Instant::now() + Duration::from_secs(300);
        loop {
            if let Some(reply) = told(request(self.either(random))).await {
                return reply;
            }
            self.ledger().untold += 1;
            assert!(
                Instant::now() < deadline,
                "never answered: {}",
                request(&self.processes[0]).build().unwrap().url().path()
            );
            sleep(Duration::from_millis(300)).await;
        }
    }

    async fn upload(&self, random: &mut SmallRng) {
        let first = self.numbers.fetch_add(ROWS, Ordering::Relaxed);
        let file = sample::students_csv(
            (first..first + ROWS).map(|number| sample::student(number, self.school(random))),
        );
        let upload = self.send_roster(random, file).await;
        self.ledger().uploads.push((first, upload));
        let earlier = self
            .ledger()
            .uploads
            .iter()
            .nth_back(UPLOADS_AHEAD)
            .cloned();
        if let Some((_, upload)) = earlier {
            self.finished(random, &upload).await;
        }
        sleep(Duration::from_millis(500)).await;
    }

    pub(super) async fn send_roster(&self, random: &mut SmallRng, file: String) -> Value {
        let send = |client: &Client| {
            let form = Form::new().part("file", Part::text(file.clone()).file_name("roster"));
            client
                .request(Method::POST, "students/bulk-upload")
                .multipart(form)
        };
        let (status, upload) = self.insist(random, send).await;
        assert_eq!(status, 202, "{upload}");
        upload
    }

    async fn create(&self, random: &mut SmallRng) {
        let number = self.next_number();
        let [name, father, mother, _, _, _, _, _, _, admission, ..] =
            sample::student(number, self.schools[0]);
        let details =
            json!({"father_name": father, "mother_name": mother, "admission_number": admission});
        let student = with(child(self.school(random), &name), details);
        let send = |client: &Client| {
            client
                .request(Method::POST, "students")
                .header("idempotency-key", number)
                .json(&student)
        };
        let (status, created) = self.insist(random, send).await;
        assert_eq!(status, 201, "{created}");
        self.ledger().children.insert(number, text(&created["pen"]));
    }

    async fn edit(&self, random: &mut SmallRng) {
        let Some(pen) = self.some_child(random) else {
            return;
        };
        let (section, path) = (
            random.random_range(0..100_000).to_string(),
            format!("students/{pen}"),
        );
        match told(
            self.either(random)
                .request(Method::PATCH, &path)
                .json(&json!({"section": section})),
        )
        .await
        {
            Some((200, edited)) => {
                let version = edited["data_version"].as_i64().unwrap();
                self.ledger().edits.push((pen, version as i32, section));
                // A read through either process sees the write.
                if let Some((status, read)) =
                    told(self.either(random).request(Method::GET, &path)).await
                {
                    assert!(
                        status == 200 && read["data_version"].as_i64() >= Some(version),
                        "{read} after {edited}"
                    );
                }
            }
            Some((status, refusal)) => assert_eq!(status, 409, "{refusal}"),
            None => self.ledger().untold += 1,
        }
    }

    async fn transfer(&self, random: &mut SmallRng) {
        let Some(pen) = self.some_child(random) else {
            return;
        };
        let (to, path) = (self.school(random), format!("students/{pen}/transfers"));
        if random.random_ratio(1, 4) {
            return self.hang_up(random, &path, &json!({"to_school": to})).await;
        }
        match told(
            self.either(random)
                .request(Method::POST, &path)
                .json(&json!({"to_school": to})),
        )
        .await
        {
            Some((201, transfer)) => drop(
                self.ledger()
                    .transfers
                    .insert(text(&transfer["id"]), (pen, to.to_string())),
            ),
            Some((status, refusal)) => assert_eq!(status, 409, "{refusal}"),
            None => self.ledger().untold += 1,
        }
    }

    /// A read and a write, which must both work unless their process or their server is harmed.
    async fn probe(&self, number: usize) -> bool {
        let (process, state, pen) = &self.probed[number];
        let (client, path, from) = (
            &self.processes[*process],
            format!("students/{pen}"),
            Instant::now(),
        );
        let edit = json!({"section": rand::random_range(0..100_000).to_string()});
        let served = matches!(
            told(client.request(Method::GET, &path)).await,
            Some((200, _))
        ) && matches!(
            told(client.request(Method::PATCH, &path).json(&edit)).await,
            Some((200, _))
        );
        self.ledger().probes.push(Probe {
            process: *process,
            state: *state,
            from,
            until: Instant::now(),
            served,
        });
        served
    }

    /// Returns when both processes serve both states again, and reach the national database.
    pub(super) async fn all_served(&self) {
        for (number, (process, ..)) in self.probed.iter().enumerate() {
            eventually(async || {
                let national =
                    told(self.processes[*process].request(Method::GET, "uploads?limit=1")).await;
                (national.is_some() && self.probe(number).await)
                    .then_some(())
                    .ok_or(format!("{:?}", self.probed[number]))
            })
            .await;
        }
    }
}
