//! Where a school stands in its years.

use panjika_model::{School, SchoolCode, SchoolMap, Scope, Year};
use panjika_router::{AreaColumns, Columns, Transaction};
use tokio_postgres::Client;

use super::note_certified;
use crate::enrolment::open_years;
use crate::{Begin, Error, Schools, rollback};

#[derive(Clone, Copy, Debug)]
pub struct OpenYears {
    /// The year that a new child joins.
    pub open: Year,
    /// The earliest in which it still has an enrolled child.
    pub earliest: Option<Year>,
    /// Whether it has any enrolled child or closed year.
    pub(crate) has_enrolments: bool,
}

impl OpenYears {
    /// The school's certified years must be known.
    pub(crate) async fn read(
        transaction: &Transaction<'_>,
        school: &School,
    ) -> Result<Self, Error> {
        let code = school.udise_code;
        let open = open_years(transaction, &SchoolMap::from([(code, school.clone())])).await?;
        let read = "SELECT min(academic_year) AS earliest, EXISTS (SELECT FROM past_enrolments WHERE school_udise_code = $1) AS has_closed
                    FROM students WHERE school_udise_code = $1 AND status = 'active'";
        let row = transaction
            .query_one(&transaction.prepare_cached(read).await?, &[&code.as_str()])
            .await?;
        let earliest = row
            .try_get::<_, Option<i16>>("earliest")?
            .map(Year::starting);
        Ok(Self {
            open: open.get(&code).copied().unwrap_or_else(Year::current),
            earliest,
            has_enrolments: earliest.is_some() || row.try_get("has_closed")?,
        })
    }
}

/// The codes of an area's schools, and those that they had before, under which certified years stay.
pub(crate) async fn codes_within(shard: &Client, area: Scope) -> Result<Vec<SchoolCode>, Error> {
    let codes = format!(
        "WITH RECURSIVE known (code) AS (
             SELECT udise_code FROM schools WHERE {}
             UNION SELECT udise_code FROM schools JOIN known ON recoded_to = code)
         SELECT code FROM known",
        AreaColumns::SCHOOLS.filter(area)
    );
    let rows = shard.query(&codes, &[]).await?;
    Ok(rows
        .iter()
        .map(|row| row.parsed("code"))
        .collect::<Result<_, _>>()?)
}

impl Schools<'_> {
    /// For a school that the caller has read.
    pub async fn open_years(self, school: &School) -> Result<OpenYears, Error> {
        let code = school.udise_code;
        self.write(Begin::interactive(code.state()), |transaction| {
            Box::pin(async move {
                let mut schools = SchoolMap::from([(code, school.clone())]);
                note_certified(&transaction, &mut schools).await?;
                rollback(OpenYears::read(&transaction, &schools[&code]).await?)
            })
        })
        .await
    }

    /// The code of a school that the caller has read, and those that it has had in the same state.
    pub async fn codes_of(self, school: &School) -> Result<Vec<SchoolCode>, Error> {
        let shard = self.shards.interactive(school.udise_code.state()).await?;
        codes_within(&shard, Scope::School(school.udise_code)).await
    }
}
