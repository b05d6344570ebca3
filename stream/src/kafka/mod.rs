//! Kafka: its settings, our topic and its messages. Each state has its own partition.

mod message;
mod problem;
mod producer;
mod reporter;
mod rights;
mod topic;

use std::collections::BTreeMap;
use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::config::RDKafkaLogLevel;
use serde::Deserialize;

pub(crate) use message::decode;
pub use problem::Problem;
pub use producer::Producer;
pub(crate) use reporter::Reporter;
pub use topic::{Layout, Partition, Topic, TopicSettings};

/// Shorter than the relay's lease, so that a relay has given up before another takes over.
const TIMEOUT: Duration = Duration::from_secs(5);
/// librdkafka's default.
const MAX_POLL_INTERVAL: Duration = Duration::from_secs(300);

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KafkaSettings {
    pub brokers: String,
    #[serde(default = "default_topic")]
    pub topic: String,
    /// librdkafka's own properties, for TLS and SASL.
    #[serde(default)]
    pub options: BTreeMap<String, String>,
}

fn default_topic() -> String {
    "panjika.changes".into()
}

impl KafkaSettings {
    /// `required` comes last, so that no option can weaken it.
    fn config(&self, defaults: &[(&str, &str)], required: &[(&str, &str)]) -> ClientConfig {
        let usual = [
            ("client.id", "panjika"),
            ("socket.nagle.disable", "true"),
            ("reconnect.backoff.max.ms", "1000"),
        ];
        let options = self
            .options
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()));
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.brokers);
        for (name, value) in usual
            .iter()
            .chain(defaults)
            .copied()
            .chain(options)
            .chain(required.iter().copied())
        {
            config.set(name, value);
        }
        // Else merely asking about a missing topic has a stock broker make it, with one partition.
        config.set("allow.auto.create.topics", "false");
        // The reporter chooses each line's level.
        config.set_log_level(RDKafkaLogLevel::Debug);
        config
    }

    /// The name of a consumer's group.
    pub fn group(&self, consumer: &str) -> String {
        format!("{}.{consumer}", self.topic)
    }

    /// A consumer that does not poll for this long is put out of its group.
    pub(crate) fn max_poll_interval(&self) -> Duration {
        let option = self.options.get("max.poll.interval.ms");
        option
            .and_then(|millis| millis.parse().ok())
            .map_or(MAX_POLL_INTERVAL, Duration::from_millis)
    }

    /// Whether a broker answers, and has a topic that can carry every state or lets us create one.
    /// Changes nothing.
    pub async fn check(&self) -> Result<(), Problem> {
        let topic = Topic::new(self)?;
        match topic.layout().await?.partitions {
            Some(partitions) => topic.check_partitions(&partitions),
            None => topic.check_creation().await,
        }
    }
}

/// Runs one of librdkafka's calls that block.
async fn blocking<T: Send + 'static>(call: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(call).await {
        Ok(outcome) => outcome,
        Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
        // The runtime is shutting down, and is about to drop this future.
        Err(_) => std::future::pending().await,
    }
}
