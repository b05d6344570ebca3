//! The stream under faults. After each, the rollups and the index must equal the shards exactly.

use std::process::Command;
use std::time::Duration;

use panjika_infra::{Service, Services};
use panjika_model::State;
use panjika_stream::event::{Change, ChangeBatch, Student, StudentChange, change::Record};
use prost::Message;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::producer::{FutureProducer, FutureRecord};
use rdkafka::{ClientConfig, Offset, TopicPartitionList};
use serde_json::json;

use crate::agreement::assert_exact;
use crate::fixtures::{JVMS_IN_USE, child, each, enrol, has_jvm, text};
use crate::harness::{JVMS, Profile, Site, eventually, metrics};
use crate::traffic::Traffic;

fn kafka() -> ClientConfig {
    let mut config = ClientConfig::new();
    config.set("bootstrap.servers", JVMS.kafka_brokers().unwrap());
    config
}

/// The offsets that a group has committed, added up.
fn committed(site: &Site, group: &str) -> i64 {
    let member: BaseConsumer = kafka()
        .set("group.id", format!("{}.{group}", site.name))
        .create()
        .unwrap();
    let mut partitions = TopicPartitionList::new();
    partitions.add_partition_range(&site.name, 0, State::COUNT as i32 - 1);
    let offsets = member
        .committed_offsets(partitions, Duration::from_secs(30))
        .unwrap();
    offsets
        .elements()
        .iter()
        .filter_map(|partition| partition.offset().to_raw())
        .filter(|offset| *offset > 0)
        .sum()
}

