//! Our topic: reading its layout and settings, creating it, and adding the partitions that it lacks.

use std::collections::BTreeMap;
use std::time::Duration;

use panjika_model::State;
use rdkafka::admin::{
    AdminClient, AdminOptions, AlterConfig, ConfigEntry, ConfigSource, NewPartitions, NewTopic,
    ResourceSpecifier, TopicReplication,
};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::producer::{FutureProducer, Producer as _};

use super::{KafkaSettings, Problem, Reporter, TIMEOUT, blocking};

/// Seven days, in segments of a day, which bounds how long an erased child's name stays in Kafka.
pub(super) const RETENTION: [(&str, &str); 2] =
    [("retention.ms", "604800000"), ("segment.ms", "86400000")];
const METADATA_TIMEOUT: Duration = Duration::from_secs(3);
/// Brokers learn of a change a moment after the controller has made it.
const LOOK_AGAIN_AFTER: Duration = Duration::from_millis(100);
const LOOKS: usize = 20;

pub struct Layout {
    pub brokers: usize,
    /// `None` if the topic does not exist.
    pub partitions: Option<Vec<Partition>>,
}

pub struct Partition {
    pub has_leader: bool,
    pub replicas: usize,
    pub in_sync: usize,
}

/// The settings in force, whether the topic's own or the broker's defaults.
pub type TopicSettings = BTreeMap<String, String>;

pub struct Topic {
    pub(super) reporter: Reporter,
    /// Not an admin client, which would not report why its connections fail.
    pub(super) client: FutureProducer<Reporter>,
}

fn admin_options() -> AdminOptions {
    AdminOptions::new()
        .request_timeout(Some(TIMEOUT))
        .operation_timeout(Some(TIMEOUT))
}

impl Topic {
    /// Checks the settings. The brokers need not be up.
    pub fn new(settings: &KafkaSettings) -> Result<Self, Problem> {
        Self::with(&Reporter::silent(settings))
    }

    pub(crate) fn with(reporter: &Reporter) -> Result<Self, Problem> {
        Ok(Self {
            client: reporter.client(&[], &[])?,
            reporter: reporter.clone(),
        })
    }

    fn kafka(&self) -> &KafkaSettings {
        self.reporter.settings()
    }

    fn name(&self) -> &str {
        &self.kafka().topic
    }

    fn admin(&self) -> Result<AdminClient<Reporter>, Problem> {
        self.reporter.client(&[], &[])
    }

    /// Asks a broker. The client too learns of any new partitions by this.
    pub async fn layout(&self) -> Result<Layout, Problem> {
        let client = self.client.clone();
        let name = self.name().to_owned();
        let ask = move || {
            client
                .client()
                .fetch_metadata(Some(&name), METADATA_TIMEOUT)
        };
        let metadata = blocking(ask).await;
        let metadata = metadata.map_err(|error| self.reporter.explain(&error))?;
        let topic = metadata.topics().first();
        let partitions = match topic.and_then(|topic| topic.error()).map(Code::from) {
            None => topic.map(|topic| {
                let partitions = topic.partitions().iter().map(|partition| Partition {
                    has_leader: partition.leader() >= 0,
                    replicas: partition.replicas().len(),
                    in_sync: partition.isr().len(),
                });
                partitions.collect()
            }),
            Some(Code::UnknownTopicOrPartition) => None,
            Some(code) => {
                return Err(Problem {
                    found: format!("the topic {} cannot be used: {code}", self.name()),
                    cure: self.kafka().cure(code),
                });
            }
        };
        Ok(Layout {
            brokers: metadata.brokers().len(),
            partitions,
        })
    }

    pub fn check_partitions(&self, partitions: &[Partition]) -> Result<(), Problem> {
        match partitions.len() {
            State::COUNT.. => Ok(()),
            count => Err(self.kafka().too_few_partitions(count)),
        }
    }

    /// Whether the broker would let us create the topic. Changes nothing.
    pub async fn check_creation(&self) -> Result<(), Problem> {
        self.create(admin_options().validate_only(true)).await
    }

    /// `None` if we may not read them.
    pub async fn settings(&self) -> Result<Option<TopicSettings>, Problem> {
        let entries = self.entries(&self.admin()?).await;
        let entries = entries.map_err(|error| self.reporter.explain(&error))?;
        Ok(entries.map(|entries| {
            let values = entries.into_iter();
            values
                .filter_map(|entry| Some((entry.name, entry.value?)))
                .collect()
        }))
    }

