//! Embedded migrations. A database gets all that it lacks in one transaction, or none of it.

mod index_list;
mod indexes;

use std::collections::BTreeSet;
use std::error::Error as StdError;
use std::sync::LazyLock;

use refinery_core::{Migration, Runner};
use tokio_postgres::Client;
use tokio_postgres::error::{DbError, SqlState};

use crate::{Database, Error};

/// A migration locks several tables, so it can deadlock with a process that is still writing.
const ATTEMPTS: usize = 10;

struct File {
    version: u32,
    /// Without its extension. A migration's checksum covers its name and its SQL.
    name: &'static str,
    sql: &'static str,
}

// `NATIONAL` and `SHARD`: the files of `migrations/`, in order of version.
include!(concat!(env!("OUT_DIR"), "/migrations.rs"));

fn files(database: Database) -> &'static [File] {
    match database {
        Database::National => NATIONAL,
        Database::Shard(_) => SHARD,
    }
}

fn last_version(files: &[File]) -> u32 {
    files.last().map_or(0, |file| file.version)
}

pub(crate) fn newest(database: Database) -> u32 {
    last_version(files(database))
}

/// Tells the trigger `refuse_old_writer` which migrations this process knows. Run in every session.
pub(crate) fn declare_known_migrations() -> String {
    format!(
        "SET panjika.national_migration = {}; SET panjika.shard_migration = {}",
        last_version(NATIONAL),
        last_version(SHARD)
    )
}

/// Whether a migration gives this name to a table, a view, a routine or a trigger.
pub(crate) fn defines(name: &str) -> bool {
    static NAMES: LazyLock<BTreeSet<&str>> = LazyLock::new(|| {
        let naming = [
            "TABLE",
            "VIEW",
            "SEQUENCE",
            "FUNCTION",
            "PROCEDURE",
            "TRIGGER",
            "AGGREGATE",
            "TO",
        ];
        let is_gap = |c: char| !c.is_ascii_alphanumeric() && c != '_';
        let words = NATIONAL.iter().chain(SHARD);
        let words = words.flat_map(|file| file.sql.split(is_gap));
        let words = Vec::from_iter(words.filter(|word| !word.is_empty()));
        let named = words.windows(2).filter(|pair| naming.contains(&pair[0]));
        named.map(|pair| pair[1]).collect()
    });
    NAMES.contains(name)
}

fn migrations(database: Database) -> Vec<Migration> {
    let migration = |file: &File| {
        Migration::unapplied(file.name, file.sql).expect("embedded names are well formed")
    };
    files(database).iter().map(migration).collect()
}

pub(crate) async fn migrate(connection: &mut Client, database: Database) -> Result<(), Error> {
    if is_up_to_date(connection, database).await {
        return Ok(());
    }
    let read_only = connection
        .query_one("SHOW transaction_read_only", &[])
        .await?;
    if read_only.try_get::<_, &str>("transaction_read_only")? == "on" {
        return Err(Error::Unavailable {
            database,
            reason: "it is read-only, as during a move".into(),
        });
    }
    // Processes that start together take turns. Postgres drops the lock if this one dies.
    connection
        .batch_execute("SELECT pg_advisory_lock(hashtext('panjika migrations'))")
        .await?;

    let outcome = apply(connection, &migrations(database)).await;
    if outcome.is_ok()
        && let Err(error) = indexes::build_on_small_tables(connection, database).await
    {
        tracing::warn!(%database, %error, "indexes are left to the background job");
    }
    connection
        .batch_execute("SELECT pg_advisory_unlock_all()")
        .await?;
    outcome.map_err(|error| {
        let cause = causes(&error).last();
        Error::Setup(format!(
            "cannot migrate the {database} database: {error}{}. If a newer Panjika has used it, run that version.",
            cause.map(|cause| format!(" ({cause})")).unwrap_or_default()
        ))
    })?;
    if let Database::Shard(state) = database {
        connection
            .execute(
                "INSERT INTO shard (state) VALUES ($1) ON CONFLICT DO NOTHING",
                &[&state.as_str()],
            )
            .await?;
        let owner: String = connection
            .query_one("SELECT state FROM shard", &[])
            .await?
            .try_get("state")?;
        if owner != state.as_str() {
            return Err(Error::Setup(format!(
                "the database for {state} holds the records of {owner}. Correct the shard map."
            )));
        }
    }
    Ok(())
}

async fn apply(client: &mut Client, migrations: &[Migration]) -> Result<(), refinery_core::Error> {
    let runner = Runner::new(migrations).set_grouped(true);
    for _ in 1..ATTEMPTS {
        match runner.run_async(client).await {
            Err(error) if is_deadlock(&error) => {}
            outcome => return outcome.map(drop),
        }
    }
    runner.run_async(client).await.map(drop)
}

fn causes(error: &refinery_core::Error) -> impl Iterator<Item = &(dyn StdError + 'static)> {
    std::iter::successors(error.source(), |&cause| cause.source())
}

fn is_deadlock(error: &refinery_core::Error) -> bool {
    causes(error)
        .filter_map(|cause| cause.downcast_ref::<DbError>())
        .any(|cause| *cause.code() == SqlState::T_R_DEADLOCK_DETECTED)
}

/// One query for the usual case, since every process asks this of every database.
pub(crate) async fn is_up_to_date(client: &Client, database: Database) -> bool {
    let owner = match database {
        Database::National => "'national'",
        Database::Shard(_) => "(SELECT state FROM shard)",
    };
    let found = format!(
        "SELECT concat_ws(' ', {owner}, string_agg(checksum, ' ' ORDER BY version)) AS found FROM refinery_schema_history"
    );
    let checksums = migrations(database)
        .into_iter()
        .map(|migration| format!(" {}", migration.checksum()));
    let expected = format!("{database}{}", checksums.collect::<String>());
    let found = client.query_typed(&found, &[]).await.unwrap_or_default();
    found
        .first()
        .is_some_and(|row| row.get::<_, &str>("found") == expected)
}
