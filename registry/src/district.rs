//! Districts: a name for each code, so that a school list may give its district by name.

use panjika_model::{District, Outcome, RowOutcome, Scope, State};
use panjika_router::{Columns, Shards};
use panjika_stream::event::{self, Change, change::Record};

use crate::{Areas, Begin, Chunk, Error, rollback};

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

impl Areas<'_> {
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
        let write = "INSERT INTO districts AS known VALUES ($1, $2, 1)
                     ON CONFLICT (district_code) DO UPDATE SET name = $2, data_version = known.data_version + 1
                     WHERE known.name <> $2
                     RETURNING data_version";
        self.write(Begin::background(chunk.state), |transaction| {
            Box::pin(async move {
                if let Some(outcomes) = chunk.stored_outcomes(&transaction).await? {
                    return rollback(outcomes);
                }

                let write = transaction.prepare_cached(write).await?;
                let mut outcomes = Vec::new();
                let mut changes = Vec::new();
                // Row by row: a state has at most a hundred districts.
                for District {
                    district_code,
                    name,
                } in rows
                {
                    if !chunk.caller.scope.holds_district(*district_code) {
                        outcomes.push(RowOutcome::out_of_scope("district_code"));
                        continue;
                    }
                    let version = transaction
                        .query_opt(&write, &[&district_code.as_str(), name])
                        .await?
                        .map(|row| row.get("data_version"));
                    let district = event::District {
                        district_code: district_code.to_string(),
                        name: name.clone(),
                    };
                    changes.extend(version.map(|version| Change {
                        version,
                        record: Some(Record::District(district)),
                    }));
                    let outcome = match version {
                        None => Outcome::Unchanged,
                        Some(1) => Outcome::Created,
                        Some(_) => Outcome::Updated,
                    };
                    outcomes.push(RowOutcome::new(outcome));
                }
                panjika_stream::append(&transaction, changes.into_iter()).await?;
                chunk.finish(&transaction, outcomes).await
            })
        })
        .await
    }
}
