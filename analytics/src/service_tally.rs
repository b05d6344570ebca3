//! The figures of the services other than enrolment. Each event carries its record's contribution
//! (a `Share` in the schema), so only the sizes of schools depend on the kind of record.

use std::collections::{BTreeMap, BTreeSet};

use panjika_model::{DistrictCode, Invalid, SchoolCode, State, Topic};
use panjika_router::{Columns, Error, Transaction};
use panjika_stream::event::{Change, Share, Student, change::Record};
use tokio_postgres::Row;

const MAX_COUNT: i64 = 1 << 50;
const OPEN: usize = 0;
const TEACHERS: usize = 1;
const PUPILS: usize = 2;

/// A district's topic, period and measure.
type Cell = (DistrictCode, Topic, String, String);

#[derive(Default)]
pub(crate) struct ServiceTally {
    figures: BTreeMap<Cell, i64>,
    sizes: BTreeMap<(DistrictCode, SchoolCode), [i64; 3]>,
}

fn parse_school(
    state: State,
    district: &str,
    school: &str,
) -> Result<(DistrictCode, SchoolCode), Invalid> {
    let codes: (DistrictCode, SchoolCode) = (district.parse()?, school.parse()?);
    (codes.0.state() == state)
        .then_some(codes)
        .ok_or(Invalid::new(
            "district_out_of_range",
            "is out of range: the district.",
        ))
}

fn differing<K: Ord, V: PartialEq>(
    one: &BTreeMap<K, V>,
    other: &BTreeMap<K, V>,
    district: fn(&K) -> DistrictCode,
) -> Vec<DistrictCode> {
    one.keys()
        .chain(other.keys())
        .filter(|key| one.get(key) != other.get(key))
        .map(district)
        .collect()
}

impl ServiceTally {
    fn from_rows(figures: &[Row], sizes: &[Row]) -> Result<Self, Error> {
        let figure = |row: &Row| {
            Ok((
                (
                    row.parsed("district_code")?,
                    row.parsed("topic")?,
                    row.try_get("period")?,
                    row.try_get("measure")?,
                ),
                row.try_get("value")?,
            ))
        };
        let size = |row: &Row| {
            Ok((
                (row.parsed("district_code")?, row.parsed("udise_code")?),
                [
                    row.try_get("open")?,
                    row.try_get("teachers")?,
                    row.try_get("pupils")?,
                ],
            ))
        };
        let mut tally = Self {
            figures: figures.iter().map(figure).collect::<Result<_, Error>>()?,
            sizes: sizes.iter().map(size).collect::<Result<_, Error>>()?,
        };
        tally.trim();
        Ok(tally)
    }

    /// From a shard's records.
    pub(crate) async fn recount(snapshot: &Transaction<'_>, state: State) -> Result<Self, Error> {
        let figures = "SELECT district_code, topic, period, measure, sum(value)::bigint AS value
                       FROM shares JOIN schools ON udise_code = school_udise_code GROUP BY district_code, topic, period, measure";
        let mut tally = Self::from_rows(
            &snapshot.query(figures, &[]).await?,
            &snapshot.query(include_str!("sizes.sql"), &[]).await?,
        )?;
        tally
            .figures
            .retain(|(district, ..), _| district.state() == state);
        tally
            .sizes
            .retain(|(district, _), _| district.state() == state);
        Ok(tally)
    }

    pub(crate) async fn stored(national: &Transaction<'_>, state: State) -> Result<Self, Error> {
        let figures =
            "SELECT district_code, topic, period, measure, value FROM figures WHERE state = $1";
        let sizes = "SELECT district_code, udise_code, open::bigint AS open, teachers::bigint AS teachers, pupils::bigint AS pupils
                     FROM school_sizes WHERE state = $1";
        Self::from_rows(
            &national.query(figures, &[&state.as_str()]).await?,
            &national.query(sizes, &[&state.as_str()]).await?,
        )
    }

