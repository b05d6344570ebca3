//! Checking the rollups without recounting a whole state.
//!
//! The checksum of some figures is the sum of each one's value times a hash of its name. So the
//! checksums of a district's schools, which the shard keeps, add up to that of its rollups, and only
//! the schools that changed need a recount. If the two differ, an exact recount says where.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use panjika_model::{Month, State, Topic};
use panjika_router::{Database, Transaction};
use panjika_stream::event::change::Record;
use panjika_stream::{Batch, Error, Selection, pending, positioned_after, wait_for};
use tokio_postgres::{IsolationLevel, Row};

use crate::Aggregator;
use crate::aggregator::add;
use crate::tally::{COUNT_COLUMNS, COUNTS, Tally};

/// Checksums are taken modulo this prime, so that no product overflows a `bigint`.
const PRIME: i64 = (1 << 31) - 1;
/// Unrelated numbers that fold a row of enrolment counts into one value.
const WEIGHTS: [i64; COUNTS] = [
    15_485_863,
    32_452_867,
    49_979_693,
    67_867_979,
    86_028_157,
    104_395_303,
    122_949_829,
    23_879_519,
    58_321_427,
    96_553_181,
];

/// The figures that are recounted together for a school.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Figures {
    All,
    /// Of the academic year that starts then.
    Enrolment(i16),
    Sizes,
    Service(Topic, Option<Month>),
}

impl Figures {
    fn topic(self) -> Option<&'static str> {
        match self {
            Self::All => None,
            Self::Enrolment(_) => Some("enrolment"),
            Self::Sizes => Some("sizes"),
            Self::Service(topic, _) => Some(topic.as_str()),
        }
    }

    fn period(self) -> String {
        match self {
            Self::Enrolment(year) => year.to_string(),
            Self::Service(_, Some(month)) => month.to_string(),
            Self::All | Self::Sizes | Self::Service(_, None) => String::new(),
        }
    }
}

/// The schools and districts in which each set of figures has changed.
#[derive(Default)]
struct ChangedFigures(BTreeMap<Figures, [BTreeSet<String>; 2]>);

impl ChangedFigures {
    fn note(&mut self, figures: Figures, school: &str, district: &str) {
        for (codes, code) in self
            .0
            .entry(figures)
            .or_default()
            .iter_mut()
            .zip([school, district])
        {
            if !codes.contains(code) {
                codes.insert(code.into());
            }
        }
    }

    fn add(&mut self, batches: &[Batch]) {
        let changes = batches
            .iter()
            .flat_map(|batch| batch.changes().unwrap_or_default());
        for record in changes.filter_map(|change| change.record) {
            match record {
                Record::Student(student) | Record::ClosedYear(student) => {
                    for side in [student.before, student.after].iter().flatten() {
                        let year = Figures::Enrolment(side.academic_year as i16);
                        for figures in [year, Figures::Sizes] {
                            self.note(figures, &side.school_udise_code, &side.district_code);
                        }
                    }
                }
                Record::Service(service) => {
                    let Ok(topic) = service.topic.parse() else {
                        continue;
                    };
                    for side in [service.before, service.after].iter().flatten() {
                        let is_daily = matches!(topic, Topic::Attendance | Topic::Meals);
                        let month = side.period.parse().ok().filter(|_| is_daily).map(Month::of);
                        let figures = Figures::Service(topic, month);
                        self.note(figures, &side.school_udise_code, &side.district_code);
                        if matches!(topic, Topic::Schools | Topic::Teachers) {
                            self.note(Figures::Sizes, &side.school_udise_code, &side.district_code);
                        }
                    }
                }
                Record::School(_) | Record::District(_) => {}
            }
        }
    }
}

/// The outcome of [`Aggregator::compare_checksums`].
pub struct Comparison {
    /// The schools' checksums now show every change up to this position.
    pub position: i64,
    pub agrees: bool,
}

impl Aggregator {
    /// Recounts the figures that changed after position `after`, and all figures of the schools in
    /// `ranges`, and compares their districts with the rollups. `None` if the log has a gap.
    pub async fn compare_checksums(
        &self,
        state: State,
        after: i64,
        ranges: &[Selection],
    ) -> Result<Option<Comparison>, Error> {
        let mut changed = ChangedFigures::default();
        let head = self.log.head(state).await?;
        let mut read_to = after;
        while read_to < head {
            let batches = self.log.following(state, read_to).await?;
            let Some(last) = batches.last() else {
                return Ok(None);
            };
            read_to = last.position;
            changed.add(&batches);
        }
        if changed.0.is_empty() && ranges.is_empty() {
            return Ok(Some(Comparison {
                position: read_to,
                agrees: true,
            }));
        }
        let mut in_ranges = BTreeSet::new();
        for range in ranges {
            in_ranges.extend(self.districts_with_rollups(state, range).await?);
        }

        let mut shard = self.shards.background(state).await?;
        shard.set_timeout(Duration::from_secs(3600));
        let snapshot = shard
            .build_transaction()
            .isolation_level(IsolationLevel::RepeatableRead)
            .start()
            .await?;
        snapshot
            .batch_execute("SET LOCAL work_mem = '64MB'; SET LOCAL jit = off")
            .await?;
        let (position, unpositioned) = pending(&snapshot).await?;
        changed.add(&positioned_after(&snapshot, read_to).await?);
        changed.add(&unpositioned);
        let mut compared = Vec::new();
        for (figures, [schools, mut districts]) in changed.0 {
            let schools = Selection::Listed(Vec::from_iter(schools));
            districts.extend(recount(&snapshot, state, &schools, figures).await?);
            compared.push((figures, Vec::from_iter(districts)));
        }
        for range in ranges {
            in_ranges.extend(recount(&snapshot, state, range, Figures::All).await?);
        }
        if !in_ranges.is_empty() {
            compared.push((Figures::All, Vec::from_iter(in_ranges)));
        }
        let of_schools = "SELECT district_code, topic, period, sum(checksum) AS checksum FROM school_checksums
                          WHERE district_code = ANY($1) AND ($2::text IS NULL OR (topic = $2 AND period = $3))
                          GROUP BY district_code, topic, period";
        let mut expected = Vec::new();
        for (figures, districts) in &compared {
            let rows = snapshot
                .query(
                    of_schools,
                    &[districts, &figures.topic(), &figures.period()],
                )
                .await?;
            expected.push(checksums(&rows));
        }
        snapshot.commit().await?;
        drop(shard);

        let agrees = compared.is_empty()
            || expected
                == self
                    .rollup_checksums(state, (position, &unpositioned), &compared)
                    .await?;
        Ok(Some(Comparison { position, agrees }))
    }

