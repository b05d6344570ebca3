//! What is wrong with Kafka, and its cure.

use panjika_model::State;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use serde::Serialize;

use super::KafkaSettings;
use super::topic::RETENTION;

/// It never quotes the value of an option, which may be a password.
#[derive(Clone, Debug, Serialize, thiserror::Error)]
#[error("{found}. {cure}")]
pub struct Problem {
    pub found: String,
    pub cure: String,
}

pub(super) fn code_of(error: &KafkaError) -> Option<Code> {
    match error {
        KafkaError::AdminOp(code) => Some(*code),
        other => other.rdkafka_error_code(),
    }
}

/// Whether the code says only that no broker answered, and not why.
pub(super) fn is_silence(code: Code) -> bool {
    matches!(
        code,
        Code::BrokerTransportFailure
            | Code::AllBrokersDown
            | Code::OperationTimedOut
            | Code::MessageTimedOut
            | Code::TimedOutQueue
            | Code::WaitingForCoordinator
    )
}

impl KafkaSettings {
    pub(super) fn problem(&self, error: &KafkaError) -> Problem {
        let bad_option = |found: String| Problem {
            found,
            cure: "Correct kafka.options, which takes librdkafka's properties.".into(),
        };
        match error {
            KafkaError::ClientConfig(_, _, name, _) => bad_option(format!(
                "the option {name} is unknown, or its value is wrong"
            )),
            KafkaError::ClientCreation(reason) => bad_option(reason.clone()),
            _ => Problem {
                found: error.to_string(),
                cure: self.cure(code_of(error).unwrap_or(Code::Unknown)),
            },
        }
    }

    pub(super) fn cure(&self, code: Code) -> String {
        let Self { brokers, topic, .. } = self;
        match code {
            Code::Authentication | Code::SaslAuthenticationFailed | Code::UnsupportedSASLMechanism => {
                "Correct sasl.username, sasl.password and sasl.mechanism in kafka.options.".into()
            }
            Code::SSL => "Name the brokers' authority as ssl.ca.location in kafka.options, and check that security.protocol is the listener's.".into(),
            Code::TopicAuthorizationFailed | Code::ClusterAuthorizationFailed => format!(
                "Grant the rights: kafka-acls.sh {} --operation Read --operation Write --operation DescribeConfigs --topic {topic}",
                self.grant()
            ),
            Code::GroupAuthorizationFailed => format!(
                "Grant the right: kafka-acls.sh {} --operation Read --group {topic}. --resource-pattern-type prefixed",
                self.grant()
            ),
            Code::MessageSizeTooLarge | Code::MessageBatchTooLarge => format!(
                "Raise the limit: {}",
                self.set_command("max.message.bytes=1048588")
            ),
            Code::NotEnoughReplicas | Code::NotEnoughReplicasAfterAppend => format!(
                "Start the brokers that are down, or lower min.insync.replicas of the topic {topic}."
            ),
            Code::UnknownTopic | Code::UnknownTopicOrPartition | Code::UnknownPartition => format!(
                "The relay creates the topic {topic} and its partitions, if it may. `panjika doctor` says whether it may."
            ),
            Code::PollExceeded => {
                "The consumer joins again by itself. If this recurs, see whether its process is being frozen or starved.".into()
            }
            _ if code == Code::Resolve || is_silence(code) => format!(
                "Start Kafka at {brokers}, or correct kafka.brokers, security.protocol in kafka.options, or the brokers' advertised.listeners."
            ),
            _ => "Run `panjika doctor`, and read the brokers' log.".into(),
        }
    }

    pub(super) fn cannot_create(&self, code: Code) -> Problem {
        let settings = RETENTION.map(|(name, value)| format!("--config {name}={value}"));
        Problem {
            found: format!(
                "the topic {} does not exist, and creating it is refused: {code}",
                self.topic
            ),
            cure: format!(
                "Create it: kafka-topics.sh {} --create --partitions {} {}",
                self.target(),
                State::COUNT,
                settings.join(" ")
            ),
        }
    }

    pub(super) fn too_few_partitions(&self, partitions: usize) -> Problem {
        let (topic, states) = (&self.topic, State::COUNT);
        Problem {
            found: format!(
                "the topic {topic} has {partitions} of its {states} partitions, so figures and search have stopped for {} states",
                states - partitions
            ),
            cure: format!(
                "`panjika serve` adds them if it has the right Alter on the topic. Otherwise run: kafka-topics.sh {} --alter --partitions {states}",
                self.target()
            ),
        }
    }

    /// The command that gives the topic the retention that we would create it with.
    pub fn retention_command(&self) -> String {
        let settings = RETENTION.map(|(name, value)| format!("{name}={value}"));
        self.set_command(&settings.join(","))
    }

    /// The command that changes settings of the topic.
    pub fn set_command(&self, settings: &str) -> String {
        format!(
            "kafka-configs.sh {} --alter --add-config {settings}",
            self.target()
        )
    }

    fn target(&self) -> String {
        format!("--bootstrap-server {} --topic {}", self.brokers, self.topic)
    }

    fn grant(&self) -> String {
        let user = self.options.get("sasl.username");
        format!(
            "--bootstrap-server {} --add --allow-principal User:{}",
            self.brokers,
            user.map_or("NAME", String::as_str)
        )
    }

    /// The same cure as for a refused write, which names every right on the topic.
    pub fn topic_rights_cure(&self) -> String {
        self.cure(Code::TopicAuthorizationFailed)
    }
}