    /// Creates the topic, or adds the partitions that it lacks. Returns how many it then has, which
    /// is too few if we may not add any.
    pub(crate) async fn ensure(&self) -> Result<usize, Problem> {
        match self.partition_count().await? {
            0 => self.create(admin_options()).await?,
            count @ State::COUNT.. => return Ok(count),
            count => {
                if let Err(error) = self.add_partitions().await? {
                    let mut problem = self.kafka().too_few_partitions(count);
                    problem.found += &format!(", and adding more failed: {error}");
                    self.reporter.warn("the topic lacks partitions", &problem);
                    return Ok(count);
                }
            }
        }
        for _ in 0..LOOKS {
            if let count @ State::COUNT.. = self.partition_count().await? {
                return Ok(count);
            }
            tokio::time::sleep(LOOK_AGAIN_AFTER).await;
        }
        let not_yet = KafkaError::MetadataFetch(Code::UnknownTopicOrPartition);
        Err(self.reporter.explain(&not_yet))
    }

    async fn partition_count(&self) -> Result<usize, Problem> {
        let partitions = self.layout().await?.partitions;
        Ok(partitions.map_or(0, |partitions| partitions.len()))
    }

    /// With the broker's default replication.
    async fn create(&self, options: AdminOptions) -> Result<(), Problem> {
        let mut topic = NewTopic::new(
            self.name(),
            State::COUNT as i32,
            TopicReplication::Fixed(-1),
        );
        topic.config = RETENTION.into();
        let outcomes = self.admin()?.create_topics([&topic], &options).await;
        let mut outcomes = outcomes.map_err(|error| self.reporter.explain(&error))?;
        match outcomes.pop() {
            Some(Err((_, code))) if code != Code::TopicAlreadyExists => {
                Err(self.kafka().cannot_create(code))
            }
            _ => Ok(()),
        }
    }

    /// A topic with too few partitions was not made by us, so it lacks our retention too. That is
    /// set first, as nothing tells such a topic apart once it has its partitions.
    async fn add_partitions(&self) -> Result<Result<(), KafkaError>, Problem> {
        let admin = self.admin()?;
        if let Err(error) = self.set_retention(&admin).await {
            let problem = Problem {
                found: format!("the retention of {} cannot be set: {error}", self.name()),
                cure: format!("Set it: {}", self.kafka().retention_command()),
            };
            self.reporter
                .warn("erased names may stay in Kafka for too long", &problem);
        }
        let wanted = NewPartitions::new(self.name(), State::COUNT);
        let outcomes = admin.create_partitions([&wanted], &admin_options()).await;
        Ok(outcomes.and_then(|mut outcomes| match outcomes.pop() {
            // Another process has just added them.
            Some(Err((_, Code::InvalidPartitions))) => Ok(()),
            Some(Err((_, code))) => Err(KafkaError::AdminOp(code)),
            _ => {
                tracing::info!(topic = self.name(), "added the topic's missing partitions");
                Ok(())
            }
        }))
    }

    /// The request replaces all of a topic's own settings, so those that it has are sent again,
    /// and a retention that the operator chose for it stays.
    async fn set_retention(&self, admin: &AdminClient<Reporter>) -> Result<(), KafkaError> {
        let entries = self.entries(admin).await?;
        let entries = entries.ok_or(KafkaError::AdminOp(Code::TopicAuthorizationFailed))?;
        let own: BTreeMap<&str, &str> = entries
            .iter()
            .filter(|entry| entry.source == ConfigSource::DynamicTopic)
            .filter_map(|entry| Some((entry.name.as_str(), entry.value.as_deref()?)))
            .collect();
        if RETENTION.iter().all(|(name, _)| own.contains_key(name)) {
            return Ok(());
        }
        let mut change = AlterConfig::new(ResourceSpecifier::Topic(self.name()));
        for (name, value) in RETENTION.into_iter().chain(own) {
            change = change.set(name, value);
        }
        match admin
            .alter_configs([&change], &admin_options())
            .await?
            .pop()
        {
            Some(Err((_, code))) => Err(KafkaError::AdminOp(code)),
            _ => Ok(()),
        }
    }

    /// The client library reports a refusal as a topic with no settings.
    async fn entries(
        &self,
        admin: &AdminClient<Reporter>,
    ) -> Result<Option<Vec<ConfigEntry>>, KafkaError> {
        let topic = ResourceSpecifier::Topic(self.name());
        let described = admin.describe_configs([&topic], &admin_options()).await?;
        let mut entries = described.into_iter().flatten().map(|topic| topic.entries);
        Ok(entries.find(|entries| !entries.is_empty()))
    }
}
