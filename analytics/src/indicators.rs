//! A year's indicators, by level and gender, from this year's rollups and last year's.

use std::collections::HashMap;

use panjika_access::Entry;
use panjika_model::{Caller, Class, Gender, Level, RowOutcome, Scope, Year};
use panjika_registry::Error;
use panjika_router::{Columns, Database};
use serde::Serialize;
use utoipa::ToSchema;

use crate::Analytics;
use crate::enrolment::Freshness;
use crate::rates::{flow, parity, ratio};
use crate::tally::{Counts, Group, NamedCounts};

#[derive(Serialize, ToSchema)]
pub struct Indicators {
    pub area: &'static str,
    pub code: Option<String>,
    #[schema(value_type = String, example = "2026-27")]
    pub year: Year,
    /// Says when there is no previous year, or when it is not yet closed everywhere.
    pub note: Option<String>,
    /// Children still in the previous year. The official rate counts them as dropouts.
    pub not_yet_progressed: i64,
    pub items: Vec<Indicator>,
    #[serde(flatten)]
    pub freshness: Freshness,
}

/// Rates are percentages. One that cannot be worked out is null, never 0.
#[derive(Serialize, ToSchema)]
pub struct Indicator {
    pub level: &'static str,
    /// `all`, `M`, `F` or `O`.
    pub gender: &'static str,
    pub enrolment: i64,
    pub previous_enrolment: i64,
    pub promotion_rate: Option<f64>,
    pub repetition_rate: Option<f64>,
    /// By the official formula, which counts a child who moved to another area as a dropout.
    pub dropout_rate: Option<f64>,
    /// Last year's children who are now enrolled nowhere in the country.
    pub tracked_dropouts: Option<i64>,
    pub tracked_dropout_rate: Option<f64>,
    /// From this level's last class into the next level.
    pub transition_rate: Option<f64>,
    /// The gross enrolment ratio. It needs the area's population for the year.
    pub ger: Option<f64>,
    /// The gender parity index, in the rows for `all`.
    pub gpi: Option<f64>,
}

fn rounded(value: Option<f64>) -> Option<f64> {
    value.map(|value| (value * 100.0).round() / 100.0)
}

struct Facts {
    year: Year,
    groups: Vec<(Group, Counts)>,
    dropouts: Vec<(Class, Gender, i64)>,
    population: HashMap<Level, [i64; 2]>,
}

impl Facts {
    fn sum(&self, year: Year, gender: Option<Gender>, classes: &[Class]) -> NamedCounts {
        let wanted = |group: &Group| {
            group.year == year
                && classes.contains(&group.class)
                && gender.is_none_or(|gender| gender == group.gender)
        };
        let mut sum = Counts::default();
        self.groups
            .iter()
            .filter(|(group, _)| wanted(group))
            .for_each(|(_, counts)| sum.add(*counts, 1));
        sum.named()
    }

    fn indicator(&self, level: Level, gender: Option<Gender>) -> Indicator {
        let classes: Vec<Class> = level.classes().collect();
        let top = &classes[classes.len() - 1..];
        let now = |classes| self.sum(self.year, gender, classes);
        let before = |classes| self.sum(self.year.previous(), gender, classes);
        let next: Vec<Class> = classes.iter().filter_map(|class| class.next()).collect();
        let entry: Vec<Class> = top[0].next().into_iter().collect();
        let newcomers = |classes| now(classes).students - now(classes).repeaters;
        // No class follows 12, so those who passed out of it are the promoted.
        let graduates = if entry.is_empty() {
            before(top).passed_out
        } else {
            0
        };
        let previous_enrolment = before(&classes).students;
        let flow = flow(
            previous_enrolment,
            newcomers(&next) + graduates,
            now(&classes).repeaters,
        );

        let dropouts = self.dropouts.iter().filter(|(class, of, _)| {
            classes.contains(class) && gender.is_none_or(|gender| gender == *of)
        });
        let dropouts: i64 = dropouts.map(|(_, _, children)| children).sum();
        let population = self.population.get(&level).copied();
        let of_age = population.and_then(|[boys, girls]| match gender {
            None => Some(boys + girls),
            Some(Gender::Male) => Some(boys),
            Some(Gender::Female) => Some(girls),
            Some(Gender::Other) => None,
        });
        let enrolled = [Gender::Male, Gender::Female]
            .map(|gender| self.sum(self.year, Some(gender), &classes).students);
        Indicator {
            level: level.as_str(),
            gender: gender.map_or("all", Gender::as_str),
            enrolment: now(&classes).students,
            previous_enrolment,
            promotion_rate: rounded(flow.map(|flow| flow.promotion)),
            repetition_rate: rounded(flow.map(|flow| flow.repetition)),
            dropout_rate: rounded(flow.map(|flow| flow.dropout)),
            tracked_dropouts: flow.map(|_| dropouts),
            tracked_dropout_rate: rounded(ratio(dropouts, previous_enrolment)),
            transition_rate: rounded(
                ratio(newcomers(&entry), before(top).students).filter(|_| !entry.is_empty()),
            ),
            ger: rounded(of_age.and_then(|of_age| ratio(now(&classes).students, of_age))),
            gpi: rounded(
                population
                    .filter(|_| gender.is_none())
                    .and_then(|population| parity(enrolled, population)),
            ),
        }
    }
}

