//! Kafka's settings and message form, and the producer. Each state has its own partition.

use std::collections::BTreeMap;
use std::time::Duration;

use chrono::DateTime;
use futures_util::future::try_join_all;
use panjika_model::State;
use prost::Message;
use rdkafka::ClientConfig;
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::client::DefaultClientContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{FutureProducer, FutureRecord, Producer as _};
use serde::Deserialize;
use tokio::sync::Mutex;

use crate::event::ChangeBatch;
use crate::{Batch, Error, Sink};

const SCHEMA_VERSION: u32 = 1;
/// Seven days, in segments of a day, which bounds how long an erased child's name stays in Kafka.
const RETENTION_MS: &str = "604800000";
const SEGMENT_MS: &str = "86400000";
/// Shorter than the relay's lease, so that a relay has given up before another takes over.
const TIMEOUT: Duration = Duration::from_secs(5);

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
    pub(crate) fn client(
        &self,
        defaults: &[(&str, &str)],
        required: &[(&str, &str)],
    ) -> ClientConfig {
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
        config
    }

    /// Creates the topic, with the broker's default replication, unless it exists.
    pub(crate) async fn ensure_topic(&self) -> Result<(), Error> {
        let admin: AdminClient<DefaultClientContext> = self.client(&[], &[]).create()?;
        let topic = NewTopic::new(
            &self.topic,
            State::COUNT as i32,
            TopicReplication::Fixed(-1),
        )
        .set("retention.ms", RETENTION_MS)
        .set("segment.ms", SEGMENT_MS);
        let options = AdminOptions::new()
            .request_timeout(Some(TIMEOUT))
            .operation_timeout(Some(TIMEOUT));
        match admin.create_topics([&topic], &options).await?.pop() {
            // If we may not create the topic, the operator has to.
            Some(Err((
                _,
                RDKafkaErrorCode::TopicAlreadyExists | RDKafkaErrorCode::TopicAuthorizationFailed,
            ))) => Ok(()),
            Some(Err((_, code))) => Err(KafkaError::AdminOp(code).into()),
            _ => Ok(()),
        }
    }

    /// Whether a broker answers.
    pub async fn is_up(&self) -> bool {
        let settings = self.clone();
        let ask = move || {
            settings
                .producer()?
                .client()
                .fetch_metadata(Some(&settings.topic), Duration::from_secs(2))
                .map(drop)
        };
        matches!(tokio::task::spawn_blocking(ask).await, Ok(Ok(())))
    }

    fn producer(&self) -> Result<FutureProducer, KafkaError> {
        let timeout = TIMEOUT.as_millis().to_string();
        let required = [
            ("enable.idempotence", "true"),
            ("acks", "all"),
            ("message.timeout.ms", &timeout),
        ];
        self.client(
            &[("compression.type", "lz4"), ("linger.ms", "2")],
            &required,
        )
        .create()
    }
}

/// A header, and then the stored payload. Concatenated protobuf messages decode as one.
fn encode(state: State, batch: &Batch) -> Vec<u8> {
    let header = ChangeBatch {
        schema_version: SCHEMA_VERSION,
        state: state.to_string(),
        position: batch.position,
        written_at: batch.written_at.timestamp_millis(),
        changes: Vec::new(),
    };
    [header.encode_to_vec().as_slice(), &batch.payload].concat()
}

/// A [`ChangeBatch`] without its changes, which only the consumer needs decoded.
#[derive(Message)]
struct Header {
    #[prost(uint32, tag = 1)]
    schema_version: u32,
    #[prost(string, tag = 2)]
    state: String,
    #[prost(int64, tag = 3)]
    position: i64,
    #[prost(int64, tag = 4)]
    written_at: i64,
}

pub(crate) fn decode(state: State, payload: &[u8]) -> Result<Batch, String> {
    let header = Header::decode(payload).map_err(|error| error.to_string())?;
    if header.schema_version != SCHEMA_VERSION
        || header.state != state.as_str()
        || header.position < 1
    {
        return Err(format!("not a version {SCHEMA_VERSION} batch of {state}"));
    }
    let written_at =
        DateTime::from_timestamp_millis(header.written_at).ok_or("its time is impossible")?;
    Ok(Batch {
        position: header.position,
        written_at,
        payload: payload.to_vec(),
    })
}

pub struct Producer {
    settings: KafkaSettings,
    link: Mutex<Link>,
}

struct Link {
    producer: FutureProducer,
    topic_checked: bool,
}

impl Producer {
    /// Checks the settings. The brokers need not be up.
    pub fn new(settings: &KafkaSettings) -> Result<Self, Error> {
        let link = Link {
            producer: settings.producer()?,
            topic_checked: false,
        };
        Ok(Self {
            settings: settings.clone(),
            link: Mutex::new(link),
        })
    }

    async fn ready(&self) -> Result<FutureProducer, Error> {
        let mut link = self.link.lock().await;
        // An idempotent producer that has lost track of its sequence is dead for good.
        if link.producer.client().fatal_error().is_some() {
            link.producer = self.settings.producer()?;
        }
        if !link.topic_checked {
            self.settings.ensure_topic().await?;
            link.topic_checked = true;
        }
        Ok(link.producer.clone())
    }
}

impl Sink for Producer {
    async fn publish(&self, state: State, batches: Vec<Batch>) -> Result<(), Error> {
        let producer = self.ready().await?;
        // Queued one by one before any is awaited, which fixes their order. A full queue fails
        // the pass like any other fault: the batches stay in the outbox.
        let queued = batches.iter().map(|batch| {
            let payload = encode(state, batch);
            let record = FutureRecord::to(&self.settings.topic)
                .partition(state.index() as i32)
                .key(state.as_str())
                .payload(&payload);
            producer.send_result(record).map_err(|(error, _)| error)
        });
        let deliveries: Vec<_> = queued.collect::<Result<_, _>>()?;
        let delivered = try_join_all(deliveries)
            .await
            .map_err(|_| KafkaError::Canceled)?;
        match delivered.into_iter().find_map(Result::err) {
            Some((error, _)) => {
                self.link.lock().await.topic_checked = false;
                Err(error.into())
            }
            None => Ok(()),
        }
    }
}