fn rewind(site: &Site, group: &str) {
    let member: BaseConsumer = kafka()
        .set("group.id", format!("{}.{group}", site.name))
        .create()
        .unwrap();
    let mut partitions = TopicPartitionList::new();
    partitions.add_partition_range(&site.name, 0, State::COUNT as i32 - 1);
    partitions.set_all_offsets(Offset::Offset(0)).unwrap();
    member.commit(&partitions, CommitMode::Sync).unwrap();
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn counts_and_documents_survive_the_death_of_every_part_and_a_replay() {
    if !has_jvm() {
        return;
    }
    let _alone = JVMS_IN_USE.write().await;
    let site = Site::prepare("deaths", Profile::Full, |_| {
        "connections = 45\n[stream]\npoll_ms = 60000".into()
    });
    site.restart(&["api", "uploads"]);
    let mut traffic = Traffic::new(&site).await;
    // The relays learn of changes only through Redis, as they are not the processes that write.
    // The five budgets fit in Postgres's 200, and those that poll every shard have room for all.
    let add = |roles: &[&str], connections| {
        let variables = [
            ("PANJIKA_STREAM_POLL_MS", "300"),
            ("PANJIKA_POSTGRES_MAIN_CONNECTIONS", connections),
        ];
        site.add_process_with(roles, &variables).0
    };
    let roles = ["relay", "aggregator", "indexer"];
    let mut processes = vec![
        add(&["relay"], "45"),
        add(&["aggregator"], "20"),
        add(&["indexer"], "20"),
    ];
    traffic.round().await;
    assert_exact(&site).await;

    // A second process joins every group; then each of the first three dies, and it takes over.
    let survivor = add(&roles, "60");
    for process in processes.drain(..) {
        traffic.around(move || drop(process)).await;
    }
    assert_exact(&site).await;

    traffic.around(|| JVMS.kill(Service::Kafka).unwrap()).await;
    let status = site.status();
    assert!(
        status["up"]["kafka"] == false
            && status["lag"]["aggregator"]["UP"]["unpublished"].as_i64() > Some(0),
        "{status}"
    );
    traffic
        .around(|| JVMS.restart(Service::Kafka).unwrap())
        .await;
    assert_exact(&site).await;

    traffic.around(|| JVMS.kill(Service::Search).unwrap()).await;
    let pen = enrol(&traffic.client, child(traffic.schools[0], "Zarina Quadri")).await;
    let found = traffic.client.search("Zareena Kadri", "state=UP").await;
    assert_eq!(
        json!([found["items"][0]["pen"], found["engine"]]),
        json!([pen, "postgres"])
    );
    assert!(text(&found["notice"]).contains("unavailable"));
    traffic
        .around(|| JVMS.restart(Service::Search).unwrap())
        .await;
    assert_exact(&site).await;

    assert!(survivor.stop("TERM").success());
    let read = ["aggregator", "indexer"].map(|group| committed(&site, group));
    assert!(
        read[0] > 50 && read[1] > 50,
        "the changes did not come through Kafka: {read:?}"
    );
    ["aggregator", "indexer"]
        .into_iter()
        .for_each(|group| rewind(&site, group));
    let _again = add(&roles, "60");
    eventually(async || {
        let replayed = ["aggregator", "indexer"].map(|group| committed(&site, group));
        if replayed[0] >= read[0] && replayed[1] >= read[1] {
            Ok(())
        } else {
            Err(format!("{replayed:?} of {read:?}"))
        }
    })
    .await;
    assert_exact(&site).await;
    assert_eq!(
        site.status()["set_aside"],
        json!({"aggregator": 0, "indexer": 0})
    );
}

#[tokio::test]
async fn a_bad_event_is_set_aside_and_a_standard_client_reads_the_good_ones() {
    if !has_jvm() {
        return;
    }
    let _shared = JVMS_IN_USE.read().await;
    let site = Site::start("poison", Profile::Full);
    let (client, [school]) = (site.client("national"), site.fresh_schools("GA").await);
    let partition = school.state().index();
    site.settle().await;

    let console = Command::new("java")
        .args([
            "-cp",
            &Services::kafka_classpath().unwrap(),
            "org.apache.kafka.tools.consumer.ConsoleConsumer",
        ])
        .args([
            "--bootstrap-server",
            &JVMS.kafka_brokers().unwrap(),
            "--topic",
            &site.name,
            "--partition",
            &partition.to_string(),
        ])
        .args([
            "--offset",
            "earliest",
            "--max-messages",
            "1",
            "--timeout-ms",
            "60000",
        ])
        .output()
        .unwrap();
    let batch = ChangeBatch::decode(
        console
            .stdout
            .strip_suffix(b"\n")
            .unwrap_or_else(|| panic!("{console:?}")),
    )
    .unwrap();
    assert_eq!(
        (batch.schema_version, batch.state.as_str(), batch.position),
        (1, "GA", 1)
    );
    assert!(
        matches!(&batch.changes[0].record, Some(Record::School(created)) if created.udise_code == school.as_str())
    );

    let producer: FutureProducer = kafka().create().unwrap();
    let junk = FutureRecord::<(), _>::to(&site.name)
        .partition(partition as i32)
        .payload("not protobuf");
    producer.send(junk, Duration::from_secs(30)).await.unwrap();
    let after = Some(Student {
        status: "active".into(),
        ..Default::default()
    });
    let impossible = Change {
        version: 1,
        record: Some(Record::Student(StudentChange {
            pen: "?".into(),
            before: None,
            after,
        })),
    };
    let payload = ChangeBatch {
        changes: vec![impossible],
        ..Default::default()
    }
    .encode_to_vec();
    site.database("GA")
        .await
        .execute("INSERT INTO outbox (changes) VALUES ($1)", &[&payload])
        .await
        .unwrap();

    enrol(&client, child(school, "Maria")).await;
    assert_exact(&site).await;
    assert_eq!(site.run(&["status"]).status.code(), Some(1));
    assert_eq!(
        site.status()["set_aside"],
        json!({"aggregator": 2, "indexer": 2})
    );
    let metrics = metrics(&site.url).await;
    assert!(metrics.contains("panjika_events_set_aside{consumer=\"indexer\"} 2"));
    let kept = site
        .database("national")
        .await
        .query(
            "SELECT to_jsonb(set_aside) FROM set_aside WHERE consumer = 'indexer' ORDER BY place",
            &[],
        )
        .await;
    let kept: Vec<serde_json::Value> = kept.unwrap().iter().map(|row| row.get(0)).collect();
    assert_eq!(each(&kept, "place"), ["offset 1", "position 2, change 0"]);
    assert!(text(&kept[1]["reason"]).contains("is not a PEN"));
}
