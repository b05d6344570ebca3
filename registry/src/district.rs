//! Districts: a name for each code, so that a school list may give its district by name.

use chrono::NaiveDate;
use panjika_access::Entry;
use panjika_model::{
    Caller, District, DistrictCode, DistrictNames, FieldChange, Outcome, Problem, RowOutcome,
    Scope, State, message,
};
use panjika_router::{Columns, Shards, Transaction};
use panjika_stream::event::{self, Change, change::Record};

use crate::undo::{nothing_kept, removed};
use crate::{Areas, Begin, Chunk, Error, commit, former_names, rollback};

pub(crate) async fn all(
    shard: &tokio_postgres::Client,
) -> Result<Vec<District>, panjika_router::Error> {
    let rows = shard
        .query(
            "SELECT district_code, name FROM districts ORDER BY district_code",
            &[],
        )
        .await?;
    rows.iter()
        .map(|row| {
            Ok(District {
                district_code: row.parsed("district_code")?,
                name: row.try_get("name")?,
            })
        })
        .collect()
}

/// Finds a state's districts by their names, present and former.
pub(crate) async fn names(shard: &tokio_postgres::Client) -> Result<DistrictNames, Error> {
    let read = "SELECT DISTINCT substr(area, 10) AS district_code, name FROM former_names WHERE area LIKE 'district:%'";
    let mut former = Vec::new();
    for row in shard.query(read, &[]).await? {
        former.push(District {
            district_code: row.parsed("district_code")?,
            name: row.try_get("name")?,
        });
    }
    Ok(DistrictNames::new(all(shard).await?).with_former(former))
}

/// Names a district if it has no name, and says whether it did. One with schools needs none.
pub(crate) async fn ensure_named(
    transaction: &Transaction<'_>,
    code: DistrictCode,
    name: Option<&str>,
) -> Result<(District, bool), Error> {
    lock(transaction).await?;
    let district = |name: &str| District {
        district_code: code,
        name: name.into(),
    };
    match (name_of(transaction, code).await?, name) {
        (Some(known), Some(name)) if known != name => {
            let message = message!(
                district_has_other_name,
                "District {code} is called {known}. Check the code, or leave the name out.",
                code,
                known
            );
            Err(Error::Conflict(
                Problem::error("already_exists", message).on("district_code"),
            ))
        }
        (Some(known), _) => Ok((district(&known), false)),
        (None, Some(name)) => {
            set_name(transaction, code, Some(name)).await?;
            Ok((district(name), true))
        }
        (None, None) => {
            let is_known = "SELECT WHERE EXISTS (SELECT FROM schools WHERE district_code = $1)
                                      OR EXISTS (SELECT FROM former_areas WHERE district_code = $1)";
            if transaction.execute(is_known, &[&code.as_str()]).await? > 0 {
                return Ok((district(""), false));
            }
            let message = message!(
                area_needs_name,
                "Give a name, or the code of one that exists."
            );
            Err(Error::invalid("required", "name", message))
        }
    }
}

impl Areas<'_> {
    /// Earlier years keep the old name, and lists that give it still load.
    pub async fn rename_district(
        self,
        caller: &Caller,
        code: DistrictCode,
        name: &str,
        date: Option<NaiveDate>,
    ) -> Result<District, Error> {
        if !caller.scope.holds_district(code) {
            return Err(Error::NotFound("district"));
        }
        let day = former_names::not_ahead(date, "date")?;
        let area = Scope::District(code);
        self.write(Begin::interactive(code.state()), |transaction| {
            Box::pin(async move {
                lock(&transaction).await?;
                let old = name_of(&transaction, code).await?;
                if let Some(old) = &old {
                    former_names::record(&transaction, area, (old, name), day).await?;
                }
                if old.as_deref() != Some(name) {
                    set_name(&transaction, code, Some(name)).await?;
                }
                let entry = Entry::new(caller, "area.rename").about(format!("{area} from {day}"));
                commit(
                    entry,
                    District {
                        district_code: code,
                        name: name.into(),
                    },
                )
            })
        })
        .await
    }

    /// The named districts of the caller's states, and the states that did not answer.
    pub async fn districts(
        self,
        scope: Scope,
        state: Option<State>,
    ) -> Result<(Vec<District>, Vec<State>), Error> {
        let states = scope
            .states()
            .filter(|own| state.is_none_or(|state| state == *own));
        let (lists, missing) = Shards::ask_each(states, |state| async move {
            let shard = self.shards.interactive(state).await?;
            all(&shard).await
        })
        .await?;
        Ok((lists.concat(), missing))
    }

    pub async fn load_districts(
        self,
        chunk: Chunk<'_>,
        rows: &[&District],
    ) -> Result<Vec<RowOutcome>, Error> {
        self.write(Begin::background(chunk.state), |transaction| {
            Box::pin(async move {
                lock(&transaction).await?;
                if let Some(outcomes) = chunk.stored_outcomes(&transaction).await? {
                    return rollback(outcomes);
                }
                let mut outcomes = Vec::new();
                // Row by row: a state has at most a hundred districts.
                for district in rows {
                    outcomes.push(load_row(&transaction, chunk.caller.scope, district).await?);
                }
                chunk.finish(&transaction, outcomes).await
            })
        })
        .await
    }

    /// A district that has been renamed since stays as it is.
    pub(crate) async fn undo_districts(
        self,
        transaction: &Transaction<'_>,
        chunk: Chunk<'_>,
        rows: &[RowOutcome],
    ) -> Result<Vec<RowOutcome>, Error> {
        lock(transaction).await?;
        let mut outcomes = Vec::new();
        for row in rows.iter().rev() {
            outcomes.push(RowOutcome {
                id: row.id.clone(),
                ..undo_row(transaction, chunk.caller.scope, row).await?
            });
        }
        outcomes.reverse();
        Ok(outcomes)
    }
}

