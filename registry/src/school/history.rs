//! Storing where a school was before it changed district, block or cluster.

use std::collections::HashMap;

use panjika_model::subdistrict::{History, Placement, When};
use panjika_model::{School, SchoolCode, SchoolMap, Year, today};
use panjika_router::{Columns, Transaction};
use serde_json::{Value, json};
use tokio_postgres::Row;

use crate::{Error, Schools};

pub(crate) fn placement(row: &Row) -> Result<Placement, panjika_router::Error> {
    Ok(Placement {
        district: row.parsed("district_code")?,
        block: row.parsed_or_null("block_code")?,
        cluster: row.parsed_or_null("cluster_code")?,
    })
}

/// A school that has never moved is left out.
async fn read(
    transaction: &Transaction<'_>,
    codes: &[&str],
) -> Result<HashMap<SchoolCode, History>, Error> {
    let mut histories = HashMap::<SchoolCode, History>::new();
    if !codes.is_empty() {
        let read =
            "SELECT * FROM former_areas WHERE udise_code = ANY($1) ORDER BY udise_code, until";
        for row in transaction.query(read, &[&codes]).await? {
            let history = histories.entry(row.parsed("udise_code")?).or_default();
            history.0.push((row.try_get("until")?, placement(&row)?));
        }
    }
    Ok(histories)
}

pub(super) async fn replace(
    transaction: &Transaction<'_>,
    histories: &[(SchoolCode, &History)],
) -> Result<(), Error> {
    if histories.is_empty() {
        return Ok(());
    }
    let codes = Vec::from_iter(histories.iter().map(|(code, _)| code.as_str()));
    transaction
        .execute(
            "DELETE FROM former_areas WHERE udise_code = ANY($1)",
            &[&codes],
        )
        .await?;
    let rows = histories.iter().flat_map(|(code, history)| {
        history.0.iter().map(move |(until, then)| {
            json!({"udise_code": code, "until": until, "district_code": then.district,
                   "block_code": then.block, "cluster_code": then.cluster})
        })
    });
    let rows = Value::from_iter(rows);
    let add =
        "INSERT INTO former_areas SELECT * FROM jsonb_populate_recordset(NULL::former_areas, $1)";
    transaction.execute(add, &[&rows]).await?;
    Ok(())
}

/// The first year that counts the school where it is now. `None` if all do.
pub(super) async fn first_year_here(
    transaction: &Transaction<'_>,
    code: SchoolCode,
) -> Result<Option<Year>, Error> {
    let history = read(transaction, &[code.as_str()]).await?.remove(&code);
    Ok(history
        .and_then(|history| history.last_move())
        .map(Year::of))
}

/// Gives a school's history to its new code in the same state.
pub(super) async fn follow_recode(
    transaction: &Transaction<'_>,
    old: &School,
    new: &School,
) -> Result<(), Error> {
    let code = old.udise_code;
    let history = read(transaction, &[code.as_str()])
        .await?
        .remove(&code)
        .unwrap_or_default();
    let history = history
        .with_move(old, new.placement(), When::Unstated, today())
        .map_err(Error::Conflict)?;
    replace(
        transaction,
        &[(code, &History::default()), (new.udise_code, &history)],
    )
    .await
}

/// What a change does to one school's past.
pub(super) struct Move {
    pub(super) code: SchoolCode,
    /// `None` if it stays as it is.
    pub(super) history: Option<History>,
    /// Whether any of its years goes to another district.
    pub(super) changes_district: bool,
}

/// With a date, even a school that stays where it is may have come there earlier than was known.
pub(super) async fn plan(
    transaction: &Transaction<'_>,
    stored: &SchoolMap,
    revised: &SchoolMap,
    when: When,
) -> Result<Vec<Move>, Error> {
    let mut pairs = Vec::new();
    for (code, after) in revised {
        let may_move = |before: &&School| {
            before.placement() != after.placement() || matches!(when, When::From(_))
        };
        if let Some(before) = stored
            .get(code)
            .filter(may_move)
            .filter(|_| after.recoded_to.is_none())
        {
            pairs.push((before, after));
        }
    }
    pairs.sort_by_key(|(before, _)| before.udise_code);
    let codes = Vec::from_iter(pairs.iter().map(|(before, _)| before.udise_code.as_str()));
    let mut histories = read(transaction, &codes).await?;
    let plan = |(before, after): (&School, &School)| {
        let old = histories.remove(&before.udise_code).unwrap_or_default();
        let new = old
            .with_move(before, after.placement(), when, today())
            .map_err(Error::Conflict)?;
        let district = after.district_code;
        Ok(Move {
            code: before.udise_code,
            changes_district: before.district_code != district
                || matches!(when, When::From(day) if old.left_district_since(day, district)),
            history: (new != old).then_some(new),
        })
    };
    pairs.into_iter().map(plan).collect()
}

impl Schools<'_> {
    /// Fails if saving these locked schools would.
    pub(crate) async fn ensure_movable(
        self,
        transaction: &Transaction<'_>,
        stored: &SchoolMap,
        revised: &SchoolMap,
        when: When,
    ) -> Result<(), Error> {
        for Move {
            code,
            changes_district,
            ..
        } in plan(transaction, stored, revised, when).await?
        {
            if changes_district {
                self.movable(transaction, &stored[&code], &revised[&code])
                    .await?
                    .map_err(Error::Conflict)?;
            }
        }
        Ok(())
    }
}
