//! Schools: the record, its table, and reading it.

mod write;

use std::collections::HashMap;

use chrono::{DateTime, Utc};
use panjika_model::{DistrictCode, SchoolCode, Scope, State};
use panjika_router::{Columns, Transaction};
use panjika_stream::event::{self, Change, change::Record};
use tokio_postgres::Row;

use crate::{Error, Page, Paging, Registry};
pub use write::SchoolEdit;

macro_rules! select {
    ($rest:literal) => {
        concat!("SELECT udise_code, name, district_code, block, pincode, provisional, data_version, created_at, updated_at FROM schools ", $rest)
    };
}

#[derive(Clone, Debug, PartialEq)]
pub struct School {
    pub udise_code: SchoolCode,
    pub name: String,
    pub district_code: DistrictCode,
    pub block: Option<String>,
    pub pincode: Option<String>,
    /// Registered from a student roster, and not yet confirmed with its name.
    pub provisional: bool,
    pub data_version: i32,
    pub created_at: DateTime<Utc>,
    pub updated_at: DateTime<Utc>,
}

pub(crate) type Schools = HashMap<SchoolCode, School>;

impl School {
    pub(crate) fn provisional(udise_code: SchoolCode, now: DateTime<Utc>) -> Self {
        Self {
            udise_code,
            name: format!("School {udise_code}"),
            district_code: udise_code.default_district(),
            block: None,
            pincode: None,
            provisional: true,
            data_version: 1,
            created_at: now,
            updated_at: now,
        }
    }

    pub(crate) fn is_within(&self, scope: Scope) -> bool {
        scope.holds_school(self.udise_code, self.district_code)
    }

    fn from_row(row: &Row) -> Result<Self, Error> {
        Ok(Self {
            udise_code: row.parsed(0)?,
            name: row.try_get(1)?,
            district_code: row.parsed(2)?,
            block: row.try_get(3)?,
            pincode: row.try_get(4)?,
            provisional: row.try_get(5)?,
            data_version: row.try_get(6)?,
            created_at: row.try_get(7)?,
            updated_at: row.try_get(8)?,
        })
    }

    fn change(&self) -> Change {
        let school = event::School {
            udise_code: self.udise_code.to_string(),
            name: self.name.clone(),
            district_code: self.district_code.to_string(),
            provisional: self.provisional,
        };
        Change {
            version: self.data_version,
            record: Some(Record::School(school)),
        }
    }
}

/// Reads schools and locks them, with their students, in an order that cannot deadlock.
pub(crate) async fn lock(
    transaction: &Transaction<'_>,
    codes: &[SchoolCode],
) -> Result<Schools, Error> {
    let lock = transaction
        .prepare_cached(select!(
            "WHERE udise_code = ANY($1) ORDER BY udise_code FOR NO KEY UPDATE"
        ))
        .await?;
    let codes: Vec<&str> = codes.iter().map(SchoolCode::as_str).collect();
    let rows = transaction.query(&lock, &[&codes]).await?;
    rows.iter()
        .map(|row| School::from_row(row).map(|school| (school.udise_code, school)))
        .collect()
}

/// Writes new and changed schools. If another transaction has just created one, this loses the race.
pub(crate) async fn save(
    transaction: &Transaction<'_>,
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
            ],
        )
        .await?;
    let changes: Vec<Change> = schools.iter().map(|school| school.change()).collect();
    Ok(panjika_stream::append(transaction, changes.into_iter()).await?)
}

impl Registry {
    pub async fn school(&self, scope: Scope, code: SchoolCode) -> Result<School, Error> {
        if !scope.touches(code.state()) {
            return Err(Error::NotFound("school"));
        }
        let shard = self.shards.quick(code.state()).await?;
        let row = shard
            .query_opt(
                &shard
                    .prepare_cached(select!("WHERE udise_code = $1"))
                    .await?,
                &[&code.as_str()],
            )
            .await?;
        let school = row.as_ref().map(School::from_row).transpose()?;
        school
            .filter(|school| school.is_within(scope))
            .ok_or(Error::NotFound("school"))
    }

    /// The schools that lie in both `scope` and `area`, a district or wider, by state and code. Also names the states
    /// that the page passed over because they are down, when the list spans several.
    pub async fn schools(
        &self,
        scope: Scope,
        area: Scope,
        paging: &Paging,
    ) -> Result<(Page<School>, Vec<State>), Error> {
        let after: Option<SchoolCode> = paging.after()?;
        let several = scope.state().or(area.state()).is_none();
        let (mut found, mut missing) = (Vec::new(), Vec::new());
        for state in scope.states().filter(|&state| {
            area.touches(state) && after.is_none_or(|after| state >= after.state())
        }) {
            let wanted = paging.fetch() - found.len() as i64;
            if wanted == 0 {
                break;
            }
            let after = after.filter(|after| after.state() == state);
            match self.schools_of(state, [scope, area], after, wanted).await {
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
        [scope, area]: [Scope; 2],
        after: Option<SchoolCode>,
        limit: i64,
    ) -> Result<Vec<School>, Error> {
        let list = select!(
            "WHERE udise_code > $1
               AND ($2::text IS NULL OR district_code = $2)
               AND ($3::text IS NULL OR district_code = $3)
               AND ($4::text IS NULL OR udise_code = $4)
             ORDER BY udise_code LIMIT $5"
        );
        let [own, asked] = [scope, area].map(|scope| scope.district().map(|code| code.to_string()));
        let school = scope.school().map(|code| code.to_string());
        let after = after.as_ref().map_or("", SchoolCode::as_str);
        let rows = self
            .shards
            .quick(state)
            .await?
            .query(list, &[&after, &own, &asked, &school, &limit])
            .await?;
        rows.iter().map(School::from_row).collect()
    }
}
