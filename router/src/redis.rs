//! The connection to Redis or a Redis Cluster, which may be down at any time.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use ::redis::aio::{ConnectionManager, ConnectionManagerConfig};
use ::redis::cluster::{ClusterClient, ClusterConfig};
use ::redis::cluster_async::ClusterConnection;
use ::redis::{Client, Cmd, FromRedisValue, RedisResult, TlsCertificates};

const TIMEOUT: Duration = Duration::from_millis(500);
/// How long Redis is skipped after a failure, so that its outage costs little time.
const BACKOFF: Duration = Duration::from_secs(2);

#[derive(Clone)]
enum Link {
    Node(ConnectionManager),
    Cluster(ClusterConnection),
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
        let config = ConnectionManagerConfig::new().set_number_of_retries(0);
        Ok(Self {
            link: Link::Node(ConnectionManager::new_lazy_with_config(client, config)?),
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

    /// `None` when Redis fails, or did a moment ago. A command may name only one key.
    pub async fn send<T: FromRedisValue>(&self, command: &Cmd) -> Option<T> {
        let failed_at = *self.failed_at();
        if failed_at.is_some_and(|at| at.elapsed() < BACKOFF) {
            return None;
        }
        let reply = async {
            match &self.link {
                Link::Node(node) => command.query_async(&mut node.clone()).await,
                Link::Cluster(cluster) => Box::pin(command.query_async(&mut cluster.clone())).await,
            }
        };
        let reason = match tokio::time::timeout(TIMEOUT, reply).await {
            Ok(Ok(reply)) => {
                if failed_at.is_some() && self.failed_at().take().is_some() {
                    tracing::info!("Redis answers again");
                }
                return Some(reply);
            }
            Ok(Err(error)) => error.to_string(),
            Err(_) => "no answer in time".to_owned(),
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
