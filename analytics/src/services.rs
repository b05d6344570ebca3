//! Reading a service's figures: below a district from the shard, and otherwise from the rollups.

use std::collections::BTreeMap;

use panjika_model::{AreaLevel, Level, Month, SchoolCode, Scope, State, Topic, Year};
use panjika_registry::Error;
use panjika_router::{AreaColumns, Database};
use serde::Serialize;
use utoipa::ToSchema;

use crate::Analytics;
use crate::enrolment::{Freshness, percent};
use crate::figures::ROLLUPS;

#[derive(Clone, Default, Serialize, ToSchema)]
pub struct Measures {
    /// One that is absent is 0. Money is in paise.
    pub counts: BTreeMap<String, i64>,
    /// One that is absent has nothing to divide by.
    pub ratios: BTreeMap<String, f64>,
}

#[derive(Serialize, ToSchema)]
pub struct ServiceFigures {
    #[serde(flatten)]
    pub total: Measures,
    /// For attendance and meals, the month that is counted.
    #[schema(value_type = Option<String>)]
    pub month: Option<Month>,
    /// By state for the nation, and by district for a state.
    pub by_area: BTreeMap<String, Measures>,
    /// By day for attendance and meals, and by `SCHEME/PERIOD` for scholarships.
    pub by_period: BTreeMap<String, Measures>,
    #[serde(flatten)]
    pub freshness: Freshness,
}

/// An area's code or a period, either of which may be empty, with a measure and its value.
type Fact = (String, String, String, i64);

impl Measures {
    fn compute_ratios(&mut self, topic: Topic) {
        let count = |name: &str| self.counts.get(name).copied().unwrap_or(0);
        let per_teacher = |pupils: i64, teachers: i64| percent(pupils, teachers * 100);
        let ratios: Vec<(String, Option<f64>)> = match topic {
            Topic::Teachers => {
                let of_level = |level: Level| {
                    let level = level.as_str();
                    let pupils = self.counts.get(&format!("pupils.{level}"));
                    (
                        format!("pupils_per_teacher.{level}"),
                        pupils.and_then(|pupils| {
                            let others = count(&format!("also_teaches.{level}"));
                            per_teacher(*pupils, count(&format!("level.{level}")) + others)
                        }),
                    )
                };
                let all = (
                    "pupils_per_teacher".into(),
                    per_teacher(count("pupils"), count("teachers")),
                );
                Level::ALL.map(of_level).into_iter().chain([all]).collect()
            }
            Topic::Attendance => vec![(
                "present_percent".into(),
                percent(count("present"), count("present") + count("absent")),
            )],
            Topic::Meals => vec![(
                "served_percent".into(),
                percent(count("meals_served"), count("present")),
            )],
            _ => Vec::new(),
        };
        self.ratios = ratios
            .into_iter()
            .filter_map(|(name, ratio)| Some((name, ratio?)))
            .collect();
        self.counts.retain(|_, count| *count != 0);
    }
}

/// The first and last periods to read, and any measure of another topic that is shown beside this one.
fn bounds(topic: Topic, month: Month) -> ([String; 2], &'static str) {
    let days = [month.first_day(), month.last_day()].map(|day| day.to_string());
    match topic {
        Topic::Attendance => (days, ""),
        Topic::Meals => (days, "present"),
        _ => ([String::new(), "~".into()], ""),
    }
}

fn facts(rows: &[tokio_postgres::Row]) -> Result<Vec<Fact>, Error> {
    rows.iter()
        .map(|row| {
            Ok((
                row.try_get("part")?,
                row.try_get("period")?,
                row.try_get("measure")?,
                row.try_get("value")?,
            ))
        })
        .collect()
}

impl Analytics {
    async fn facts_of_schools(
        &self,
        state: State,
        codes: &[&str],
        topic: Topic,
        month: Month,
    ) -> Result<Vec<Fact>, Error> {
        let ([first, last], beside) = bounds(topic, month);

        let shard = self.shards.interactive(state).await?;
        facts(
            &shard
                .query(
                    include_str!("school_figures.sql"),
                    &[&topic.as_str(), &beside, &first, &last, &codes],
                )
                .await?,
        )
    }

    async fn facts_of_school(
        &self,
        code: SchoolCode,
        topic: Topic,
        month: Month,
    ) -> Result<Vec<Fact>, Error> {
        self.facts_of_schools(code.state(), &[code.as_str()], topic, month)
            .await
    }

