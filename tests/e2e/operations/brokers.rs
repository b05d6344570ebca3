//! Kafka as operators have it: with its defaults, with a topic that others made, or with rights.

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use panjika_infra::{Service, Services, Setup};
use rdkafka::ClientConfig;
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, ResourceSpecifier, TopicReplication};
use rdkafka::client::DefaultClientContext;
use serde_json::{Value, json};

use crate::agreement::assert_exact;
use crate::fixtures::{JVMS_IN_USE, child, enrol, has_jvm};
use crate::harness::{JVMS, Profile, Site, eventually, free_port, scratch};

const TIMEOUT: Duration = Duration::from_secs(60);

/// An administrator's view of one topic.
struct Admin {
    client: AdminClient<DefaultClientContext>,
    brokers: String,
    topic: &'static str,
}

impl Admin {
    fn of(kafka: &Services, topic: &'static str) -> Self {
        let brokers = kafka.kafka_brokers().unwrap();
        let client = ClientConfig::new()
            .set("bootstrap.servers", &brokers)
            .set("allow.auto.create.topics", "false")
            .create()
            .unwrap();
        Self {
            client,
            brokers,
            topic,
        }
    }

    /// An installation that uses the topic, with no search engine and no process yet.
    fn site(&self, options: &str) -> Site {
        site_at(&self.brokers, self.topic, options)
    }

    async fn create(&self, partitions: usize, settings: &[(&str, &str)]) {
        let mut topic = NewTopic::new(self.topic, partitions as i32, TopicReplication::Fixed(1));
        topic.config = settings.into();
        let created = self.client.create_topics([&topic], &AdminOptions::new());
        created.await.unwrap().remove(0).unwrap();
        self.has_partitions(partitions).await;
    }

    fn partitions(&self) -> usize {
        let metadata = self
            .client
            .inner()
            .fetch_metadata(Some(self.topic), TIMEOUT);
        metadata.unwrap().topics()[0].partitions().len()
    }

    async fn has_partitions(&self, wanted: usize) {
        eventually(async || match self.partitions() {
            found if found == wanted => Ok(()),
            found => Err(format!("{found} partitions")),
        })
        .await;
    }

    /// A broker creates a topic a moment after it is asked about it. So this asks about a `later`
    /// one, and looks for ours once that exists.
    async fn assert_not_created(&self, later: &str) {
        let careless: AdminClient<DefaultClientContext> = ClientConfig::new()
            .set("bootstrap.servers", &self.brokers)
            .create()
            .unwrap();
        eventually(async || {
            let metadata = careless.inner().fetch_metadata(Some(later), TIMEOUT);
            match metadata.unwrap().topics()[0].partitions().len() {
                1 => Ok(()),
                found => Err(format!("{later} has {found} partitions")),
            }
        })
        .await;
        assert_eq!(self.partitions(), 0);
    }

    async fn settings<const N: usize>(&self, names: [&str; N]) -> [String; N] {
        let topic = ResourceSpecifier::Topic(self.topic);
        let described = self.client.describe_configs([&topic], &AdminOptions::new());
        let described = described.await.unwrap().remove(0).unwrap();
        names.map(|name| described.get(name).unwrap().value.clone().unwrap())
    }

    /// The ids of the members of the aggregator's group.
    fn members(&self) -> Vec<String> {
        let group = format!("{}.aggregator", self.topic);
        let groups = self.client.inner().fetch_group_list(Some(&group), TIMEOUT);
        let groups = groups.unwrap();
        let members = groups.groups().iter().flat_map(|group| group.members());
        members.map(|member| member.id().to_owned()).collect()
    }

    /// Runs the command of Kafka's that a cure ends with, as an administrator.
    fn follow(&self, cure: &str) {
        let (start, arguments) = cure.split_once(".sh ").unwrap();
        let class = match start.rsplit_once("kafka-").unwrap().1 {
            "acls" => "org.apache.kafka.tools.AclCommand",
            "topics" => "org.apache.kafka.tools.TopicCommand",
            "configs" => "kafka.admin.ConfigCommand",
            other => panic!("no such tool: {other}"),
        };
        let mut arguments = Vec::from_iter(arguments.split(' '));
        assert_eq!(arguments[0], "--bootstrap-server");
        arguments[1] = &self.brokers;
        let output = Command::new("java")
            .args(["-XX:TieredStopAtLevel=1", "-cp"])
            .args([&Services::kafka_classpath().unwrap(), class])
            .args(arguments)
            .output()
            .unwrap();
        assert!(output.status.success(), "{cure}: {output:?}");
    }
}

