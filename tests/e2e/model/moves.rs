//! Random operations against the register and against a plain model of it, with a crash at each
//! named step of a move. At the end they must agree, child by child and count by count.

use std::collections::BTreeMap;

use panjika_model::{SchoolCode, Year};
use rand::rngs::SmallRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};
use reqwest::Method;
use serde_json::json;

use crate::agreement::{assert_index_equals_shards, assert_rollups_equal_shards, on_every_shard};
use crate::fixtures::{JVMS_IN_USE, born, child, counts, enrol, has_jvm, text, with};
use crate::harness::{Client, Profile, Site, eventually};

const CRASHES: [&str; 5] = [
    "move-intended",
    "move-arriving",
    "move-arrived",
    "move-pointed",
    "move-leaving",
];

#[derive(Clone)]
struct Child {
    name: String,
    school: SchoolCode,
    class: i64,
    year: Year,
    status: &'static str,
    /// Every school that has had the child, and may go on listing them.
    listed_at: Vec<SchoolCode>,
    merged_into: Option<String>,
}

struct World<'a> {
    site: &'a Site,
    client: Client,
    random: SmallRng,
    schools: Vec<SchoolCode>,
    children: BTreeMap<String, Child>,
    /// Children whose last year was closed, by school.
    closed: BTreeMap<SchoolCode, i64>,
    last_year: Year,
}

impl World<'_> {
    fn school(&mut self) -> SchoolCode {
        *self.schools.choose(&mut self.random).unwrap()
    }

    /// Chosen by name, as PENs differ from run to run.
    fn pick(&mut self, statuses: &[&str]) -> (String, Child) {
        let fitting = self
            .children
            .iter()
            .filter(|(_, child)| statuses.contains(&child.status));
        let by_name: BTreeMap<_, _> = fitting
            .map(|(pen, child)| ((&child.name, child.school), (pen, child)))
            .collect();
        let (pen, child) = by_name.into_values().choose(&mut self.random).unwrap();
        (pen.clone(), child.clone())
    }

    fn new_child(&mut self, school: SchoolCode) -> Child {
        let name = format!("Child {}", self.children.len());
        Child {
            name,
            school,
            class: 6,
            year: self.last_year,
            status: "active",
            listed_at: vec![school],
            merged_into: None,
        }
    }

    async fn create(&mut self, new: Child) -> String {
        let more =
            json!({"academic_year": new.year, "father_name": "Mohan", "mother_name": "Geeta"});
        let pen = enrol(&self.client, with(child(new.school, &new.name), more)).await;
        self.children.insert(pen.clone(), new);
        pen
    }

    async fn update(&mut self) {
        let (pen, class) = (self.pick(&["active"]).0, self.random.random_range(4..9));
        self.client
            .patch(
                &format!("students/{pen}"),
                json!({"current_class": class, "cwsn": class > 6}),
            )
            .await
            .expect(200);
        self.children.get_mut(&pen).unwrap().class = class;
    }

    /// A school sends everyone it has ever had, and one new child.
    async fn upload(&mut self) {
        let school = self.school();
        let new = self.new_child(school);
        let listed = self
            .children
            .values()
            .filter(|child| child.listed_at.contains(&school));
        let rows: String = [&new]
            .into_iter()
            .chain(listed)
            .map(|child| format!("\n{},{},F,{}", child.name, born(), child.class))
            .collect();
        let what = format!("students?school={school}&year={}", self.last_year);
        let upload = self
            .client
            .upload(&what, format!("Name,Date of Birth,Gender,Class{rows}"))
            .await;
        assert_eq!(
            counts(&upload)[0],
            1,
            "{:?}",
            self.client.rows(&upload).await
        );
        self.children
            .insert(text(&self.client.rows(&upload).await[0]["pen"]), new);
    }

    async fn release(&mut self) {
        let (pen, child) = self.pick(&["active"]);
        self.site
            .client(&format!("school:{}", child.school))
            .post(&format!("students/{pen}/transfers"), json!({}))
            .await
            .expect(201);
        self.note_leaving(&child);
        self.children.get_mut(&pen).unwrap().status = "released";
    }

    /// Last year goes on counting a child who leaves today.
    fn note_leaving(&mut self, child: &Child) {
        if (child.status, child.year) == ("active", self.last_year) {
            *self.closed.entry(child.school).or_default() += 1;
        }
    }

    async fn transfer(&mut self, crash: Option<&str>) {
        let (pen, before) = self.pick(&["active", "released", "left"]);
        let elsewhere = |school: &&SchoolCode| {
            **school != before.school
                && (crash.is_none() || school.state() != before.school.state())
        };
        let to = *self
            .schools
            .iter()
            .filter(elsewhere)
            .choose(&mut self.random)
            .unwrap();
        let (path, body) = (
            format!("students/{pen}/transfers"),
            json!({"to_school": to}),
        );
        if let Some(step) = crash {
            let (mut doomed, url) = self
                .site
                .add_process_with(&["api"], &[("PANJIKA_CRASH_AT", step)]);
            assert!(
                self.client
                    .at(&url)
                    .request(Method::POST, &path)
                    .json(&body)
                    .send()
                    .await
                    .is_err(),
                "no crash at {step}"
            );
            eventually(async || {
                if doomed.has_ended() {
                    Ok(())
                } else {
                    Err("still alive".into())
                }
            })
            .await;
            eventually(async || {
                self.client.read(&format!("students/{pen}")).await;
                let under_way = self.client.items("transfers?status=moving").await;
                if under_way.is_empty() {
                    Ok(())
                } else {
                    Err(format!("{under_way:?}"))
                }
            })
            .await;
        } else {
            assert_eq!(
                self.client.post(&path, body).await.expect(201)["status"],
                "completed"
            );
        }
        self.note_leaving(&before);
        // It is dated today, so a child from last year joins the next class, unless the school said that they left.
        let goes_up = before.year == self.last_year && before.status != "left";
        self.children.insert(
            pen,
            Child {
                school: to,
                year: self.last_year.next(),
                class: before.class + i64::from(goes_up),
                status: "active",
                listed_at: [before.listed_at.clone(), vec![to]].concat(),
                ..before
            },
        );
    }

    async fn progress(&mut self) {
        let (school, year) = (self.school(), self.last_year);
        let mut due: Vec<_> = self
            .children
            .iter_mut()
            .filter(|(_, child)| {
                (child.school, child.status, child.year) == (school, "active", year)
            })
            .collect();
        due.sort_by_key(|(_, child)| child.name.clone());
        let mut outcomes = BTreeMap::new();
        for (pen, child) in due {
            let outcome = *["promoted", "promoted", "repeating", "left"]
                .choose(&mut self.random)
                .unwrap();
            outcomes.insert(pen.clone(), outcome);
            match outcome {
                "left" => child.status = "left",
                _ => {
                    (child.year, child.class) =
                        (year.next(), child.class + i64::from(outcome == "promoted"))
                }
            }
        }
        *self.closed.entry(school).or_default() += outcomes.len() as i64;
        self.client
            .post(
                &format!("schools/{school}/progression?year={year}"),
                json!({"outcomes": outcomes}),
            )
            .await
            .expect(200);
    }

    /// A child is entered again by a school that never had them. The nightly job finds the pair.
    async fn merge(&mut self) {
        let school = self
            .site
            .fresh_schools::<1>(["UP", "KL"][self.children.len() % 2])
            .await[0];
        let (kept, original) = self.pick(&["active"]);
        let again = Child {
            name: original.name,
            ..self.new_child(school)
        };
        self.client
            .patch(
                &format!("students/{kept}"),
                json!({"father_name": "Mohan", "mother_name": "Geeta"}),
            )
            .await
            .expect(200);
        let dropped = self.create(again).await;
        self.site.run_ok(&["reconcile"]);
        let pairs = self.client.items("duplicates?").await;
        assert_eq!(pairs.len(), 1, "{pairs:?}");
        self.client
            .post(
                &format!("duplicates/{}/merge", pairs[0]["id"]),
                json!({"keep": kept}),
            )
            .await
            .expect(200);
        let dropped = self.children.get_mut(&dropped).unwrap();
        (dropped.status, dropped.merged_into) = ("merged", Some(kept));
    }

    async fn assert_agrees(&self) {
        let mut stored = on_every_shard(self.site, "SELECT concat_ws(' ', pen, state, school_udise_code, current_class, academic_year, status) FROM students, shard").await;
        stored.sort();
        let line = |(pen, child): (&String, &Child)| {
            format!(
                "{pen} {} {} {} {} {}",
                child.school.state(),
                child.school,
                child.class,
                child.year.start(),
                child.status
            )
        };
        assert_eq!(stored, self.children.iter().map(line).collect::<Vec<_>>());
        for (pen, child) in &self.children {
            assert_eq!(
                text(&self.client.read(&format!("students/{pen}")).await["pen"]),
                *child.merged_into.as_ref().unwrap_or(pen)
            );
            let history = self.client.items(&format!("students/{pen}/history?")).await;
            assert!(
                history
                    .iter()
                    .zip(1..)
                    .all(|(version, number)| version["data_version"] == number),
                "{history:?}"
            );
        }
        self.site.settle().await;
        assert_rollups_equal_shards(self.site).await;
        let enrolled = || {
            self.children
                .values()
                .filter(|child| child.status == "active")
        };
        assert_eq!(
            self.client.read("analytics/national/enrollment").await["total"],
            enrolled().count()
        );
        for school in &self.schools {
            let expected = enrolled()
                .filter(|child| (child.school, child.year) == (*school, self.last_year))
                .count() as i64
                + self.closed.get(school).unwrap_or(&0);
            let path = format!(
                "analytics/district/{}/enrollment?year={}",
                school.default_district(),
                self.last_year
            );
            assert_eq!(self.client.read(&path).await["total"], expected);
        }
    }
}

