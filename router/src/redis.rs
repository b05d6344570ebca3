//! The connection to Redis or a Redis Cluster, which may be down at any time.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use ::redis::aio::{ConnectionManager, ConnectionManagerConfig};
use ::redis::cluster::{ClusterClient, ClusterConfig};
use ::redis::cluster_async::ClusterConnection;
use ::redis::{Client, Cmd, FromRedisValue, RedisResult, TlsCertificates, cmd};

const TIMEOUT: Duration = Duration::from_millis(500);
/// How long Redis is skipped after a failure, so that its outage costs little time.
const BACKOFF: Duration = Duration::from_secs(2);

#[derive(Clone)]
enum Link {
    Node(Arc<Node>),
    /// It follows a failover by itself.
    Cluster(ClusterConnection),
}

/// One address, which a failover may point at another server.
struct Node {
    client: Client,
    connection: Mutex<Arc<ConnectionManager>>,
}

impl Node {
    fn connect(client: &Client) -> RedisResult<Arc<ConnectionManager>> {
        let config = ConnectionManagerConfig::new().set_number_of_retries(0);
        ConnectionManager::new_lazy_with_config(client.clone(), config).map(Arc::new)
    }

    fn connection(&self) -> MutexGuard<'_, Arc<ConnectionManager>> {
        self.connection.lock().expect("never poisoned")
    }

    async fn query<T: FromRedisValue>(&self, command: &Cmd) -> RedisResult<T> {
        let used = self.connection().clone();
        let reply = in_time(command.query_async(&mut (*used).clone())).await;
        if reply.is_err() {
            self.replace(&used)?;
        }
        reply
    }

    /// The library replaces only a connection that was closed. It keeps one to a demoted primary or
    /// to a host that has gone silent, and never tries a refused password again.
    fn replace(&self, failed: &Arc<ConnectionManager>) -> RedisResult<()> {
        let mut current = self.connection();
        if Arc::ptr_eq(&current, failed) {
            *current = Self::connect(&self.client)?;
            // Opened now, since a handshake may take longer than a command is given.
            let mut opening = (**current).clone();
            tokio::spawn(async move { cmd("PING").exec_async(&mut opening).await });
        }
        Ok(())
    }
}

async fn in_time<T>(reply: impl Future<Output = RedisResult<T>>) -> RedisResult<T> {
    let late = |_| Err(io::Error::new(io::ErrorKind::TimedOut, "no answer in time").into());
    tokio::time::timeout(TIMEOUT, reply)
        .await
        .unwrap_or_else(late)
}

/// Made inside a Tokio runtime. Redis need not be up.
#[derive(Clone)]
pub struct Redis {
    link: Link,
    failed_at: Arc<Mutex<Option<Instant>>>,
}

fn trusting(ca_pem: Vec<u8>) -> TlsCertificates {
    TlsCertificates {
        client_tls: None,
        root_cert: Some(ca_pem),
    }
}

impl Redis {
    pub fn node(url: &str, ca_pem: Option<Vec<u8>>) -> RedisResult<Self> {
        let client = match ca_pem {
            Some(pem) => Client::build_with_tls(url, trusting(pem))?,
            None => Client::open(url)?,
        };
        let connection = Node::connect(&client)?.into();
        Ok(Self {
            link: Link::Node(Arc::new(Node { client, connection })),
            failed_at: Arc::default(),
        })
    }

    /// `urls` are those of some of its nodes, with commas between.
    pub fn cluster(urls: &str, ca_pem: Option<Vec<u8>>) -> RedisResult<Self> {
        let mut client = ClusterClient::builder(urls.split(',').map(str::trim)).retries(3);
        if let Some(pem) = ca_pem {
            client = client.certs(trusting(pem));
        }
        let client = client.build()?;
        Ok(Self {
            link: Link::Cluster(
                client.get_pending_async_connection_with_config(ClusterConfig::new()),
            ),
            failed_at: Arc::default(),
        })
    }

    /// Asks even if Redis failed a moment ago, and logs nothing.
    pub async fn query<T: FromRedisValue>(&self, command: &Cmd) -> RedisResult<T> {
        match &self.link {
            Link::Node(node) => node.query(command).await,
            Link::Cluster(cluster) => {
                Box::pin(in_time(command.query_async(&mut cluster.clone()))).await
            }
        }
    }

    /// Whether it answers and takes writes. `PING` alone is answered by a replica and by a server
    /// that is full, but it is what reaches every primary of a cluster.
    pub async fn is_up(&self) -> bool {
        self.send::<()>(&cmd("PING")).await.is_some()
            && self.send::<()>(&Self::write_probe()).await.is_some()
    }

    /// Changes nothing, and is refused whenever a write would be: Redis counts every `BITFIELD` as one.
    pub fn write_probe() -> Cmd {
        let mut probe = cmd("BITFIELD");
        probe.arg(&["panjika:pen:probe", "GET", "u1", "0"]);
        probe
    }

    /// `None` when Redis fails, or did a moment ago. A command may name only one key.
    pub async fn send<T: FromRedisValue>(&self, command: &Cmd) -> Option<T> {
        let failed_at = *self.failed_at();
        if failed_at.is_some_and(|at| at.elapsed() < BACKOFF) {
            return None;
        }
        let reason = match self.query(command).await {
            Ok(reply) => {
                if failed_at.is_some() && self.failed_at().take().is_some() {
                    tracing::info!("Redis answers again");
                }
                return Some(reply);
            }
            Err(error) => error.to_string(),
        };
        if self.failed_at().replace(Instant::now()).is_none() {
            tracing::warn!(
                reason,
                "Redis failed; PEN blocks are claimed on the shards, and requests counted in this process"
            );
        }
        None
    }

    fn failed_at(&self) -> MutexGuard<'_, Option<Instant>> {
        self.failed_at.lock().expect("never poisoned")
    }
}
