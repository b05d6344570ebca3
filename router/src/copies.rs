//! Whole databases on one server: creating, copying, comparing and setting aside.
//!
//! A copy is built under another name and then renamed, so half a database is never in use. A
//! database that has held records is never dropped, only set aside.

use std::collections::BTreeMap;
use std::process::Stdio;
use std::time::Duration;

use tokio::process::{Child, Command};
use tokio::time::sleep;
use tokio_postgres::Client;
use tokio_postgres::error::SqlState;

use crate::address::Address;
use crate::{Database, Error};

/// The suffix of a copy that a move is building.
pub(crate) const MOVING: &str = "_moving";

/// One of our databases on one server, whether or not it exists there.
#[derive(Clone)]
pub(crate) struct DatabaseCopy<'a> {
    pub(crate) address: &'a Address,
    pub(crate) database: Database,
    /// Letters, digits and underscores.
    pub(crate) name: String,
}

impl DatabaseCopy<'_> {
    pub(crate) fn with_suffix(&self, suffix: &str) -> Self {
        Self {
            name: format!("{}{suffix}", self.name),
            ..self.clone()
        }
    }

    async fn connect_to(&self, name: &str) -> Result<Client, Error> {
        let database = self.database;
        let connected = self.address.connect(name).await;
        let (client, socket) =
            connected.map_err(|reason| Error::Unavailable { database, reason })?;
        tokio::spawn(socket);
        Ok(client)
    }

    /// A connection outside the pools, with no deadline.
    pub(crate) async fn connect(&self) -> Result<Client, Error> {
        self.connect_to(&self.name).await
    }

    async fn server(&self) -> Result<Client, Error> {
        self.connect_to(self.address.maintenance()).await
    }

    async fn alter(&self, change: &str) -> Result<(), Error> {
        let statement = format!(r#"ALTER DATABASE "{}" {change}"#, self.name);
        Ok(self.server().await?.batch_execute(&statement).await?)
    }

    pub(crate) async fn exists(&self) -> Result<bool, Error> {
        let exists = "SELECT FROM pg_database WHERE datname = $1";
        let server = self.server().await?;
        Ok(server.query_opt(exists, &[&self.name]).await?.is_some())
    }

    /// Whether it does not exist. It is an error if a move to this server is unfinished.
    pub(crate) async fn is_missing(&self) -> Result<bool, Error> {
        if self.exists().await? {
            return Ok(false);
        }
        if self.with_suffix(MOVING).exists().await? {
            return Err(Error::Setup(format!(
                "the move of {} is unfinished. Run `panjika shard move` again.",
                self.database
            )));
        }
        Ok(true)
    }

    pub(crate) async fn create(&self) -> Result<(), Error> {
        let statement = format!(
            r#"CREATE DATABASE "{}" TEMPLATE template0 ENCODING 'UTF8' LOCALE 'C'"#,
            self.name
        );
        let made_by_another = [SqlState::DUPLICATE_DATABASE, SqlState::UNIQUE_VIOLATION];
        match self.server().await?.batch_execute(&statement).await {
            Err(error)
                if error
                    .code()
                    .is_some_and(|code| made_by_another.contains(code)) =>
            {
                Ok(())
            }
            outcome => Ok(outcome?),
        }
    }

    /// For a copy that has never been in use.
    pub(crate) async fn discard(&self) -> Result<(), Error> {
        let statement = format!(r#"DROP DATABASE IF EXISTS "{}" WITH (FORCE)"#, self.name);
        Ok(self.server().await?.batch_execute(&statement).await?)
    }

    /// Ends the present sessions, and returns when they have gone.
    async fn end_sessions(&self) -> Result<(), Error> {
        let end = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
                   WHERE datname = $1 AND backend_type = 'client backend' AND backend_start < to_timestamp($2)";
        let server = self.server().await?;
        let now = "SELECT extract(epoch FROM now())::float8 AS now";
        let now: f64 = server.query_one(now, &[]).await?.try_get("now")?;
        // A session that is starting has read its settings before it is listed.
        let mut empty_polls = 0;
        while empty_polls < 3 {
            let ended = server.execute(end, &[&self.name, &now]).await?;
            empty_polls = if ended == 0 { empty_polls + 1 } else { 0 };
            sleep(Duration::from_millis(50)).await;
        }
        Ok(())
    }

    pub(crate) async fn refuse_writes(&self) -> Result<(), Error> {
        self.alter("SET default_transaction_read_only = on").await?;
        self.end_sessions().await
    }

    pub(crate) async fn allow_writes(&self) -> Result<(), Error> {
        self.alter("RESET default_transaction_read_only").await?;
        self.end_sessions().await
    }

    pub(crate) async fn rename_to(&self, other: &Self) -> Result<(), Error> {
        self.alter(&format!(r#"RENAME TO "{}""#, other.name)).await
    }

    /// Makes the database read-only under a new name, which is returned. `None` if there is none.
    pub(crate) async fn set_aside(&self) -> Result<Option<String>, Error> {
        if !self.exists().await? {
            return Ok(None);
        }
        let now = "SELECT to_char(now() AT TIME ZONE 'UTC', 'YYYYMMDDHH24MISS') AS now";
        let now: String = self
            .server()
            .await?
            .query_one(now, &[])
            .await?
            .try_get("now")?;
        let old = self.with_suffix(&format!("_old_{now}"));
        self.alter("ALLOW_CONNECTIONS false").await?;
        self.refuse_writes().await?;
        self.rename_to(&old).await?;
        old.alter("ALLOW_CONNECTIONS true").await?;
        Ok(Some(old.name))
    }

    /// Writes the database to its standard output.
    pub(crate) fn dump(&self) -> Command {
        let mut dump = self.address.tool("pg_dump", &self.name);
        dump.arg("--format=custom");
        dump
    }

    /// Makes this copy afresh from a dump.
    pub(crate) async fn fill(&self, dump: Stdio) -> Result<(), Error> {
        self.discard().await?;
        self.create().await?;
        let mut restore = self.address.tool("pg_restore", &self.name);
        restore
            .args(["--single-transaction", "--no-owner", "--no-privileges"])
            .stdin(dump);
        Tool::start(restore)?.finish().await?;
        Ok(self.connect().await?.batch_execute("ANALYZE").await?)
    }

    /// Each table's number of rows, and a sum of their hashes.
    pub(crate) async fn contents(&self) -> Result<BTreeMap<String, (i64, String)>, Error> {
        let client = self.connect().await?;
        client
            .batch_execute("SET TimeZone = 'UTC'; SET DateStyle = ISO; SET bytea_output = hex")
            .await?;
        let tables = "SELECT oid::regclass::text AS name FROM pg_class
                      WHERE relkind = 'r' AND relnamespace = current_schema()::regnamespace";
        let mut contents = BTreeMap::new();
        for table in client.query(tables, &[]).await? {
            let table: String = table.try_get("name")?;
            let sum = format!(
                "SELECT count(*) AS row_count,
                        coalesce(sum(('x' || left(md5(stored::text), 15))::bit(60)::bigint), 0)::text AS hash_sum
                 FROM {table} AS stored"
            );
            let sum = client.query_one(&sum, &[]).await?;
            contents.insert(table, (sum.try_get("row_count")?, sum.try_get("hash_sum")?));
        }
        Ok(contents)
    }
}

/// A running `pg_dump` or `pg_restore`.
pub(crate) struct Tool {
    name: String,
    pub(crate) child: Child,
}

impl Tool {
    pub(crate) fn start(mut command: Command) -> Result<Self, Error> {
        let name = command.as_std().get_program().display().to_string();
        let child = command.stderr(Stdio::piped()).spawn().map_err(|error| {
            Error::Setup(format!(
                "cannot run {name}: {error}. Install postgresql-client, as new as the server or newer."
            ))
        })?;
        Ok(Self { name, child })
    }

    pub(crate) async fn finish(self) -> Result<(), Error> {
        let failed = |why: &str| Error::Setup(format!("{} failed: {why}", self.name));
        let output = self.child.wait_with_output().await;
        let output = output.map_err(|error| failed(&error.to_string()))?;
        if output.status.success() {
            return Ok(());
        }
        // Later lines may quote a row.
        let said = String::from_utf8_lossy(&output.stderr);
        Err(failed(said.lines().next().unwrap_or("it was stopped")))
    }
}