    /// Adds a change's effect, or with a `sign` of -1 takes it away. One that cannot be counted has none.
    pub(crate) fn add(&mut self, state: State, change: &Change, sign: i64) -> Result<(), Invalid> {
        match &change.record {
            Some(Record::Student(student)) => {
                let enrolled = |student: &Option<Student>| {
                    let student = student
                        .as_ref()
                        .filter(|student| student.status == "active");
                    student
                        .map(|student| {
                            parse_school(state, &student.district_code, &student.school_udise_code)
                        })
                        .transpose()
                };
                for (school, sign) in [
                    (enrolled(&student.before)?, -sign),
                    (enrolled(&student.after)?, sign),
                ] {
                    school
                        .into_iter()
                        .for_each(|school| self.sizes.entry(school).or_default()[PUPILS] += sign);
                }
            }
            Some(Record::Service(service)) => {
                let topic: Topic = service.topic.parse()?;
                let checked = |contribution: &Share| {
                    let fits = contribution.counts.iter().all(|(measure, count)| {
                        (0..MAX_COUNT).contains(count) && !measure.contains('\0')
                    });
                    let fits = fits && !contribution.period.contains('\0');
                    parse_school(
                        state,
                        &contribution.district_code,
                        &contribution.school_udise_code,
                    )
                    .and_then(|codes| {
                        fits.then_some(codes).ok_or(Invalid::new(
                            "count_out_of_range",
                            "is out of range: a count.",
                        ))
                    })
                };
                let [before, after] = [&service.before, &service.after].map(|contribution| {
                    contribution
                        .as_ref()
                        .map(|contribution| {
                            checked(contribution).map(|codes| (codes, contribution))
                        })
                        .transpose()
                });
                for (contribution, sign) in [(before?, -sign), (after?, sign)] {
                    contribution.into_iter().for_each(|(codes, contribution)| {
                        self.add_contribution(topic, codes, contribution, sign)
                    });
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn add_contribution(
        &mut self,
        topic: Topic,
        codes: (DistrictCode, SchoolCode),
        contribution: &Share,
        sign: i64,
    ) {
        for (measure, count) in &contribution.counts {
            *self
                .figures
                .entry((codes.0, topic, contribution.period.clone(), measure.clone()))
                .or_default() += sign * count;
            match (topic, measure.as_str()) {
                (Topic::Schools, "schools") => {
                    self.sizes.entry(codes).or_default()[OPEN] += sign * count
                }
                (Topic::Teachers, "teachers") => {
                    self.sizes.entry(codes).or_default()[TEACHERS] += sign * count
                }
                _ => {}
            }
        }
    }

    pub(crate) fn trim(&mut self) {
        self.figures.retain(|_, value| *value != 0);
        self.sizes.retain(|_, size| *size != [0; 3]);
    }

    /// Both must be trimmed.
    pub(crate) fn differing_districts(&self, other: &Self) -> BTreeSet<DistrictCode> {
        let figures = differing(&self.figures, &other.figures, |cell| cell.0);
        figures
            .into_iter()
            .chain(differing(&self.sizes, &other.sizes, |school| school.0))
            .collect()
    }

    pub(crate) async fn clear(national: &Transaction<'_>, state: State) -> Result<(), Error> {
        let clear = "WITH sizes AS (DELETE FROM school_sizes WHERE state = $1) DELETE FROM figures WHERE state = $1";
        national.execute(clear, &[&state.as_str()]).await?;
        Ok(())
    }

    /// Adds these to what is stored.
    pub(crate) async fn store(
        &self,
        national: &Transaction<'_>,
        state: State,
    ) -> Result<(), Error> {
        if !self.figures.is_empty() {
            let add = include_str!("add_figures.sql");
            let cells = self
                .figures
                .iter()
                .map(|((district, topic, period, measure), value)| {
                    (district.as_str(), topic.as_str(), period, measure, *value)
                });
            let (districts, topics, periods, measures, values): (
                Vec<_>,
                Vec<_>,
                Vec<_>,
                Vec<_>,
                Vec<_>,
            ) = cells.collect();
            let add = national.prepare_cached(add).await?;
            national
                .execute(
                    &add,
                    &[
                        &state.as_str(),
                        &districts,
                        &topics,
                        &periods,
                        &measures,
                        &values,
                    ],
                )
                .await?;
        }
        if !self.sizes.is_empty() {
            let add = include_str!("add_sizes.sql");
            let rows = self.sizes.iter().map(|((district, school), size)| {
                (
                    district.as_str(),
                    school.as_str(),
                    size[OPEN],
                    size[TEACHERS],
                    size[PUPILS],
                )
            });
            let (districts, schools, open, teachers, pupils): (
                Vec<_>,
                Vec<_>,
                Vec<_>,
                Vec<_>,
                Vec<_>,
            ) = rows.collect();
            let add = national.prepare_cached(add).await?;
            national
                .execute(
                    &add,
                    &[
                        &state.as_str(),
                        &districts,
                        &schools,
                        &open,
                        &teachers,
                        &pupils,
                    ],
                )
                .await?;
        }
        Ok(())
    }
}
