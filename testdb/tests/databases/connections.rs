//! What becomes of a query whose caller has gone, and who gets a connection when few are left.

use std::time::Duration;

use panjika_router::{Connection, Database, Shards, as_costly_read};
use panjika_testdb::TestDatabases;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_postgres::Client;

use crate::state;

const MOMENT: Duration = Duration::from_millis(200);
/// For what must happen at all. It is well short of every sleep and of the background deadline.
const SOON: Duration = Duration::from_secs(30);

fn up() -> Database {
    state("UP").into()
}

async fn with_budget(connections: usize) -> (Shards, TestDatabases) {
    let db = TestDatabases::with_states(&["UP", "KL"]).await;
    let mut map = db.shard_map().clone();
    for server in map.servers.values_mut() {
        server.connections = connections;
    }
    (Shards::new(&map).unwrap(), db)
}

async fn text(client: &Client, value: &str) -> String {
    let query = format!("SELECT ({value})::text");
    client.query_one(&query, &[]).await.unwrap().get(0)
}

/// A connection whose queries nothing but a cancel request will stop, and its backend's id.
async fn unchecked(shards: &Shards) -> (Connection, String) {
    let connection = shards.background(up()).await.unwrap();
    let set = "SET client_connection_check_interval = 0";
    connection.batch_execute(set).await.unwrap();
    let pid = text(&connection, "pg_backend_pid()").await;
    (connection, pid)
}

