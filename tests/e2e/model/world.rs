//! The model of the years: where each child is counted in each, and how it is held to the register.

use std::collections::{BTreeMap, BTreeSet};

use panjika_model::{SchoolCode, Year};
use rand::rngs::SmallRng;
use serde_json::Value;

use crate::fixtures::text;
use crate::harness::{Client, Site};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Seat {
    pub(super) school: SchoolCode,
    pub(super) class: i64,
}

impl Seat {
    fn of(student: &Value) -> Self {
        Self {
            school: text(&student["school_udise_code"]).parse().unwrap(),
            class: student["current_class"].as_i64().unwrap(),
        }
    }
}

#[derive(Clone)]
pub(super) struct Child {
    pub(super) pen: String,
    /// The years that count the child.
    pub(super) counted: BTreeMap<Year, Seat>,
    /// The steps that wrote to the child, less those that have been undone.
    pub(super) steps: Vec<usize>,
}

/// A child's record, which holds their latest enrolment.
#[derive(Clone)]
pub(super) struct Latest {
    pub(super) year: Year,
    pub(super) seat: Seat,
    pub(super) status: String,
}

pub(super) struct Sent {
    pub(super) id: String,
    pub(super) step: usize,
    /// The children that it wrote, as they were counted before.
    pub(super) before: BTreeMap<usize, BTreeMap<Year, Seat>>,
}

pub(super) struct World<'a> {
    pub(super) site: &'a Site,
    pub(super) client: Client,
    pub(super) random: SmallRng,
    pub(super) schools: Vec<SchoolCode>,
    pub(super) years: [Year; 4],
    /// A child is known by their index here, as PENs differ from run to run.
    pub(super) children: Vec<Child>,
    /// The number of this world's first invented child.
    pub(super) first_number: usize,
    /// Uploads that have not been undone.
    pub(super) uploads: Vec<Sent>,
    /// Where the rules allow the last step more than one result, the model takes the register's.
    pub(super) open: BTreeSet<(usize, Year)>,
    /// Each step, with the children that it was about.
    pub(super) log: Vec<(String, Vec<usize>)>,
}

impl World<'_> {
    /// Begins a step that writes to these children.
    pub(super) fn step(
        &mut self,
        what: String,
        children: impl IntoIterator<Item = usize>,
    ) -> usize {
        let step = self.log.len();
        let children = Vec::from_iter(children);
        for &child in &children {
            self.children[child].steps.push(step);
        }
        self.log.push((what, children));
        step
    }

    /// The steps that were about a child, for a failure's message.
    pub(super) fn story(&self, child: usize) -> String {
        let last = self.log.len() - 1;
        let steps = self.log.iter().enumerate();
        let steps = steps.filter(|(step, (_, about))| *step == last || about.contains(&child));
        let lines = steps.map(|(step, (what, _))| format!("\n  {step}: {what}"));
        format!("child {child}:{}", String::from_iter(lines))
    }

    pub(super) fn index_of(&self, pen: &Value) -> usize {
        let index = self.children.iter().position(|child| *pen == child.pen);
        index.unwrap_or_else(|| panic!("{pen} came from nowhere in {:?}", self.log.last()))
    }

    /// The records of the children who are neither merged nor undone.
    pub(super) async fn records(&self) -> BTreeMap<usize, Latest> {
        let read =
            "SELECT pen, academic_year, school_udise_code, current_class, status FROM students
                    WHERE school_udise_code = ANY($1) AND status NOT IN ('merged', 'archived')";
        let schools = Vec::from_iter(self.schools.iter().map(SchoolCode::as_str));
        let mut records = BTreeMap::new();
        for state in BTreeSet::from_iter(self.schools.iter().map(|school| school.state())) {
            let shard = self.site.database(state.as_str()).await;
            for row in shard.query(read, &[&schools]).await.unwrap() {
                let latest = Latest {
                    year: Year::starting(row.get("academic_year")),
                    seat: Seat {
                        school: row.get::<_, &str>("school_udise_code").parse().unwrap(),
                        class: row.get::<_, i16>("current_class").into(),
                    },
                    status: row.get("status"),
                };
                records.insert(self.index_of(&row.get::<_, &str>("pen").into()), latest);
            }
        }
        records
    }

    /// Every year's rosters must list each child once, and where the model has them.
    pub(super) async fn assert_rosters_agree(&mut self) {
        let mut listed = BTreeMap::new();
        for year in self.years {
            for school in &self.schools {
                let roster = format!("students?school={school}&year={year}&limit=1000");
                for student in self.client.items(&roster).await {
                    let child = self.index_of(&student["pen"]);
                    let twice = listed.insert((child, year), Seat::of(&student));
                    assert_eq!(twice, None, "twice in {year}, {}", self.story(child));
                }
            }
        }
        let open = std::mem::take(&mut self.open);
        for child in 0..self.children.len() {
            for year in self.years {
                let found = listed.get(&(child, year)).copied();
                if open.contains(&(child, year)) {
                    self.count(child, year, found);
                }
                let expected = self.children[child].counted.get(&year).copied();
                assert_eq!(found, expected, "{year}, {}", self.story(child));
            }
        }
    }

    pub(super) fn count(&mut self, child: usize, year: Year, seat: Option<Seat>) {
        let counted = &mut self.children[child].counted;
        counted.remove(&year);
        counted.extend(seat.map(|seat| (year, seat)));
    }

    /// Each district's figures for each year, once they are checked against a recount.
    pub(super) async fn figures(&self) -> Vec<Value> {
        self.site.settle().await;
        let mut all = Vec::new();
        for district in BTreeSet::from_iter(self.schools.iter().map(|it| it.default_district())) {
            for year in self.years {
                let path = format!("analytics/district/{district}/enrollment?year={year}");
                let mut figures = self.client.read(&path).await;
                let seats = self.children.iter().filter_map(|it| it.counted.get(&year));
                let recount = seats.filter(|seat| seat.school.default_district() == district);
                let step = self.log.last();
                assert_eq!(figures["total"], recount.count(), "{path} after {step:?}");
                figures.as_object_mut().unwrap().remove("as_of");
                all.push(figures);
            }
        }
        all
    }
}
