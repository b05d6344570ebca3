//! What a running backup may hold up.

use std::process::{Command, Stdio};

use panjika_infra::Services;

use super::hosted::{command, path_with};
use crate::harness::{Process, Profile, Site, eventually};

#[tokio::test]
async fn a_slow_dump_leaves_no_other_database_with_an_open_transaction() {
    let site = Site::prepare("slow-dump", Profile::Small, |_| String::new());
    // Only the first dump's speed matters, so the others are not made.
    let script = "echo dump; [ $database != panjika_national ] || { touch stalled; while kill -0 $PPID; do sleep 0.1; done; }";
    let mut backup = command(&site, "backup saved");
    backup.env("PATH", path_with(&site, "pg_dump", script));
    let _backup = Process::start(&mut backup, &site.folder.join("backup.log"));
    let national = site.database("national").await;
    let open = "SELECT count(*) FROM pg_stat_activity WHERE state = 'idle in transaction'";
    eventually(async || {
        let is_stalled = site.folder.join("stalled").exists();
        let open: i64 = national.query_one(open, &[]).await.unwrap().get(0);
        let is_done = is_stalled && open == 0;
        is_done.then_some(()).ok_or(format!("{open} are open"))
    })
    .await;
}

#[tokio::test]
async fn a_months_first_audit_entry_does_not_wait_for_pg_dump() {
    let site = Site::prepare("new-month", Profile::Small, |_| String::new());
    let shard = site.database("KL").await;
    let filler = "CREATE TABLE filler AS SELECT generate_series(1, 200000)";
    shard.batch_execute(filler).await.unwrap();
    // Nobody reads its output, so it stays, with its locks.
    let mut dump = Command::new(Services::postgres_programs().unwrap().join("pg_dump"))
        .arg(site.database_url("KL"))
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let count = async |of: &str| -> i64 {
        let count = format!("SELECT count(*) FROM {of}");
        shard.query_one(&count, &[]).await.unwrap().get(0)
    };
    let dumps_lock = "pg_locks JOIN pg_stat_activity USING (pid)
                      WHERE application_name = 'pg_dump' AND relation = 'audit_log'::regclass";
    let has_some = async |of: &str| {
        (count(of).await > 0)
            .then_some(())
            .ok_or(format!("no {of}"))
    };
    eventually(async || has_some(dumps_lock).await).await;
    let months = "pg_inherits WHERE inhparent = 'audit_log'::regclass";
    assert_eq!(count(months).await, 0);

    site.restart(&["api", "jobs"]);
    site.fresh_schools::<1>("KL").await;
    eventually(async || has_some(months).await).await;
    assert_eq!((count("audit_log").await, count(dumps_lock).await), (1, 1));
    site.run_ok(&["audit", "verify"]);
    dump.kill().unwrap();
    dump.wait().unwrap();
}
