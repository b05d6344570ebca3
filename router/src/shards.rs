//! The 37 databases behind one handle.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::{StreamExt, stream};
use panjika_model::State;

use crate::error::describe;
use crate::pool::{Budget, Pool};
use crate::{Connection, Database, Error, ShardMap, migrate, tls};

/// How long a person's request waits for a connection, and then may use it.
const QUICK: Duration = Duration::from_secs(3);
/// The same for background work.
const PATIENT: Duration = Duration::from_secs(60);

struct Entry {
    pool: Pool,
    name: String,
    maintenance: String,
    migrated: AtomicBool,
}

#[derive(Clone)]
pub struct Shards(Arc<BTreeMap<Database, Entry>>);

impl Shards {
    /// Checks the map. No connection is opened until one is asked for.
    pub fn new(map: &ShardMap) -> Result<Self, Error> {
        if map.prefix.len() > 40
            || !map
                .prefix
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        {
            return Err(Error::Setup(
                "the database prefix may hold up to 40 letters, digits and underscores".into(),
            ));
        }
        let mut entries = BTreeMap::new();
        for (name, server) in &map.servers {
            let refuse = |why: String| Error::Setup(format!("Postgres server \"{name}\": {why}"));
            if server.connections < 4 {
                return Err(refuse("allow it at least 4 connections".into()));
            }
            if !server.url.starts_with("postgres") || !server.url.contains("://") {
                return Err(refuse(
                    "write its url as postgresql://user:password@host:port".into(),
                ));
            }
            let mut config: tokio_postgres::Config = server
                .url
                .parse()
                .map_err(|error| refuse(describe(&error)))?;
            let tls = tls::connector(&mut config, server.ca_file.as_deref()).map_err(refuse)?;
            let maintenance = config.get_dbname().unwrap_or("postgres").to_owned();
            let hosted: Vec<Database> = Database::all()
                .filter(|database| map.placement.get(database) == Some(name))
                .collect();
            let budget = Budget::new(server.connections);
            let share = (server.connections / hosted.len().clamp(1, 4)).max(2);
            for database in hosted {
                let name = map.database_name(database);
                config.dbname(&name).application_name("panjika");
                let pool = Pool::new(database, config.clone(), tls.clone(), &budget, share);
                entries.insert(
                    database,
                    Entry {
                        pool,
                        name,
                        maintenance: maintenance.clone(),
                        migrated: AtomicBool::new(false),
                    },
                );
            }
        }
        match Database::all().find(|database| !entries.contains_key(database)) {
            Some(database) => Err(Error::Setup(format!(
                "the shard map puts {database} on no listed server. Name one for it, or a default."
            ))),
            None => Ok(Self(Arc::new(entries))),
        }
    }

    /// A connection for answering a person: it fails within seconds rather than wait.
    pub async fn quick(&self, database: impl Into<Database>) -> Result<Connection, Error> {
        self.connect(database.into(), QUICK).await
    }

    /// A connection for background work.
    pub async fn patient(&self, database: impl Into<Database>) -> Result<Connection, Error> {
        self.connect(database.into(), PATIENT).await
    }

    /// A database is migrated on first use, so one that was down at start-up needs no restart.
    async fn connect(&self, database: Database, patience: Duration) -> Result<Connection, Error> {
        let entry = &self.0[&database];
        let mut connection = entry.pool.get(patience).await?;
        if entry.migrated.load(Ordering::Acquire) {
            return Ok(connection);
        }
        // On its own task: a caller that gives up must not leave the lock with a pooled session.
        let shards = self.clone();
        let migration = tokio::spawn(async move {
            migrate::migrate(&mut connection, database).await?;
            shards.0[&database].migrated.store(true, Ordering::Release);
            connection.allow(patience);
            Ok(connection)
        });
        match tokio::time::timeout(patience, migration).await {
            Ok(Ok(outcome)) => outcome,
            _ => Err(Error::Unavailable {
                database,
                reason: "it is being migrated".into(),
            }),
        }
    }

    /// Brings every database up to date, creating it first if `create`. Returns those that failed.
    pub async fn prepare(&self, create: bool) -> Vec<(Database, Error)> {
        let prepare = |database: Database| async move {
            let entry = &self.0[&database];
            if create {
                migrate::create(
                    entry.pool.connector(),
                    &entry.maintenance,
                    database,
                    &entry.name,
                )
                .await?;
            }
            self.connect(database, Duration::from_secs(24 * 3600))
                .await
                .map(drop)
        };
        stream::iter(Database::all())
            .map(|database| async move { prepare(database).await.err().map(|error| (database, error)) })
            .buffered(4)
            .filter_map(std::future::ready)
            .collect()
            .await
    }

    /// The states whose shards cannot be used just now.
    pub async fn down(&self) -> Vec<State> {
        let probe = |state: State| async move {
            let answer = async { Ok::<_, Error>(self.quick(state).await?.simple_query("").await?) };
            answer.await.is_err().then_some(state)
        };
        futures_util::future::join_all(State::all().map(probe))
            .await
            .into_iter()
            .flatten()
            .collect()
    }

    /// Asks several states at once. Returns the answers, and the states that are down.
    pub async fn ask_each<T, F>(
        states: impl Iterator<Item = State>,
        ask: impl Fn(State) -> F,
    ) -> Result<(Vec<T>, Vec<State>), Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let states: Vec<State> = states.collect();
        let replies = futures_util::future::join_all(states.iter().map(|&state| ask(state))).await;
        let (mut answers, mut missing) = (Vec::new(), Vec::new());
        for (state, reply) in states.into_iter().zip(replies) {
            match reply {
                Ok(answer) => answers.push(answer),
                Err(error) if error.is_outage() => missing.push(state),
                Err(error) => return Err(error),
            }
        }
        Ok((answers, missing))
    }
}
