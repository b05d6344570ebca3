//! Schools: the record, its table, and reading it.

mod changes;
mod find;
mod profile;
mod write;

use std::collections::{HashMap, HashSet};

use chrono::{DateTime, Utc};
use panjika_model::{
    DistrictCode, Problem, SchoolCode, Scope, State, Status, Student, Values, Year, message,
};
use panjika_router::{Columns, Transaction};
use panjika_stream::event::{self, Change, change::Record};
use tokio_postgres::Row;
use tokio_postgres::types::Json;

use crate::{Error, Schools};

pub use find::SchoolFilter;
pub use write::SchoolEdit;

macro_rules! select {
    ($rest:literal) => {
        concat!("SELECT udise_code, name, district_code, block, pincode, provisional, data_version, created_at, updated_at, closed, recoded_to, profile FROM schools ", $rest)
    };
}
use select;

#[derive(Clone, Debug, PartialEq)]
pub struct School {
    pub udise_code: SchoolCode,
    pub name: String,
    pub district_code: DistrictCode,
    pub block: Option<String>,
    pub pincode: Option<String>,
    pub profile: Values,
    /// Registered from a student roster, and not yet confirmed with its name.
    pub provisional: bool,
    pub data_version: i32,
    pub created_at: DateTime<Utc>,
    pub updated_at: DateTime<Utc>,
    pub closed: bool,
    pub recoded_to: Option<SchoolCode>,
    /// The years that it, its district or its state has certified. Known only once it is locked.
    pub(crate) certified: Vec<Year>,
}

pub type SchoolMap = HashMap<SchoolCode, School>;

impl School {
    pub(crate) fn provisional(udise_code: SchoolCode, now: DateTime<Utc>) -> Self {
        Self {
            udise_code,
            name: format!("School {udise_code}"),
            district_code: udise_code.default_district(),
            block: None,
            pincode: None,
            profile: Values::new(),
            provisional: true,
            data_version: 1,
            created_at: now,
            updated_at: now,
            closed: false,
            recoded_to: None,
            certified: Vec::new(),
        }
    }

    pub fn is_within(&self, scope: Scope) -> bool {
        scope.holds_school(self.udise_code, self.district_code)
    }

    pub(crate) fn uncertified(&self, year: Year) -> Result<(), Problem> {
        if !self.certified.contains(&year) {
            return Ok(());
        }
        let message = message!(
            year_certified,
            "This would change the figures of {year}, which are certified for school {school}. Reopen that year first.",
            year,
            school = self.udise_code
        );
        Err(Problem::error("year_certified", message))
    }

    pub fn codes(&self) -> (SchoolCode, DistrictCode) {
        (self.udise_code, self.district_code)
    }

    pub fn is_open(&self) -> Result<(), Problem> {
        if self.closed {
            let message = message!(
                school_closed,
                "School {school} is closed. Check the code, or have the district reopen it.",
                school = self.udise_code
            );
            return Err(Problem::error("school_closed", message));
        }
        Ok(())
    }

    /// Whether the school can enrol a child for the year.
    pub(crate) fn admits(&self, year: Year) -> Result<(), Problem> {
        self.is_open()?;
        if year > Year::current().next() {
            return Err(Problem::error(
                "bad_year",
                message!(
                    too_far_ahead,
                    "{year} is too far ahead. Give this year or the next.",
                    year
                ),
            )
            .on("academic_year"));
        }
        self.uncertified(year)
    }

    /// Whether one of the school's records may change so: certified figures must stay as they are.
    pub(crate) fn permits(&self, before: Option<&Student>, after: &Student) -> Result<(), Problem> {
        let enrolled = |student: &&Student| student.status == Status::Active;
        let Some(before) = before.filter(enrolled) else {
            return Some(after)
                .filter(enrolled)
                .map_or(Ok(()), |after| self.admits(after.academic_year));
        };
        if self.certified.is_empty()
            || crate::student::counted(before) == crate::student::counted(after)
        {
            Ok(())
        } else {
            self.uncertified(before.academic_year)
        }
    }

    fn from_row(row: &Row) -> Result<Self, Error> {
        Ok(Self {
            udise_code: row.parsed("udise_code")?,
            name: row.try_get("name")?,
            district_code: row.parsed("district_code")?,
            block: row.try_get("block")?,
            pincode: row.try_get("pincode")?,
            profile: row.try_get::<_, Json<Values>>("profile")?.0,
            provisional: row.try_get("provisional")?,
            data_version: row.try_get("data_version")?,
            created_at: row.try_get("created_at")?,
            updated_at: row.try_get("updated_at")?,
            closed: row.try_get("closed")?,
            recoded_to: row.parsed_or_null("recoded_to")?,
            certified: Vec::new(),
        })
    }

    fn change(&self) -> Change {
        let school = event::School {
            udise_code: self.udise_code.to_string(),
            name: self.name.clone(),
            district_code: self.district_code.to_string(),
            provisional: self.provisional,
            closed: self.closed,
            recoded_to: self
                .recoded_to
                .map(|code| code.to_string())
                .unwrap_or_default(),
        };
        Change {
            version: self.data_version,
            record: Some(Record::School(school)),
        }
    }
}

/// Reads schools and locks them, with their students, in an order that cannot deadlock.
pub async fn lock(transaction: &Transaction<'_>, codes: &[SchoolCode]) -> Result<SchoolMap, Error> {
    let lock = transaction
        .prepare_cached(select!(
            "WHERE udise_code = ANY($1) ORDER BY udise_code FOR NO KEY UPDATE"
        ))
        .await?;
    let codes: Vec<&str> = codes.iter().map(SchoolCode::as_str).collect();
    let rows = transaction.query(&lock, &[&codes]).await?;
    let schools = rows
        .iter()
        .map(|row| School::from_row(row).map(|school| (school.udise_code, school)));
    let mut schools = schools.collect::<Result<_, _>>()?;
    note_certified(transaction, &mut schools).await?;
    Ok(schools)
}

