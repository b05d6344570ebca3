//! One lazy pool per database, inside one budget per server.
//!
//! A server never has more connections from us than its budget, idle ones included; one database
//! never holds more than its own limit; and no caller waits on a silent server past a deadline.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use deadpool::managed::{self, Metrics, Object, PoolError, RecycleError, RecycleResult, WeakPool};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, timeout};

use crate::address::Address;
use crate::{Client, Database, Error};

/// After a failed connection, callers are refused at once for this long.
pub(crate) const BACKOFF: Duration = Duration::from_millis(500);
/// The most connections being opened to a server at once. Each may close an idle one first, so
/// without a limit a burst would close every connection before it could be reused.
const OPENING_AT_ONCE: usize = 4;
const WAIT_FOR_OWN_MILLISECONDS: u32 = 10;
const WATCH_EVERY: Duration = Duration::from_millis(500);
/// A connection idle for longer may have been dropped silently, so it is pinged before use.
const PING_AFTER_IDLE: Duration = Duration::from_secs(2);

type Deadline = Arc<Mutex<Option<Instant>>>;

fn read(deadline: &Deadline) -> Option<Instant> {
    *deadline.lock().expect("never poisoned")
}

fn set(deadline: &Deadline, value: Option<Instant>) {
    *deadline.lock().expect("never poisoned") = value;
}

/// The connection limit of one server, over all its pools.
pub(crate) struct Budget {
    /// Callers queue here, first come first served.
    in_use: Arc<Semaphore>,
    open: Arc<Semaphore>,
    opening: Semaphore,
    pools: Mutex<Vec<WeakPool<Connector>>>,
}

impl Budget {
    pub(crate) fn new(connections: usize) -> Arc<Self> {
        Arc::new(Self {
            in_use: Arc::new(Semaphore::new(connections)),
            open: Arc::new(Semaphore::new(connections)),
            opening: Semaphore::new(OPENING_AT_ONCE),
            pools: Mutex::default(),
        })
    }

    /// The caller holds an `in_use` permit, so when the budget is spent some connection is idle.
    async fn reserve_socket(&self) -> OwnedSemaphorePermit {
        loop {
            if let Ok(permit) = self.open.clone().try_acquire_owned() {
                return permit;
            }
            self.close_one_idle();
            if let Ok(Ok(permit)) =
                timeout(Duration::from_millis(20), self.open.clone().acquire_owned()).await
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

pub(crate) struct Link {
    client: Client,
    deadline: Deadline,
}

pub(crate) struct Connector {
    address: Arc<Address>,
    name: String,
    budget: Arc<Budget>,
    /// One at a time, so that a database that does not answer cannot use up the server's
    /// [`OPENING_AT_ONCE`].
    opening: Semaphore,
}

impl managed::Manager for Connector {
    type Type = Link;
    type Error = String;

    async fn create(&self) -> Result<Link, String> {
        let _database_permit = self.opening.acquire().await.expect("never closed");
        let _server_permit = self.budget.opening.acquire().await.expect("never closed");
        let permit = Box::pin(self.budget.reserve_socket()).await;
        // Boxed, or every request's future would carry room for a TLS handshake.
        let (client, socket) = Box::pin(self.address.connect(&self.name)).await?;
        let deadline = Deadline::default();
        let watched = deadline.clone();
        let task = tokio::spawn(async move {
            let _permit = permit;
            let overdue = async {
                while read(&watched).is_none_or(|deadline| Instant::now() < deadline) {
                    sleep(WATCH_EVERY).await;
                }
            };
            // Dropping the socket fails every query that waits on it.
            tokio::select! {
                () = socket => {}
                () = overdue => tracing::warn!("closed a database connection that passed its deadline"),
            }
        });
        Ok(Link {
            client: Client::new(client, task),
            deadline,
        })
    }

    async fn recycle(&self, link: &mut Link, metrics: &Metrics) -> RecycleResult<String> {
        let alive = !link.client.is_closed()
            && (metrics.last_used() < PING_AFTER_IDLE
                || matches!(
                    Box::pin(timeout(WATCH_EVERY, link.client.simple_query(""))).await,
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
    limit: Arc<Semaphore>,
    /// Bounds the number of requests that wait.
    queue: Semaphore,
    backoff_until: Deadline,
}

impl Pool {
    pub(crate) fn new(
        database: Database,
        name: &str,
        address: &Arc<Address>,
        budget: &Arc<Budget>,
        limit: usize,
        waiting: usize,
    ) -> Self {
        let pool = managed::Pool::builder(Connector {
            address: address.clone(),
            name: name.into(),
            budget: budget.clone(),
            opening: Semaphore::new(1),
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
            limit: Arc::new(Semaphore::new(limit)),
            queue: Semaphore::new(waiting),
            backoff_until: Deadline::default(),
        }
    }

    /// Like [`Self::get`], but refused at once when the queue is full.
    pub(crate) async fn get_or_shed(&self, time_limit: Duration) -> Result<Connection, Error> {
        let Ok(_queued) = self.queue.try_acquire() else {
            return Err(Error::Overloaded(self.database));
        };
        self.get(time_limit).await
    }

    /// Waits for a connection, and lets it be used, for at most `time_limit` each.
    pub(crate) async fn get(&self, time_limit: Duration) -> Result<Connection, Error> {
        let reason = match timeout(time_limit, self.acquire()).await {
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

    async fn acquire(&self) -> Result<Connection, String> {
        let limit = self
            .limit
            .clone()
            .acquire_owned()
            .await
            .expect("never closed");
        if read(&self.backoff_until).is_some_and(|until| Instant::now() < until) {
            return Err("it refused a connection a moment ago".to_owned());
        }
        self.await_own_connection().await;
        let in_use = self
            .pool
            .manager()
            .budget
            .in_use
            .clone()
            .acquire_owned()
            .await
            .expect("never closed");
        match self.pool.get().await {
            Ok(link) => Ok(Connection {
                link,
                _permits: [limit, in_use],
            }),
            Err(PoolError::Backend(reason)) => {
                set(&self.backoff_until, Some(Instant::now() + BACKOFF));
                Err(reason)
            }
            Err(other) => Err(other.to_string()),
        }
    }
}

/// A borrowed connection. It is cut, failing its queries, if it is still held at its deadline.
pub struct Connection {
    link: Object<Connector>,
    _permits: [OwnedSemaphorePermit; 2],
}

impl Connection {
    /// Moves the deadline to `time` from now.
    pub fn set_timeout(&self, time: Duration) {
        set(&self.link.deadline, Some(Instant::now() + time));
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        set(&self.link.deadline, None);
    }
}

impl Deref for Connection {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.link.client
    }
}

impl DerefMut for Connection {
    fn deref_mut(&mut self) -> &mut Client {
        &mut self.link.client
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
