//! The one place where a write begins, is retried and commits. No commit lacks its audit entry.
//!
//! The database fences out a writer that is too old: the router's connections say which schema they
//! know, and a refusal comes back as an outage.

use std::ops::Deref;
use std::time::Duration;

use futures_util::future::BoxFuture;
use panjika_access::Entry;
use panjika_model::{Pen, State};
use panjika_pen::Reservation;
use panjika_router::{Client, Connection, Database, Transaction};

use crate::{Error, Registry};

const RETRIES: usize = 8;
/// A write's lookups are all by key. On a young table, which has no statistics yet, Postgres would
/// choose a scan and keep that plan while the table grows. The timeout frees a frozen process's locks.
const SETTINGS: &str = "SET LOCAL enable_seqscan = off; SET LOCAL jit = off;
    SET LOCAL idle_in_transaction_session_timeout = '30s'";

/// Where a write runs, and what it needs before it starts.
#[derive(Clone, Copy)]
pub struct Begin {
    database: Database,
    background: bool,
    time: Option<Duration>,
    pens: usize,
}

impl Begin {
    /// For a person who is waiting: it fails within seconds.
    pub fn interactive(database: impl Into<Database>) -> Self {
        Self {
            database: database.into(),
            background: false,
            time: None,
            pens: 0,
        }
    }

    pub fn background(database: impl Into<Database>) -> Self {
        Self {
            background: true,
            ..Self::interactive(database)
        }
    }

    /// Replaces the connection's usual deadline.
    pub fn with_timeout_seconds(self, seconds: u64) -> Self {
        Self {
            time: Some(Duration::from_secs(seconds)),
            ..self
        }
    }

    /// Reserves PENs for [`Writing::take_pens`]. Those that are not used go back.
    pub fn reserving_pens(self, pens: usize) -> Self {
        Self { pens, ..self }
    }
}

/// An open transaction. Its second lifetime lets the work borrow from its caller.
pub struct Writing<'t, 'a> {
    transaction: &'t Transaction<'t>,
    registry: &'t &'a Registry,
    pens: Option<Reservation<'a>>,
}

impl<'a> Writing<'_, 'a> {
    pub fn take_pens(&mut self) -> impl Iterator<Item = Pen> + Send + Sync + use<'a> {
        ReservedPens(self.pens.take())
    }

    pub(crate) fn registry(&self) -> &Registry {
        self.registry
    }
}

struct ReservedPens<'a>(Option<Reservation<'a>>);

impl Iterator for ReservedPens<'_> {
    type Item = Pen;

    fn next(&mut self) -> Option<Pen> {
        self.0.as_mut()?.next()
    }
}

impl<'t> Deref for Writing<'t, '_> {
    type Target = Transaction<'t>;

    fn deref(&self) -> &Self::Target {
        self.transaction
    }
}

/// How a write's work ends: made by [`commit`] or [`rollback`].
pub struct Ending<T> {
    entry: Option<Entry>,
    value: T,
}

impl<T> Ending<T> {
    pub(crate) fn map<U>(self, change: impl FnOnce(T) -> U) -> Ending<U> {
        Ending {
            entry: self.entry,
            value: change(self.value),
        }
    }
}

pub fn commit<T>(entry: Entry, value: T) -> Result<Ending<T>, Error> {
    Ok(Ending {
        entry: Some(entry),
        value,
    })
}

/// For a dry run, and for work that found nothing to change.
pub fn rollback<T>(value: T) -> Result<Ending<T>, Error> {
    Ok(Ending { entry: None, value })
}

impl Registry {
    /// Runs `work` in a transaction. If it loses a race it runs again, and sees what the winner wrote.
    /// So does an interactive write that gave up its connection while it waited for a lock.
    pub async fn write<'a, T, F>(&'a self, begin: Begin, work: F) -> Result<T, Error>
    where
        F: for<'t> Fn(Writing<'t, 'a>) -> BoxFuture<'t, Result<Ending<T>, Error>>,
    {
        let mut edit = if begin.background {
            None
        } else {
            Some(self.shards.edit(begin.database, begin.time)?)
        };
        let mut retries = 0;
        loop {
            // Boxed, so that callers' futures stay small.
            let attempt = Box::pin(async {
                let (connection, settings) = match &mut edit {
                    Some(edit) => {
                        let (connection, lock_wait) = edit.connect().await?;
                        let lock_wait = lock_wait.as_millis();
                        (
                            connection,
                            format!("{SETTINGS}; SET LOCAL lock_timeout = {lock_wait}"),
                        )
                    }
                    None => (
                        self.shards.background(begin.database).await?,
                        SETTINGS.into(),
                    ),
                };
                self.attempt(connection, &settings, begin, &work).await
            });
            let error = match attempt.await {
                Err(Error::Store(error)) => error,
                outcome => return outcome,
            };
            let runs_again = match &mut edit {
                Some(edit) if error.is_lock_timeout() => edit.pause().await,
                _ => {
                    retries += 1;
                    error.is_conflict() && retries <= RETRIES
                }
            };
            if !runs_again {
                return Err(error.into());
            }
        }
    }

    async fn attempt<'a, T, F>(
        &'a self,
        mut connection: Connection,
        settings: &str,
        begin: Begin,
        work: &F,
    ) -> Result<T, Error>
    where
        F: for<'t> Fn(Writing<'t, 'a>) -> BoxFuture<'t, Result<Ending<T>, Error>>,
    {
        if let Some(time) = begin.time {
            connection.set_timeout(time);
        }
        let pens = match begin.database {
            Database::Shard(state) if begin.pens > 0 => {
                Some(self.reserve(&connection, state, begin.pens).await?)
            }
            _ => None,
        };
        let transaction = connection.transaction().await?;
        transaction.batch_execute(settings).await?;
        let writing = Writing {
            transaction: &transaction,
            registry: &self,
            pens,
        };
        let Ending { entry, value } = work(writing).await?;
        let Some(entry) = entry else {
            transaction.rollback().await?;
            return Ok(value);
        };
        self.audit.record(&transaction, entry).await?;
        transaction.commit().await?;
        if let Database::Shard(state) = begin.database {
            self.log.notify_commit(state);
        }
        Ok(value)
    }

    /// Reserves PENs, and notes any new blocks in the national database. That is done in the
    /// background, so that a state does not need it in order to enrol a child.
    async fn reserve(
        &self,
        shard: &Client,
        state: State,
        count: usize,
    ) -> Result<Reservation<'_>, Error> {
        let reservation = self.issuer.reserve(shard, state, count).await?;
        let (year, blocks) = reservation.new_blocks();
        if !blocks.is_empty() {
            let shards = self.shards.clone();
            let blocks = blocks.to_vec();
            tokio::spawn(async move {
                let add = "INSERT INTO pen_claims SELECT $1, $2, unnest($3::integer[]) ON CONFLICT DO NOTHING";
                loop {
                    if let Ok(national) = shards.background(Database::National).await
                        && let Ok(_) = national
                            .execute(add, &[&state.as_str(), &year, &blocks])
                            .await
                    {
                        break;
                    }
                    tokio::time::sleep(Duration::from_secs(2)).await;
                }
            });
        }
        Ok(reservation)
    }
}