async fn wait_until(watcher: &Client, condition: &str) {
    let holds = async {
        while text(watcher, condition).await != "true" {
            sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(SOON, holds).await.expect(condition);
}

fn is_gone(pid: &str) -> String {
    format!("NOT EXISTS (SELECT FROM pg_stat_activity WHERE pid = {pid})")
}

#[tokio::test]
async fn only_an_idle_connection_is_used_again_and_a_dropped_query_is_cancelled() {
    let (shards, db) = with_budget(8).await;
    let watcher = db.connect(up()).await;
    let (connection, pid) = unchecked(&shards).await;
    drop(connection);
    let (mut connection, again) = unchecked(&shards).await;
    assert_eq!(again, pid);

    // Queued, but not yet sent, when the connection is dropped.
    let mut last = pid;
    for sql in ["SELECT pg_sleep(600)", "BEGIN"] {
        tokio::select! {
            biased;
            _ = async { tokio::join!(connection.batch_execute(sql), connection.batch_execute(sql)) } => panic!("answered"),
            () = async {} => {}
        }
        drop(connection);
        let (next, pid) = timeout(SOON, unchecked(&shards)).await.unwrap();
        assert_ne!(pid, last, "{sql}");
        wait_until(&watcher, &is_gone(&last)).await;
        connection = next;
        last = pid;
    }
}

#[tokio::test]
async fn a_query_is_cancelled_at_its_deadline() {
    let (shards, db) = with_budget(8).await;
    let (connection, pid) = unchecked(&shards).await;
    connection.set_timeout(MOMENT);
    let error = connection.batch_execute("SELECT pg_sleep(600)").await;
    assert!(panjika_router::Error::from(error.unwrap_err()).is_outage());
    wait_until(&db.connect(up()).await, &is_gone(&pid)).await;
}

#[tokio::test]
async fn the_server_has_the_timeouts_of_each_borrower() {
    let (shards, _db) = with_budget(8).await;
    let limits = "current_setting('statement_timeout') || ' ' || current_setting('lock_timeout')";
    let connection = shards.interactive(up()).await.unwrap();
    assert_eq!(text(&connection, limits).await, "3s 3s");
    connection.set_timeout(Duration::from_secs(7 * 24 * 3600));
    assert_eq!(text(&connection, limits).await, "7d 7d");
    drop(connection);
    let connection = shards.background(up()).await.unwrap();
    assert_eq!(text(&connection, limits).await, "0 1min");
    drop(connection);
    let connection = shards.interactive(up()).await.unwrap();
    assert_eq!(text(&connection, limits).await, "3s 3s");
}

#[tokio::test]
async fn a_backend_that_is_slow_to_stop_is_counted_until_it_has_gone() {
    let (shards, db) = with_budget(4).await;
    let watcher = db.connect(up()).await;
    let (connection, pid) = unchecked(&shards).await;
    let stubborn = "DO $$ DECLARE until timestamptz = clock_timestamp() + '1.5 s'; BEGIN
        WHILE clock_timestamp() < until LOOP
            BEGIN PERFORM pg_sleep(0.5); EXCEPTION WHEN query_canceled THEN END;
        END LOOP; END $$";
    let mut held = Vec::new();
    for database in [Database::National, Database::National, state("KL").into()] {
        let other = shards.interactive(database).await.unwrap();
        other.set_timeout(SOON);
        held.push(other);
    }
    timeout(MOMENT, connection.batch_execute(stubborn))
        .await
        .unwrap_err();
    drop(connection);
    let _fourth = shards.background(state("KL")).await.unwrap();
    assert_eq!(text(&watcher, &is_gone(&pid)).await, "true");
}

/// Takes every connection that it can get, and keeps them.
async fn hold(shards: Shards, database: Database, costly: bool, taken: watch::Sender<usize>) {
    let mut held = Vec::new();
    loop {
        let connection = if costly {
            as_costly_read(shards.interactive(database)).await
        } else {
            shards.background(database).await
        };
        if let Ok(connection) = connection {
            connection.set_timeout(SOON);
            held.push(connection);
            taken.send_modify(|taken| *taken += 1);
        }
    }
}

#[tokio::test]
async fn background_work_and_costly_reads_leave_connections_for_lookups_and_edits() {
    // The first fills a database's limit of 6, and the second the server's of 8.
    let all = vec![Database::National, up(), state("KL").into()];
    for (budget, databases, most) in [(24, vec![up()], 4), (8, all, 6)] {
        let (shards, _db) = with_budget(budget).await;
        let (taken, mut counted) = watch::channel(0);
        let mut tasks = JoinSet::new();
        for &database in databases.iter().cycle().take(12) {
            for costly in [false, true] {
                tasks.spawn(hold(shards.clone(), database, costly, taken.clone()));
            }
        }
        let is_full = counted.wait_for(|taken| *taken >= most);
        drop(timeout(SOON, is_full).await.unwrap());
        sleep(MOMENT).await;
        assert_eq!(*counted.borrow(), most);
        let mut edit = shards.edit(up(), None).unwrap();
        let _editing = edit.connect().await.unwrap();
        shards.interactive(up()).await.unwrap();
    }
}

#[tokio::test]
async fn work_that_nests_connections_finishes_on_the_smallest_budget() {
    let (shards, _db) = with_budget(4).await;
    let databases = [Database::National, up(), state("KL").into()];
    let mut tasks = JoinSet::new();
    for number in 0..18 {
        let shards = shards.clone();
        tasks.spawn(async move {
            let _outer = shards.background(databases[number % 3]).await.unwrap();
            sleep(Duration::from_millis(5)).await;
            let inner = shards.background(databases[number / 3 % 3]).await.unwrap();
            inner.batch_execute("SELECT").await.unwrap();
        });
    }
    timeout(SOON, tasks.join_all()).await.unwrap();
}

#[tokio::test]
async fn a_job_lock_stops_no_vacuum_and_goes_with_its_holder() {
    let db = TestDatabases::with_states(&[]).await;
    let (shards, other) = (db.shards(), Shards::new(db.shard_map()).unwrap());
    let observer = db.connect(Database::National).await;
    let (held, mut is_held) = watch::channel(false);
    let work = async {
        held.send_replace(true);
        std::future::pending::<()>().await;
    };
    let look = async {
        drop(is_held.wait_for(|held| *held).await.unwrap());
        let open = "SELECT FROM pg_stat_activity WHERE datname = current_database()
                    AND pid <> pg_backend_pid() AND (xact_start IS NOT NULL OR backend_xmin IS NOT NULL)";
        assert_eq!(observer.execute(open, &[]).await.unwrap(), 0);
        for process in [&shards, &other] {
            assert_eq!(process.exclusively("job", async {}).await.unwrap(), None);
        }
    };
    tokio::select! {
        _ = shards.exclusively("job", work) => panic!("the work ended"),
        () = look => {}
    }
    let take = async { while other.exclusively("job", async {}).await.unwrap().is_none() {} };
    timeout(SOON, take).await.unwrap();
    assert_eq!(shards.exclusively("job", async {}).await.unwrap(), Some(()));
}
