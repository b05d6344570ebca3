//! The fields that states have defined. They are kept in `national`, since a file that the nation
//! sends may have any state's.

use std::time::Duration;

use chrono::{DateTime, Utc};
use panjika_access::Entry;
use panjika_model::state_field::{FieldKind, StateField, StateFieldChange};
use panjika_model::{Caller, Field, Problem, State};
use panjika_router::Database;
use tokio_postgres::GenericClient;
use tokio_postgres::types::Json;

use crate::{Error, StateFields};

/// How long a write waits to learn which fields its state requires.
const REQUIRED_TIMEOUT: Duration = Duration::from_millis(500);

/// Those of a state, or of every state, that held at a time, or else the latest.
pub async fn as_of(
    national: &impl GenericClient,
    state: Option<State>,
    time: Option<DateTime<Utc>>,
) -> Result<Vec<StateField>, tokio_postgres::Error> {
    let read = "SELECT fields FROM unnest($1::text[]) AS wanted, LATERAL (
                    SELECT fields FROM state_fields WHERE state = wanted AND set_at <= coalesce($2::timestamptz, 'infinity')
                    ORDER BY set_at DESC LIMIT 1
                ) AS latest";
    let states = State::all().filter(|other| state.is_none_or(|state| state == *other));
    let states = Vec::from_iter(states.map(State::as_str));
    let mut fields = Vec::new();
    for row in national.query(read, &[&states, &time]).await? {
        fields.extend(row.try_get::<_, Json<Vec<StateField>>>("fields")?.0);
    }
    Ok(fields)
}

/// The catalogue's entries for those of a kind that are not retired.
pub fn in_use(defined: &[StateField], kind: FieldKind) -> Vec<&'static Field> {
    let in_use = defined
        .iter()
        .filter(|field| field.kind == kind && !field.retired);
    in_use.map(StateField::field).collect()
}

impl StateFields<'_> {
    /// A state's fields, retired ones too. The caller has checked that the scope touches it.
    pub async fn all(self, state: State) -> Result<Vec<StateField>, Error> {
        let national = self.shards.interactive(Database::National).await?;
        Ok(as_of(&**national, Some(state), None).await?)
    }

    pub async fn of(self, state: State, kind: FieldKind) -> Result<Vec<StateField>, Error> {
        let mut fields = self.all(state).await?;
        fields.retain(|field| field.kind == kind);
        Ok(fields)
    }

    /// The fields that a new record needs. Admissions go on while `national` does not answer: what
    /// they then lack shows as incomplete.
    pub async fn required(self, state: State, kind: FieldKind) -> Vec<&'static Field> {
        let defined = tokio::time::timeout(REQUIRED_TIMEOUT, self.of(state, kind)).await;
        let defined = defined.ok().and_then(Result::ok).unwrap_or_default();
        let mut fields = in_use(&defined, kind);
        fields.retain(|field| field.required);
        fields
    }

    /// Its name is made from `stem`, or else from its label.
    pub async fn define(
        self,
        caller: &Caller,
        (state, stem): (State, Option<&str>),
        field: StateField,
    ) -> Result<StateField, Error> {
        let define = |fields: &mut Vec<_>| field.define((state, stem), fields).map_err(refusal);
        self.revise(caller, state, "field.define", define).await
    }

    pub async fn change(
        self,
        caller: &Caller,
        (state, name): (State, &str),
        change: StateFieldChange,
    ) -> Result<StateField, Error> {
        let change = |fields: &mut Vec<StateField>| {
            let position = fields.iter().position(|field| field.name == name);
            let position = position.ok_or(Error::NotFound("field"))?;
            StateField::change(fields, position, change).map_err(refusal)?;
            Ok(position)
        };
        self.revise(caller, state, "field.change", change).await
    }

    /// `revise` gives the position of the field that it was about.
    async fn revise(
        self,
        caller: &Caller,
        state: State,
        action: &str,
        revise: impl FnOnce(&mut Vec<StateField>) -> Result<usize, Error>,
    ) -> Result<StateField, Error> {
        if !caller.scope.holds_state(state) {
            return Err(Error::NotFound("state"));
        }
        let mut national = self.shards.interactive(Database::National).await?;
        let transaction = national.transaction().await?;
        transaction
            .execute("LOCK state_fields IN EXCLUSIVE MODE", &[])
            .await?;
        let before = as_of(&*transaction, Some(state), None).await?;
        let mut fields = before.clone();
        let position = revise(&mut fields)?;
        if fields != before {
            let entry = Entry::new(caller, action).about(&fields[position].name);
            self.audit.record(&transaction, entry).await?;
            let add = "INSERT INTO state_fields (state, fields) VALUES ($1, $2)";
            transaction
                .execute(add, &[&state.as_str(), &Json(&fields)])
                .await?;
        }
        transaction.commit().await?;
        Ok(fields.swap_remove(position))
    }
}

fn refusal(problem: Problem) -> Error {
    match problem.field {
        Some(_) => Error::Invalid(vec![problem]),
        None => Error::Conflict(problem),
    }
}
