//! Clients of the features that take several commits, and of the other services. They have schools
//! of their own, which they share, so that merges, erasures, recodes, moves and payments meet. They
//! hang up on most requests before asking again.

use std::sync::Mutex;
use std::time::Duration;

use panjika_infra::sample;
use panjika_model::{SchoolCode, Year, today};
use rand::RngExt;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::time::sleep;

use super::check::Promise;
use super::clients::Clients;
use super::rig::STATES;
use crate::fixtures::{child, text, with};
use crate::harness::{Client, Site};
use crate::orders::{add_teacher, hang_up};

pub(super) const JOBS: usize = 5;
const ROSTER: usize = 6;
/// Above the numbers of the other clients' children.
const FIRST_NUMBER: usize = 5_000_000;
/// Longer than an approval waits for its erasure.
const APPROVAL_PATIENCE: Duration = Duration::from_secs(20);

pub(super) struct Features {
    national_url: String,
    /// Asks for what the national administrator approves.
    clerk: Client,
    /// One in each state. Their children are merged, erased and paid.
    homes: [SchoolCode; 2],
    /// For uploads that are undone, and for attendance and meals.
    undone: SchoolCode,
    marked: SchoolCode,
    /// The first code of the school that is recoded again and again, and its present one.
    first_code: SchoolCode,
    present_code: Mutex<SchoolCode>,
    /// The paths of a child and a teacher who go to and from that school.
    visitors: [String; 2],
}

fn roster(first: usize, school: SchoolCode) -> String {
    let numbers = (FIRST_NUMBER + first * ROSTER..).take(ROSTER);
    sample::students_csv(numbers.map(|number| sample::student(number, school)))
}

impl Features {
    pub(super) async fn new(site: &Site) -> Self {
        let client = site.client("national");
        let [home, undone, first_code] = site.fresh_schools(STATES[0]).await;
        let [far_home, marked] = site.fresh_schools(STATES[1]).await;
        for school in [first_code, marked] {
            let number = usize::from(school == marked);
            client.upload("students", roster(number, school)).await;
        }
        let visitor = crate::fixtures::enrol(&client, child(home, "Yatri")).await;
        let teacher = add_teacher(&client, home).await;
        let clerk = panjika_model::Caller::operator("clerk", panjika_model::Scope::National);
        let token = site.tokens.issue(&clerk, chrono::Utc::now()).unwrap();
        Self {
            national_url: site.database_url("national"),
            clerk: Client::new(&site.url, &token),
            homes: [home, far_home],
            undone,
            marked,
            first_code,
            present_code: first_code.into(),
            visitors: [format!("students/{visitor}"), format!("teachers/{teacher}")],
        }
    }

    /// What holds however many recodes and visits there have been.
    pub(super) fn standing_promises(&self) -> [Promise; 2] {
        let code = self.present_code.lock().unwrap();
        let pupils = format!(
            "students WHERE school_udise_code = '{code}' AND status = 'active' AND full_name <> 'Yatri'"
        );
        let visitors = "(SELECT FROM students WHERE full_name = 'Yatri' AND status = 'active'
                         UNION ALL SELECT FROM teachers WHERE body ->> 'service' = 'serving') AS visitors";
        [
            Promise::new("wrong roll after recodes", pupils, ROSTER),
            Promise::new("lost or doubled visitor", visitors.into(), 2),
        ]
    }
}

impl Clients {
    pub(super) async fn use_feature(&self, job: usize, random: &mut SmallRng) {
        match job {
            0 => self.merge_and_erase(random).await,
            1 => self.recode(random).await,
            2 => self.visit(random).await,
            3 => self.upload_and_undo(random).await,
            _ => self.use_services(random).await,
        }
        sleep(Duration::from_millis(random.random_range(200..1200))).await;
    }

    pub(super) async fn hang_up(&self, random: &mut SmallRng, path: &str, body: &Value) {
        let time = Duration::from_millis(random.random_range(2..=40));
        hang_up(self.either(random), path, body, time).await;
        self.count("hang-ups");
    }

    async fn post(&self, random: &mut SmallRng, path: &str, body: &Value) -> (u16, Value) {
        let send = |client: &Client| client.request(Method::POST, path).json(body);
        self.insist(random, send).await
    }

    /// Hangs up on a request, and then sends it until it is answered.
    async fn post_twice(&self, random: &mut SmallRng, path: &str, body: Value) -> (u16, Value) {
        self.hang_up(random, path, &body).await;
        self.post(random, path, &body).await
    }

