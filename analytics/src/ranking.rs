//! States, districts, blocks, clusters or schools side by side, in the order of one measure.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use panjika_model::{AreaLevel, Scope, State, Year};
use panjika_registry::{Area, CountedSchool, Error};
use panjika_router::Shards;
use serde::{Deserialize, Serialize};
use tokio_postgres::Row;
use utoipa::ToSchema;

use crate::Analytics;
use crate::enrolment::{Freshness, percent};
use crate::subdistricts::part_of;
use crate::tally::Counts;

#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Measure {
    #[default]
    Total,
    GirlsPercent,
    CwsnPercent,
    AadhaarPercent,
    MiddayMealPercent,
}

#[derive(Serialize, ToSchema)]
pub struct Ranking {
    pub by: Measure,
    /// Highest first, and always whole.
    pub items: Vec<Ranked>,
    pub next_cursor: Option<String>,
    #[serde(flatten)]
    pub freshness: Freshness,
}

/// The percentages are null where nobody is enrolled.
#[derive(Serialize, ToSchema)]
pub struct Ranked {
    /// Equal values share a rank.
    pub rank: usize,
    /// `none` stands for the schools that have no block, or no cluster.
    pub code: String,
    /// Null for a district whose name has not been uploaded.
    pub name: Option<String>,
    pub total: i64,
    pub girls_percent: Option<f64>,
    pub cwsn_percent: Option<f64>,
    pub aadhaar_percent: Option<f64>,
    pub midday_meal_percent: Option<f64>,
}

impl Ranked {
    fn value(&self, measure: Measure) -> f64 {
        let value = match measure {
            Measure::Total => Some(self.total as f64),
            Measure::GirlsPercent => self.girls_percent,
            Measure::CwsnPercent => self.cwsn_percent,
            Measure::AadhaarPercent => self.aadhaar_percent,
            Measure::MiddayMealPercent => self.midday_meal_percent,
        };
        value.unwrap_or(-1.0)
    }
}

#[derive(Default)]
struct Part {
    name: Option<String>,
    all: Counts,
    girls: i64,
}

impl Analytics {
    pub async fn rank_states(
        &self,
        scope: Scope,
        by: Measure,
        year: Option<Year>,
    ) -> Result<Ranking, Error> {
        let names = State::all().map(|state| (state.to_string(), state.name().to_owned()));
        self.rank(scope, Scope::National, "state", names.collect(), (by, year))
            .await
    }

    /// The districts of one state, or of the nation.
    pub async fn rank_districts(
        &self,
        scope: Scope,
        state: Option<State>,
        by: Measure,
        year: Option<Year>,
    ) -> Result<Ranking, Error> {
        let (districts, _) = self.registry.areas().districts(scope, state).await?;
        let mut former = HashMap::new();
        if let Some(year) = year {
            let states = BTreeSet::from_iter(
                districts
                    .iter()
                    .map(|district| district.district_code.state()),
            );
            let ask = |state| self.registry.areas().names_in(state, year);
            former.extend(
                Shards::ask_each(states.into_iter(), ask)
                    .await?
                    .0
                    .into_iter()
                    .flatten(),
            );
        }
        let names = districts.into_iter().map(|district| {
            let then = former.remove(&Scope::District(district.district_code));
            (
                district.district_code.to_string(),
                then.unwrap_or(district.name),
            )
        });
        self.rank(
            scope,
            state.map_or(Scope::National, Scope::State),
            "district_code",
            names.collect(),
            (by, year),
        )
        .await
    }

    /// The blocks, clusters or schools of an area of a district or less. A year has those that it
    /// counted, under their names at its end.
    pub async fn rank_parts(
        &self,
        scope: Scope,
        area: Scope,
        level: AreaLevel,
        by: Measure,
        year: Option<Year>,
    ) -> Result<Ranking, Error> {
        let freshness = Freshness::now();
        let (area, schools) = self.counted_schools(scope, area, year).await?;
        let mut known = HashMap::new();
        if level > AreaLevel::School {
            let mut former = match year {
                Some(year) => self.registry.areas().names_in(area.state, year).await?,
                None => HashMap::new(),
            };
            // One that has gone to another block or district since is no longer in the area.
            let around = if year.is_some() {
                Area::whole(area.state)
            } else {
                area
            };
            for one in self.registry.subdistricts().all_in(around).await? {
                known.insert(
                    one.code().to_owned(),
                    former.remove(&one.area).unwrap_or(one.name),
                );
            }
        }
        let name = |school: &CountedSchool| {
            let code = part_of(school, level);
            let name = if level == AreaLevel::School {
                Some(&school.name)
            } else {
                known.get(&code)
            };
            Some((code, name?.clone()))
        };
        let names = schools.iter().filter_map(name).collect();
        let rows = self.count_by(area, &schools, level, year).await?;
        Ranking::new(&rows, "part", names, by, freshness)
    }

    async fn rank(
        &self,
        scope: Scope,
        area: Scope,
        code_column: &str,
        names: Vec<(String, String)>,
        (by, year): (Measure, Option<Year>),
    ) -> Result<Ranking, Error> {
        let grouping = format!("{code_column}, gender");
        let (rows, freshness) = self
            .roll_up(scope, area, year.as_slice(), &grouping)
            .await?;
        Ranking::new(&rows, code_column, names, by, freshness)
    }
}

impl Ranking {
    /// `rows` have a code, a gender and counts. Each of `names` is listed, also when it has nobody.
    fn new(
        rows: &[Row],
        code_column: &str,
        names: Vec<(String, String)>,
        by: Measure,
        freshness: Freshness,
    ) -> Result<Self, Error> {
        let mut parts: BTreeMap<String, Part> = names
            .into_iter()
            .map(|(code, name)| {
                (
                    code,
                    Part {
                        name: Some(name),
                        ..Part::default()
                    },
                )
            })
            .collect();
        for row in rows {
            let part = parts.entry(row.try_get(code_column)?).or_default();
            let counts = Counts::from_row(row)?;
            part.all.add(counts, 1);
            if row.try_get::<_, &str>("gender")? == "F" {
                part.girls += counts.named().students;
            }
        }
        let ranked = |(code, Part { name, all, girls })| {
            let all = all.named();
            Ranked {
                rank: 1,
                code,
                name,
                total: all.students,
                girls_percent: percent(girls, all.students),
                cwsn_percent: percent(all.cwsn, all.students),
                aadhaar_percent: percent(all.with_aadhaar, all.students),
                midday_meal_percent: percent(all.midday_meal, all.students),
            }
        };
        let mut items: Vec<Ranked> = parts.into_iter().map(ranked).collect();
        items.sort_by(|a, b| b.value(by).total_cmp(&a.value(by)));
        for index in 1..items.len() {
            let tied = items[index].value(by) == items[index - 1].value(by);
            items[index].rank = if tied {
                items[index - 1].rank
            } else {
                index + 1
            };
        }
        Ok(Self {
            by,
            items,
            next_cursor: None,
            freshness,
        })
    }
}
