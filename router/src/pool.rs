//! One lazy pool per database, inside one budget per server.
//!
//! A server never has more connections from us than its budget, idle and closing ones included; one
//! database never holds more than its own limit; and no caller waits on a silent server past a deadline.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use deadpool::managed::{self, Metrics, PoolError, RecycleError, RecycleResult, WeakPool};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, timeout};

use crate::address::Address;
use crate::edit::Edits;
use crate::priority::{Holders, Queues, Work};
use crate::session::{Session, WATCH_EVERY};
use crate::{Connection, Database, Error};

/// After a failed connection, callers are refused at once for this long.
pub(crate) const BACKOFF: Duration = Duration::from_millis(500);
/// The most connections being opened to a server at once. Each may close an idle one first, so
/// without a limit a burst would close every connection before it could be reused.
const OPENING_AT_ONCE: usize = 4;
const WAIT_FOR_OWN_MILLISECONDS: u32 = 10;
/// How long a closed connection's backend is given to exit, before another is closed.
const WAIT_FOR_EXIT: Duration = Duration::from_millis(100);
const COSTLY_READ_WAIT: Duration = Duration::from_secs(10);
/// A connection idle for longer may have been dropped silently, so it is pinged before use.
const PING_AFTER_IDLE: Duration = Duration::from_secs(2);

/// The connection limit of one server, over all its pools.
pub(crate) struct Budget {
    in_use: Queues,
    open: Arc<Semaphore>,
    opening: Arc<Semaphore>,
    pools: Mutex<Vec<WeakPool<Connector>>>,
}

impl Budget {
    pub(crate) fn new(connections: usize) -> Arc<Self> {
        Arc::new(Self {
            in_use: Queues::new(connections),
            open: Arc::new(Semaphore::new(connections)),
            opening: Arc::new(Semaphore::new(OPENING_AT_ONCE)),
            pools: Mutex::default(),
        })
    }

    /// The caller holds an `in_use` permit, so when the budget is spent some connection is idle or closing.
    async fn reserve_socket(&self) -> OwnedSemaphorePermit {
        loop {
            if let Ok(permit) = self.open.clone().try_acquire_owned() {
                return permit;
            }
            self.close_one_idle();
            if let Ok(Ok(permit)) = timeout(WAIT_FOR_EXIT, self.open.clone().acquire_owned()).await
            {
                return permit;
            }
        }
    }

    fn close_one_idle(&self) {
        let mut pools = self.pools.lock().expect("never poisoned");
        pools.rotate_left(1);
        let fullest = pools
            .iter()
            .filter_map(WeakPool::upgrade)
            .filter(|pool| pool.status().available > 0)
            .max_by_key(|pool| pool.status().size);
        if let Some(pool) = fullest {
            let mut closed = false;
            pool.retain(|_, _| std::mem::replace(&mut closed, true));
        }
    }
}

pub(crate) struct Connector {
    address: Arc<Address>,
    name: String,
    budget: Arc<Budget>,
    /// One at a time, so that a database that does not answer cannot use up the server's
    /// [`OPENING_AT_ONCE`].
    opening: Arc<Semaphore>,
}

impl managed::Manager for Connector {
    type Type = Session;
    type Error = String;

    async fn create(&self) -> Result<Session, String> {
        let opening = |permits: &Arc<Semaphore>| permits.clone().acquire_owned();
        let database_permit = opening(&self.opening).await.expect("never closed");
        let server_permit = opening(&self.budget.opening).await.expect("never closed");
        let permit = Box::pin(self.budget.reserve_socket()).await;
        let address = self.address.clone();
        let name = self.name.clone();
        // On its own task, so that the backend stays counted if the caller gives up.
        let open = tokio::spawn(Box::pin(async move {
            let _opening = (database_permit, server_permit);
            Ok(Session::new(address.start_backend(&name).await?, permit))
        }));
        open.await.unwrap_or_else(|error| Err(error.to_string()))
    }

    async fn recycle(&self, session: &mut Session, metrics: &Metrics) -> RecycleResult<String> {
        let alive = !session.client.is_closed()
            && (metrics.last_used() < PING_AFTER_IDLE
                || matches!(
                    Box::pin(timeout(WATCH_EVERY, session.client.simple_query(""))).await,
                    Ok(Ok(_))
                ));
        if alive {
            Ok(())
        } else {
            Err(RecycleError::message("closed"))
        }
    }
}

pub(crate) struct Pool {
    database: Database,
    pool: managed::Pool<Connector>,
    in_use: Queues,
    holders: Holders,
    /// These bound the requests that wait. Each kind has its own, so that it cannot shed another.
    lookups: Semaphore,
    costly_reads: Semaphore,
    pub(crate) edits: Edits,
    backoff_until: Mutex<Option<Instant>>,
}

