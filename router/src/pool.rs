//! One lazy pool per database, inside one budget per server.
//!
//! A server never has more connections from us than its budget, idle ones included; one database
//! never holds more than its share; and no caller waits on a silent server past a deadline.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use deadpool::managed::{self, Metrics, Object, PoolError, RecycleError, RecycleResult, WeakPool};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, timeout};

use crate::address::Address;
use crate::{Client, Database, Error};

/// After a failed connection, callers are refused at once for this long.
pub(crate) const REST_AFTER_FAILURE: Duration = Duration::from_millis(500);
/// The most connections being opened to a server. Each may close an idle one first, so a crowd of
/// them, slow for being many, would close every connection before it was used again.
const OPENING_AT_ONCE: usize = 4;
const WAIT_FOR_OWN_MILLISECONDS: u32 = 10;
const WATCH_EVERY: Duration = Duration::from_millis(500);
/// A connection idle for longer may have been cut with no word to us, so it is tried first.
const TRUST_IDLE_FOR: Duration = Duration::from_secs(2);

type Moment = Arc<Mutex<Option<Instant>>>;

fn read(moment: &Moment) -> Option<Instant> {
    *moment.lock().expect("never poisoned")
}

fn set(moment: &Moment, value: Option<Instant>) {
    *moment.lock().expect("never poisoned") = value;
}

/// What the pools of one server share.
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
    async fn make_room(&self) -> OwnedSemaphorePermit {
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
    deadline: Moment,
}

pub(crate) struct Connector {
    address: Arc<Address>,
    name: String,
    budget: Arc<Budget>,
    /// One at a time, so that a database that does not answer leaves turns for the others.
    opening: Semaphore,
}

impl managed::Manager for Connector {
    type Type = Link;
    type Error = String;

    async fn create(&self) -> Result<Link, String> {
        let _own_turn = self.opening.acquire().await.expect("never closed");
        let _turn = self.budget.opening.acquire().await.expect("never closed");
        let permit = Box::pin(self.budget.make_room()).await;
        // Boxed, or every request's future would carry room for a TLS handshake.
        let (client, socket) = Box::pin(self.address.connect(&self.name)).await?;
        let deadline = Moment::default();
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
            && (metrics.last_used() < TRUST_IDLE_FOR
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
    share: Arc<Semaphore>,
    /// The places for requests that wait.
    line: Semaphore,
    resting_until: Moment,
}

impl Pool {
    pub(crate) fn new(
        database: Database,
        name: &str,
        address: &Arc<Address>,
        budget: &Arc<Budget>,
        share: usize,
        waiting: usize,
    ) -> Self {
        let pool = managed::Pool::builder(Connector {
            address: address.clone(),
            name: name.into(),
            budget: budget.clone(),
            opening: Semaphore::new(1),
        })
        .max_size(share)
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
            share: Arc::new(Semaphore::new(share)),
            line: Semaphore::new(waiting),
            resting_until: Moment::default(),
        }
    }

    /// The same as [`Self::get`], but refused at once when the line is full.
    pub(crate) async fn get_or_shed(&self, patience: Duration) -> Result<Connection, Error> {
        let Ok(_place) = self.line.try_acquire() else {
            return Err(Error::Overloaded(self.database));
        };
        self.get(patience).await
    }

    /// Waits for a connection, and lets it be used, for at most `patience` each.
    pub(crate) async fn get(&self, patience: Duration) -> Result<Connection, Error> {
        let reason = match timeout(patience, self.wait_in_line()).await {
            Ok(Ok(connection)) => {
                connection.allow(patience);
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

    async fn wait_in_line(&self) -> Result<Connection, String> {
        let share = self
            .share
            .clone()
            .acquire_owned()
            .await
            .expect("never closed");
        if read(&self.resting_until).is_some_and(|until| Instant::now() < until) {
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
                _permits: [share, in_use],
            }),
            Err(PoolError::Backend(reason)) => {
                set(
                    &self.resting_until,
                    Some(Instant::now() + REST_AFTER_FAILURE),
                );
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
    pub fn allow(&self, time: Duration) {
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
        let (mut sockets, mut most) = (Vec::new(), 0);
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
            asked = join_all(callers.into_iter().map(|one| shards.quick(one))) => {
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