    /// A district that has rollups and no school is found by its own code.
    async fn districts_with_rollups(
        &self,
        state: State,
        range: &Selection,
    ) -> Result<Vec<String>, Error> {
        let in_range = range.condition("district_code", 2);
        let query = ["enrolment", "figures", "school_sizes"]
            .map(|table| {
                format!("SELECT district_code FROM {table} WHERE state = $1 AND {in_range}")
            })
            .join(" UNION ");
        let national = self.shards.background(Database::National).await?;
        let rows = national
            .query(&query, &[&state.as_str(), &range.keys()])
            .await?;
        Ok(rows.iter().map(|row| row.get("district_code")).collect())
    }

    /// The checksums that the rollups have for a snapshot of the shard, which was at `position`
    /// and also showed the batches that had no position.
    async fn rollup_checksums(
        &self,
        state: State,
        (position, unpositioned): (i64, &[Batch]),
        compared: &[(Figures, Vec<String>)],
    ) -> Result<Vec<Checksums>, Error> {
        wait_for(&self.log, self, state, position).await?;
        let mut national = self.shards.background(Database::National).await?;
        national.set_timeout(Duration::from_secs(3600));
        let transaction = national.transaction().await?;
        let mut to_snapshot = Tally::default();
        to_snapshot.add(state, unpositioned, 1);
        let (_, to_snapshot) = self
            .align(&transaction, state, (position, to_snapshot), -1)
            .await?;
        // Never committed: it only lets the query below see the rollups as of the snapshot.
        add(&transaction, state, to_snapshot).await?;
        let query = format!(
            include_str!("rollup_checksums.sql"),
            weighted_counts = weighted_counts(),
            prime = PRIME,
        );
        let mut found = Vec::new();
        for (figures, districts) in compared {
            let rows = transaction
                .query(
                    &query,
                    &[
                        districts,
                        &figures.topic(),
                        &figures.period(),
                        &state.as_str(),
                    ],
                )
                .await?;
            found.push(checksums(&rows));
        }
        transaction.rollback().await?;
        Ok(found)
    }
}

/// By district, topic and period. Figures that are all zero have none.
type Checksums = BTreeMap<[String; 3], i64>;

fn checksums(rows: &[Row]) -> Checksums {
    let entry = |row: &Row| {
        let key = ["district_code", "topic", "period"].map(|column| row.get(column));
        (key, row.get::<_, i64>("checksum").rem_euclid(PRIME))
    };
    rows.iter()
        .map(entry)
        .filter(|(_, sum)| *sum != 0)
        .collect()
}

fn weighted_counts() -> String {
    let terms = COUNT_COLUMNS.iter().zip(WEIGHTS);
    let terms = terms.map(|(column, weight)| format!("{column}::bigint % {PRIME} * {weight}"));
    Vec::from_iter(terms).join(" + ")
}

/// Replaces the schools' checksums of these figures. Returns the districts of the old and the new.
async fn recount(
    snapshot: &Transaction<'_>,
    state: State,
    schools: &Selection,
    figures: Figures,
) -> Result<Vec<String>, Error> {
    let of_schools = schools.condition("school_udise_code", 1);
    let (keys, topic, period) = (schools.keys(), figures.topic(), figures.period());
    let forget = format!(
        "WITH old AS (
             DELETE FROM school_checksums WHERE {of_schools} AND ($2::text IS NULL OR (topic = $2 AND period = $3))
             RETURNING district_code)
         SELECT DISTINCT district_code FROM old"
    );
    let old = snapshot.query(&forget, &[&keys, &topic, &period]).await?;
    let count = format!(
        include_str!("school_checksums.sql"),
        of_schools = of_schools,
        schools = schools.condition("udise_code", 1),
        weighted_counts = weighted_counts(),
        prime = PRIME,
    );
    let month = match figures {
        Figures::Service(_, month) => month,
        Figures::All | Figures::Enrolment(_) | Figures::Sizes => None,
    };
    let first_day = month.map(Month::first_day);
    let last_day = month.map(Month::last_day);
    let new = snapshot
        .query(
            &count,
            &[
                &keys,
                &topic,
                &period,
                &first_day,
                &last_day,
                &state.prefixes(),
            ],
        )
        .await?;
    let rows = old.iter().chain(&new);
    Ok(rows.map(|row| row.get("district_code")).collect())
}
