//! Listing schools: by area, name and gap, or by distance from a point.

use std::collections::{BTreeSet, HashMap};

use panjika_model::{Gap, School, SchoolCode, Scope, State, Values, Year};
use panjika_router::{AreaColumns, Columns, Page, Paging, Shards};
use tokio_postgres::types::{Json, ToSql};

use super::{from_row, select};
use crate::{Error, Schools};

#[derive(Clone, Default)]
pub struct SchoolFilter {
    /// A school must be in all of them.
    pub areas: Vec<Scope>,
    /// Only the open schools that have, or have not, a student of this academic year.
    pub reported: Option<bool>,
    /// Each of its words must begin a word of the name.
    pub name: Option<String>,
    pub gap: Option<Gap>,
    /// Values that the profile must have.
    pub profile: Values,
}

impl SchoolFilter {
    /// As a `tsquery`. ASCII punctuation parts words, so none is left to mean anything there.
    fn words(&self) -> Option<String> {
        let words = self
            .name
            .as_ref()?
            .split(|c: char| c.is_ascii() && !c.is_ascii_alphanumeric());
        let words = words
            .filter(|word| !word.is_empty())
            .map(|word| format!("'{word}':*"));
        Some(words.collect::<Vec<_>>().join(" & "))
    }
}

/// Within about `$1` km of latitude `$2` and longitude `$3`. The box lets the index narrow them down.
const NEAR: &str = "profile ? 'latitude' AND NOT closed
    AND point((profile -> 'longitude')::float8, (profile -> 'latitude')::float8)
        <@ box(point($3::float8 - $1::float8 / 85, $2::float8 - $1 / 110), point($3 + $1 / 85, $2 + $1 / 110))
    ORDER BY ((profile -> 'latitude')::float8 - $2) ^ 2 + (((profile -> 'longitude')::float8 - $3) * cosd($2)) ^ 2
    LIMIT $4";

/// Along the surface of the earth.
fn kilometres(from: [f64; 2], to: [f64; 2]) -> f64 {
    let ([north, east], [other_north, other_east]) =
        (from.map(f64::to_radians), to.map(f64::to_radians));
    let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
    let spread = haversine(north - other_north)
        + north.cos() * other_north.cos() * haversine(east - other_east);
    2.0 * 6371.0 * spread.sqrt().asin()
}