fn site_at(brokers: &str, topic: &str, options: &str) -> Site {
    Site::prepare(topic, Profile::Small, |_| {
        format!("[kafka]\nbrokers = '{brokers}'\ntopic = '{topic}'\n[kafka.options]\n{options}")
    })
}

fn own_broker(name: &str, setup: Setup) -> Services {
    Services::start_with(
        &scratch(name),
        &[Service::Kafka],
        setup,
        &AtomicBool::new(false),
    )
    .unwrap()
}

async fn enrol_in(site: &Site, state: &str) {
    let [school] = site.fresh_schools(state).await;
    enrol(&site.client("national"), child(school, "Asha")).await;
}

/// Waits until the figures count a child in the state.
async fn is_counted(site: &Site, state: &str) {
    let national = site.database("national").await;
    eventually(async || {
        let counted = "SELECT FROM enrolment WHERE state = $1 AND students > 0";
        let rows = national.query(counted, &[&state]).await.unwrap();
        rows.first()
            .map(drop)
            .ok_or(format!("{state} is not counted"))
    })
    .await;
}

/// The warnings and errors that have been logged.
fn warnings(site: &Site) -> Vec<Value> {
    let log = std::fs::read_to_string(site.folder.join("panjika.log")).unwrap();
    let lines = log
        .lines()
        .filter_map(|line| serde_json::from_str::<Value>(line).ok());
    lines
        .filter(|line| line["level"] == "WARN" || line["level"] == "ERROR")
        .collect()
}

/// Waits for a role's warning whose cure has these words, and returns the cure.
async fn logged_cure(site: &Site, role: &str, words: &str) -> String {
    eventually(async || {
        let warnings = warnings(site);
        let of_role = warnings.iter().filter(|line| line["role"] == role);
        let mut cures = of_role.filter_map(|line| line["cure"].as_str());
        let cure = cures.find(|cure| cure.contains(words));
        cure.map(str::to_owned)
            .ok_or(format!("{:#}", json!(warnings)))
    })
    .await
}

#[track_caller]
pub(super) fn assert_findings(findings: &[String], expected: &[&[&str]]) {
    let matches =
        |(finding, words): (&String, &&[&str])| words.iter().all(|word| finding.contains(word));
    assert!(
        findings.len() == expected.len() && findings.iter().zip(expected).all(matches),
        "{findings:#?}"
    );
}

/// Waits until a query on the shard is held up by a lock.
pub(super) async fn is_held_up(site: &Site, state: &str) {
    let shard = site.database(state).await;
    eventually(async || {
        let waiting = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
        let rows = shard.query(waiting, &[]).await.unwrap();
        rows.first().map(drop).ok_or("nothing waits".into())
    })
    .await;
}

/// Keeps everyone from reading a state's students until it is dropped.
pub(super) async fn lock_students(site: &Site, state: &str) -> tokio_postgres::Client {
    let shard = site.database(state).await;
    shard.batch_execute("BEGIN; LOCK students").await.unwrap();
    shard
}

#[tokio::test]
#[ignore = "slow: infra/check-operations runs it"]
async fn a_stock_broker_is_never_led_to_create_the_topic() {
    if !has_jvm() {
        return;
    }
    let kafka = own_broker("stock-broker", Setup::Stock);
    let admin = Admin::of(&kafka, "stock");
    let site = admin.site("'allow.auto.create.topics' = 'true'");
    assert_eq!(site.status()["up"]["kafka"], true);
    admin.assert_not_created("after-status").await;
    assert_findings(&site.doctor("kafka", &[]), &[]);
    admin.assert_not_created("after-doctor").await;

    site.restart(&[]);
    enrol_in(&site, "TN").await;
    assert_exact(&site).await;
    assert_eq!(admin.partitions(), 36);

    // The running relay's producer asks after a topic that it has written to.
    let deleted = admin.client.delete_topics(&["stock"], &AdminOptions::new());
    deleted.await.unwrap().remove(0).unwrap();
    enrol_in(&site, "KL").await;
    assert_exact(&site).await;
    assert_eq!(admin.partitions(), 36);
    assert_eq!(admin.settings(["segment.ms"]).await, ["86400000"]);
    let log = site.log().await;
    assert!(!log.contains("missing partitions"), "{log}");
}

