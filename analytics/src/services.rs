//! Reading a service's figures: a school's from its shard, and anything wider from the rollups.

use std::collections::BTreeMap;

use chrono::Utc;
use panjika_model::{Level, Month, SchoolCode, Scope, State, Topic};
use panjika_registry::Error;
use panjika_router::Database;
use serde::Serialize;
use utoipa::ToSchema;

use crate::Analytics;
use crate::enrolment::{Freshness, percent};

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
    fn work_out(&mut self, topic: Topic) {
        let count = |name: &str| self.counts.get(name).copied().unwrap_or(0);
        let per_teacher = |pupils: i64, teachers: i64| percent(pupils, teachers * 100);
        let ratios: Vec<(String, Option<f64>)> = match topic {
            Topic::Teachers => {
                let of_level = |level: Level| {
                    let (level, pupils) = (
                        level.as_str(),
                        self.counts.get(&format!("pupils.{}", level.as_str())),
                    );
                    (
                        format!("pupils_per_teacher.{level}"),
                        pupils.and_then(|pupils| {
                            per_teacher(*pupils, count(&format!("level.{level}")))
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
        self.counts
            .retain(|name, count| *count != 0 && name != "revisions");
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

const WANTED: &str = "(topic = $1 OR (topic = 'attendance' AND measure = $2 AND $2 <> '')) AND period BETWEEN $3 AND $4";

fn facts(rows: &[tokio_postgres::Row]) -> Result<Vec<Fact>, Error> {
    rows.iter()
        .map(|row| {
            Ok((
                row.try_get(0)?,
                row.try_get(1)?,
                row.try_get(2)?,
                row.try_get(3)?,
            ))
        })
        .collect()
}

impl Analytics {
    async fn facts_of_school(
        &self,
        code: SchoolCode,
        topic: Topic,
        month: Month,
    ) -> Result<Vec<Fact>, Error> {
        let ([first, last], beside) = bounds(topic, month);
        let shares = format!(
            "SELECT '', period, measure, sum(value)::bigint FROM shares
             WHERE {} AND school_udise_code = $5 GROUP BY period, measure",
            WANTED.replace("period", "period COLLATE \"C\"")
        );
        let shard = self.shards.quick(code.state()).await?;
        facts(
            &shard
                .query(
                    &shares,
                    &[&topic.as_str(), &beside, &first, &last, &code.as_str()],
                )
                .await?,
        )
    }

    async fn facts_of_area(
        &self,
        area: Scope,
        topic: Topic,
        month: Month,
    ) -> Result<Vec<Fact>, Error> {
        let ([first, last], beside) = bounds(topic, month);
        let (state, district) = (
            area.state().map(State::as_str),
            area.district().map(|code| code.to_string()),
        );
        let part = if state.is_some() {
            "district_code"
        } else {
            "state"
        };
        let within = |first: u8| {
            format!(
                "(${first}::text IS NULL OR state = ${first}) AND (${0}::text IS NULL OR district_code = ${0})",
                first + 1
            )
        };
        let figures = format!(
            "SELECT {part}, period, measure, sum(value)::bigint FROM figures WHERE {WANTED} AND {} GROUP BY 1, 2, 3",
            within(5)
        );
        let national = self.shards.quick(Database::National).await?;
        let mut rows = national
            .query(
                &figures,
                &[&topic.as_str(), &beside, &first, &last, &state, &district],
            )
            .await?;
        let more = match topic {
            Topic::Schools => format!(
                "SELECT part, '', measure, value FROM (
                     SELECT {part} AS part, count(*) FILTER (WHERE pupils = 0) AS empty,
                            count(*) FILTER (WHERE teachers = 0) AS none, count(*) FILTER (WHERE teachers = 1) AS one
                     FROM school_sizes WHERE open > 0 AND {} GROUP BY 1
                 ) AS sizes, LATERAL (VALUES ('no_pupils', empty), ('no_teacher', none), ('one_teacher', one)) AS measures (measure, value)",
                within(1)
            ),
            Topic::Teachers => format!("SELECT {part}, '', 'pupils', sum(students)::bigint FROM enrolment WHERE NOT closed AND {} GROUP BY 1", within(1)),
            _ => return facts(&rows),
        };
        rows.extend(national.query(&more, &[&state, &district]).await?);
        facts(&rows)
    }

    /// What a dashboard of a service shows. Only attendance and meals heed the month.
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
                let freshness = Freshness {
                    as_of: Utc::now(),
                    missing_states: Vec::new(),
                };
                let school = self.registry.school(scope, code).await?;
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
            _ => {
                let freshness = self.freshness(scope, area).await?;
                (self.facts_of_area(area, topic, month).await?, freshness)
            }
        };
        if topic == Topic::Teachers {
            let enrolment = self.enrolment(scope, area, None).await?;
            facts.extend(area.school().map(|_| fact("pupils", enrolment.total)));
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
        for (part, period, measure, value) in facts.into_iter().filter(|fact| fact.3 != 0) {
            let by_area = (!part.is_empty() && area.district().is_none())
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
            .for_each(|measures| measures.work_out(topic));
        Ok(figures)
    }
}