    /// A month counts the schools that its academic year does.
    async fn facts_of_subdistrict(
        &self,
        scope: Scope,
        area: Scope,
        topic: Topic,
        month: Month,
    ) -> Result<(Vec<Fact>, Freshness), Error> {
        let mut freshness = Freshness::now();
        let year =
            matches!(topic, Topic::Attendance | Topic::Meals).then(|| Year::of(month.first_day()));
        let (area, schools) = self.counted_schools(scope, area, year).await?;
        let codes = Vec::from_iter(schools.iter().map(|school| school.code.as_str()));
        let mut found = self
            .facts_of_schools(area.state, &codes, topic, month)
            .await?;
        if topic == Topic::Schools {
            let state = Scope::State(area.state);
            freshness = self.freshness(state, state).await?;
            let members = self.registry.areas().members(area.scope).await?;
            let sizes = AreaColumns::by_school(Some("state"), "district_code", "udise_code");
            let gaps = format!(
                include_str!("school_gaps.sql"),
                part = "district_code",
                within = sizes.filter_members_by_district(&members)
            );
            let national = self.shards.interactive(Database::National).await?;
            found.extend(facts(&national.query(&gaps, &[]).await?)?);
        }
        Ok((found, freshness))
    }

    async fn facts_of_area(
        &self,
        area: Scope,
        topic: Topic,
        month: Month,
    ) -> Result<Vec<Fact>, Error> {
        let ([first, last], beside) = bounds(topic, month);
        let part = if area == Scope::National {
            "state"
        } else {
            "district_code"
        };
        let within = ROLLUPS.filter(area);
        let figures = format!(
            include_str!("area_figures.sql"),
            part = part,
            within = within
        );
        let national = self.shards.interactive(Database::National).await?;
        let mut rows = national
            .query(&figures, &[&topic.as_str(), &beside, &first, &last])
            .await?;
        let more = match topic {
            Topic::Schools => format!(
                include_str!("school_gaps.sql"),
                part = part,
                within = within
            ),
            Topic::Teachers => format!(
                include_str!("area_pupils.sql"),
                part = part,
                within = within
            ),
            _ => return facts(&rows),
        };
        rows.extend(national.query(&more, &[]).await?);
        facts(&rows)
    }

    /// What a dashboard of a service shows. Only attendance and meals depend on the month.
    pub async fn service(
        &self,
        scope: Scope,
        area: Scope,
        topic: Topic,
        month: Month,
    ) -> Result<ServiceFigures, Error> {
        let fact =
            |measure: &str, value: i64| (String::new(), String::new(), measure.to_owned(), value);
        let (mut facts, freshness) = match area {
            Scope::School(code) => {
                let freshness = Freshness::now();
                let school = self.registry.schools().get(scope, code).await?;
                let mut facts = self
                    .facts_of_school(school.udise_code, topic, month)
                    .await?;
                if topic == Topic::Schools && !school.closed {
                    let staff = self
                        .facts_of_school(school.udise_code, Topic::Teachers, month)
                        .await?;
                    let teachers = staff
                        .iter()
                        .find(|(.., measure, _)| measure == "teachers")
                        .map_or(0, |fact| fact.3);
                    let pupils = self.enrolment(scope, area, None).await?.total;
                    let gaps = [
                        ("no_pupils", pupils == 0),
                        ("no_teacher", teachers == 0),
                        ("one_teacher", teachers == 1),
                    ];
                    facts.extend(gaps.map(|(gap, holds)| fact(gap, holds.into())));
                }
                (facts, freshness)
            }
            Scope::Block(_) | Scope::Cluster(_) => {
                self.facts_of_subdistrict(scope, area, topic, month).await?
            }
            Scope::District(_) | Scope::State(_) | Scope::National => {
                let freshness = self.freshness(scope, area).await?;
                (self.facts_of_area(area, topic, month).await?, freshness)
            }
        };
        if topic == Topic::Teachers {
            let enrolment = self.enrolment(scope, area, None).await?;
            // A wider area's pupils came with its other facts.
            if area.level() < AreaLevel::District {
                facts.push(fact("pupils", enrolment.total));
            }
            facts.extend(
                enrolment
                    .by_level
                    .iter()
                    .map(|(level, pupils)| fact(&format!("pupils.{level}"), *pupils)),
            );
        }
        let mut figures = ServiceFigures {
            total: Measures::default(),
            month: matches!(topic, Topic::Attendance | Topic::Meals).then_some(month),
            by_area: BTreeMap::new(),
            by_period: BTreeMap::new(),
            freshness,
        };
        for (part, period, measure, value) in facts {
            // An undone day of meals keeps only its revisions, which are no figure.
            if value == 0 || measure == "revisions" {
                continue;
            }
            let by_area = (!part.is_empty() && area.level() > AreaLevel::District)
                .then(|| figures.by_area.entry(part).or_default());
            let by_period =
                (!period.is_empty()).then(|| figures.by_period.entry(period).or_default());
            for measures in by_area
                .into_iter()
                .chain(by_period)
                .chain([&mut figures.total])
            {
                *measures.counts.entry(measure.clone()).or_default() += value;
            }
        }
        let parts = figures
            .by_area
            .values_mut()
            .chain(figures.by_period.values_mut());
        parts
            .chain([&mut figures.total])
            .for_each(|measures| measures.compute_ratios(topic));
        Ok(figures)
    }
}
