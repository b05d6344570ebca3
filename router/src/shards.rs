//! The 37 databases behind one handle.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use panjika_model::State;

use crate::address::Address;
use crate::copies::DatabaseCopy;
use crate::pool::{Budget, Pool};
use crate::priority::{Holders, Work};
use crate::{Connection, Database, Error, ShardMap, migrate};

/// How long a person's request waits for a connection, and then may use it.
pub(crate) const INTERACTIVE_TIMEOUT: Duration = Duration::from_secs(3);
/// That limit for background work.
const BACKGROUND_TIMEOUT: Duration = Duration::from_secs(60);

/// That limit for a migration.
pub(crate) const MIGRATION_TIMEOUT: Duration = Duration::from_secs(24 * 3600);
/// How often, and for how long, a process asks whether a shard that it cannot reach has moved.
const MOVE_CHECK_PERIOD: Duration = Duration::from_millis(500);
/// After one refusal, PgBouncer does not try a database again for 15 seconds.
const APPEARS_WITHIN: Duration = Duration::from_secs(45);

struct Entry {
    name: String,
    /// One for each server, of which that at `server` is in use.
    pools: Vec<Pool>,
    server: AtomicUsize,
    move_checked_at: Mutex<Option<Instant>>,
    migrated: AtomicBool,
}

impl Entry {
    fn server(&self) -> usize {
        self.server.load(Ordering::Relaxed)
    }

    async fn get(&self, work: Work, time_limit: Duration) -> Result<Connection, Error> {
        self.pools[self.server()].get(work, time_limit).await
    }

    fn is_move_check_due(&self) -> bool {
        let mut move_checked_at = self.move_checked_at.lock().expect("never poisoned");
        let due = self.pools.len() > 1
            && move_checked_at.is_none_or(|at| at.elapsed() > MOVE_CHECK_PERIOD);
        if due {
            *move_checked_at = Some(Instant::now());
        }
        due
    }
}