    async fn post_as_clerk(&self, random: &mut SmallRng, path: &str, body: Value) -> Value {
        let token = self.features.clerk.token();
        let send = |client: &Client| {
            let client = client.with_token(token);
            client.request(Method::POST, path).json(&body)
        };
        let (status, made) = self.insist(random, send).await;
        assert_eq!(status, 201, "{path}: {made}");
        made
    }

    async fn new_child(&self, random: &mut SmallRng) -> String {
        let number = FIRST_NUMBER / 2 + self.next_number();
        let home = *self.features.homes.choose(random).unwrap();
        let [name, father, mother, ..] = sample::student(number, home);
        let parents = json!({"father_name": father, "mother_name": mother});
        let student = with(child(home, &name), parents);
        let send = |client: &Client| {
            let request = client.request(Method::POST, "students");
            request.header("idempotency-key", number).json(&student)
        };
        let (status, created) = self.insist(random, send).await;
        assert_eq!(status, 201, "{created}");
        text(&created["pen"])
    }

    /// As the nightly job would.
    async fn queue_pair(&self, one: &str, other: &str) -> String {
        let queue = "INSERT INTO duplicates (first_pen, second_pen, evidence) VALUES (least($1, $2), greatest($1, $2), '{}')
                     ON CONFLICT (first_pen, second_pen) DO UPDATE SET evidence = '{}' RETURNING id";
        loop {
            let url = &self.features.national_url;
            if let Ok((national, socket)) =
                tokio_postgres::connect(url, tokio_postgres::NoTls).await
                && let _ = tokio::spawn(socket)
                && let Ok(row) = national.query_one(queue, &[&one, &other]).await
            {
                return format!("duplicates/{}", row.get::<_, i64>(0));
            }
            sleep(Duration::from_millis(300)).await;
        }
    }

    fn promise_status(&self, pen: &str, status: &str) {
        let rows = format!("students WHERE pen = '{pen}' AND status = '{status}'");
        self.promise("wrong status", rows, 1);
    }

    /// An erasure looks through every upload, of which a long run has thousands. So they go one at a time.
    async fn is_erasing(&self, random: &mut SmallRng) -> bool {
        let read = |client: &Client| client.request(Method::GET, "erasures?status=approved");
        let (status, unfinished) = self.insist(random, read).await;
        assert_eq!(status, 200, "{unfinished}");
        unfinished["items"] != json!([])
    }

    async fn approve_erasure(&self, random: &mut SmallRng, id: &Value) {
        let path = format!("erasures/{id}/approve");
        self.hang_up(random, &path, &json!({})).await;
        let send = |client: &Client| {
            let request = client.request(Method::POST, &path);
            request.json(&json!({})).timeout(APPROVAL_PATIENCE)
        };
        let (status, reply) = self.insist(random, send).await;
        assert_eq!(status, 200, "{reply}");
        self.count("erasures");
    }

    async fn merge_and_erase(&self, random: &mut SmallRng) {
        let kept = self.new_child(random).await;
        let dropped = self.new_child(random).await;
        let pair = self.queue_pair(&kept, &dropped).await;
        let keep = json!({"keep": kept});
        let (status, reply) = self
            .post_twice(random, &format!("{pair}/merge"), keep)
            .await;
        assert_eq!(status, 200, "{reply}");
        self.count("merges");
        let erases = random.random_bool(0.5) && !self.is_erasing(random).await;
        // Nobody asks again, so it may or may not be made, and may meet the erasure.
        let undoes = random.random_bool(0.5);
        let erasure = format!("students/{kept}/erasure");
        let asked = self
            .post_as_clerk(random, &erasure, json!({"reason": "Asked."}))
            .await;
        if undoes {
            self.hang_up(random, &format!("{pair}/undo"), &json!({}))
                .await;
        }
        if erases {
            self.approve_erasure(random, &asked["id"]).await;
        }
        self.promise_status(&kept, if erases { "erased" } else { "active" });
        if !undoes {
            self.promise_status(&dropped, if erases { "erased" } else { "merged" });
        }
    }

