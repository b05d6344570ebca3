//! What districts, blocks and clusters were called before.

use std::collections::HashMap;

use chrono::NaiveDate;
use panjika_model::{Scope, State, Year, message, today};
use panjika_router::{Columns, Transaction};

use crate::{Areas, Error};

/// The day of a change. Rights follow it at once, so it cannot lie ahead.
pub(crate) fn not_ahead(day: Option<NaiveDate>, field: &str) -> Result<NaiveDate, Error> {
    match day {
        Some(day) if day > today() => {
            let message = message!(
                area_change_in_future,
                "This takes effect at once, so its date cannot be after today. Send it on that day or later."
            );
            Err(Error::invalid("bad_date", field, message))
        }
        _ => Ok(day.unwrap_or_else(today)),
    }
}

/// Notes that `area` is called `new` from `day` on. Renamings on and after that day are replaced,
/// so renaming it back with the same day leaves no trace.
pub(crate) async fn record(
    transaction: &Transaction<'_>,
    area: Scope,
    (old, new): (&str, &str),
    day: NaiveDate,
) -> Result<(), Error> {
    let area = area.to_string();
    let replace = "WITH replaced AS (DELETE FROM former_names WHERE area = $1 AND until >= $2 RETURNING until, name)
                   SELECT name FROM replaced ORDER BY until LIMIT 1";
    let before = match transaction.query_opt(replace, &[&area, &day]).await? {
        Some(row) => row.try_get("name")?,
        None => old.to_owned(),
    };
    if before != new {
        let add = "INSERT INTO former_names VALUES ($1, $2, $3)";
        transaction.execute(add, &[&area, &day, &before]).await?;
    }
    Ok(())
}

impl Areas<'_> {
    /// The names at the end of `year` of those of a state's areas that have been renamed since.
    pub async fn names_in(
        self,
        state: State,
        year: Year,
    ) -> Result<HashMap<Scope, String>, panjika_router::Error> {
        let read = "SELECT DISTINCT ON (area) area, name FROM former_names WHERE until > $1 ORDER BY area, until";
        let shard = self.shards.interactive(state).await?;
        let rows = shard.query(read, &[&year.last_day()]).await?;
        rows.iter()
            .map(|row| Ok((row.parsed("area")?, row.try_get("name")?)))
            .collect()
    }
}
