//! Reading the log a page at a time. What an area's people did is on their own shard or in the
//! national database, which has copies of their entries on other shards.

use std::cmp::Reverse;

use chrono::{Months, NaiveTime, Utc};
use panjika_model::{Pen, Reach, State};
use panjika_router::{Database, Error, Shards};
use tokio_postgres::types::ToSql;
use uuid::Uuid;

use super::chain::month;
use super::entry::columns;
use super::lookup::{ACTOR, Lookup};
use super::{Audit, Entry};

/// `$1` and `$2` are the id that a page comes before, and its length.
const WANTED: &str = "($3::text IS NULL OR state = $3) AND ($4::text[] IS NULL OR scope = ANY($4))
    AND ($5::text IS NULL OR actor = $5) AND ($6::text IS NULL OR action = $6)";

#[derive(Default)]
pub struct EntryFilter {
    pub actor: Option<String>,
    pub action: Option<String>,
}

/// One request for a page.
#[derive(Clone, Copy)]
struct Listing<'a> {
    shards: &'a Shards,
    reach: &'a Reach,
    filter: &'a EntryFilter,
    /// The parameters of [`WANTED`].
    values: [&'a (dyn ToSql + Sync); 6],
    limit: usize,
}

fn newest_first(mut entries: Vec<Entry>, limit: usize) -> Vec<Entry> {
    entries.sort_by_key(|entry| Reverse(entry.id));
    // A batch whose commit was never confirmed is stored again, and a copy may be read with its original.
    entries.dedup_by_key(|entry| entry.id);
    entries.truncate(limit);
    entries
}

fn decode(rows: &[tokio_postgres::Row]) -> Result<Vec<Entry>, Error> {
    Ok(rows.iter().map(Entry::from_row).collect::<Result<_, _>>()?)
}

impl Listing<'_> {
    /// Here and below, `rows` is a table with `WHERE` and a condition.
    async fn by_id(self, database: Database, rows: &str) -> Result<Vec<Entry>, Error> {
        let query = format!(
            "SELECT {} FROM {rows} AND id < $1 AND {WANTED} ORDER BY id DESC LIMIT $2",
            columns!()
        );
        let connection = self.shards.interactive(database).await?;
        decode(&connection.query(&query, &self.values).await?)
    }

    async fn by_lookup(
        self,
        database: Database,
        rows: &str,
        lookup: &Lookup,
    ) -> Result<Vec<Entry>, Error> {
        let query = format!(
            include_str!("lookup.sql"),
            columns = columns!(),
            rows = rows,
            expression = lookup.expression,
            within = lookup.within,
            wanted = WANTED,
        );
        let values = [&self.values[..], &[&lookup.keys]].concat();
        decode(
            &self
                .shards
                .query_in_order(database, &query, &values)
                .await?,
        )
    }

    /// The actor's keys, one for each scope in reach that they have acted in.
    async fn keys_of(
        self,
        database: Database,
        rows: &str,
        actor: &str,
    ) -> Result<Vec<String>, Error> {
        let query = format!(include_str!("actor_keys.sql"), rows = rows, key = ACTOR);
        let mut keys = Vec::new();
        for row in self
            .shards
            .query_in_order(database, &query, &[&actor])
            .await?
        {
            let key: String = row.try_get("key")?;
            let scope = key.rsplit('\n').next().and_then(|scope| scope.parse().ok());
            if scope.is_some_and(|scope| self.reach.holds(scope)) {
                keys.push(key);
            }
        }
        Ok(keys)
    }

    async fn by_index(self, database: Database, rows: &str) -> Result<Vec<Entry>, Error> {
        let action = self.filter.action.as_deref();
        let lookups = match &self.filter.actor {
            Some(actor) => {
                let keys = self.keys_of(database, rows, actor).await?;
                Some(vec![Lookup::of_actor(keys, action)])
            }
            None => Lookup::of_area(self.reach, action),
        };
        let Some(lookups) = lookups else {
            return self.by_id(database, rows).await;
        };
        let mut entries = Vec::new();
        for lookup in lookups.iter().filter(|lookup| !lookup.keys.is_empty()) {
            entries.extend(self.by_lookup(database, rows, lookup).await?);
        }
        Ok(newest_first(entries, self.limit))
    }

    /// Each month is a partition, so the earlier ones are opened only if the last two leave room.
    async fn in_log(self, database: Database) -> Result<Vec<Entry>, Error> {
        // First, so that an entry that is chained meanwhile is not missed.
        let mut entries = self.by_id(database, "audit_pending WHERE true").await?;
        let since = month(Utc::now()) - Months::new(1);
        let chained = |comparison| format!("audit_log WHERE chained_at {comparison} '{since} UTC'");
        let recent = self.by_index(database, &chained(">=")).await?;
        // An entry is made before it is chained, so the earlier months have none this new.
        let is_full = recent
            .get(self.limit - 1)
            .is_some_and(|last| last.at >= since.and_time(NaiveTime::MIN).and_utc());
        entries.extend(recent);
        if !is_full {
            entries.extend(self.by_index(database, &chained("<")).await?);
        }
        Ok(entries)
    }
}

