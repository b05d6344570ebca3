//! Asks a broker whether we may read and write, without doing either.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer as _};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::producer::{FutureProducer, Producer as _};
use rdkafka::{ClientContext, Offset, TopicPartitionList};
use serde_json::Value;

use super::problem::code_of;
use super::{KafkaSettings, Problem, Reporter, TIMEOUT, blocking};

const NO_SUCH_PARTITION: i32 = 99_999;
const LOOK_EVERY: Duration = Duration::from_millis(50);

impl KafkaSettings {
    /// Whether a consumer may join its group and read the topic.
    ///
    /// It commits an offset for a partition that does not exist. The broker checks both rights
    /// before it looks for the partition, and stores nothing.
    pub async fn check_reading(&self, consumer: &str) -> Result<(), Problem> {
        let reporter = Reporter::silent(self);
        let group = self.group(consumer);
        let timeout = TIMEOUT.as_millis().to_string();
        let required = [
            ("group.id", group.as_str()),
            ("enable.auto.commit", "false"),
            // How long a commit waits for the group's coordinator.
            ("session.timeout.ms", &timeout),
            ("max.poll.interval.ms", &timeout),
        ];
        let member = reporter.client(&[], &required)?;
        let topic = self.topic.clone();
        let outcome = blocking(move || commit_nothing(&member, &topic)).await;
        outcome.map_err(|error| {
            let mut problem = reporter.explain(&error);
            problem.found = format!("the group {group} cannot read: {}", problem.found);
            problem
        })
    }

    /// Whether we may be an idempotent producer. The broker allows that to whoever may write to
    /// any topic, so a right on the wrong topic passes.
    pub async fn check_writing(&self) -> Result<(), Problem> {
        let required = [
            ("enable.idempotence", "true"),
            ("acks", "all"),
            ("statistics.interval.ms", "100"),
        ];
        let watcher = ProducerIdWatcher::default();
        let producer: FutureProducer<_> = self
            .config(&[], &required)
            .create_with_context(watcher.clone())
            .map_err(|error| self.problem(&error))?;
        let deadline = Instant::now() + TIMEOUT;
        while !watcher.0.load(Ordering::Relaxed) {
            let refusal = producer.client().fatal_error().map(|(code, _)| code);
            let timeout = (Instant::now() > deadline).then_some(Code::OperationTimedOut);
            if let Some(code) = refusal.or(timeout) {
                return Err(Problem {
                    found: format!("the relay cannot write: {code}"),
                    cure: self.cure(code),
                });
            }
            tokio::time::sleep(LOOK_EVERY).await;
        }
        Ok(())
    }
}

fn commit_nothing(member: &BaseConsumer<Reporter>, topic: &str) -> Result<(), KafkaError> {
    let mut offsets = TopicPartitionList::new();
    offsets.add_partition_offset(topic, NO_SUCH_PARTITION, Offset::Offset(0))?;
    let Err(error) = member.commit(&offsets, CommitMode::Sync) else {
        return Ok(());
    };
    match code_of(&error) {
        Some(Code::UnknownTopicOrPartition | Code::UnknownTopicId) => Ok(()),
        // With no right at all on the group, we are not even told who its coordinator is.
        Some(Code::WaitingForCoordinator) => Err(std::iter::from_fn(|| member.poll(LOOK_EVERY))
            .take(20)
            .filter_map(Result::err)
            .find(|error| code_of(error) == Some(Code::GroupAuthorizationFailed))
            .unwrap_or(error)),
        _ => Err(error),
    }
}

/// Notes that the broker has given a producer its id, which only the client's statistics show.
#[derive(Clone, Default)]
struct ProducerIdWatcher(Arc<AtomicBool>);

impl ClientContext for ProducerIdWatcher {
    fn stats_raw(&self, statistics: &[u8]) {
        let statistics: Value = serde_json::from_slice(statistics).unwrap_or_default();
        let has_id = statistics["eos"]["idemp_state"] == "Assigned";
        self.0.fetch_or(has_id, Ordering::Relaxed);
    }

    fn log(&self, _: RDKafkaLogLevel, _: &str, _: &str) {}

    fn error(&self, _: KafkaError, _: &str) {}
}
