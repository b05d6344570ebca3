//! A school's records and their figures go with it to a new district, or to a new code in its state.

use panjika_router::{Columns, Transaction};
use tokio_postgres::types::Json;

use super::{Counts, change, share};
use crate::{Error, School};

const KEYED: [&str; 5] = [
    "teachers",
    "meals",
    "payments",
    "verifications",
    "record_versions",
];
const UNKEYED: [&str; 3] = ["attendance_rolls", "attendance_days", "scholarship_lines"];

/// The school's own profile is not moved here, but when the school is saved.
pub(crate) async fn follow(
    transaction: &Transaction<'_>,
    from: &School,
    to: &School,
) -> Result<(), Error> {
    let (old, new) = (from.udise_code.as_str(), to.udise_code.as_str());
    let shares = "SELECT topic, period, jsonb_object_agg(measure, value) FROM (
                      SELECT topic, period, measure, sum(value) AS value FROM shares
                      WHERE school_udise_code = $1 AND topic <> 'schools' GROUP BY topic, period, measure
                  ) AS sums GROUP BY topic, period";
    let mut changes = Vec::new();
    for row in transaction.query(shares, &[&old]).await? {
        let (period, Json(counts)): (String, Json<Counts>) = (row.try_get(1)?, row.try_get(2)?);
        let at = |school: &School| share(school.place(), (period.clone(), counts.clone()));
        changes.push(change(row.parsed(0)?, ("", 0), None, [at(from), at(to)]));
    }
    panjika_stream::append(transaction, changes.into_iter()).await?;
    if old == new {
        return Ok(());
    }
    let keyed = KEYED.map(|table| (table, ", key = replace(key, '/' || $1, '/' || $2)"));
    for (table, more) in keyed.into_iter().chain(UNKEYED.map(|table| (table, ""))) {
        let rename = format!(
            "UPDATE {table} SET school_udise_code = $2::text{more} WHERE school_udise_code = $1::text"
        );
        transaction.execute(&rename, &[&old, &new]).await?;
    }
    let runs = "UPDATE scholarship_runs SET area = 'school:' || $2 WHERE area = 'school:' || $1";
    transaction.execute(runs, &[&old, &new]).await?;
    Ok(())
}