pub async fn lock_one(transaction: &Transaction<'_>, code: SchoolCode) -> Result<School, Error> {
    lock(transaction, &[code])
        .await?
        .remove(&code)
        .ok_or(Error::NotFound("school"))
}

/// A statement of its own, after the lock, so that it sees a certification that the lock waited for.
pub(crate) async fn note_certified(
    transaction: &Transaction<'_>,
    schools: &mut SchoolMap,
) -> Result<(), Error> {
    let around = |school: &School| {
        [
            Scope::School(school.udise_code),
            Scope::District(school.district_code),
            Scope::State(school.udise_code.state()),
        ]
    };
    let areas: HashSet<Scope> = schools.values().flat_map(around).collect();
    let areas: Vec<String> = areas.iter().map(Scope::to_string).collect();
    let read = transaction
        .prepare_cached(
            "SELECT area, array_agg(year) AS years FROM certifications WHERE area = ANY($1) GROUP BY area",
        )
        .await?;
    let mut years = HashMap::<Scope, Vec<i16>>::new();
    for row in transaction.query(&read, &[&areas]).await? {
        years.insert(row.parsed("area")?, row.try_get("years")?);
    }
    for school in schools.values_mut() {
        school.certified = around(school)
            .iter()
            .filter_map(|area| years.get(area))
            .flatten()
            .map(|year| Year::starting(*year))
            .collect();
    }
    Ok(())
}

/// Writes new and changed schools. If another transaction has just created one, this loses the race.
pub(crate) async fn save(
    transaction: &Transaction<'_>,
    stored: &SchoolMap,
    mut schools: Vec<&School>,
) -> Result<(), Error> {
    if schools.is_empty() {
        return Ok(());
    }
    schools.sort_by_key(|school| school.udise_code);
    macro_rules! column {
        ($school:ident => $value:expr) => {
            &schools.iter().map(|$school| $value).collect::<Vec<_>>()
        };
    }
    let save = transaction.prepare_cached(include_str!("save.sql")).await?;
    transaction
        .execute(
            &save,
            &[
                column!(school => school.udise_code.as_str()),
                column!(school => school.name.as_str()),
                column!(school => school.district_code.as_str()),
                column!(school => school.block.as_deref()),
                column!(school => school.pincode.as_deref()),
                column!(school => school.provisional),
                column!(school => school.data_version),
                column!(school => school.updated_at),
                column!(school => school.closed),
                column!(school => school.recoded_to.as_ref().map(SchoolCode::as_str)),
                column!(school => Json(&school.profile)),
            ],
        )
        .await?;
    let changes: Vec<Change> = schools
        .iter()
        .flat_map(|school| {
            [
                school.change(),
                school.profile_change(stored.get(&school.udise_code)),
            ]
        })
        .collect();
    Ok(panjika_stream::append(transaction, changes.into_iter()).await?)
}

impl Schools<'_> {
    /// The school with this code, or with the code that has replaced it.
    pub async fn get(self, scope: Scope, code: SchoolCode) -> Result<School, Error> {
        let mut code = code;
        // A new code is always one that no school has had, so aliases form no loop.
        loop {
            let school = match self.stored(code).await {
                // Another state is asked only in case the code is an alias. An outage there is ignored.
                Err(_) if !scope.touches(code.state()) => None,
                read => read?,
            };
            match school {
                Some(School {
                    recoded_to: Some(new),
                    ..
                }) => code = new,
                school => {
                    return school
                        .filter(|school| school.is_within(scope))
                        .ok_or(Error::NotFound("school"));
                }
            }
        }
    }

    pub(crate) async fn stored(self, code: SchoolCode) -> Result<Option<School>, Error> {
        let shard = self.shards.interactive(code.state()).await?;
        let row = shard
            .query_opt(
                &shard
                    .prepare_cached(select!("WHERE udise_code = $1"))
                    .await?,
                &[&code.as_str()],
            )
            .await?;
        row.as_ref().map(School::from_row).transpose()
    }

    /// A state's old codes, each with the code that replaced it.
    pub async fn aliases(
        self,
        state: State,
    ) -> Result<HashMap<SchoolCode, SchoolCode>, panjika_router::Error> {
        let shard = self.shards.interactive(state).await?;
        let aliases = shard
            .prepare_cached(
                "SELECT udise_code, recoded_to FROM schools WHERE recoded_to IS NOT NULL",
            )
            .await?;
        shard
            .query(&aliases, &[])
            .await?
            .iter()
            .map(|row| Ok((row.parsed("udise_code")?, row.parsed("recoded_to")?)))
            .collect()
    }
}

/// The school, if the caller may write its records.
pub fn writable(
    schools: &SchoolMap,
    scope: Scope,
    code: Option<SchoolCode>,
) -> Result<&School, Problem> {
    let refuse = |problem: Problem| Err(problem.on("school_udise_code"));
    match code.and_then(|code| schools.get(&code)) {
        Some(school) if !school.is_within(scope) => Err(Problem::out_of_scope("school_udise_code")),
        Some(School {
            recoded_to: Some(new),
            ..
        }) => refuse(Problem::error(
            "recoded",
            message!(
                school_recoded,
                "This school's code is now {new}. Write that code.",
                new
            ),
        )),
        Some(school) => Ok(school),
        None => refuse(Problem::error(
            "unknown_school",
            message!(
                no_school_code_registered,
                "No school with this code is registered. Check the code, or have the district register it."
            ),
        )),
    }
}
