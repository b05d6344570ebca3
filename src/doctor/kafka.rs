//! Checks Kafka: the connection, our rights, and the topic's partitions, replicas and limits.

use std::time::Duration;

use futures_util::future::{join, join_all};
use panjika_analytics::Aggregator;
use panjika_search::Indexer;
use panjika_stream::{Consumer, KafkaSettings, Partition, Problem, Topic, TopicSettings};

use super::Finding;
use crate::config::Config;

const PART: &str = "kafka";
const DAY_MS: i64 = 86_400_000;
/// How long the manual says that an erased child's name may stay in Kafka.
const PROMISED_DAYS: i64 = 8;
/// A batch of changes, which is one message, is a little over this.
const MESSAGE_BYTES: i64 = 256 * 1024;
/// The client sends several messages as one, up to this size, and the broker's limit is on the whole.
const REQUEST_BYTES: i64 = 1_000_000;
/// A broker can stop answering after the first question.
const GIVE_UP_AFTER: Duration = Duration::from_secs(15);

pub(super) async fn check(config: &Config) -> Vec<Finding> {
    let Some(kafka) = &config.kafka else {
        return Vec::new();
    };
    let mut consumers = vec![Aggregator::NAME];
    consumers.extend(config.search.as_ref().map(|_| Indexer::NAME));
    match tokio::time::timeout(GIVE_UP_AFTER, inspect(kafka, &consumers)).await {
        Ok(findings) => findings.unwrap_or_else(|problem| vec![fault(problem)]),
        Err(_) => vec![Finding::fault(
            PART,
            "the brokers stopped answering",
            "Check that every broker is up, and that its advertised.listeners can be reached from here.",
        )],
    }
}

fn fault(problem: Problem) -> Finding {
    Finding::fault(PART, problem.found, problem.cure)
}

fn judge(outcome: Result<(), Problem>, ok: String) -> Finding {
    outcome.map_or_else(fault, |()| Finding::ok(PART, ok))
}

async fn inspect(kafka: &KafkaSettings, consumers: &[&str]) -> Result<Vec<Finding>, Problem> {
    let topic = Topic::new(kafka)?;
    let layout = topic.layout().await?;
    let connected = format!("{} answers. Brokers: {}", kafka.brokers, layout.brokers);
    let of_topic = async {
        match &layout.partitions {
            Some(partitions) => existing_topic(kafka, &topic, partitions, layout.brokers).await,
            None => {
                let ok = format!("the relay will create the topic {}", kafka.topic);
                vec![judge(topic.check_creation().await, ok)]
            }
        }
    };
    let (of_topic, rights) = join(of_topic, rights(kafka, consumers)).await;
    let connected = std::iter::once(Finding::ok(PART, connected));
    Ok(connected.chain(of_topic).chain(rights).collect())
}

async fn rights(kafka: &KafkaSettings, consumers: &[&str]) -> Vec<Finding> {
    let reading = consumers.iter().map(async |consumer| {
        let ok = format!("the group {} may read the topic", kafka.group(consumer));
        judge(kafka.check_reading(consumer).await, ok)
    });
    let (mut findings, writing) = join(join_all(reading), kafka.check_writing()).await;
    findings.push(judge(writing, "the relay is accepted as a producer".into()));
    findings
}

async fn existing_topic(
    kafka: &KafkaSettings,
    topic: &Topic,
    partitions: &[Partition],
    brokers: usize,
) -> Vec<Finding> {
    let ok = format!("{} has {} partitions", kafka.topic, partitions.len());
    let mut findings = vec![judge(topic.check_partitions(partitions), ok)];
    let mut min_in_sync = 1;
    match topic.settings().await {
        Ok(Some(settings)) => {
            min_in_sync = number(&settings, "min.insync.replicas").unwrap_or(1);
            findings.push(retention(kafka, &settings));
            findings.extend(message_size(kafka, &settings));
        }
        Ok(None) => findings.push(Finding::warning(
            PART,
            "the topic's settings may not be read, so its retention and size limit are not checked",
            kafka.topic_rights_cure(),
        )),
        Err(problem) => findings.push(fault(problem)),
    }
    findings.push(replication(partitions, brokers, min_in_sync));
    findings
}

