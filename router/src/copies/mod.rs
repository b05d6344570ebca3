//! Whole databases on one server: creating, copying, comparing and setting aside.
//!
//! A copy is built under another name and then renamed, so half a database is never in use. A
//! database that has held records is only set aside, until an operator drops it.

mod archive;
mod contents;
mod dump;
mod rename;
mod sessions;
mod tools;

use tokio_postgres::Client;
use tokio_postgres::error::SqlState;

use crate::address::Address;
use crate::{Database, Error};

pub use contents::{Contents, TableSum};
pub(crate) use contents::{Relations, first_difference};
pub(crate) use rename::Renaming;
pub use sessions::ProtectedSession;
pub(crate) use sessions::protected_sessions;
pub(crate) use tools::{Running, Toolbox};

/// The suffixes of the copies that a move, a restore and the check of a backup build.
pub(crate) const MOVING: &str = "_moving";
pub(crate) const RESTORING: &str = "_restoring";
pub(crate) const VERIFYING: &str = "_verifying";
/// The suffix of a database that was set aside, before the time.
pub(crate) const OLD: &str = "_old_";
/// Postgres cuts a longer name short.
const LONGEST_NAME: usize = 63;

/// One of our databases on one server, whether or not it exists there.
#[derive(Clone)]
pub(crate) struct DatabaseCopy<'a> {
    pub(crate) address: &'a Address,
    pub(crate) database: Database,
    /// Letters, digits and underscores.
    pub(crate) name: String,
}

/// Keeps other commands away from a database's name, until it is dropped or its process dies.
pub struct Claim {
    _session: Client,
}

impl DatabaseCopy<'_> {
    pub(crate) fn with_suffix(&self, suffix: &str) -> Self {
        let mut name = format!("{}{suffix}", self.name);
        name.truncate(LONGEST_NAME);
        Self {
            name,
            ..self.clone()
        }
    }

    async fn connect_to(&self, name: &str) -> Result<Client, Error> {
        let database = self.database;
        let connected = self.address.connect(name).await;
        connected.map_err(|reason| Error::Unavailable { database, reason })
    }

    /// A connection outside the pools, with no deadline.
    pub(crate) async fn connect(&self) -> Result<Client, Error> {
        self.connect_to(&self.name).await
    }

    /// The same, to the database through which ours are created and renamed.
    pub(crate) async fn server(&self) -> Result<Client, Error> {
        self.connect_to(self.address.maintenance()).await
    }

    pub(crate) async fn claim(&self) -> Result<Claim, Error> {
        self.try_claim().await?.ok_or_else(|| {
            Error::Setup(format!(
                "another process is restoring, moving or verifying {}. Wait for it to finish",
                self.database
            ))
        })
    }

    pub(crate) async fn try_claim(&self) -> Result<Option<Claim>, Error> {
        let session = self.server().await?;
        // The server takes a moment to notice that a process was killed.
        let lock = format!(
            "SET lock_timeout = '2s'; SELECT pg_advisory_lock(hashtext('panjika copy {}'))",
            self.name
        );
        match session.batch_execute(&lock).await.map_err(Error::from) {
            Err(error) if error.is_lock_timeout() => Ok(None),
            outcome => outcome.map(|()| Some(Claim { _session: session })),
        }
    }

    pub(crate) async fn exists(&self) -> Result<bool, Error> {
        let exists = "SELECT FROM pg_database WHERE datname = $1";
        let server = self.server().await?;
        Ok(server.query_opt(exists, &[&self.name]).await?.is_some())
    }

    pub(crate) async fn create(&self) -> Result<(), Error> {
        let statement = format!(
            r#"CREATE DATABASE "{}" TEMPLATE template0 ENCODING 'UTF8' LOCALE 'C'"#,
            self.name
        );
        let Err(error) = self.server().await?.batch_execute(&statement).await else {
            return Ok(());
        };
        match error.code() {
            // Another process has just made it.
            Some(&SqlState::DUPLICATE_DATABASE | &SqlState::UNIQUE_VIOLATION) => Ok(()),
            Some(&SqlState::INSUFFICIENT_PRIVILEGE) => Err(Error::Setup(format!(
                "the role may not create the database {}. Have an administrator run ALTER ROLE {} CREATEDB",
                self.name,
                self.address.role()
            ))),
            _ => Err(error.into()),
        }
    }

    /// Drops it, if it exists. It must not be a database in use.
    pub(crate) async fn discard(&self) -> Result<(), Error> {
        let statement = format!(r#"DROP DATABASE IF EXISTS "{}""#, self.name);
        self.run_alone(&self.server().await?, &statement).await
    }

    async fn alter(&self, changes: &[&str]) -> Result<(), Error> {
        let alter = |change: &&str| format!(r#"ALTER DATABASE "{}" {change};"#, self.name);
        let server = self.server().await?;
        let statements: String = changes.iter().map(alter).collect();
        server.batch_execute(&statements).await?;
        self.end_present_sessions(&server).await
    }

    pub(crate) async fn refuse_writes(&self) -> Result<(), Error> {
        self.alter(&["SET default_transaction_read_only = on"])
            .await
    }

    /// A move or a restore by format 1 that failed could also leave it refusing connections.
    pub(crate) async fn allow_writes(&self) -> Result<(), Error> {
        self.alter(&[
            "RESET default_transaction_read_only",
            "ALLOW_CONNECTIONS true",
        ])
        .await
    }
}
