//! Schools: the record, its table, and reading it.

mod changes;
mod find;
mod history;
mod load;
mod profile;
mod recode;
mod undo;
mod write;
mod years;

use std::collections::{HashMap, HashSet};

use panjika_model::{
    BlockCode, ClusterCode, School, SchoolCode, SchoolMap, Scope, State, Values, Year,
};
use panjika_router::{AreaColumns, Columns, Transaction};
use panjika_stream::event::{self, Change, change::Record};
use tokio_postgres::types::Json;
use tokio_postgres::{Client, Row};

use crate::{Error, Schools};

pub use find::SchoolFilter;
pub(crate) use history::placement;
pub use load::SchoolRow;
pub use years::OpenYears;
pub(crate) use years::codes_within;

macro_rules! select {
    ($rest:literal) => {
        concat!("SELECT udise_code, name, district_code, block, block_code, cluster, cluster_code, pincode, provisional, data_version, created_at, updated_at, closed, recoded_to, profile FROM schools ", $rest)
    };
}
use select;

fn from_row(row: &Row) -> Result<School, Error> {
    Ok(School {
        udise_code: row.parsed("udise_code")?,
        name: row.try_get("name")?,
        district_code: row.parsed("district_code")?,
        block: row.try_get("block")?,
        block_code: row.parsed_or_null("block_code")?,
        cluster: row.try_get("cluster")?,
        cluster_code: row.parsed_or_null("cluster_code")?,
        pincode: row.try_get("pincode")?,
        profile: row.try_get::<_, Json<Values>>("profile")?.0,
        reports: Default::default(),
        provisional: row.try_get("provisional")?,
        data_version: row.try_get("data_version")?,
        created_at: row.try_get("created_at")?,
        updated_at: row.try_get("updated_at")?,
        closed: row.try_get("closed")?,
        recoded_to: row.parsed_or_null("recoded_to")?,
        certified: Vec::new(),
    })
}

fn change(school: &School) -> Change {
    let described = event::School {
        udise_code: school.udise_code.to_string(),
        name: school.name.clone(),
        district_code: school.district_code.to_string(),
        provisional: school.provisional,
        closed: school.closed,
        recoded_to: school
            .recoded_to
            .map(|code| code.to_string())
            .unwrap_or_default(),
    };
    Change {
        version: school.data_version,
        record: Some(Record::School(described)),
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
        .map(|row| from_row(row).map(|school| (school.udise_code, school)));
    let mut schools = schools.collect::<Result<_, _>>()?;
    note_certified(transaction, &mut schools).await?;
    Ok(schools)
}

/// As [`lock`], for all the schools of some small areas.
pub(crate) async fn lock_within(
    transaction: &Transaction<'_>,
    areas: &[Scope],
) -> Result<SchoolMap, Error> {
    let conditions = Vec::from_iter(areas.iter().map(|area| AreaColumns::SCHOOLS.filter(*area)));
    let read = format!(
        "SELECT udise_code FROM schools WHERE {}",
        conditions.join(" OR ")
    );
    let rows = transaction.query(&read, &[]).await?;
    let codes: Vec<SchoolCode> = rows
        .iter()
        .map(|row| row.parsed("udise_code"))
        .collect::<Result<_, _>>()?;
    let mut schools = lock(transaction, &codes).await?;
    schools.retain(|_, school| areas.iter().any(|area| school.is_within(*area)));
    Ok(schools)
}

pub async fn lock_one(transaction: &Transaction<'_>, code: SchoolCode) -> Result<School, Error> {
    lock(transaction, &[code])
        .await?
        .remove(&code)
        .ok_or(Error::NotFound("school"))
}

/// Locks the school that has this code, or the code that has replaced it in the same state.
pub async fn lock_present(
    transaction: &Transaction<'_>,
    mut code: SchoolCode,
) -> Result<School, Error> {
    loop {
        let school = lock_one(transaction, code).await?;
        match school.recoded_to {
            Some(new) if new.state() == code.state() => code = new,
            _ => return Ok(school),
        }
    }
}

/// Whether a school is closed only until it has arrived from another state.
pub(crate) async fn is_reserved(shard: &Client, code: SchoolCode) -> Result<bool, Error> {
    let reserved = "SELECT FROM reserved_codes WHERE udise_code = $1";
    Ok(shard.execute(reserved, &[&code.as_str()]).await? > 0)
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
                column!(school => school.block_code.as_ref().map(BlockCode::as_str)),
                column!(school => school.cluster.as_deref()),
                column!(school => school.cluster_code.as_ref().map(ClusterCode::as_str)),
            ],
        )
        .await?;
    profile::save_reports(transaction, stored, &schools).await?;
    let changes: Vec<Change> = schools
        .iter()
        .flat_map(|school| {
            [
                change(school),
                profile::change_of(stored.get(&school.udise_code), school),
            ]
        })
        .collect();
    Ok(panjika_stream::append(transaction, changes.into_iter()).await?)
}

impl Schools<'_> {
    /// The school with this code, or with the code that has replaced it.
    pub async fn get(self, scope: Scope, code: SchoolCode) -> Result<School, Error> {
        let (_, school) = self.follow_aliases(scope, code).await?;
        school
            .filter(|school| school.is_within(scope))
            .ok_or(Error::NotFound("school"))
    }

    /// The code that stands for this one now, and its school if there is one, in any scope.
    pub(crate) async fn follow_aliases(
        self,
        scope: Scope,
        mut code: SchoolCode,
    ) -> Result<(SchoolCode, Option<School>), Error> {
        // A new code is always one that no school has had, so aliases form no loop.
        loop {
            let school = match self.stored(code).await {
                // Another state is asked only in case the code is an alias. An outage there is ignored.
                Err(_) if !scope.touches(code.state()) => None,
                read => read?,
            };
            match school.as_ref().and_then(|school| school.recoded_to) {
                Some(new) => code = new,
                None => return Ok((code, school)),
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
        row.as_ref().map(from_row).transpose()
    }

    /// A state's old codes, each with its present one, or else its first in another state.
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
        let mut next = HashMap::<SchoolCode, SchoolCode>::new();
        for row in shard.query(&aliases, &[]).await? {
            next.insert(row.parsed("udise_code")?, row.parsed("recoded_to")?);
        }
        let last = |code| std::iter::successors(Some(code), |code| next.get(code).copied()).last();
        let ends = next.keys().filter_map(|&old| Some((old, last(old)?)));
        Ok(ends.collect())
    }
}
