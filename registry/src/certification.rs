//! Certifying a year: school, then district, then state. A write that would change a certified
//! year's figures is refused, until the year is reopened with a reason.

use chrono::{DateTime, Utc};
use panjika_access::Entry;
use panjika_model::{AreaLevel, Caller, Scope, State, Year, message};
use panjika_router::AreaColumns;

use crate::{Begin, Error, Years, commit, rollback};

pub struct Certification {
    pub area: Scope,
    pub year: Year,
    pub certified: bool,
    /// The schools of a cluster, a block or a district, or the districts of a state, that have yet to certify.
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

async fn is_certified(
    shard: &tokio_postgres::Client,
    area: Scope,
    year: Year,
) -> Result<bool, Error> {
    Ok(shard
        .query_opt(
            "SELECT FROM certifications WHERE area = $1 AND year = $2",
            &[&area.to_string(), &year.start()],
        )
        .await?
        .is_some())
}

async fn read(
    shard: &tokio_postgres::Client,
    area: Scope,
    year: Year,
) -> Result<Certification, Error> {
    let waiting_for = match area {
        Scope::School(_) => Vec::new(),
        Scope::Cluster(_) | Scope::Block(_) | Scope::District(_) => {
            let within = AreaColumns::SCHOOLS.filter(area);
            let waiting = format!(include_str!("uncertified_schools.sql"), within = within);
            shard.query(&waiting, &[&year.start()]).await?
        }
        Scope::State(_) | Scope::National => {
            let waiting = include_str!("uncertified_districts.sql");
            shard.query(waiting, &[&year.start()]).await?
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
        waiting_for: waiting_for.iter().map(|row| row.get("code")).collect(),
        log: log
            .iter()
            .map(|row| CertificationEntry {
                action: row.get("action"),
                reason: row.get("reason"),
                by: row.get("done_by"),
                at: row.get("done_at"),
            })
            .collect(),
    })
}

impl Years<'_> {
    /// The area under its present code, its state, and the area that certifies after it.
    async fn resolve(
        self,
        scope: Scope,
        area: Scope,
    ) -> Result<(Scope, State, Option<Scope>), Error> {
        match area {
            Scope::School(code) => {
                let school = self.schools().get(scope, code).await?;
                Ok((
                    Scope::School(school.udise_code),
                    school.udise_code.state(),
                    Some(Scope::District(school.district_code)),
                ))
            }
            Scope::District(code) if scope.holds_area(area) => {
                Ok((area, code.state(), Some(Scope::State(code.state()))))
            }
            Scope::Block(_) | Scope::Cluster(_) => {
                let district = self.subdistricts().get(scope, area).await?.district;
                Ok((area, district.state(), Some(Scope::District(district))))
            }
            Scope::State(state) if scope.holds_area(area) => Ok((area, state, None)),
            _ => Err(Error::NotFound("school, district or state")),
        }
    }

    pub async fn certification(
        self,
        scope: Scope,
        area: Scope,
        year: Year,
    ) -> Result<Certification, Error> {
        let (area, state, above) = self.resolve(scope, area).await?;
        let shard = self.shards.background(state).await?;
        let mut certification = read(&shard, area, year).await?;
        // A block or a cluster only follows its schools up. Its district certifies for it.
        if let Some(district) = above.filter(|_| area.is_subdistrict()) {
            certification.certified = is_certified(&shard, district, year).await?;
        }
        Ok(certification)
    }

    /// Certifies the year or, given a reason, reopens it.
    pub async fn certify(
        self,
        caller: &Caller,
        area: Scope,
        year: Year,
        reopen_because: Option<&str>,
    ) -> Result<Certification, Error> {
        let (area, state, above) = self.resolve(caller.scope, area).await?;
        if area.is_subdistrict() {
            let message = message!(
                subdistrict_does_not_certify,
                "A block or a cluster does not certify. Its schools do, and then its district."
            );
            return Err(Error::invalid("bad_value", "area", message));
        }
        let log = "INSERT INTO certification_log (area, year, action, reason, done_by) VALUES ($1, $2, $3, $4, $5)";
        self.write(Begin::background(state), |transaction| {
            Box::pin(async move {
                // One at a time in a state, and after the writes under way in the area's schools.
                transaction
                    .batch_execute("LOCK TABLE certification_log IN EXCLUSIVE MODE")
                    .await?;
                if area.level() < AreaLevel::State {
                    let filter = AreaColumns::SCHOOLS.filter(area);
                    let lock = format!(
                        "SELECT FROM schools WHERE {filter} ORDER BY udise_code FOR NO KEY UPDATE"
                    );
                    transaction.execute(&lock, &[]).await?;
                }

                let present = read(transaction.client(), area, year).await?;
                let (action, change) = match (reopen_because, above) {
                    _ if present.certified == reopen_because.is_none() => return rollback(present),
                    (Some(_), Some(above))
                        if is_certified(transaction.client(), above, year).await? =>
                    {
                        return Err(Error::conflict(
                            "certified_above",
                            message!(
                                certified_above,
                                "{year} is certified for {above}. Reopen it there first.",
                                year,
                                above
                            ),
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
                            message!(
                                certifying_future_year,
                                "A year cannot be certified before it starts."
                            ),
                        ));
                    }
                    (None, _) if present.waiting_for.is_empty() => {
                        ("certified", "INSERT INTO certifications VALUES ($1, $2)")
                    }
                    (None, _) => {
                        let waiting = &present.waiting_for;
                        let message = message!(
                            not_all_certified,
                            "{count} must certify {year} first, among them {first}.",
                            count = waiting.len(),
                            year,
                            first = waiting[..waiting.len().min(10)].join(", ")
                        );
                        return Err(Error::conflict("not_all_certified", message));
                    }
                };
                transaction
                    .execute(change, &[&area.to_string(), &year.start()])
                    .await?;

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
                let after = read(transaction.client(), area, year).await?;
                let entry = Entry::new(caller, &format!("year.{action}"));
                commit(entry.about(format!("{area} {year}")), after)
            })
        })
        .await
    }
}
