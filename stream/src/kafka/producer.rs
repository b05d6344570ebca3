//! The relay's sink: each state's batches to its partition.

use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use panjika_model::State;
use rdkafka::error::KafkaError;
use rdkafka::producer::{FutureProducer, FutureRecord, Producer as _};
use tokio::sync::Mutex;

use super::message::encode;
use super::{KafkaSettings, Problem, Reporter, TIMEOUT, Topic};
use crate::{Batch, Error, Sink};

/// Every state that fails asks for the topic to be checked, and one check answers them all.
const CHECK_HOLDS_FOR: Duration = Duration::from_secs(1);

pub struct Producer {
    reporter: Reporter,
    link: Mutex<Link>,
}

struct Link {
    topic: Topic,
    /// When the topic was last checked, and its number of partitions. `None` after a failed send.
    checked: Option<(Instant, Result<usize, Problem>)>,
}

fn connect(reporter: &Reporter) -> Result<Link, Problem> {
    let timeout = TIMEOUT.as_millis().to_string();
    let required = [
        ("enable.idempotence", "true"),
        ("acks", "all"),
        ("message.timeout.ms", &timeout),
    ];
    let defaults = [("compression.type", "lz4"), ("linger.ms", "2")];
    let topic = Topic {
        client: reporter.client(&defaults, &required)?,
        reporter: reporter.clone(),
    };
    Ok(Link {
        topic,
        checked: None,
    })
}

impl Producer {
    /// Checks the settings. The brokers need not be up.
    pub fn new(settings: &KafkaSettings) -> Result<Self, Error> {
        let reporter = Reporter::logging(settings, "relay");
        Ok(Self {
            link: Mutex::new(connect(&reporter)?),
            reporter,
        })
    }

    /// The client, once the state's partition is known to exist.
    async fn ready(&self, state: State) -> Result<FutureProducer<Reporter>, Problem> {
        let mut link = self.link.lock().await;
        // An idempotent producer that has lost track of its sequence is dead for good.
        if link.topic.client.client().fatal_error().is_some() {
            *link = connect(&self.reporter)?;
        }
        let partitions = match &link.checked {
            Some((_, Ok(count))) if state.index() < *count => Ok(*count),
            Some((at, outcome)) if at.elapsed() < CHECK_HOLDS_FOR => outcome.clone(),
            _ => {
                let outcome = link.topic.ensure().await;
                link.checked = Some((Instant::now(), outcome.clone()));
                outcome
            }
        }?;
        if state.index() >= partitions {
            return Err(self.reporter.settings().too_few_partitions(partitions));
        }
        Ok(link.topic.client.clone())
    }

    async fn send(
        &self,
        client: &FutureProducer<Reporter>,
        state: State,
        batches: &[Batch],
    ) -> Result<(), KafkaError> {
        // Queued one by one before any is awaited, which fixes their order. A full queue fails
        // the pass like any other fault: the batches stay in the outbox.
        let queued = batches.iter().map(|batch| {
            let payload = encode(state, batch);
            let record = FutureRecord::to(&self.reporter.settings().topic)
                .partition(state.index() as i32)
                .key(state.as_str())
                .payload(&payload);
            client.send_result(record).map_err(|(error, _)| error)
        });
        let deliveries: Vec<_> = queued.collect::<Result<_, _>>()?;
        let delivered = try_join_all(deliveries)
            .await
            .map_err(|_| KafkaError::Canceled)?;
        let failure = delivered.into_iter().find_map(Result::err);
        failure.map_or(Ok(()), |(error, _)| Err(error))
    }

    async fn try_publish(&self, state: State, batches: &[Batch]) -> Result<(), Problem> {
        let client = self.ready(state).await?;
        let Err(error) = self.send(&client, state, batches).await else {
            return Ok(());
        };
        let checked = &mut self.link.lock().await.checked;
        checked.take_if(|(_, outcome)| outcome.is_ok());
        // A dead producer fails every message alike, and keeps the reason apart.
        let fatal = client.client().fatal_error();
        let error = fatal.map_or(error, |(code, _)| KafkaError::MessageProduction(code));
        Err(self.reporter.explain(&error))
    }
}

impl Sink for Producer {
    async fn publish(&self, state: State, batches: Vec<Batch>) -> Result<(), Error> {
        let outcome = self.try_publish(state, &batches).await;
        Ok(outcome.inspect_err(|problem| self.reporter.warn("waiting for Kafka", problem))?)
    }
}