/// One writer at a time. Readers do not wait.
async fn lock(transaction: &Transaction<'_>) -> Result<(), Error> {
    let lock = "LOCK TABLE districts IN SHARE ROW EXCLUSIVE MODE";
    Ok(transaction.batch_execute(lock).await?)
}

async fn name_of(
    transaction: &Transaction<'_>,
    code: DistrictCode,
) -> Result<Option<String>, Error> {
    let read = "SELECT name FROM districts WHERE district_code = $1";
    let read = transaction.prepare_cached(read).await?;
    let row = transaction.query_opt(&read, &[&code.as_str()]).await?;
    Ok(row.map(|row| row.try_get("name")).transpose()?)
}

/// With no name the district is deleted, and its event has an empty one.
async fn set_name(
    transaction: &Transaction<'_>,
    code: DistrictCode,
    name: Option<&str>,
) -> Result<(), Error> {
    let write = "INSERT INTO districts AS known VALUES ($1, $2, 1)
                 ON CONFLICT (district_code) DO UPDATE SET name = $2, data_version = known.data_version + 1
                 RETURNING data_version";
    let delete =
        "DELETE FROM districts WHERE district_code = $1 RETURNING data_version + 1 AS data_version";
    let row = match name {
        Some(name) => transaction.query_one(write, &[&code.as_str(), &name]).await,
        None => transaction.query_one(delete, &[&code.as_str()]).await,
    };
    let district = event::District {
        district_code: code.to_string(),
        name: name.unwrap_or_default().into(),
    };
    let change = Change {
        version: row?.try_get("data_version")?,
        record: Some(Record::District(district)),
    };
    Ok(panjika_stream::append(transaction, [change].into_iter()).await?)
}

fn renamed(code: DistrictCode, from: &str, to: &str) -> RowOutcome {
    let change = FieldChange {
        field: "name".into(),
        from: from.into(),
        to: to.into(),
    };
    RowOutcome {
        changes: vec![change],
        ..RowOutcome::of(Outcome::Updated, code.as_str())
    }
}

async fn load_row(
    transaction: &Transaction<'_>,
    scope: Scope,
    district: &District,
) -> Result<RowOutcome, Error> {
    let code = district.district_code;
    let name = district.name.as_str();
    if !scope.holds_district(code) {
        return Ok(RowOutcome::out_of_scope("district_code"));
    }
    let outcome = match name_of(transaction, code).await? {
        Some(before) if before == name => {
            return Ok(RowOutcome::of(Outcome::Unchanged, code.as_str()));
        }
        Some(before) => renamed(code, &before, name),
        // It replaced nothing, so an undo is given what it wrote, to tell if that was edited.
        None => RowOutcome {
            replaced: Some(name.into()),
            ..RowOutcome::of(Outcome::Created, code.as_str())
        },
    };
    set_name(transaction, code, Some(name)).await?;
    Ok(outcome)
}

async fn undo_row(
    transaction: &Transaction<'_>,
    scope: Scope,
    row: &RowOutcome,
) -> Result<RowOutcome, Error> {
    if matches!(row.outcome, Outcome::Unchanged | Outcome::Rejected) {
        return Ok(RowOutcome::new(Outcome::Unchanged));
    }
    let Some(code) = row.id.as_ref().and_then(|id| id.parse().ok()) else {
        return Ok(nothing_kept());
    };
    if !scope.holds_district(code) {
        return Ok(RowOutcome::out_of_scope("district_code"));
    }
    let (before, written) = match row.changes.first() {
        Some(change) => (change.from.as_str(), change.to.as_str()),
        None => (None, row.replaced.as_ref().and_then(|name| name.as_str())),
    };
    let present = name_of(transaction, code).await?;
    let Some(present) = present.filter(|present| Some(present.as_str()) != before) else {
        return Ok(RowOutcome::new(Outcome::Unchanged));
    };
    if Some(present.as_str()) != written {
        let message = message!(
            district_renamed_since,
            "District {district} has been renamed since the upload, and stays as it is. Check its name.",
            district = code
        );
        let problem = Problem::error("edited_since", message).on("name");
        return Ok(RowOutcome::rejected(vec![problem]));
    }
    set_name(transaction, code, before).await?;
    Ok(before.map_or_else(removed, |before| renamed(code, &present, before)))
}
