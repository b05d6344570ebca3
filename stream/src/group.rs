//! A consumer as a member of its Kafka group.
//!
//! Offsets only say where to resume reading. What has been applied is settled by the positions in
//! Postgres, so two members that overlap during a rebalance do no harm.
//!
//! A member that stops polling is put out of its group, so it polls however long a batch takes.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use panjika_model::State;
use panjika_router::Database;
use rdkafka::consumer::{Consumer as _, StreamConsumer};
use rdkafka::message::OwnedMessage;
use rdkafka::{Message, Offset, TopicPartitionList};
use tokio::sync::Mutex;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep_until};
use tokio_util::sync::CancellationToken;

use crate::consumer::{catch_up, deliver, position};
use crate::kafka::{Reporter, decode};
use crate::{ChangeLog, Consumer, Error, KafkaSettings, SetAside, Topic};

/// The most that is read ahead of what is being applied.
const WAITING_BYTES: usize = 4 * 1024 * 1024;
const STATES_AT_ONCE: usize = 4;
const RETRY_EVERY: Duration = Duration::from_secs(1);
/// How long polling may wait for room to read ahead. Rebalances wait for it too.
const LONGEST_WITHOUT_POLLING: Duration = Duration::from_secs(5);
/// A published batch that has not arrived after this long is taken to be lost by Kafka.
const LOST_AFTER: Duration = Duration::from_secs(20);

/// Runs a member of the consumer's group until `stop`. Fails only on bad settings.
pub async fn consume<C: Consumer>(
    settings: &KafkaSettings,
    log: &ChangeLog,
    consumer: &C,
    stop: &CancellationToken,
) -> Result<(), Error> {
    let group = settings.group(C::NAME);
    let defaults = [
        ("session.timeout.ms", "10000"),
        ("heartbeat.interval.ms", "1000"),
        ("fetch.wait.max.ms", "100"),
        ("fetch.queue.backoff.ms", "50"),
        ("queued.max.messages.kbytes", "16384"),
        ("topic.metadata.refresh.interval.ms", "10000"),
    ];
    let required = [
        ("group.id", group.as_str()),
        ("auto.offset.reset", "earliest"),
        ("enable.auto.offset.store", "false"),
    ];
    let reporter = Reporter::logging(settings, C::NAME);
    let kafka = reporter.client(&defaults, &required)?;
    let member = Member {
        kafka,
        reporter,
        applying: std::array::from_fn(|_| Mutex::new(())),
        settings,
        log,
        consumer,
    };
    let outcome = stop.run_until_cancelled(member.run()).await;
    // Leaving the group blocks, for a whole session timeout if the broker is away.
    let kafka = member.kafka;
    let _ = tokio::time::timeout(
        Duration::from_secs(2),
        tokio::task::spawn_blocking(move || drop(kafka)),
    )
    .await;
    outcome.unwrap_or(Ok(()))
}

/// Messages by partition, the one that has waited longest first.
#[derive(Default)]
struct Waiting {
    partitions: Vec<(i32, Vec<OwnedMessage>)>,
    bytes: usize,
}

impl Waiting {
    fn size(message: &OwnedMessage) -> usize {
        message.payload().map_or(1, <[u8]>::len)
    }

    fn has_capacity(&self) -> bool {
        self.bytes < WAITING_BYTES
    }

    fn add(&mut self, message: OwnedMessage) {
        self.bytes += Self::size(&message);
        match self
            .partitions
            .iter_mut()
            .find(|(partition, _)| *partition == message.partition())
        {
            Some((_, messages)) => messages.push(message),
            None => self.partitions.push((message.partition(), vec![message])),
        }
    }

    fn take(&mut self, wanted: impl Fn(i32) -> bool) -> Option<(i32, Vec<OwnedMessage>)> {
        let index = self
            .partitions
            .iter()
            .position(|(partition, _)| wanted(*partition))?;
        let (partition, messages) = self.partitions.remove(index);
        self.bytes -= messages.iter().map(Self::size).sum::<usize>();
        Some((partition, messages))
    }
}

struct Member<'a, C> {
    kafka: StreamConsumer<Reporter>,
    reporter: Reporter,
    /// By state. Held while its batches are applied, so that a long rebuild is not started twice.
    applying: [Mutex<()>; State::COUNT],
    settings: &'a KafkaSettings,
    log: &'a ChangeLog,
    consumer: &'a C,
}