impl Audit {
    /// Up to `limit` entries before `before` by those whose scope lies in `reach`, newest first, and
    /// the states that did not answer.
    pub async fn entries(
        &self,
        reach: &Reach,
        filter: &EntryFilter,
        before: Uuid,
        limit: i64,
    ) -> Result<(Vec<Entry>, Vec<State>), Error> {
        let (state, scopes) = reach.filter();
        let listing = Listing {
            shards: &self.shards,
            reach,
            filter,
            values: [
                &before,
                &limit,
                &state,
                &scopes,
                &filter.actor,
                &filter.action,
            ],
            limit: limit.max(1) as usize,
        };
        // After an upgrade or a restore, a shard's copies and indexes take a while.
        let behind = &self.not_yet_copied().await?;
        let ask = |state: State| async move {
            if behind.contains(&state) {
                listing.by_id(state.into(), "audit WHERE true").await
            } else {
                listing.in_log(state.into()).await
            }
        };
        let mut states = behind.clone();
        states.extend(reach.scope.states());
        let (mut entries, missing) = Shards::ask_each(states.into_iter(), ask).await?;
        entries.push(listing.in_log(Database::National).await?);
        if state.is_some() {
            let copies = "audit_copies WHERE true";
            entries.push(listing.by_index(Database::National, copies).await?);
        }
        Ok((newest_first(entries.concat(), listing.limit), missing))
    }

    /// Who has seen or written a child's record, which is now in `state`. Other children are left out.
    pub async fn of_child(
        &self,
        pen: Pen,
        state: State,
        before: Uuid,
        limit: i64,
    ) -> Result<(Vec<Entry>, Vec<State>), Error> {
        // `OFFSET 0` keeps Postgres from going through everyone's entries in the order of their ids.
        let query = concat!(
            "SELECT * FROM (SELECT ",
            columns!(),
            " FROM audit WHERE pens @> $3 OFFSET 0) AS theirs WHERE id < $1 ORDER BY id DESC LIMIT $2"
        );
        let pens = &vec![pen.to_string()];
        let ask = |database: Database| async move {
            let values: [&(dyn ToSql + Sync); 3] = [&before, &limit, pens];
            decode(&self.shards.query_in_order(database, query, &values).await?)
        };
        let states = State::all().filter(|other| [pen.state(), state].contains(other));
        let (mut entries, missing) = Shards::ask_each(states, |state| ask(state.into())).await?;
        entries.push(ask(Database::National).await?);
        let mut entries = newest_first(entries.concat(), limit as usize);
        for entry in &mut entries {
            entry.pens.clone_from(pens);
        }
        Ok((entries, missing))
    }
}
