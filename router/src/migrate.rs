//! Embedded migrations. A database gets all that it lacks in one transaction, or none of it.

use std::time::Duration;

use refinery_core::{Migration, Runner};
use tokio_postgres::error::SqlState;

use crate::error::describe;
use crate::pool::Connector;
use crate::{Connection, Database, Error};

macro_rules! embedded {
    ($($folder:literal / $name:literal),+ $(,)?) => {
        &[$(($name, include_str!(concat!("../migrations/", $folder, "/", $name, ".sql")))),+]
    };
}

const SHARD: &[(&str, &str)] = embedded![
    "shard" / "V1__records",
    "shard" / "V2__change_log",
    "shard" / "V3__life_cycle",
    "both" / "V4__audit",
];
const NATIONAL: &[(&str, &str)] = embedded![
    "national" / "V1__uploads",
    "national" / "V2__consumers",
    "national" / "V3__life_cycle",
    "both" / "V4__audit",
    "national" / "V5__access",
];

pub(crate) async fn migrate(connection: &mut Connection, database: Database) -> Result<(), Error> {
    let files = if database == Database::National {
        NATIONAL
    } else {
        SHARD
    };
    let migrations: Vec<Migration> = files
        .iter()
        .map(|(name, sql)| Migration::unapplied(name, sql).expect("embedded names are well formed"))
        .collect();
    connection.allow(Duration::from_secs(24 * 3600));
    // Processes that start together take turns. Postgres drops the lock if this one dies.
    connection
        .batch_execute("SELECT pg_advisory_lock(hashtext('panjika migrations'))")
        .await?;
    let client: &mut tokio_postgres::Client = connection;
    let outcome = Runner::new(&migrations)
        .set_grouped(true)
        .run_async(client)
        .await;
    connection
        .batch_execute("SELECT pg_advisory_unlock_all()")
        .await?;
    outcome.map_err(|error| {
        let cause = std::iter::successors(std::error::Error::source(&error), |cause| cause.source()).last();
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
            .try_get(0)?;
        if owner != state.as_str() {
            return Err(Error::Setup(format!(
                "the database for {state} holds the records of {owner}. Correct the shard map."
            )));
        }
    }
    Ok(())
}

/// Creates the database `name` through the server's `maintenance` database, unless it exists.
pub(crate) async fn create(
    connector: &Connector,
    maintenance: &str,
    database: Database,
    name: &str,
) -> Result<(), Error> {
    let mut config = connector.config.clone();
    let (client, socket) = config
        .dbname(maintenance)
        .connect(connector.tls.clone())
        .await
        .map_err(|error| Error::Unavailable {
            database,
            reason: describe(&error),
        })?;
    tokio::spawn(socket);
    if client
        .query_opt("SELECT FROM pg_database WHERE datname = $1", &[&name])
        .await?
        .is_some()
    {
        return Ok(());
    }
    let statement =
        format!(r#"CREATE DATABASE "{name}" TEMPLATE template0 ENCODING 'UTF8' LOCALE 'C'"#);
    let made_by_another = [SqlState::DUPLICATE_DATABASE, SqlState::UNIQUE_VIOLATION];
    match client.batch_execute(&statement).await {
        Err(error)
            if !error
                .code()
                .is_some_and(|code| made_by_another.contains(code)) =>
        {
            Err(error.into())
        }
        _ => Ok(()),
    }
}
