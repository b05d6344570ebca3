//! What each operation must do to the years. A year that it does not name here must stay as it was.

use std::collections::BTreeMap;

use chrono::Days;
use panjika_infra::sample;
use panjika_model::{SchoolCode, Year, today};
use rand::RngExt;
use rand::seq::{IndexedRandom, IteratorRandom};
use serde_json::{Value, json};

use super::world::{Child, Latest, Seat, Sent, World};
use crate::fixtures::text;

impl Latest {
    fn is_enrolled(&self) -> bool {
        self.status == "active"
    }
}

/// A day late in the year that is not in the future.
fn day_in(year: Year) -> String {
    let late = year.next().first_day() - Days::new(20);
    late.min(today()).to_string()
}

impl World<'_> {
    /// A name, a father, a mother, a birth date that suits classes 3 to 9, and a gender.
    fn person(&self, child: usize) -> [String; 5] {
        let row = sample::student(self.first_number + child, self.schools[0]);
        let [name, father, mother, _, gender, ..] = row;
        let born = self.years[0].first_day() - Days::new(3300 + 3 * child as u64);
        [name, father, mother, born.to_string(), gender]
    }

    fn school_and_year(&mut self, years: usize) -> (SchoolCode, Year) {
        let school = *self.schools.choose(&mut self.random).unwrap();
        (school, self.years[self.random.random_range(..years)])
    }

    fn add_child(&mut self, pen: String) -> usize {
        self.children.push(Child {
            pen,
            counted: BTreeMap::new(),
            steps: Vec::new(),
        });
        self.children.len() - 1
    }

    async fn pick(&mut self, fits: impl Fn(&Latest) -> bool) -> Option<(usize, Latest)> {
        let records = self.records().await.into_iter();
        let fitting = records.filter(|(_, latest)| fits(latest));
        fitting.choose(&mut self.random)
    }

    /// A file for any year: some of the school's children, a few of other schools, and two new ones.
    pub(super) async fn upload(&mut self) {
        let (school, year) = self.school_and_year(4);
        let mut rows = Vec::new();
        for (child, latest) in self.records().await {
            let chance = if latest.seat.school == school { 60 } else { 5 };
            if latest.seat.school.state() == school.state() && self.random.random_ratio(chance, 100)
            {
                let usual = latest.seat.class + i64::from(year.start() - latest.year.start());
                let class = usual - i64::from(self.random.random_ratio(1, 5));
                rows.push((child, class.clamp(1, 11), Some(latest)));
            }
        }
        for _ in 0..2 {
            let class = 4 + i64::from(year.start() - self.years[0].start());
            rows.push((self.add_child(String::new()), class, None));
        }
        let mut file = "PEN,Name,Father's Name,Mother's Name,Date of Birth,Gender,Class".to_owned();
        for (child, class, _) in &rows {
            let pen = &self.children[*child].pen;
            file += &format!("\n{pen},{},{class}", self.person(*child).join(","));
        }
        let upload = self.send(school, year, file).await;
        let results = self.client.rows(&upload).await;

        let written = rows.iter().zip(&results);
        let written =
            written.filter(|(_, row)| row["outcome"] == "created" || row["outcome"] == "updated");
        let before =
            written.map(|((child, ..), _)| (*child, self.children[*child].counted.clone()));
        let before = BTreeMap::from_iter(before);
        let step = self.step(
            format!("upload to {school} for {year}"),
            before.keys().copied(),
        );
        let id = text(&upload["id"]);
        self.uploads.push(Sent { id, step, before });
        for ((child, class, latest), row) in rows.into_iter().zip(results) {
            let seat = Seat { school, class };
            let counted = self.children[child].counted.get(&year);
            let must_load = latest.as_ref().is_none_or(|latest| {
                let is_next = (latest.year, latest.seat.school) == (year, school)
                    || latest.year.next() == year;
                let corrects = year < latest.year && counted.is_some_and(|it| it.school == school);
                latest.is_enrolled() && (is_next || corrects)
            });
            match text(&row["outcome"]).as_str() {
                "rejected" => assert!(!must_load, "{row}, {}", self.story(child)),
                "created" => {
                    assert!(latest.is_none(), "doubled {}", self.story(child));
                    self.children[child].pen = text(&row["pen"]);
                    self.count(child, year, Some(seat));
                }
                _ if must_load => self.count(child, year, Some(seat)),
                // A leaver's year may be closed now, and then counts them.
                _ => {
                    let left_in = latest.filter(|it| !it.is_enrolled()).map(|it| it.year);
                    let years = left_in.into_iter().chain([year]);
                    self.open.extend(years.map(|year| (child, year)));
                }
            }
        }
    }

    /// Sends a file, and insists on its year if that is questioned.
    async fn send(&self, school: SchoolCode, year: Year, file: String) -> Value {
        let what = format!("students?school={school}&year={year}");
        let mut upload = self.client.send_file(&what, file).await.expect(202);
        upload = self.client.wait(&upload).await;
        if upload["status"] == "needs_mapping" {
            let answer = format!("uploads/{}/mapping?year={year}", text(&upload["id"]));
            self.client.post(&answer, json!({})).await.expect(202);
            upload = self.client.wait(&upload).await;
        }
        assert_eq!(upload["status"], "done", "{upload}");
        upload
    }

    /// Undoes the upload with this index. A child whom nothing has written since is as before it.
    pub(super) async fn undo_upload(&mut self, index: usize) {
        let Sent { id, step, before } = self.uploads.remove(index);
        let undo = format!("uploads/{id}/undo");
        let job = self.client.post(&undo, json!({})).await.expect(202);
        let job = self.client.wait(&job).await;
        assert_eq!(job["status"], "done", "{job}");
        let undoing = self.step(format!("undo step {step}"), before.keys().copied());
        for (child, counted) in before {
            let steps = &mut self.children[child].steps;
            if steps.ends_with(&[step, undoing]) {
                steps.truncate(steps.len() - 2);
                self.children[child].counted = counted;
            } else {
                self.open.extend(self.years.map(|year| (child, year)));
            }
        }
    }

    /// Closes a year. From then on it counts those who left during it, too.
    pub(super) async fn progress(&mut self) {
        let Some((_, Latest { year, seat, .. })) = self.pick(Self::is_in_a_begun_year).await else {
            return;
        };
        let school = seat.school;
        let mut records = self.records().await;
        records.retain(|_, latest| (latest.seat.school, latest.year) == (school, year));
        let mut outcomes = BTreeMap::new();
        for (&child, latest) in &records {
            self.count(child, year, Some(latest.seat));
            if latest.is_enrolled() {
                let outcomes_to_draw = ["promoted", "promoted", "promoted", "repeating", "left"];
                let outcome = *outcomes_to_draw.choose(&mut self.random).unwrap();
                let class = latest.seat.class + i64::from(outcome == "promoted");
                let next = (outcome != "left" && class <= 12).then_some(Seat { school, class });
                self.count(child, year.next(), next);
                outcomes.insert(self.children[child].pen.clone(), outcome);
            }
        }
        self.step(format!("close {year} at {school}"), records.into_keys());
        let path = format!("schools/{school}/progression?year={year}");
        let closed = self.client.post(&path, json!({"outcomes": outcomes})).await;
        closed.expect(200);
    }

    fn is_in_a_begun_year(latest: &Latest) -> bool {
        latest.is_enrolled() && latest.year <= Year::current()
    }

    /// The children that it names are out of the next year again.
    pub(super) async fn undo_progression(&mut self) {
        let (school, year) = self.school_and_year(3);
        let records = self.records().await;
        let path = format!("schools/{school}/progression/undo?year={year}");
        let undone = self.client.post(&path, json!({})).await.expect(200);
        let undone = undone["items"].as_array().unwrap().iter();
        let mut children = Vec::from_iter(undone.map(|student| self.index_of(&student["pen"])));
        for &child in &children {
            self.count(child, year.next(), None);
        }
        // A running year that is open again need not count its leavers.
        for (child, latest) in records {
            let is_here = (latest.seat.school, latest.year) == (school, year);
            if is_here && !latest.is_enrolled() && year == Year::current() {
                self.open.insert((child, year));
                children.push(child);
            }
        }
        self.step(format!("undo the closing of {year} at {school}"), children);
    }

    /// A year that is over goes on counting a leaver. A running one does so only once it is closed.
    pub(super) async fn leave(&mut self) {
        let Some((child, latest)) = self.pick(Self::is_in_a_begun_year).await else {
            return;
        };
        let day = day_in(latest.year);
        self.step(format!("leave on {day}"), [child]);
        let path = format!("students/{}", self.children[child].pen);
        let leaving = json!({"left_on": day, "leaving_reason": "other"});
        self.client.patch(&path, leaving).await.expect(200);
        if latest.year == Year::current() {
            let is_promoted = |other: &Child| other.counted.contains_key(&latest.year.next());
            self.count(child, latest.year, None);
            if self.children.iter().any(is_promoted) {
                self.open.insert((child, latest.year));
            }
        }
    }

    /// The year of the date counts the child at the new school, and earlier years stay.
    pub(super) async fn transfer(&mut self) {
        let Some((child, latest)) = self.pick(Self::is_in_a_begun_year).await else {
            return;
        };
        let others = self.schools.iter().filter(|it| **it != latest.seat.school);
        let school = *others.choose(&mut self.random).unwrap();
        let is_late = latest.year < Year::current() && self.random.random_ratio(1, 2);
        let year = if is_late {
            latest.year.next()
        } else {
            latest.year
        };
        let class = latest.seat.class + i64::from(is_late && latest.seat.class < 12);
        let open_year = self.client.read(&format!("schools/{school}")).await["open_year"].clone();
        let has_closed = text(&open_year).parse::<Year>().unwrap() > year;
        let day = day_in(year);
        self.step(format!("transfer to {school} on {day}"), [child]);
        let path = format!("students/{}/transfers", self.children[child].pen);
        let transfer = json!({"to_school": school, "date": day, "current_class": class});
        let transfer = self.client.post(&path, transfer).await.expect(201);
        assert_eq!(transfer["status"], "completed", "{}", self.story(child));
        self.count(child, year, Some(Seat { school, class }));
        // A school that has closed the year takes the child on to the next, or only into it if that is today.
        if has_closed {
            self.open.insert((child, year.next()));
            self.open
                .extend((day == today().to_string()).then_some((child, year)));
        }
    }

    /// A child is entered again in another state, for the same year. The nightly job finds the pair.
    pub(super) async fn merge(&mut self) {
        let Some((kept, latest)) = self.pick(Self::is_in_a_begun_year).await else {
            return;
        };
        let elsewhere = |it: &&SchoolCode| it.state() != latest.seat.school.state();
        let school = *self.schools.iter().find(elsewhere).unwrap();
        let [name, father, mother, born, gender] = self.person(kept);
        let again = json!({
            "full_name": name, "father_name": father, "mother_name": mother, "date_of_birth": born, "gender": gender,
            "school_udise_code": school, "current_class": latest.seat.class, "academic_year": latest.year,
        });
        let copy = self.client.post("students", again).await;
        // That school refuses a child whom it has transferred out.
        if copy.status == 409 {
            return assert_eq!(copy.expect(409)["code"], "transferred");
        }
        let pen = text(&copy.expect(201)["pen"]);
        let dropped = self.add_child(pen.clone());
        self.step(format!("merge a copy at {school}"), [kept, dropped]);
        self.site.run_ok(&["reconcile"]);
        let pairs = self.client.items("duplicates?").await;
        let pair = pairs.iter().find(|pair| pair.to_string().contains(&pen));
        let merge = format!("duplicates/{}/merge", pair.unwrap()["id"]);
        let keep = json!({"keep": self.children[kept].pen});
        self.client.post(&merge, keep).await.expect(200);
    }
}
