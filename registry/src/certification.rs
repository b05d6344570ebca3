//! Certifying a year: school, then district, then state. A write that would change a certified
//! year's figures is refused, until the year is reopened with a reason.

use chrono::{DateTime, Utc};
use panjika_access::Entry;
use panjika_model::{Caller, Scope, State, Year};
use panjika_router::Transaction;

use crate::{Error, Registry};

pub struct Certification {
    pub area: Scope,
    pub year: Year,
    pub certified: bool,
    /// The schools of a district, or the districts of a state, that have yet to certify.
    pub waiting_for: Vec<String>,
    /// Oldest first.
    pub log: Vec<CertificationEntry>,
}

pub struct CertificationEntry {
    /// `certified` or `reopened`.
    pub action: String,
    pub reason: Option<String>,
    pub by: String,
    pub at: DateTime<Utc>,
}

async fn is_certified(shard: &Transaction<'_>, area: Scope, year: Year) -> Result<bool, Error> {
    Ok(shard
        .query_opt(
            "SELECT FROM certifications WHERE area = $1 AND year = $2",
            &[&area.to_string(), &year.start()],
        )
        .await?
        .is_some())
}

async fn read(shard: &Transaction<'_>, area: Scope, year: Year) -> Result<Certification, Error> {
    let waiting_for = match area {
        Scope::School(_) => Vec::new(),
        _ => {
            shard
                .query(
                    include_str!("uncertified.sql"),
                    &[&area.district().map(|code| code.to_string()), &year.start()],
                )
                .await?
        }
    };
    let log = "SELECT action, reason, done_by, done_at FROM certification_log WHERE area = $1 AND year = $2 ORDER BY id";
    let log = shard
        .query(log, &[&area.to_string(), &year.start()])
        .await?;
    Ok(Certification {
        area,
        year,
        certified: is_certified(shard, area, year).await?,
        waiting_for: waiting_for.iter().map(|row| row.get(0)).collect(),
        log: log
            .iter()
            .map(|row| CertificationEntry {
                action: row.get(0),
                reason: row.get(1),
                by: row.get(2),
                at: row.get(3),
            })
            .collect(),
    })
}

impl Registry {
    /// The area under its present code, its state, and the area that certifies after it.
    async fn place_of(
        &self,
        scope: Scope,
        area: Scope,
    ) -> Result<(Scope, State, Option<Scope>), Error> {
        match area {
            Scope::School(code) => {
                let school = self.school(scope, code).await?;
                Ok((
                    Scope::School(school.udise_code),
                    school.udise_code.state(),
                    Some(Scope::District(school.district_code)),
                ))
            }
            Scope::District(code) if scope.holds_area(area) => {
                Ok((area, code.state(), Some(Scope::State(code.state()))))
            }
            Scope::State(state) if scope.holds_area(area) => Ok((area, state, None)),
            _ => Err(Error::NotFound("school, district or state")),
        }
    }

    pub async fn certification(
        &self,
        scope: Scope,
        area: Scope,
        year: Year,
    ) -> Result<Certification, Error> {
        let (area, state, _) = self.place_of(scope, area).await?;
        read(
            &self.shards.patient(state).await?.transaction().await?,
            area,
            year,
        )
        .await
    }

    /// Certifies the year or, given a reason, reopens it.
    pub async fn certify(
        &self,
        caller: &Caller,
        area: Scope,
        year: Year,
        reopen_because: Option<&str>,
    ) -> Result<Certification, Error> {
        let (area, state, above) = self.place_of(caller.scope, area).await?;
        let mut shard = self.shards.patient(state).await?;
        let transaction = shard.transaction().await?;
        // One at a time in a state, and after the writes under way in the area's schools.
        transaction
            .batch_execute("LOCK TABLE certification_log IN EXCLUSIVE MODE")
            .await?;
        let schools = "SELECT FROM schools WHERE udise_code = $1 OR district_code = $2 ORDER BY udise_code FOR NO KEY UPDATE";
        transaction
            .execute(
                schools,
                &[
                    &area.school().map(|code| code.to_string()),
                    &area.district().map(|code| code.to_string()),
                ],
            )
            .await?;

        let present = read(&transaction, area, year).await?;
        let (action, change) = match (reopen_because, above) {
            _ if present.certified == reopen_because.is_none() => return Ok(present),
            (Some(_), Some(above)) if is_certified(&transaction, above, year).await? => {
                return Err(Error::conflict(
                    "certified_above",
                    format!("{year} is certified for {above}. Reopen it there first."),
                ));
            }
            (Some(_), _) => (
                "reopened",
                "DELETE FROM certifications WHERE area = $1 AND year = $2",
            ),
            (None, _) if year > Year::current() => {
                return Err(Error::invalid(
                    "bad_year",
                    "year",
                    "A year cannot be certified before it starts.",
                ));
            }
            (None, _) if present.waiting_for.is_empty() => {
                ("certified", "INSERT INTO certifications VALUES ($1, $2)")
            }
            (None, _) => {
                let (count, first) = (
                    present.waiting_for.len(),
                    &present.waiting_for[..present.waiting_for.len().min(10)],
                );
                return Err(Error::conflict(
                    "not_all_certified",
                    format!(
                        "{count} must certify {year} first, among them {}.",
                        first.join(", ")
                    ),
                ));
            }
        };
        transaction
            .execute(change, &[&area.to_string(), &year.start()])
            .await?;
        let log = "INSERT INTO certification_log (area, year, action, reason, done_by) VALUES ($1, $2, $3, $4, $5)";
        transaction
            .execute(
                log,
                &[
                    &area.to_string(),
                    &year.start(),
                    &action,
                    &reopen_because,
                    &caller.name,
                ],
            )
            .await?;
        let after = read(&transaction, area, year).await?;
        self.commit(
            transaction,
            state,
            Entry::new(caller, &format!("year.{action}")).about(format!("{area} {year}")),
        )
        .await?;
        Ok(after)
    }
}
