//! Clients that keep writing to a school whose row is locked.

use std::time::Duration;

use futures_util::future::join_all;
use serde_json::json;
use tokio::time::{sleep, timeout};

use super::{SITE, while_others_look_up};
use crate::fixtures::{child, enrol};
use crate::harness::eventually;

#[tokio::test]
async fn writers_at_a_locked_school_stall_nobody_else_and_leave_no_query_behind() {
    let [locked, free] = SITE.fresh_schools("UP").await;
    let client = &SITE.client("state:UP");
    let stuck = &format!("students/{}", enrol(client, child(locked, "Asha")).await);
    let other = format!("students/{}", enrol(client, child(free, "Usha")).await);
    let holder = SITE.database("UP").await;
    let lock = format!("BEGIN; SELECT FROM schools WHERE udise_code = '{locked}' FOR UPDATE");
    holder.batch_execute(&lock).await.unwrap();

    // A third of them hang up. The others wait to be refused.
    let retry = |number: u64| async move {
        let hangs_up = number.is_multiple_of(3);
        let patience = Duration::from_millis(if hangs_up { 300 + number * 40 } else { 60_000 });
        for _ in 0..if hangs_up { 10 } else { 2 } {
            let edit = client.patch(stuck, json!({"section": "B"}));
            if let Ok(reply) = timeout(patience, edit).await {
                assert!(reply.headers.contains_key("retry-after"));
                reply.expect(503);
            }
        }
    };
    let edit_elsewhere = async {
        for section in ["A", "B", "C", "D", "E"] {
            sleep(Duration::from_secs(1)).await;
            client
                .patch(&other, json!({"section": section}))
                .await
                .expect(200);
        }
    };
    let load = async { tokio::join!(join_all((0..15).map(retry)), edit_elsewhere) };
    while_others_look_up("UP", load).await;

    let watcher = SITE.database("UP").await;
    let waiting = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    let wait_for_waiters = async |any: bool| {
        eventually(async || {
            let count = watcher.execute(waiting, &[]).await.unwrap();
            ((count > 0) == any)
                .then_some(())
                .ok_or(format!("{count} are waiting"))
        })
        .await;
    };
    wait_for_waiters(false).await;

    // More than may wait in Postgres, and all succeed once the lock is free.
    let edits = join_all((0..6).map(|_| client.patch(stuck, json!({"section": "C"}))));
    let release = async {
        wait_for_waiters(true).await;
        sleep(Duration::from_millis(300)).await;
        holder.batch_execute("ROLLBACK").await.unwrap();
    };
    for reply in tokio::join!(edits, release).0 {
        assert_eq!(reply.expect(200)["section"], "C");
    }
}