impl Pool {
    pub(crate) fn new(
        database: Database,
        name: &str,
        address: &Arc<Address>,
        budget: &Arc<Budget>,
        holders: &Holders,
        limit: usize,
        waiting: usize,
    ) -> Self {
        let pool = managed::Pool::builder(Connector {
            address: address.clone(),
            name: name.into(),
            budget: budget.clone(),
            opening: Arc::new(Semaphore::new(1)),
        })
        .max_size(limit)
        .queue_mode(managed::QueueMode::Lifo)
        .build()
        .expect("building fails only when timeouts are set");
        budget
            .pools
            .lock()
            .expect("never poisoned")
            .push(pool.weak());
        Self {
            database,
            pool,
            in_use: Queues::new(limit),
            holders: holders.clone(),
            lookups: Semaphore::new(waiting),
            costly_reads: Semaphore::new(waiting),
            edits: Edits::new(limit, waiting),
            backoff_until: Mutex::default(),
        }
    }

    /// Waits for a connection, and lets it be used, for at most `time_limit` each. A costly read
    /// waits longer. A read is refused at once when too many of its kind are waiting.
    pub(crate) async fn get(&self, work: Work, time_limit: Duration) -> Result<Connection, Error> {
        let (waiting, wait) = match work {
            Work::Lookup => (Some(&self.lookups), time_limit),
            Work::CostlyRead => (Some(&self.costly_reads), COSTLY_READ_WAIT),
            Work::Edit | Work::Background => (None, time_limit),
        };
        let Ok(_waiting) = waiting.map(Semaphore::try_acquire).transpose() else {
            return Err(Error::Overloaded(self.database));
        };
        let reason = match timeout(wait, self.acquire(work)).await {
            Ok(Ok(connection)) => {
                connection.set_timeout(time_limit);
                return Ok(connection);
            }
            Ok(Err(reason)) => reason,
            Err(_) => "no connection came free in time".to_owned(),
        };
        Err(Error::Unavailable {
            database: self.database,
            reason,
        })
    }

    /// With the budget spent, a new connection closes another database's and takes far longer than
    /// most queries. So one of this database's own is given a moment to come free.
    async fn await_own_connection(&self) {
        for _ in 0..WAIT_FOR_OWN_MILLISECONDS {
            if self.pool.manager().budget.open.available_permits() > 0 {
                return;
            }
            let own = self.pool.status();
            if own.size == 0 || own.available > 0 {
                return;
            }
            sleep(Duration::from_millis(1)).await;
        }
    }

    fn backoff_until(&self) -> MutexGuard<'_, Option<Instant>> {
        self.backoff_until.lock().expect("never poisoned")
    }

    async fn acquire(&self, work: Work) -> Result<Connection, String> {
        let [in_database, in_server] = self.holders.nesting(work, self.database);
        let mut permits = Vec::new();
        self.in_use.wait(work, in_database, &mut permits).await;
        if self
            .backoff_until()
            .is_some_and(|until| Instant::now() < until)
        {
            return Err("it refused a connection a moment ago".to_owned());
        }
        self.await_own_connection().await;
        let server = &self.pool.manager().budget.in_use;
        server.wait(work, in_server, &mut permits).await;
        match self.pool.get().await {
            Ok(session) => {
                let holding = self.holders.add(work, self.database);
                Ok(Connection::new(session, permits, work, holding))
            }
            Err(PoolError::Backend(reason)) => {
                *self.backoff_until() = Some(Instant::now() + BACKOFF);
                Err(reason)
            }
            Err(other) => Err(other.to_string()),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::{ErrorKind, Read};

    use futures_util::future::join_all;
    use tokio::net::TcpListener;

    use super::*;
    use crate::{Server, ShardMap, Shards};

    /// The most sockets that callers for these databases have open at once to a silent server.
    async fn most_opening(callers: Vec<Database>) -> usize {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let server = Server {
            url: format!("postgresql://a@{}", listener.local_addr().unwrap()),
            connections: 60,
            waiting: 60,
            ca_file: None,
        };
        let shards = Shards::new(&ShardMap {
            servers: [("s".into(), server)].into(),
            placement: Database::all().map(|one| (one, "s".into())).collect(),
            prefix: String::new(),
        })
        .unwrap();
        let mut sockets = Vec::new();
        let mut most = 0;
        let watch = async {
            while let Ok((socket, _)) = listener.accept().await {
                sockets.push(socket.into_std().unwrap());
                sockets.retain_mut(|socket| {
                    let end = socket.read_to_end(&mut Vec::new());
                    end.is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
                });
                most = sockets.len().max(most);
            }
        };
        tokio::select! {
            () = watch => panic!("cannot accept"),
            asked = join_all(callers.into_iter().map(|one| shards.interactive(one))) => {
                assert!(asked.iter().all(Result::is_err));
            }
        }
        most
    }

    #[tokio::test]
    async fn connections_are_opened_a_few_at_a_time_and_one_for_each_database() {
        let most = tokio::join!(
            most_opening(Database::all().collect()),
            most_opening(vec![Database::National; 10])
        );
        assert_eq!(most, (OPENING_AT_ONCE, 1));
    }
}