fn number<T: std::str::FromStr>(settings: &TopicSettings, name: &str) -> Option<T> {
    settings.get(name)?.parse().ok()
}

fn replication(partitions: &[Partition], brokers: usize, min_in_sync: usize) -> Finding {
    let count =
        |test: &dyn Fn(&Partition) -> bool| partitions.iter().filter(|one| test(one)).count();
    let replicas = partitions.iter().map(|one| one.replicas).min().unwrap_or(0);
    let stopped = count(&|one| !one.has_leader || one.in_sync < min_in_sync.min(one.replicas));
    let lagging = count(&|one| one.in_sync < one.replicas);
    let start = "Start the brokers that are down.";
    if stopped > 0 {
        let found = format!("{stopped} partitions lack a leader or enough replicas to take writes");
        Finding::fault(PART, found, start)
    } else if replicas < min_in_sync {
        Finding::warning(
            PART,
            format!(
                "min.insync.replicas is {min_in_sync}, which is more than the topic's {replicas}"
            ),
            "Lower min.insync.replicas for the topic, or add replicas with kafka-reassign-partitions.sh. A broker may refuse every write until then.",
        )
    } else if lagging > 0 {
        let found = format!("{lagging} partitions have a replica that is out of sync");
        Finding::warning(PART, found, start)
    } else if replicas == 1 && brokers > 1 {
        Finding::warning(
            PART,
            format!(
                "the topic has one replica on {brokers} brokers, so the loss of any stops some states"
            ),
            "Add replicas with kafka-reassign-partitions.sh.",
        )
    } else {
        Finding::ok(
            PART,
            format!("replicas of each partition: {replicas}, all in sync"),
        )
    }
}

/// A message is deleted with its segment, once the segment's last message has expired.
fn retention(kafka: &KafkaSettings, settings: &TopicSettings) -> Finding {
    if settings
        .get("cleanup.policy")
        .is_some_and(|policy| policy.contains("compact"))
    {
        return Finding::warning(
            PART,
            "the topic is compacted, which drops all but each state's last batch",
            format!("Run: {}", kafka.set_command("cleanup.policy=delete")),
        );
    }
    let kept = number::<i64>(settings, "retention.ms").filter(|millis| *millis >= 0);
    let longest = kept.zip(number(settings, "segment.ms"));
    let days = longest.map(|(kept, segment)| (kept.saturating_add(segment) - 1) / DAY_MS + 1);
    let time = days.map_or("ever".into(), |days| format!("up to {days} days"));
    let found = format!("an erased child's name stays in the topic for {time}");
    if days.is_some_and(|days| days <= PROMISED_DAYS) {
        Finding::ok(PART, found)
    } else {
        let cure = format!(
            "Make it {PROMISED_DAYS} days: {}",
            kafka.retention_command()
        );
        Finding::warning(PART, found, cure)
    }
}

fn message_size(kafka: &KafkaSettings, settings: &TopicSettings) -> Option<Finding> {
    let limit: i64 = number(settings, "max.message.bytes")?;
    let found = format!("the topic takes messages of up to {limit} bytes");
    let cure = format!("Run: {}", kafka.set_command("max.message.bytes=1048588"));
    Some(match limit {
        REQUEST_BYTES.. => Finding::ok(PART, found),
        ..=MESSAGE_BYTES => Finding::fault(PART, found + ", which a large upload exceeds", cure),
        _ => Finding::warning(PART, found + ", which a backlog can exceed", cure),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::doctor::Level;

    #[test]
    fn replicas_are_judged_by_whether_writes_go_on() {
        for (has_leader, replicas, in_sync, brokers, min_in_sync, level) in [
            (true, 1, 1, 1, 1, Level::Ok),
            (true, 3, 3, 3, 2, Level::Ok),
            (true, 1, 1, 3, 1, Level::Warning),
            (true, 3, 2, 2, 2, Level::Warning),
            (true, 1, 1, 1, 2, Level::Warning),
            (true, 3, 1, 1, 2, Level::Fault),
            (false, 1, 1, 1, 1, Level::Fault),
        ] {
            let partition = Partition {
                has_leader,
                replicas,
                in_sync,
            };
            let finding = replication(&[partition], brokers, min_in_sync);
            assert!(finding.level == level, "{finding}");
        }
    }
}