#[tokio::test]
async fn a_topic_with_one_partition_is_reported_and_then_given_the_rest() {
    if !has_jvm() {
        return;
    }
    let _shared = JVMS_IN_USE.read().await;
    let admin = Admin::of(&JVMS, "narrow");
    admin.create(1, &[("max.message.bytes", "500000")]).await;
    let site = admin.site("");
    let status = site.run(&["status"]);
    let said = String::from_utf8_lossy(&status.stdout);
    assert!(
        said.contains("kafka       DOWN") && said.contains("--alter --partitions 36"),
        "{said}"
    );
    assert_eq!(status.status.code(), Some(1));
    assert_findings(
        &site.doctor("kafka", &[]),
        &[
            &["fault", "1 of its 36", "--partitions 36"],
            &["warning", "14 days", "segment.ms=86400000"],
            &["warning", "500000", "max.message.bytes="],
        ],
    );
    assert_eq!(admin.partitions(), 1);

    site.restart(&[]);
    enrol_in(&site, "TN").await;
    assert_exact(&site).await;
    assert_eq!(
        admin
            .settings(["retention.ms", "segment.ms", "max.message.bytes"])
            .await,
        ["604800000", "86400000", "500000"]
    );
    assert_eq!(site.status()["up"]["kafka"], true);
}

#[tokio::test]
async fn a_topic_that_forces_zstd_is_read() {
    if !has_jvm() {
        return;
    }
    let _shared = JVMS_IN_USE.read().await;
    let admin = Admin::of(&JVMS, "zstd");
    admin.create(36, &[("compression.type", "zstd")]).await;
    let site = admin.site("");
    site.restart(&[]);
    enrol_in(&site, "TN").await;
    assert_exact(&site).await;
    // A consumer that cannot read Kafka gets there too, late, by way of the shard.
    let log = site.log().await;
    assert!(!log.contains("filling a gap"), "{log}");
}

#[tokio::test]
async fn a_consumer_stays_in_its_group_and_serves_other_states_during_a_long_rebuild() {
    if !has_jvm() {
        return;
    }
    let _shared = JVMS_IN_USE.read().await;
    let admin = Admin::of(&JVMS, "long-rebuild");
    let site = admin.site("'max.poll.interval.ms' = '4000'\n'session.timeout.ms' = '4000'");
    site.restart(&["api", "relay"]);
    enrol_in(&site, "GA").await;

    // A gap that the outbox cannot fill, and behind it more than a consumer reads ahead.
    let mut padding = Vec::new();
    prost::encoding::bytes::encode(99, &vec![0_u8; 250_000], &mut padding);
    let goa = site.database("GA").await;
    let gap = "UPDATE change_log SET stamped = stamped + 1000, published = stamped + 1000";
    goa.batch_execute(gap).await.unwrap();
    let backlog = "INSERT INTO outbox (changes) SELECT $1 FROM generate_series(1, 48)";
    goa.execute(backlog, &[&padding]).await.unwrap();
    let lock = lock_students(&site, "GA").await;
    let _aggregator = site.add_process(&["aggregator"]);
    is_held_up(&site, "GA").await;

    let members = admin.members();
    assert_eq!(members.len(), 1);
    tokio::time::sleep(Duration::from_secs(7)).await;
    assert_eq!(admin.members(), members);
    enrol_in(&site, "TN").await;
    is_counted(&site, "TN").await;

    drop(lock);
    enrol_in(&site, "GA").await;
    assert_exact(&site).await;
    assert_eq!(admin.members(), members);
}

