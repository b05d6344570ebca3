//! Listing schools: by area, name and gap, or by distance from a point.

use panjika_model::{Invalid, SchoolCode, Scope, State, Values, Year, catalogue};
use panjika_router::Shards;
use tokio_postgres::types::{Json, ToSql};

use super::{School, select};
use crate::record::Area;
use crate::{Error, Page, Paging, Registry};

/// Something that an open school is short of: a facility, `no_pupils`, `no_teacher` or `one_teacher`.
#[derive(Clone, Copy)]
pub struct Gap(&'static str);

impl std::str::FromStr for Gap {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let mut gaps = catalogue::facilities().chain(["no_pupils", "no_teacher", "one_teacher"]);
        gaps.find(|gap| *gap == text).map(Self).ok_or(Invalid::new("not_a_gap", "is not a gap. Write a facility, such as girls_toilets, or no_pupils, no_teacher or one_teacher."))
    }
}

#[derive(Clone)]
pub struct SchoolFilter {
    /// A district or wider.
    pub area: Scope,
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

/// Within about `$3` km of latitude `$4` and longitude `$5`. The box lets the index narrow them down.
const NEAR: &str = "profile ? 'latitude' AND NOT closed
    AND point((profile -> 'longitude')::float8, (profile -> 'latitude')::float8)
        <@ box(point($5::float8 - $3::float8 / 85, $4::float8 - $3 / 110), point($5 + $3 / 85, $4 + $3 / 110))
    ORDER BY ((profile -> 'latitude')::float8 - $4) ^ 2 + (((profile -> 'longitude')::float8 - $5) * cosd($4)) ^ 2
    LIMIT $6";

/// Along the surface of the earth.
fn kilometres(from: [f64; 2], to: [f64; 2]) -> f64 {
    let ([north, east], [other_north, other_east]) =
        (from.map(f64::to_radians), to.map(f64::to_radians));
    let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
    let spread = haversine(north - other_north)
        + north.cos() * other_north.cos() * haversine(east - other_east);
    2.0 * 6371.0 * spread.sqrt().asin()
}

impl School {
    /// Latitude and longitude.
    pub fn position(&self) -> Option<[f64; 2]> {
        Some([
            self.profile.get("latitude")?.as_f64()?,
            self.profile.get("longitude")?.as_f64()?,
        ])
    }
}

impl Registry {
    /// The schools in `scope` that pass the filter, by state and code. Also names the states
    /// that the page passed over because they are down, when the list spans several.
    pub async fn schools(
        &self,
        scope: Scope,
        filter: &SchoolFilter,
        paging: &Paging,
    ) -> Result<(Page<School>, Vec<State>), Error> {
        let after: Option<SchoolCode> = paging.after()?;
        let several = scope.state().or(filter.area.state()).is_none();
        let (mut found, mut missing) = (Vec::new(), Vec::new());
        let ahead = |state: &State| {
            filter.area.touches(*state) && after.is_none_or(|after| *state >= after.state())
        };
        for state in scope.states().filter(ahead) {
            let wanted = paging.fetch() - found.len() as i64;
            if wanted == 0 {
                break;
            }
            let after = after.filter(|after| after.state() == state);
            match self.schools_of(state, scope, filter, after, wanted).await {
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

    async fn schools_of(
        &self,
        state: State,
        scope: Scope,
        filter: &SchoolFilter,
        after: Option<SchoolCode>,
        limit: i64,
    ) -> Result<Vec<School>, Error> {
        let [own, asked] =
            [scope, filter.area].map(|scope| scope.district().map(|code| code.to_string()));
        let parameters: [&(dyn ToSql + Sync); 10] = [
            &after.as_ref().map_or("", SchoolCode::as_str),
            &own,
            &asked,
            &scope.school().map(|code| code.to_string()),
            &limit,
            &filter.reported,
            &Year::current().start(),
            &filter.words(),
            &filter.gap.map(|gap| gap.0),
            &Json(&filter.profile),
        ];
        let list = concat!(select!("\n"), include_str!("list.sql"));
        // Going by statistics that a large upload has outdated, Postgres would test every school before
        // it sorts them, and read all the students for each. Only a name narrows them down first.
        let by_index = format!(
            "SET LOCAL enable_seqscan = off; SET LOCAL jit = off; SET LOCAL enable_sort = {}",
            filter.name.is_some()
        );
        let mut shard = self.shards.quick(state).await?;
        let transaction = shard.transaction().await?;
        transaction.batch_execute(&by_index).await?;
        let rows = transaction.query(list, &parameters).await?;
        transaction.commit().await?;
        rows.iter().map(School::from_row).collect()
    }

    /// The open schools in scope nearest to a latitude and longitude, each with its distance.
    pub async fn schools_near(
        &self,
        scope: Scope,
        point: [f64; 2],
        radius_km: f64,
        limit: u16,
    ) -> Result<(Vec<(School, f64)>, Vec<State>), Error> {
        let near = format!("{} {} AND {NEAR}", select!("WHERE"), Area::HOLDS);
        let (district, school) = (
            scope.district().map(|code| code.to_string()),
            scope.school().map(|code| code.to_string()),
        );
        let parameters: [&(dyn ToSql + Sync); 6] = [
            &district,
            &school,
            &radius_km,
            &point[0],
            &point[1],
            &i64::from(limit),
        ];
        let (near, parameters) = (&near, &parameters);
        let ask = |state: State| async move {
            Ok(self
                .shards
                .quick(state)
                .await?
                .query(near, parameters)
                .await?)
        };
        let (rows, missing) = Shards::ask_each(scope.states(), ask).await?;
        let mut found = Vec::new();
        for row in rows.iter().flatten() {
            let school = School::from_row(row)?;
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