#[derive(Clone)]
pub struct Shards {
    entries: Arc<BTreeMap<Database, Entry>>,
    servers: Arc<[(String, Arc<Address>)]>,
}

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
        let mut servers = Vec::new();
        let holders = Holders::default();
        let mut pools = BTreeMap::<Database, Vec<Pool>>::new();
        for (name, server) in &map.servers {
            let refuse = |why: String| Error::Setup(format!("Postgres server \"{name}\": {why}"));
            if server.connections < 4 {
                return Err(refuse("allow it at least 4 connections".into()));
            }
            let address = Arc::new(Address::new(server).map_err(refuse)?);
            let hosted = map.placement.values().filter(|on| *on == name).count();
            let budget = Budget::new(server.connections);
            // Enough for each kind of work to have some.
            let fewest = (server.connections - 1).min(5);
            let max_connections = (server.connections / hosted.clamp(1, 4)).max(fewest);
            for database in Database::all() {
                let name = map.database_name(database);
                let pool = Pool::new(
                    database,
                    &name,
                    &address,
                    &budget,
                    &holders,
                    max_connections,
                    server.waiting,
                );
                pools.entry(database).or_default().push(pool);
            }
            servers.push((name.clone(), address));
        }
        let mut entries = BTreeMap::new();
        for database in Database::all() {
            let placed = map.placement.get(&database);
            let Some(server) = servers.iter().position(|(name, _)| Some(name) == placed) else {
                return Err(Error::Setup(format!(
                    "the shard map puts {database} on no listed server. Name one for it, or a default."
                )));
            };
            let entry = Entry {
                name: map.database_name(database),
                pools: pools.remove(&database).unwrap_or_default(),
                server: server.into(),
                move_checked_at: Mutex::default(),
                migrated: false.into(),
            };
            entries.insert(database, entry);
        }
        Ok(Self {
            entries: entries.into(),
            servers: servers.into(),
        })
    }

    /// The name of the server on which this process believes a database to be.
    pub fn server_of(&self, database: Database) -> &str {
        &self.servers[self.entries[&database].server()].0
    }

    pub(crate) fn pool(&self, database: Database) -> &Pool {
        let entry = &self.entries[&database];
        &entry.pools[entry.server()]
    }

    pub fn server_names(&self) -> impl Iterator<Item = &str> {
        self.servers.iter().map(|(name, _)| name.as_str())
    }

    pub(crate) fn name_of(&self, database: Database) -> &str {
        &self.entries[&database].name
    }

    /// A connection outside the pools, to none of our databases.
    pub(crate) async fn server_session(
        &self,
        server: &str,
    ) -> Result<tokio_postgres::Client, Error> {
        let address = &self.servers[self.server_named(server)?].1;
        let connected = address.connect(address.maintenance()).await;
        connected.map_err(|reason| Error::Unreachable {
            server: server.into(),
            reason,
        })
    }

    /// A connection for which the database is not migrated first.
    pub async fn national_without_migrating(&self) -> Result<Connection, Error> {
        let national = &self.entries[&Database::National];
        national.get(Work::Lookup, BACKGROUND_TIMEOUT).await
    }

    fn server_named(&self, name: &str) -> Result<usize, Error> {
        let found = self.servers.iter().position(|(listed, _)| listed == name);
        found.ok_or_else(|| Error::Setup(format!("the configuration has no [postgres.{name}]. Add it for every process, or correct the name.")))
    }

    pub(crate) fn copy_on(
        &self,
        database: Database,
        server: &str,
    ) -> Result<DatabaseCopy<'_>, Error> {
        Ok(DatabaseCopy {
            address: &self.servers[self.server_named(server)?].1,
            database,
            name: self.entries[&database].name.clone(),
        })
    }

    /// The copy of a database that is in use, after any move.
    pub(crate) async fn live_copy(&self, database: Database) -> Result<DatabaseCopy<'_>, Error> {
        self.follow_move(database).await?;
        self.copy_on(database, self.server_of(database))
    }

    /// Switches to another server if the shard has been moved from the one in use.
    pub(crate) async fn follow_move(&self, database: Database) -> Result<(), Error> {
        if database == Database::National || self.servers.len() == 1 {
            return Ok(());
        }
        let moved = "SELECT to_server FROM shard_moves WHERE state = $1 AND from_server = $2";
        let national = self.national_without_migrating().await?;
        let state = database.to_string();
        let from = self.server_of(database);
        if let Some(row) = national.query_opt(moved, &[&state, &from]).await? {
            let to: &str = row.try_get("to_server")?;
            let server = self.server_named(to).inspect_err(
                |error| tracing::error!(state, %error, "cannot follow a shard that has moved"),
            )?;
            self.entries[&database]
                .server
                .store(server, Ordering::Relaxed);
            tracing::info!(state, from, to, "following a shard that has moved");
        }
        Ok(())
    }

    /// Returns once a database that has just appeared can be used.
    pub async fn wait_for(&self, database: Database) -> Result<(), Error> {
        let deadline = Instant::now() + APPEARS_WITHIN;
        loop {
            let answer = async { Ok(self.background(database).await?.batch_execute("").await?) };
            match answer.await {
                Err::<_, Error>(error) if error.is_outage() && Instant::now() < deadline => {
                    tokio::time::sleep(crate::pool::BACKOFF).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// An interactive connection, for answering a request. It fails within seconds.
    pub async fn interactive(&self, database: impl Into<Database>) -> Result<Connection, Error> {
        self.connect(database.into(), Work::of_this_read(), INTERACTIVE_TIMEOUT)
            .await
    }

    /// A connection for background work, which leaves some for lookups and edits. A task that holds
    /// one may ask for another, but must not wait for another task that does.
    pub async fn background(&self, database: impl Into<Database>) -> Result<Connection, Error> {
        self.connect(database.into(), Work::Background, BACKGROUND_TIMEOUT)
            .await
    }

    /// A database is migrated on first use, so one that was down at start-up needs no restart.
    pub(crate) async fn connect(
        &self,
        database: Database,
        work: Work,
        time_limit: Duration,
    ) -> Result<Connection, Error> {
        let entry = &self.entries[&database];
        let asked = entry.server();
        let mut connection = match entry.get(work, time_limit).await {
            Err(error @ Error::Unavailable { .. }) => {
                if entry.is_move_check_due() {
                    let _ = tokio::time::timeout(
                        MOVE_CHECK_PERIOD,
                        Box::pin(self.follow_move(database)),
                    )
                    .await;
                }
                if entry.server() == asked {
                    return Err(error);
                }
                Box::pin(entry.get(work, time_limit)).await?
            }
            outcome => outcome?,
        };
        // A database may have been dropped and made again since it was migrated.
        if entry.migrated.load(Ordering::Acquire) && !*connection.found_blank() {
            return Ok(connection);
        }
        // On its own task: a caller that gives up must not leave the lock with a pooled session.
        let shards = self.clone();
        let migration = tokio::spawn(Box::pin(async move {
            connection.set_timeout(MIGRATION_TIMEOUT);
            if !migrate::is_up_to_date(&connection, database).await {
                let is_new = shards.refuse_if_emptied(database, &connection).await?;
                migrate::migrate(&mut connection, database).await?;
                if is_new {
                    shards.record_created(database).await?;
                }
            }
            *connection.found_blank() = false;
            shards.entries[&database]
                .migrated
                .store(true, Ordering::Release);
            connection.set_timeout(time_limit);
            Ok(connection)
        }));
        match tokio::time::timeout(time_limit, migration).await {
            Ok(Ok(outcome)) => outcome,
            _ => Err(Error::Unavailable {
                database,
                reason: "it is being migrated".into(),
            }),
        }
    }

    /// The states whose shards cannot be used just now.
    pub async fn down(&self) -> Vec<State> {
        let probe = |state: State| async move {
            let answer =
                async { Ok::<_, Error>(self.interactive(state).await?.simple_query("").await?) };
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
        let mut answers = Vec::new();
        let mut missing = Vec::new();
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