impl<C: Consumer> Member<'_, C> {
    async fn run(&self) -> Result<(), Error> {
        let topic = Topic::with(&self.reporter)?;
        // With too few partitions, the states that have one go on.
        while let Err(problem) = topic.ensure().await {
            self.reporter.warn("waiting for Kafka", &problem);
            tokio::time::sleep(RETRY_EVERY).await;
        }
        drop(topic);
        self.kafka
            .subscribe(&[&self.settings.topic])
            .map_err(|error| self.reporter.explain(&error))?;
        tokio::join!(self.read(), self.recover_lost_batches());
        Ok(())
    }

    /// Each partition is applied in order, and none waits for another to finish.
    async fn read(&self) {
        let mut retry = interval(RETRY_EVERY);
        retry.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let longest_wait = LONGEST_WITHOUT_POLLING.min(self.settings.max_poll_interval() / 3);
        let mut polled_at = Instant::now();
        let mut paused = BTreeSet::new();
        let mut waiting = Waiting::default();
        let mut busy = Vec::new();
        let mut applying = FuturesUnordered::<BoxFuture<(i32, bool)>>::new();
        loop {
            tokio::select! {
                received = self.kafka.recv(), if waiting.has_capacity() => {
                    polled_at = Instant::now();
                    match received {
                        Ok(first) => self.buffer_arrived(first.detach(), &mut waiting),
                        Err(error) => self.reporter.warn("changes cannot be read", &self.reporter.explain(&error)),
                    }
                }
                Some((partition, applied)) = applying.next() => {
                    busy.retain(|other| *other != partition);
                    if !applied {
                        waiting.take(|other| other == partition);
                        paused.insert(partition);
                    }
                }
                // What waits is given back to Kafka, which makes room to poll and for other states.
                () = sleep_until(polled_at + longest_wait), if !waiting.has_capacity() => {
                    while let Some((partition, messages)) = waiting.take(|_| true) {
                        self.pause_at(partition, messages[0].offset());
                        paused.insert(partition);
                    }
                }
                _ = retry.tick(), if !paused.is_empty() && busy.len() < STATES_AT_ONCE => {
                    paused
                        .extract_if(.., |partition| !busy.contains(partition))
                        .for_each(|partition| self.resume(partition));
                }
            }
            while busy.len() < STATES_AT_ONCE
                && let Some((partition, messages)) =
                    waiting.take(|partition| !busy.contains(&partition))
            {
                busy.push(partition);
                applying.push(
                    self.apply_partition(partition, messages)
                        .map(move |failed| (partition, failed.is_none()))
                        .boxed(),
                );
            }
        }
    }

    /// Adds the first message, and those that have arrived behind it.
    fn buffer_arrived(&self, first: OwnedMessage, waiting: &mut Waiting) {
        waiting.add(first);
        while waiting.has_capacity()
            && let Some(Ok(message)) = self.kafka.recv().now_or_never()
        {
            waiting.add(message.detach());
        }
    }

    fn list_of(&self, partition: i32) -> TopicPartitionList {
        let mut list = TopicPartitionList::new();
        list.add_partition(&self.settings.topic, partition);
        list
    }

    /// Stops reading a partition until it is resumed, from `offset`. This fails only when the
    /// partition has gone to another member, who will read it again.
    fn pause_at(&self, partition: i32, offset: i64) {
        let _ = self.kafka.pause(&self.list_of(partition));
        let _ = self.kafka.seek(
            &self.settings.topic,
            partition,
            Offset::Offset(offset),
            Duration::from_millis(500),
        );
    }

    fn resume(&self, partition: i32) {
        let _ = self.kafka.resume(&self.list_of(partition));
    }

    /// Applies one partition's messages. On failure rewinds and pauses it, so that the other
    /// states go on, and returns its number.
    async fn apply_partition(&self, partition: i32, messages: Vec<OwnedMessage>) -> Option<i32> {
        let state = State::from_index(partition as usize)?;
        let first = messages.first()?.offset();
        let last = messages.last()?.offset();
        let Err(error) = self.apply(state, &messages).await else {
            let mut list = self.list_of(partition);
            list.set_all_offsets(Offset::Offset(last + 1)).ok()?;
            // This fails when the partition has gone to another member, who will read it again.
            let _ = self.kafka.store_offsets(&list);
            return None;
        };
        if self.reporter.is_due(state.as_str()) {
            tracing::warn!(consumer = C::NAME, %state, %error, "changes could not be applied yet");
        }
        self.pause_at(partition, first);
        Some(partition)
    }

    async fn apply(&self, state: State, messages: &[OwnedMessage]) -> Result<(), Error> {
        let mut batches = Vec::new();
        for message in messages {
            let payload = message.payload().unwrap_or_default();
            match decode(state, payload) {
                Ok(batch) => batches.push(batch),
                Err(reason) => {
                    let stray =
                        SetAside::message(format!("offset {}", message.offset()), payload, reason);
                    let national = self.log.shards.background(Database::National).await?;
                    stray.record(&national, C::NAME, state).await?;
                }
            }
        }
        let _applying = self.applying[state.index()].lock().await;
        deliver(self.log, self.consumer, state, batches).await
    }

    /// A lost batch is normally noticed when the next one arrives. This finds one that was the last.
    async fn recover_lost_batches(&self) {
        let mut seen = HashMap::new();
        loop {
            tokio::time::sleep(LOST_AFTER / 4).await;
            let assigned = self.kafka.assignment().map(|list| {
                list.elements()
                    .iter()
                    .map(|one| one.partition())
                    .collect::<Vec<_>>()
            });
            for state in assigned
                .unwrap_or_default()
                .into_iter()
                .filter_map(|partition| State::from_index(partition as usize))
            {
                if let Err(error) = self.recover(state, &mut seen).await {
                    tracing::debug!(consumer = C::NAME, %state, %error, "could not look for lost batches");
                }
            }
        }
    }

    async fn recover(
        &self,
        state: State,
        seen: &mut HashMap<State, (i64, Option<Instant>)>,
    ) -> Result<(), Error> {
        let Ok(_applying) = self.applying[state.index()].try_lock() else {
            return Ok(());
        };
        let applied = position(&self.log.shards, C::NAME, state).await?;
        // A state that is advancing is not stuck, and its shard need not be asked.
        let before = seen.insert(state, (applied, None));
        let Some((_, behind_since)) = before.filter(|(position, _)| *position == applied) else {
            return Ok(());
        };
        let published = self.log.published(state).await?;
        if applied < published {
            let since = behind_since.unwrap_or_else(Instant::now);
            if since.elapsed() >= LOST_AFTER {
                return catch_up(self.log, self.consumer, state, published).await;
            }
            seen.insert(state, (applied, Some(since)));
        }
        Ok(())
    }
}
