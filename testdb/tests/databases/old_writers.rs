//! A database refuses writes from a process that does not know its newest migration.

use panjika_router::{Database, Error, Shards};
use panjika_testdb::TestDatabases;
use tokio_postgres::Client;
use tokio_postgres::error::SqlState;

use crate::{OUR_TABLES, state};

/// A session as the first release opens it: with its name, and no word of migrations.
async fn released_session(db: &TestDatabases, database: Database) -> Client {
    let session = db.connect(database).await;
    let name = "SET application_name = panjika";
    session.batch_execute(name).await.unwrap();
    session
}

#[track_caller]
fn assert_refused<T>(outcome: Result<T, tokio_postgres::Error>, what: &str) {
    let Err(error) = outcome else {
        panic!(
            "an old process can run: {what}. A migration must CALL refuse_old_writers_on('TABLE')."
        );
    };
    assert_eq!(
        error.code(),
        Some(&SqlState::READ_ONLY_SQL_TRANSACTION),
        "{what}: {error:?}"
    );
    assert!(Error::from(error).is_outage());
}

async fn assert_table_refuses(session: &Client, table: &str) {
    let writable = "SELECT min(attname::text) AS name FROM pg_attribute
                    WHERE attrelid = $1::text::regclass AND attnum > 0 AND NOT attisdropped AND attidentity = ''";
    let row = session.query_one(writable, &[&table]).await.unwrap();
    let column: &str = row.get("name");
    for write in [
        format!("INSERT INTO {table} ({column}) SELECT {column} FROM {table}"),
        format!("UPDATE {table} SET {column} = {column} WHERE false"),
        format!("DELETE FROM {table} WHERE false"),
    ] {
        assert_refused(session.batch_execute(&write).await, &write);
    }
    let read = format!("SELECT FROM {table}");
    session.batch_execute(&read).await.unwrap();
}

#[tokio::test]
async fn the_first_release_can_read_every_table_of_a_shard_and_write_none() {
    let db = TestDatabases::with_states(&["UP"]).await;
    let session = released_session(&db, state("UP").into()).await;
    let tables = format!("SELECT relname::text FROM pg_class WHERE {OUR_TABLES}");
    let tables = session.query(&tables, &[]).await.unwrap();
    assert!(
        tables
            .iter()
            .any(|row| row.get::<_, &str>("relname") == "students")
    );
    for row in tables {
        assert_table_refuses(&session, row.get("relname")).await;
    }
}

#[tokio::test]
async fn the_first_release_can_neither_take_uploads_nor_apply_changes() {
    let db = TestDatabases::with_states(&[]).await;
    let session = released_session(&db, Database::National).await;
    for table in ["uploads", "consumer_positions"] {
        assert_table_refuses(&session, table).await;
    }
}

#[tokio::test]
async fn a_later_migration_shuts_out_open_sessions_of_this_version_but_not_psql() {
    let db = TestDatabases::with_states(&["UP"]).await;
    let shards = db.shards();
    for (database, write) in [
        (state("UP").into(), "DELETE FROM students"),
        (Database::National, "DELETE FROM uploads"),
    ] {
        let ours = shards.background(database).await.unwrap();
        ours.batch_execute(write).await.unwrap();

        let psql = db.connect(database).await;
        let migrate = "INSERT INTO refinery_schema_history (version, name)
                       SELECT max(version) + 1, 'later' FROM refinery_schema_history";
        psql.batch_execute(migrate).await.unwrap();
        assert_refused(ours.batch_execute(write).await, write);
        psql.batch_execute(write).await.unwrap();
    }
}

/// Takes a shard back to the first release's schema.
async fn downgrade(psql: &Client) {
    let empty = "ALTER SCHEMA public RENAME TO newest; CREATE SCHEMA public;
                 CREATE TABLE refinery_schema_history AS SELECT * FROM newest.refinery_schema_history WHERE version <= 6";
    for sql in [
        empty,
        include_str!("../../../router/migrations/shard/V1__records.sql"),
        include_str!("../../../router/migrations/shard/V2__change_log.sql"),
        include_str!("../../../router/migrations/shard/V3__life_cycle.sql"),
        include_str!("../../../router/migrations/both/V4__audit.sql"),
        include_str!("../../../router/migrations/shard/V5__recovery.sql"),
        include_str!("../../../router/migrations/shard/V6__services.sql"),
    ] {
        psql.batch_execute(sql).await.unwrap();
    }
}

async fn wait_for_queue_on_schools(psql: &Client, length: usize) {
    let waiting = "SELECT FROM pg_locks WHERE relation = 'schools'::regclass AND NOT granted
                   AND database = (SELECT oid FROM pg_database WHERE datname = current_database())";
    for _ in 0..30_000 {
        if psql.query(waiting, &[]).await.unwrap().len() == length {
            return;
        }
        tokio::time::sleep(std::time::Duration::from_millis(10)).await;
    }
    panic!("{length} sessions never waited for schools");
}

#[tokio::test]
async fn a_migration_that_deadlocks_with_a_writer_is_tried_again() {
    let db = TestDatabases::with_states(&["UP"]).await;
    let gate = db.connect(state("UP")).await;
    downgrade(&gate).await;

    // The migration and then the writer queue for `schools`, and the writer holds `districts`.
    // With the writer's long timeout, it is the migration that finds the deadlock and is aborted.
    gate.batch_execute("BEGIN; DELETE FROM schools")
        .await
        .unwrap();
    let writer = db.connect(state("UP")).await;
    let begin = "SET deadlock_timeout = '10min'; BEGIN; DELETE FROM districts";
    writer.batch_execute(begin).await.unwrap();
    let write = async {
        wait_for_queue_on_schools(&gate, 1).await;
        writer
            .batch_execute("DELETE FROM schools; COMMIT")
            .await
            .unwrap();
    };
    let open_gate = async {
        wait_for_queue_on_schools(&gate, 2).await;
        gate.batch_execute("COMMIT").await.unwrap();
    };
    let upgraded = Shards::new(db.shard_map()).unwrap();
    let (migrated, (), ()) = tokio::join!(upgraded.background(state("UP")), write, open_gate);
    migrated.unwrap();
    let session = released_session(&db, state("UP").into()).await;
    assert_table_refuses(&session, "districts").await;
}