impl Analytics {
    pub async fn indicators(
        &self,
        scope: Scope,
        area: Scope,
        year: Year,
    ) -> Result<Indicators, Error> {
        let (groups, mut freshness) = self.groups(scope, area, &[year.previous(), year]).await?;
        let (dropouts, missing) = self.count_dropouts(area, year).await?;
        freshness
            .missing_states
            .extend(missing.iter().map(ToString::to_string));
        freshness.missing_states.sort();
        freshness.missing_states.dedup();
        let population = "SELECT level, boys, girls FROM population WHERE area = $1 AND year = $2";
        let population = self
            .shards
            .interactive(Database::National)
            .await?
            .query(population, &[&area.to_string(), &year.start()])
            .await?;
        let population = population
            .iter()
            .map(|row| {
                Ok((
                    row.parsed("level")?,
                    [row.try_get("boys")?, row.try_get("girls")?],
                ))
            })
            .collect::<Result<_, Error>>()?;

        let last_year = |closed: bool| -> i64 {
            groups
                .iter()
                .filter(|(group, _)| group.year != year && group.closed == closed)
                .map(|(_, counts)| counts.named().students)
                .sum()
        };
        let not_yet_progressed = last_year(false);
        let previous = year.previous();
        let note = match (last_year(true), not_yet_progressed) {
            (0, 0) => Some(format!(
                "There is no enrolment for {previous}, so there are no rates of promotion, dropout or transition."
            )),
            (_, 0) => None,
            (_, children) => Some(format!(
                "{children} children are still in {previous}, and count as dropouts until their schools close that year."
            )),
        };
        let facts = Facts {
            year,
            groups,
            dropouts,
            population,
        };
        let genders = || std::iter::once(None).chain(Gender::ALL.iter().copied().map(Some));
        let rows = Level::ALL
            .into_iter()
            .filter(|level| *level != Level::PrePrimary)
            .flat_map(|level| genders().map(move |gender| (level, gender)));
        let items = rows
            .map(|(level, gender)| facts.indicator(level, gender))
            .collect();
        Ok(Indicators {
            area: area.role(),
            code: area.code().map(str::to_owned),
            year,
            note,
            not_yet_progressed,
            items,
            freshness,
        })
    }

    /// Stores the boys and girls of each level's ages, in place of earlier figures. All or nothing.
    pub async fn set_population(
        &self,
        caller: &Caller,
        rows: &[(Scope, Year, Level, [i64; 2])],
    ) -> Result<(), Error> {
        if !rows.iter().all(|(area, ..)| caller.scope.holds_area(*area)) {
            return Err(Error::Forbidden(
                RowOutcome::out_of_scope("file").problems.remove(0),
            ));
        }
        let mut national = self.shards.background(Database::National).await?;
        let transaction = national.transaction().await?;
        let store = "INSERT INTO population VALUES ($1, $2, $3, $4, $5) ON CONFLICT (area, year, level) DO UPDATE SET boys = $4, girls = $5";
        let store = transaction.prepare_cached(store).await?;
        for (area, year, level, [boys, girls]) in rows {
            transaction
                .execute(
                    &store,
                    &[
                        &area.to_string(),
                        &year.start(),
                        &level.as_str(),
                        boys,
                        girls,
                    ],
                )
                .await?;
        }
        let entry = Entry::new(caller, "population.set").about(format!("{} rows", rows.len()));
        self.registry.audit.record(&transaction, entry).await?;
        Ok(transaction.commit().await?)
    }
}