#[tokio::test]
async fn an_outage_is_logged_once_with_its_cure_and_no_password_is_printed() {
    let site = site_at(&format!("127.0.0.1:{}", free_port()), "no-broker", "");
    site.restart(&[]);
    enrol_in(&site, "TN").await;
    for role in ["relay", "aggregator"] {
        logged_cure(&site, role, "Start Kafka").await;
    }
    assert_findings(
        &site.doctor("kafka", &[]),
        &[&["fault", "refused", "Start Kafka"]],
    );
    let misspelt = [("PANJIKA_KAFKA_OPTIONS_SASL_PASWORD", "open-sesame")];
    let findings = site.doctor("kafka", &misspelt);
    assert_findings(&findings, &[&["fault", "sasl.pasword", "kafka.options"]]);
    assert!(!findings[0].contains("open-sesame"));

    let mut by_minute = BTreeMap::<String, usize>::new();
    for line in warnings(&site) {
        if line.to_string().to_lowercase().contains("kafka") {
            *by_minute
                .entry(line["timestamp"].as_str().unwrap()[..16].into())
                .or_default() += 1;
        }
    }
    // One from each role, and one about the state whose changes wait.
    assert!(
        by_minute.values().all(|lines| *lines <= 3),
        "{:#}",
        json!(warnings(&site))
    );
}

#[tokio::test]
#[ignore = "slow: infra/check-operations runs it"]
async fn each_refusal_of_a_secured_broker_is_logged_with_a_cure_that_works() {
    if !has_jvm() {
        return;
    }
    let sasl_port = free_port();
    let kafka = own_broker("secured-broker", Setup::Secured { sasl_port });
    let admin = Admin::of(&kafka, "secured");
    let options = "'security.protocol' = 'sasl_plaintext'\n'sasl.mechanism' = 'PLAIN'\n\
                   'sasl.username' = 'panjika'\n'sasl.password' = 'open-sesame'";
    let site = site_at(&format!("127.0.0.1:{sasl_port}"), "secured", options);
    site.restart(&["api"]);
    enrol_in(&site, "JK").await;
    enrol_in(&site, "TN").await;
    let roles = ["relay", "aggregator"];

    let wrong = [("PANJIKA_KAFKA_OPTIONS_SASL_PASSWORD", "shut-sesame")];
    let (process, _) = site.add_process_with(&roles, &wrong);
    for role in roles {
        logged_cure(&site, role, "sasl.password").await;
    }
    drop(process);
    let findings = site.doctor("kafka", &wrong);
    assert_findings(
        &findings,
        &[&["fault", "Invalid username or password", "sasl.password"]],
    );
    assert!(!findings[0].contains("sesame"));
    let plain = [("PANJIKA_KAFKA_OPTIONS_SECURITY_PROTOCOL", "plaintext")];
    assert_findings(
        &site.doctor("kafka", &plain),
        &[&["fault", "security.protocol"]],
    );

    // No rights at all; and then the right only to see the topic, which others have made.
    assert_findings(&site.doctor("kafka", &[]), &[&["fault", "kafka-acls.sh"]]);
    admin.follow("kafka-acls.sh --bootstrap-server - --add --allow-principal User:panjika --operation Describe --topic secured");
    let cure = &site.status()["kafka_problem"]["cure"];
    assert!(
        cure.to_string().contains("--create --partitions 36"),
        "{cure}"
    );
    admin.create(1, &[]).await;
    assert_findings(
        &site.doctor("kafka", &[]),
        &[
            &["fault", "1 of its 36"],
            &["warning", "--operation DescribeConfigs"],
            &["fault", "secured.aggregator", "--operation Read --group"],
            &["fault", "cannot write", "--operation Write"],
        ],
    );

    let _process = site.add_process(&roles);
    admin.follow(&logged_cure(&site, "aggregator", "--group").await);
    let rights = logged_cure(&site, "relay", "--operation Write").await;
    logged_cure(&site, "aggregator", "--operation Write").await;
    assert_findings(
        &site.doctor("kafka", &[])[2..3],
        &[&["fault", "secured.aggregator", "--topic secured"]],
    );
    admin.follow(&rights);

    // The one state that has a partition is served meanwhile.
    is_counted(&site, "JK").await;
    assert_eq!(site.status()["up"]["kafka"], false);
    admin.follow(&logged_cure(&site, "relay", "kafka-configs.sh").await);
    admin.follow(&logged_cure(&site, "relay", "--alter --partitions").await);
    assert_exact(&site).await;
    assert_findings(&site.doctor("kafka", &[]), &[]);
    assert_eq!(site.status()["up"]["kafka"], true);
    assert!(!site.log().await.contains("sesame"));
}
