//! An upgrade of tables that are too large to index with their migration.

use super::{SITE, holds};
use crate::fixtures::{child, enrol};

const INDEXES: &str = "SELECT array(
    SELECT regexp_replace(pg_get_indexdef(indexrelid), '^.* ON ', '') || ' ' || indisvalid FROM pg_index
    WHERE indrelid::regclass::text ~ '^(students|audit_log)' ORDER BY 1) AS indexes";

#[tokio::test]
async fn missing_indexes_are_built_while_writers_go_on_and_a_broken_build_is_resumed() {
    let site = &*SITE;
    let [school] = site.fresh_schools("TR").await;
    let client = site.client("state:TR");
    holds(site, "TR", "SELECT FROM audit_log").await;
    let shard = site.database("TR").await;
    let indexes =
        async || -> Vec<String> { shard.query_one(INDEXES, &[]).await.unwrap().get("indexes") };
    let wanted = indexes().await;
    // An older transaction keeps a concurrent build from ending.
    let reader = site.database("TR").await;
    let snapshot = "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT";
    reader.batch_execute(snapshot).await.unwrap();
    let as_released = "DROP INDEX students_by_name, audit_log_by_actor;
                       CREATE INDEX students_by_name_key ON students USING gin (name_keys)";
    shard.batch_execute(as_released).await.unwrap();

    let jobs = site.add_process(&["jobs"]);
    let building = "FROM pg_stat_progress_create_index WHERE datname = 'panjika_tr' AND phase = 'waiting for old snapshots'";
    holds(site, "TR", &format!("SELECT {building}")).await;
    let pen = enrol(&client, child(school, "Bina Debbarma")).await;
    assert_eq!(client.search("Bina", "").await["items"][0]["pen"], pen);
    drop(jobs);
    let interrupt = format!("SELECT pg_terminate_backend(pid, 10000) {building}");
    shard.batch_execute(&interrupt).await.unwrap();
    assert!(indexes().await.iter().any(|index| index.ends_with("false")));
    reader.batch_execute("ROLLBACK").await.unwrap();

    let _jobs = site.add_process(&["jobs"]);
    let last =
        "SELECT FROM pg_index WHERE indexrelid = to_regclass('audit_log_by_actor') AND indisvalid";
    holds(site, "TR", last).await;
    assert_eq!(indexes().await, wanted);
}
