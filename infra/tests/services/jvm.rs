use std::env;

use panjika_infra::Service;

use crate::clients::{kafka_tool, search};
use crate::processes::using;
use crate::{private_folder, start};

const JVM: [Service; 2] = [Service::Kafka, Service::Search];

#[test]
fn kafka_and_elasticsearch_keep_acknowledged_writes_through_a_kill() {
    if env::var_os("PANJIKA_TEST_QUICK").is_some() {
        eprintln!("left out: needs a JVM");
        return;
    }
    let parent = private_folder();
    let dir = parent.path().join("Asha's data, 2");
    let services = start(&dir, &JVM);

    kafka_tool(&services, "TopicCommand", "--create", "");
    kafka_tool(&services, "ConsoleProducer", "--sync", "enrolled\n");
    let index = r#"{
        "settings": {"number_of_replicas": 0},
        "aliases": {"students": {}},
        "mappings": {"properties": {"key": {"type": "keyword"}}}
    }"#;
    assert!(search(&services, "PUT /students-1", index).contains(r#""acknowledged":true"#));
    let bulk = concat!(
        r#"{"index": {"_id": "a", "version": 5, "version_type": "external"}}"#,
        "\n",
        r#"{"key": "laksmi"}"#,
        "\n"
    );
    assert!(search(&services, "POST /students/_bulk", bulk).contains(r#""status":201"#));

    for service in JVM {
        services.kill(service).unwrap();
    }
    assert_eq!(using(&dir), [0_u32; 0]);
    for service in JVM {
        services.restart(service).unwrap();
    }

    assert!(search(&services, "POST /students/_bulk", bulk).contains(r#""status":409"#));
    let query = r#"{"query": {"bool": {"should": [
        {"constant_score": {"filter": {"terms": {"key": ["laksmi"]}}, "boost": 3}}
    ]}}}"#;
    let hits = search(&services, "POST /students/_search", query);
    assert!(hits.contains(r#""_id":"a","_score":3.0"#), "{hits}");
    let options = "--from-beginning --max-messages 1 --timeout-ms 60000";
    let read = kafka_tool(&services, "consumer.ConsoleConsumer", options, "");
    assert_eq!(read, "enrolled");

    drop(services);
    assert_eq!(using(&dir), [0_u32; 0]);
}
