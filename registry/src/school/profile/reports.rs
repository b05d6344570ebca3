//! The table `school_years`. A school's reports are read only by code that shows or changes them.

use panjika_model::{School, SchoolCode, SchoolMap, Values, Year};
use panjika_router::{Columns, Transaction};
use tokio_postgres::Client;
use tokio_postgres::types::Json;

use crate::school::lock;
use crate::{Error, Schools};

async fn read(shard: &Client, schools: &mut SchoolMap) -> Result<(), Error> {
    let read =
        "SELECT udise_code, academic_year, profile FROM school_years WHERE udise_code = ANY($1)";
    let codes = Vec::from_iter(schools.keys().map(SchoolCode::as_str));
    for row in shard.query(read, &[&codes]).await? {
        let year = Year::starting(row.try_get("academic_year")?);
        let Json::<Values>(values) = row.try_get("profile")?;
        if let Some(school) = schools.get_mut(&row.parsed("udise_code")?) {
            school.reports.insert(year, values);
        }
    }
    Ok(())
}

/// As [`lock`], with each school's reports.
pub(in crate::school) async fn lock_with_reports(
    transaction: &Transaction<'_>,
    codes: &[SchoolCode],
) -> Result<SchoolMap, Error> {
    let mut schools = lock(transaction, codes).await?;
    read(transaction.client(), &mut schools).await?;
    Ok(schools)
}

/// Writes the reports of saved schools where they differ from the `stored` ones.
pub(in crate::school) async fn save_reports(
    transaction: &Transaction<'_>,
    stored: &SchoolMap,
    schools: &[&School],
) -> Result<(), Error> {
    let mut codes = Vec::new();
    let mut years = Vec::new();
    let mut profiles = Vec::new();
    for school in schools {
        let before = stored.get(&school.udise_code).map(|school| &school.reports);
        let written = school
            .reports
            .iter()
            .filter(|(year, values)| before.and_then(|before| before.get(year)) != Some(values));
        let removed = before
            .into_iter()
            .flat_map(|before| before.keys())
            .filter(|year| !school.reports.contains_key(year));
        let written = written.map(|(year, values)| (year, Some(Json(values))));
        for (year, profile) in written.chain(removed.map(|year| (year, None))) {
            codes.push(school.udise_code.as_str());
            years.push(year.start());
            profiles.push(profile);
        }
    }
    if !codes.is_empty() {
        let save = transaction.prepare_cached(include_str!("save.sql")).await?;
        transaction
            .execute(&save, &[&codes, &years, &profiles])
            .await?;
    }
    Ok(())
}

impl Schools<'_> {
    /// A school that the caller has read, with its reports.
    pub async fn with_reports(self, school: School) -> Result<School, Error> {
        let code = school.udise_code;
        let mut schools = SchoolMap::from([(code, school)]);
        let shard = self.shards.interactive(code.state()).await?;
        read(&shard, &mut schools).await?;
        schools.remove(&code).ok_or(Error::NotFound("school"))
    }
}