impl Schools<'_> {
    /// The schools in `scope` that pass the filter, by state and code. Also names the states
    /// that the page passed over because they are down, when the list spans several.
    pub async fn list(
        self,
        scope: Scope,
        filter: &SchoolFilter,
        paging: &Paging,
    ) -> Result<(Page<School>, Vec<State>), Error> {
        let after: Option<SchoolCode> = paging.after()?;
        let several = filter
            .areas
            .iter()
            .chain([&scope])
            .all(|area| area.state().is_none());
        let mut found = Vec::new();
        let mut missing = Vec::new();
        let ahead = |state: &State| {
            filter.areas.iter().all(|area| area.touches(*state))
                && after.is_none_or(|after| *state >= after.state())
        };
        for state in scope.states().filter(ahead) {
            let wanted = paging.fetch() - found.len() as i64;
            if wanted == 0 {
                break;
            }
            let after = after.filter(|after| after.state() == state);
            match self.list_in(state, scope, filter, after, wanted).await {
                Ok(schools) => found.extend(
                    schools
                        .into_iter()
                        .map(|school| (school.udise_code, school)),
                ),
                Err(Error::Store(error)) if several && error.is_outage() => missing.push(state),
                Err(error) => return Err(error),
            }
        }
        Ok((paging.page(found), missing))
    }

    async fn list_in(
        self,
        state: State,
        scope: Scope,
        filter: &SchoolFilter,
        after: Option<SchoolCode>,
        limit: i64,
    ) -> Result<Vec<School>, Error> {
        let parameters: [&(dyn ToSql + Sync); 6] = [
            &after.as_ref().map_or("", SchoolCode::as_str),
            &limit,
            &filter.reported,
            &Year::current().start(),
            &filter.words(),
            &Json(&filter.profile),
        ];
        let areas = filter.areas.iter().chain([&scope]);
        let within =
            Vec::from_iter(areas.map(|area| AreaColumns::SCHOOLS.filter(*area))).join(" AND ");
        let gap = filter.gap.map_or("true".into(), |gap| {
            format!("NOT closed AND {}", self.gap_condition(gap))
        });
        // The list reads `schools`, which this narrows.
        let list = &format!(
            "WITH schools AS NOT MATERIALIZED (SELECT * FROM schools WHERE {within} AND {gap})\n{}",
            include_str!("list.sql")
        );
        // Going by statistics that a large upload has outdated, Postgres would test every school before
        // it sorts them, and read all the students for each. Only a name narrows them down first.
        let by_index = format!(
            "SET LOCAL enable_seqscan = off; SET LOCAL jit = off; SET LOCAL enable_sort = {}",
            filter.name.is_some()
        );
        let mut shard = self.shards.interactive(state).await?;
        let transaction = shard.transaction().await?;
        transaction.batch_execute(&by_index).await?;
        let rows = transaction.query(list, &parameters).await?;
        transaction.commit().await?;
        rows.iter().map(from_row).collect()
    }

    /// Those of a state's `codes` that have been replaced, each with the code that replaced it.
    pub async fn new_codes(
        self,
        state: State,
        codes: &BTreeSet<SchoolCode>,
    ) -> Result<HashMap<SchoolCode, SchoolCode>, panjika_router::Error> {
        let read = "SELECT udise_code, recoded_to FROM schools WHERE udise_code = ANY($1) AND recoded_to IS NOT NULL";
        let codes = Vec::from_iter(codes.iter().map(SchoolCode::as_str));
        let shard = self.shards.interactive(state).await?;
        let rows = shard.query(read, &[&codes]).await?;
        rows.iter()
            .map(|row| Ok((row.parsed("udise_code")?, row.parsed("recoded_to")?)))
            .collect()
    }

    fn gap_condition(&self, gap: Gap) -> String {
        if let Some(condition) = self.kinds.iter().find_map(|kind| kind.gap_condition(gap)) {
            return condition.into();
        }
        match gap.as_str() {
            "no_pupils" => "NOT EXISTS (SELECT FROM students WHERE school_udise_code = udise_code AND status = 'active' OFFSET 0)".into(),
            facility => format!(
                "profile ->> '{facility}' IN ('0', 'false') AND ('{facility}', coalesce(profile ->> 'school_type', ''))
                 NOT IN (('girls_toilets', 'boys'), ('boys_toilets', 'girls'))"
            ),
        }
    }

    /// The open schools in scope nearest to a latitude and longitude, each with its distance.
    pub async fn near(
        self,
        scope: Scope,
        point: [f64; 2],
        radius_km: f64,
        limit: u16,
    ) -> Result<(Vec<(School, f64)>, Vec<State>), Error> {
        let near = format!(
            "{} {} AND {NEAR}",
            select!("WHERE"),
            AreaColumns::SCHOOLS.filter(scope)
        );
        let parameters: [&(dyn ToSql + Sync); 4] =
            [&radius_km, &point[0], &point[1], &i64::from(limit)];
        let near = &near;
        let parameters = &parameters;
        let ask = |state: State| async move {
            Ok(self
                .shards
                .interactive(state)
                .await?
                .query(near, parameters)
                .await?)
        };
        let (rows, missing) = Shards::ask_each(scope.states(), ask).await?;
        let mut found = Vec::new();
        for row in rows.iter().flatten() {
            let school = from_row(row)?;
            let distance = school
                .position()
                .map(|position| kilometres(point, position));
            found.extend(
                distance
                    .filter(|distance| *distance <= radius_km)
                    .map(|distance| (school, distance)),
            );
        }
        found.sort_by(|(_, one), (_, other)| one.total_cmp(other));
        found.truncate(limit.into());
        Ok((found, missing))
    }
}
