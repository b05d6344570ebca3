//! The words and codes that a state has explained for all its schools' files.

use chrono::{DateTime, Utc};
use panjika_access::Entry;
use panjika_model::{Caller, Scope, State, text};
use panjika_router::Database;
use panjika_sheets::ValueAnswer;
use tokio_postgres::GenericClient;
use tokio_postgres::types::Json;

use crate::{Error, Uploads};

/// The list that held at a time, or else the latest.
pub(crate) async fn as_of(
    national: &impl GenericClient,
    state: State,
    time: Option<DateTime<Utc>>,
) -> Result<Vec<ValueAnswer>, tokio_postgres::Error> {
    let read = "SELECT answers FROM state_values WHERE state = $1 AND set_at <= coalesce($2::timestamptz, 'infinity')
                ORDER BY set_at DESC LIMIT 1";
    let Some(row) = national.query_opt(read, &[&state.as_str(), &time]).await? else {
        return Ok(Vec::new());
    };
    Ok(row.try_get::<_, Json<_>>("answers")?.0)
}

impl Uploads {
    pub async fn state_values(
        &self,
        scope: Scope,
        state: State,
    ) -> Result<Vec<ValueAnswer>, Error> {
        if !scope.touches(state) {
            return Err(Error::out_of_scope("state"));
        }
        let national = self.shards.interactive(Database::National).await?;
        Ok(as_of(&**national, state, None).await?)
    }

    /// Changes only the values that are named, so that two people's changes both hold.
    pub async fn change_state_values(
        &self,
        caller: &Caller,
        state: State,
        set: Vec<ValueAnswer>,
        remove: &[ValueAnswer],
    ) -> Result<Vec<ValueAnswer>, Error> {
        if !caller.scope.holds_state(state) {
            return Err(Error::out_of_scope("state"));
        }
        let refuse = |message| Error::invalid("bad_mapping", "value", message);
        ValueAnswer::check_for_state(&set).map_err(refuse)?;
        let mut national = self.shards.interactive(Database::National).await?;
        let transaction = national.transaction().await?;
        transaction
            .execute("LOCK state_values IN EXCLUSIVE MODE", &[])
            .await?;
        let before = as_of(&*transaction, state, None).await?;
        let mut answers = before.clone();
        answers.retain(|old| !remove.iter().any(|gone| gone.is_about(old)));
        for new in set {
            answers.retain(|old| !new.is_about(old));
            answers.push(ValueAnswer {
                value: text::tidy(&new.value),
                ..new
            });
        }
        answers.sort_by(|one, other| (&one.field, &one.value).cmp(&(&other.field, &other.value)));
        ValueAnswer::check_for_state(&answers).map_err(refuse)?;
        if answers != before {
            let entry = Entry::new(caller, "values.set").about(state.as_str());
            self.registry.audit.record(&transaction, entry).await?;
            let add = "INSERT INTO state_values (state, answers) VALUES ($1, $2)";
            transaction
                .execute(add, &[&state.as_str(), &Json(&answers)])
                .await?;
        }
        transaction.commit().await?;
        Ok(answers)
    }
}
