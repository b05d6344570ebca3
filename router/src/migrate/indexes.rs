//! Building indexes while their tables are in use. What is left to do is read from Postgres's
//! catalogue, so a build that is cut short goes on from the index or partition that it was at.

use tokio_postgres::Client;

use super::index_list::{Index, indexes_of};
use crate::{Database, Error, Shards};

/// A table of up to this many bytes is indexed with its migration, in a fraction of a second.
const SMALL_TABLE: i64 = 4 << 20;
/// For a statement that writers queue behind while it waits for its lock.
const BLOCKING: &str = "SET lock_timeout = '500ms'";
/// For a concurrent one, which holds up no writer, and waits for older transactions to end.
const CONCURRENT: &str = "SET lock_timeout = '10min'";

/// The indexes that are not ready, or whose old index is still there.
async fn unfinished(client: &Client, database: Database) -> Result<Vec<Index>, Error> {
    let mut indexes = Vec::from_iter(indexes_of(database));
    let names = Vec::from_iter(indexes.iter().map(|index| index.name.clone()));
    let replaced = Vec::from_iter(indexes.iter().map(|index| index.replaces));
    let finished = "SELECT array(
        SELECT name FROM unnest($1::text[], $2::text[]) AS wanted (name, replaces)
        WHERE (SELECT indisvalid FROM pg_index WHERE indexrelid = to_regclass(name)) AND to_regclass(replaces) IS NULL) AS names";
    let row = client.query_one(finished, &[&names, &replaced]).await?;
    let finished: Vec<String> = row.try_get("names")?;
    indexes.retain(|index| !finished.contains(&index.name));
    Ok(indexes)
}

/// Follows a migration, so that a new or small installation has its indexes at once.
pub(super) async fn build_on_small_tables(
    client: &Client,
    database: Database,
) -> Result<(), Error> {
    let is_quick = "SELECT to_regclass($2) IS NULL AND pg_relation_size(to_regclass($1)) + (
            SELECT coalesce(sum(pg_relation_size(inhrelid)), 0)::bigint FROM pg_inherits WHERE inhparent = to_regclass($1)
        ) <= $3 AS is_quick";
    let is_quick = client.prepare(is_quick).await?;
    for index in unfinished(client, database).await? {
        let Index {
            table,
            name,
            definition,
            replaces,
        } = index;
        let row = client
            .query_one(&is_quick, &[&table, &name, &SMALL_TABLE])
            .await?;
        if row.try_get("is_quick")? {
            let drop = replaces.map_or(String::new(), |old| format!("DROP INDEX IF EXISTS {old}"));
            // One batch is one transaction.
            let build = format!(
                "SET LOCAL lock_timeout = '500ms'; CREATE INDEX {name} ON {table} {definition}; {drop}"
            );
            client.batch_execute(&build).await?;
        }
    }
    Ok(())
}

/// Each statement is sent alone, since a concurrent one cannot be part of a transaction.
async fn run(client: &Client, timeout: &str, statement: &str) -> Result<(), Error> {
    client.batch_execute(timeout).await?;
    Ok(client.batch_execute(statement).await?)
}

async fn build_concurrently(
    client: &Client,
    name: &str,
    table: &str,
    definition: &str,
) -> Result<(), Error> {
    let is_ready = "SELECT FROM pg_index WHERE indexrelid = to_regclass($1) AND indisvalid";
    if client.query_opt(is_ready, &[&name]).await?.is_some() {
        return Ok(());
    }
    // A build that was cut short leaves an index that cannot be used.
    let drop = format!("DROP INDEX CONCURRENTLY IF EXISTS {name}");
    run(client, CONCURRENT, &drop).await?;
    let create = format!("CREATE INDEX CONCURRENTLY {name} ON {table} {definition}");
    run(client, CONCURRENT, &create).await
}

/// The parent's index is ready when each partition's has been attached to it.
async fn build_by_partition(client: &Client, index: &Index) -> Result<(), Error> {
    let Index {
        table,
        name,
        definition,
        ..
    } = index;
    let parent = format!("CREATE INDEX IF NOT EXISTS {name} ON ONLY {table} {definition}");
    run(client, BLOCKING, &parent).await?;
    let lacking = "SELECT inhrelid::regclass::text AS partition FROM pg_inherits
        WHERE inhparent = to_regclass($1) AND inhrelid NOT IN (
            SELECT indrelid FROM pg_index JOIN pg_inherits ON inhrelid = indexrelid WHERE inhparent = to_regclass($2))
        ORDER BY partition DESC";
    for row in client.query(lacking, &[table, name]).await? {
        let partition: &str = row.try_get("partition")?;
        let part = name.replacen(table, partition, 1);
        build_concurrently(client, &part, partition, definition).await?;
        let attach = format!("ALTER INDEX {name} ATTACH PARTITION {part}");
        run(client, BLOCKING, &attach).await?;
    }
    Ok(())
}

async fn build(client: &Client, index: &Index) -> Result<(), Error> {
    let partitioned = "SELECT FROM pg_class WHERE oid = to_regclass($1) AND relkind = 'p'";
    match client.query_opt(partitioned, &[&index.table]).await? {
        Some(_) => build_by_partition(client, index).await?,
        None => build_concurrently(client, &index.name, index.table, &index.definition).await?,
    }
    if let Some(old) = index.replaces {
        let drop = format!("DROP INDEX CONCURRENTLY IF EXISTS {old}");
        run(client, CONCURRENT, &drop).await?;
    }
    Ok(())
}

/// The lock lasts as long as the session.
async fn try_lock(session: &Client, name: &str) -> Result<bool, Error> {
    let lock = "SELECT pg_try_advisory_lock(hashtext($1)) AS locked";
    Ok(session.query_one(lock, &[&name]).await?.try_get("locked")?)
}

impl Shards {
    /// Whether a database has every index that this version's queries count on.
    pub async fn has_indexes(&self, database: Database) -> Result<bool, Error> {
        let connection = self.background(database).await?;
        Ok(unfinished(&connection, database).await?.is_empty())
    }

    /// Builds what a database lacks, unless a build is under way on its server. The connections are
    /// outside the pools, since a build can take hours.
    pub async fn build_indexes(&self, database: Database) -> Result<(), Error> {
        if self.has_indexes(database).await? {
            return Ok(());
        }
        let national = self.live_copy(Database::National).await?.connect().await?;
        let on_server = format!("panjika indexes on {}", self.server_of(database));
        if !try_lock(&national, &on_server).await? {
            return Ok(());
        }
        let client = self.live_copy(database).await?.connect().await?;
        // A build whose process has died keeps this lock until the server has stopped it.
        if !try_lock(&client, "panjika indexes").await? {
            return Ok(());
        }
        for index in unfinished(&client, database).await? {
            tracing::info!(%database, index = index.name, "building an index");
            build(&client, &index).await?;
        }
        Ok(())
    }
}
