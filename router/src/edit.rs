//! An edit's wait for locks, which must not take the connections of other edits.
//!
//! A few edits of each database may wait in Postgres. The others give up after a moment, release their
//! connection, and try again.

use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, sleep};

use crate::priority::{Limits, Work};
use crate::shards::INTERACTIVE_TIMEOUT;
use crate::{Connection, Database, Error, Shards};

/// Longer than another edit holds a lock.
const SHORT_LOCK_WAIT: Duration = Duration::from_millis(50);
/// The first pause before trying again. Each is twice the last.
const FIRST_PAUSE: Duration = Duration::from_millis(100);

/// One database's edits.
pub(crate) struct Edits {
    /// Those that have a connection, wait for one, or pause.
    under_way: Semaphore,
    waiting_in_postgres: Semaphore,
}

impl Edits {
    pub(crate) fn new(connections: usize, waiting: usize) -> Self {
        let connections = Limits::of(connections).edits;
        Self {
            under_way: Semaphore::new(connections + waiting),
            waiting_in_postgres: Semaphore::new(connections.div_ceil(4)),
        }
    }
}

/// A write for a person who is waiting, over all its attempts.
pub struct Edit<'a> {
    shards: &'a Shards,
    database: Database,
    edits: &'a Edits,
    _under_way: SemaphorePermit<'a>,
    waiting_in_postgres: Option<SemaphorePermit<'a>>,
    time: Duration,
    /// When it stops waiting for locks. Set with its first connection.
    deadline: Option<Instant>,
    pause: Duration,
}

impl Shards {
    /// Admits an edit, unless too many are waiting. `time` replaces the usual wait for locks.
    pub fn edit(&self, database: Database, time: Option<Duration>) -> Result<Edit<'_>, Error> {
        let edits = &self.pool(database).edits;
        let under_way = edits.under_way.try_acquire();
        Ok(Edit {
            shards: self,
            database,
            edits,
            _under_way: under_way.map_err(|_| Error::Overloaded(database))?,
            waiting_in_postgres: None,
            time: time.unwrap_or(INTERACTIVE_TIMEOUT),
            deadline: None,
            pause: FIRST_PAUSE,
        })
    }
}

impl Edit<'_> {
    /// A connection for one attempt, and the `lock_timeout` that its transaction must set.
    pub async fn connect(&mut self) -> Result<(Connection, Duration), Error> {
        let connection = self
            .shards
            .connect(self.database, Work::Edit, INTERACTIVE_TIMEOUT)
            .await?;
        let now = Instant::now();
        let deadline = *self.deadline.get_or_insert(now + self.time);
        if self.waiting_in_postgres.is_none() {
            self.waiting_in_postgres = self.edits.waiting_in_postgres.try_acquire().ok();
        }
        let lock_wait = match self.waiting_in_postgres {
            Some(_) => (deadline - now).max(SHORT_LOCK_WAIT),
            None => SHORT_LOCK_WAIT,
        };
        Ok((connection, lock_wait))
    }

    /// Pauses after a lock timeout. False if the edit's time is up.
    pub async fn pause(&mut self) -> bool {
        let left = self.deadline.map(|deadline| deadline - Instant::now());
        let Some(left) = left.filter(|left| *left > SHORT_LOCK_WAIT) else {
            return false;
        };
        sleep(self.pause.min(left - SHORT_LOCK_WAIT)).await;
        self.pause *= 2;
        true
    }
}
