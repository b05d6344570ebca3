//! Concurrent lookups by PEN are coalesced into one query for each shard.
//!
//! Most of a lookup's cost is the round trip, not the row. A lookup is never delayed to fill a batch,
//! and never joins a query that has been sent, so it sees every write acknowledged before it began.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::{Arc, LazyLock, Mutex};

use panjika_model::{Pen, State, Student};
use panjika_router::{Connection, Error};
use tokio::sync::oneshot;
use tokio_postgres::Row;

use super::select;
use crate::Students;

/// The inner `SELECT` hides the array's length, or Postgres would plan anew for each. The `LIMIT`
/// keeps it a lookup by key whatever the table's statistics say.
static BY_EACH_PEN: LazyLock<String> = LazyLock::new(|| {
    let found = select("pen = wanted LIMIT 1");
    format!("SELECT found.* FROM unnest((SELECT $1::text[])) AS wanted, LATERAL ({found}) AS found")
});
static BY_PEN: LazyLock<String> = LazyLock::new(|| select("pen = $1"));
const MAX_BATCH: usize = 64;

type Answer = Result<Option<Row>, Error>;
type Lookup = (Pen, oneshot::Sender<Answer>);

/// For each state that has a query about to be sent, the lookups in it.
#[derive(Clone, Default)]
pub(crate) struct LookupBatcher(Arc<Mutex<HashMap<State, Vec<Lookup>>>>);

impl LookupBatcher {
    /// Gives the lookup back if there is no query with room for it.
    fn join(&self, state: State, lookup: Lookup) -> Option<Lookup> {
        match self.0.lock().expect("never poisoned").get_mut(&state) {
            Some(lookups) if lookups.len() < MAX_BATCH => lookups.push(lookup),
            _ => return Some(lookup),
        }
        None
    }

    /// Sends a query for `first`, and for those that join it. It is a task of its own, so that they
    /// do not depend on a caller who may give up.
    fn send(&self, state: State, first: Lookup, shard: Connection) {
        let batcher = self.clone();
        tokio::spawn(async move {
            let open = match batcher.0.lock().expect("never poisoned").entry(state) {
                Entry::Vacant(slot) => slot.insert(Vec::new()).is_empty(),
                Entry::Occupied(_) => false,
            };
            let mut lookups = vec![first];
            if open {
                tokio::task::yield_now().await;
                let joined = batcher.0.lock().expect("never poisoned").remove(&state);
                lookups.extend(joined.into_iter().flatten());
            }
            let rows = query(&shard, &lookups).await;
            drop(shard);
            answer(state, lookups, rows);
        });
    }
}

async fn query(shard: &Connection, lookups: &[Lookup]) -> Result<Vec<Row>, Error> {
    let pens: Vec<&str> = lookups.iter().map(|(pen, _)| pen.as_str()).collect();
    Ok(if let [pen] = pens[..] {
        let query = shard.prepare_cached(&BY_PEN).await?;
        shard.query(&query, &[&pen]).await?
    } else {
        let query = shard.prepare_cached(&BY_EACH_PEN).await?;
        shard.query(&query, &[&pens]).await?
    })
}

fn unavailable(state: State, reason: impl ToString) -> Error {
    Error::Unavailable {
        database: state.into(),
        reason: reason.to_string(),
    }
}

fn answer(state: State, lookups: Vec<Lookup>, rows: Result<Vec<Row>, Error>) {
    for (pen, reply) in lookups {
        let is_it = |row: &&Row| row.try_get::<_, &str>("pen").ok() == Some(pen.as_str());
        let _ = reply.send(match &rows {
            Ok(rows) => Ok(rows.iter().find(is_it).cloned()),
            Err(error) if error.is_outage() => Err(unavailable(state, error)),
            Err(error) => Err(Error::Corrupt(error.to_string())),
        });
    }
}

impl Students<'_> {
    /// The record, if this shard has it.
    pub async fn on_shard(self, state: State, pen: Pen) -> Result<Option<Student>, Error> {
        let (reply, answer) = oneshot::channel();
        if let Some(lookup) = self.batcher.join(state, (pen, reply)) {
            let shard = Box::pin(self.shards.interactive(state)).await?;
            self.batcher.send(state, lookup, shard);
        }
        let row = answer.await.map_err(|gone| unavailable(state, gone))??;
        row.map(|row| self.decode(&row)).transpose()
    }
}