    async fn recode(&self, random: &mut SmallRng) {
        let features = &self.features;
        let state = STATES.choose(random).unwrap().parse().unwrap();
        let new = sample::school(state, 100_000 + self.next_number() % 800_000);
        let old = *features.present_code.lock().unwrap();
        let path = format!("schools/{old}/recode");
        let (status, reply) = self
            .post_twice(random, &path, json!({"udise_code": new}))
            .await;
        assert_eq!(status, 200, "{reply}");
        *features.present_code.lock().unwrap() = new;
        self.count("recodes");
        let upload = self.send_roster(random, roster(0, new)).await;
        assert_eq!(self.finished(random, &upload).await["created"], 0);
        sleep(Duration::from_secs(2)).await;
    }

    async fn visit(&self, random: &mut SmallRng) {
        let features = &self.features;
        let schools = [features.first_code, features.homes[0], features.homes[1]];
        let to = json!({"to_school": schools.choose(random)});
        let path = format!("{}/transfers", features.visitors.choose(random).unwrap());
        self.hang_up(random, &path, &to).await;
        let (status, reply) = self.post(random, &path, &to).await;
        let met_recode = reply["reason"] == "school_recoded";
        assert!([200, 201, 409].contains(&status) || met_recode, "{reply}");
        self.count("visits");
    }

    pub(super) async fn finished(&self, random: &mut SmallRng, upload: &Value) -> Value {
        let path = format!("uploads/{}?wait=5", text(&upload["id"]));
        loop {
            let read = |client: &Client| client.request(Method::GET, &path);
            let (_, upload) = self.insist(random, read).await;
            if !matches!(upload["status"].as_str(), Some("queued" | "running")) {
                assert_eq!(upload["status"], "done", "{upload}");
                return upload;
            }
        }
    }

    async fn upload_and_undo(&self, random: &mut SmallRng) {
        let file = roster(2 + self.next_number(), self.features.undone);
        let upload = self.send_roster(random, file).await;
        let created = self.finished(random, &upload).await["created"].take();
        let id = text(&upload["id"]);
        let (status, undo) = self
            .post_twice(random, &format!("uploads/{id}/undo"), json!({}))
            .await;
        assert_eq!(status, 202, "{undo}");
        self.finished(random, &undo).await;
        let rows = format!(
            "students WHERE undone AND pen IN (SELECT pen FROM student_versions WHERE upload_id = '{id}' AND data_version = 1)"
        );
        self.promise("lost undo", rows, created.as_u64().unwrap() as usize);
        self.count("undone uploads");
    }

    async fn use_services(&self, random: &mut SmallRng) {
        let school = self.features.marked;
        let served = random.random_range(1..=ROSTER);
        let marks = json!({"default": "present"});
        let attendance = format!("schools/{school}/attendance");
        let mark = |client: &Client| client.request(Method::PUT, &attendance).json(&marks);
        assert_eq!(self.insist(random, mark).await.0, 200);
        let day = today();
        let marked = format!(
            "attendance_counts WHERE (school_udise_code, day, present) = ('{school}', '{day}', {ROSTER})"
        );
        self.promise("lost attendance", marked, 1);
        let meals = json!({"school_udise_code": school, "date": day, "meals_served": served});
        let (status, saved) = self.post(random, "meals", &meals).await;
        assert!([200, 201].contains(&status), "{saved}");
        let meals = format!(
            "(TABLE meals UNION ALL TABLE record_versions) AS versions
             WHERE key = '{day}/{school}' AND data_version = {} AND body ->> 'meals_served' = '{served}'",
            saved["data_version"]
        );
        self.promise("lost meals", meals, 1);

        let scheme = format!("S{}", self.next_number());
        let rules = json!({"code": scheme, "name": "For all", "amount": "100"});
        assert_eq!(
            self.post(random, "scholarships/schemes", &rules).await.0,
            200
        );
        let [home, far_home] = self.features.homes;
        let paid = *[school, home, far_home].choose(random).unwrap();
        let run =
            json!({"scheme": scheme, "period": Year::current(), "area": format!("school:{paid}")});
        let id = text(&self.post_as_clerk(random, "scholarships/runs", run).await["id"]);
        let approve = format!("scholarships/runs/{id}/approve");
        let (status, run) = self.post_twice(random, &approve, json!({})).await;
        assert_eq!(status, 200, "{run}");
        let eligible = run["totals"]["eligible"].as_u64().unwrap() as usize;
        assert!(paid != school || eligible == ROSTER, "{run}");
        self.promise(
            "lost payment",
            format!("payments WHERE key LIKE '{id}/%'"),
            eligible,
        );
        self.count("scholarship runs");
        sleep(Duration::from_secs(2)).await;
    }
}