#[tokio::test]
async fn after_random_operations_and_crashes_every_child_is_in_one_place_and_counted_once() {
    let _shared = JVMS_IN_USE.read().await;
    let site = Site::start(
        "model",
        if has_jvm() {
            Profile::Full
        } else {
            Profile::Small
        },
    );
    let mut schools = Vec::new();
    for state in ["UP", "UP", "KL", "TN"] {
        schools.extend(site.fresh_schools::<1>(state).await);
    }
    let (client, random, last_year) = (
        site.client("national"),
        SmallRng::seed_from_u64(5),
        Year::current().previous(),
    );
    let mut world = World {
        site: &site,
        client,
        random,
        schools,
        children: BTreeMap::new(),
        closed: BTreeMap::new(),
        last_year,
    };
    for step in 0..250 {
        match world
            .random
            .random_range(if step < 10 { 0..1 } else { 0..20 })
        {
            _ if step % 25 == 24 => {
                world
                    .transfer(Some(CRASHES[step / 25 % CRASHES.len()]))
                    .await
            }
            _ if step % 100 == 60 => world.merge().await,
            0..3 => {
                let school = world.school();
                let new = world.new_child(school);
                world.create(new).await;
            }
            3..6 => world.update().await,
            6..8 => world.upload().await,
            8..10 => world.release().await,
            10 => world.progress().await,
            _ => world.transfer(None).await,
        }
    }
    world.assert_agrees().await;
    if site.profile == Profile::Full {
        assert_index_equals_shards(&site).await;
    }
    site.run_ok(&["reconcile"]);
}
