//! Embedded migrations. A database gets all that it lacks in one transaction, or none of it.

use refinery_core::{Migration, Runner};
use tokio_postgres::Client;

use crate::{Database, Error};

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
    "shard" / "V5__recovery",
    "shard" / "V6__services",
];
const NATIONAL: &[(&str, &str)] = embedded![
    "national" / "V1__uploads",
    "national" / "V2__consumers",
    "national" / "V3__life_cycle",
    "both" / "V4__audit",
    "national" / "V5__access",
    "national" / "V6__recovery",
    "national" / "V7__services",
];

pub(crate) async fn migrate(connection: &mut Client, database: Database) -> Result<(), Error> {
    let files = if database == Database::National {
        NATIONAL
    } else {
        SHARD
    };
    let migrations: Vec<Migration> = files
        .iter()
        .map(|(name, sql)| Migration::unapplied(name, sql).expect("embedded names are well formed"))
        .collect();
    if is_up_to_date(connection, database, &migrations).await {
        return Ok(());
    }
    let read_only = connection
        .query_one("SHOW transaction_read_only", &[])
        .await?;
    if read_only.try_get::<_, &str>(0)? == "on" {
        return Err(Error::Unavailable {
            database,
            reason: "it is read-only, as during a move".into(),
        });
    }
    // Processes that start together take turns. Postgres drops the lock if this one dies.
    connection
        .batch_execute("SELECT pg_advisory_lock(hashtext('panjika migrations'))")
        .await?;

    let outcome = Runner::new(&migrations)
        .set_grouped(true)
        .run_async(connection)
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

/// One query for the usual case, since every process asks this of every database.
async fn is_up_to_date(client: &Client, database: Database, migrations: &[Migration]) -> bool {
    let owner = match database {
        Database::National => "'national'",
        Database::Shard(_) => "(SELECT state FROM shard)",
    };
    let found = format!(
        "SELECT concat_ws(' ', {owner}, string_agg(checksum, ' ' ORDER BY version)) FROM refinery_schema_history"
    );
    let checksums = migrations
        .iter()
        .map(|migration| format!(" {}", migration.checksum()));
    let expected = format!("{database}{}", checksums.collect::<String>());
    let found = client.query_typed(&found, &[]).await.unwrap_or_default();
    found
        .first()
        .is_some_and(|row| row.get::<_, &str>(0) == expected)
}
