//! Creating the databases, once. One that has existed is never made anew unasked: an empty one
//! would hide the loss, and issue its PENs again.
//!
//! The national database lists the shards that have been created, and they in turn show that it was.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use panjika_model::State;
use tokio_postgres::Client;

use crate::priority::Work;
use crate::shards::MIGRATION_TIMEOUT;
use crate::{Database, Error, Shards};

/// What is where a database should be.
#[derive(Clone, Copy, PartialEq)]
pub enum Presence {
    /// No database, or one without our tables.
    Missing,
    /// One that was first migrated after a given time, and holds no records.
    NewAndEmpty,
    /// One that was first migrated after that time, and has been used.
    NewAndUsed,
    Present,
}

/// Whether a database has none of our tables.
pub(crate) const IS_BLANK: &str = "SELECT to_regclass('audit_head') IS NULL AS is_blank";

pub(crate) async fn is_blank(client: &Client) -> Result<bool, Error> {
    Ok(client.query_one(IS_BLANK, &[]).await?.try_get("is_blank")?)
}

/// A database that has existed, and is now missing or blank.
pub struct Lost {
    database: Database,
    server: String,
}

impl Lost {
    pub fn fact(&self) -> String {
        format!(
            "the {} database once existed, and is now missing or empty on the server \"{}\"",
            self.database, self.server
        )
    }

    pub fn cure(&self) -> String {
        let without_backup = match self.database {
            Database::National => {
                "To start another installation, choose a new database_prefix".into()
            }
            Database::Shard(state) => {
                format!("With no backup, run `panjika shard recreate {state}`")
            }
        };
        format!("Correct the configuration, or run `panjika restore FOLDER`. {without_backup}")
    }
}

impl std::fmt::Display for Lost {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}. {}", self.fact(), self.cure())
    }
}

impl Shards {
    /// Brings every database up to date, creating it first if `create`. Returns those that failed.
    pub async fn prepare(&self, create: bool) -> Vec<(Database, Error)> {
        let prepare = |database: Database| async move {
            if create {
                self.create(database).await?;
            }
            drop(
                self.connect(database, Work::Background, MIGRATION_TIMEOUT)
                    .await?,
            );
            self.record_created(database).await
        };
        // First, since it knows which shards have existed, and where they have moved to.
        if let Err(error) = prepare(Database::National).await {
            return vec![(Database::National, error)];
        }
        stream::iter(State::all().map(Database::Shard))
            .map(|database| async move {
                prepare(database).await.err().map(|error| (database, error))
            })
            .buffered(4)
            .filter_map(std::future::ready)
            .collect()
            .await
    }

    pub(crate) fn lost(&self, database: Database) -> Lost {
        let server = self.server_of(database).into();
        Lost { database, server }
    }

    async fn create(&self, database: Database) -> Result<(), Error> {
        let copy = self.live_copy(database).await?;
        if copy.exists().await? {
            return Ok(());
        }
        // It is looked for again, since another process may have just created it.
        if self.has_existed(database).await? && !copy.exists().await? {
            self.refuse_if_elsewhere(database).await?;
            return Err(Error::Setup(self.lost(database).to_string()));
        }
        copy.create().await
    }

    /// Fails if `client`'s database is a blank one in place of one that has existed. Returns whether
    /// it is blank.
    pub(crate) async fn refuse_if_emptied(
        &self,
        database: Database,
        client: &Client,
    ) -> Result<bool, Error> {
        if !is_blank(client).await? {
            return Ok(false);
        }
        if self.has_existed(database).await? && is_blank(client).await? {
            let reason = self.lost(database).to_string();
            return Err(Error::Unavailable { database, reason });
        }
        Ok(true)
    }

    pub(crate) async fn has_existed(&self, database: Database) -> Result<bool, Error> {
        let Database::Shard(state) = database else {
            return self.has_a_shard().await;
        };
        let created = "SELECT FROM created_shards WHERE state = $1";
        let national = self.national_without_migrating().await?;
        let row = national.query_opt(created, &[&state.as_str()]).await?;
        Ok(row.is_some())
    }

    /// A server that does not answer is an error, unless another has a shard.
    async fn has_a_shard(&self) -> Result<bool, Error> {
        let mut outcome = Ok(false);
        let shards = Vec::from_iter(State::all().map(Database::Shard));
        let servers: BTreeSet<&str> = shards.iter().map(|one| self.server_of(*one)).collect();
        for server in servers {
            let look = async {
                let listed = self.databases_on(server).await?;
                for database in &shards {
                    let copy = self.copy_on(*database, server)?;
                    let is_listed = listed.iter().any(|one| one.name == copy.name);
                    if is_listed && !is_blank(&copy.connect().await?).await? {
                        return Ok(true);
                    }
                }
                Ok(false)
            };
            match look.await {
                Ok(true) => return Ok(true),
                Ok(false) => {}
                Err(error) => outcome = Err(error),
            }
        }
        outcome
    }

    pub(crate) async fn record_created(&self, database: Database) -> Result<(), Error> {
        if let Database::Shard(state) = database
            && !self.has_existed(database).await?
        {
            let record = "INSERT INTO created_shards VALUES ($1) ON CONFLICT DO NOTHING";
            let national = self.national_without_migrating().await?;
            national.execute(record, &[&state.as_str()]).await?;
        }
        Ok(())
    }

    /// Fails if a missing database is on another server, as after a move that the configuration
    /// does not show and a restored national database does not remember.
    async fn refuse_if_elsewhere(&self, database: Database) -> Result<(), Error> {
        let placed = self.server_of(database);
        let others = self.server_names().filter(|server| *server != placed);
        let holds = |server| async move {
            let copy = self.copy_on(database, server).ok()?;
            copy.exists().await.ok()?.then_some((server, copy.name))
        };
        let holders = join_all(others.map(holds)).await;
        match holders.into_iter().flatten().next() {
            Some((server, name)) => Err(Error::Setup(format!(
                "{database} is not on \"{placed}\", but \"{server}\" has {name}. Set {database} = \"{server}\" under [shards], or rename that database if it is stale"
            ))),
            None => Ok(()),
        }
    }

    /// `since` is a time in RFC 3339. A database that takes no connection is present.
    pub async fn presence(&self, database: Database, since: &str) -> Result<Presence, Error> {
        let copy = self.live_copy(database).await?;
        if !copy.exists().await? {
            if !self.unfinished_moves().await?.contains_key(&database) {
                self.refuse_if_elsewhere(database).await?;
            }
            return Ok(Presence::Missing);
        }
        let Ok(client) = copy.connect().await else {
            return Ok(Presence::Present);
        };
        if is_blank(&client).await? {
            return Ok(Presence::Missing);
        }
        let (first, second) = match database {
            Database::National => ("uploads", "pen_claims"),
            Database::Shard(_) => ("schools", "students"),
        };
        let age = format!(
            "SELECT min(applied_on::timestamptz) > $1::text::timestamptz AS is_new,
                    EXISTS (SELECT FROM {first}) OR EXISTS (SELECT FROM {second}) AS is_used
             FROM refinery_schema_history"
        );
        let row = client.query_one(&age, &[&since]).await?;
        Ok(match (row.try_get("is_new")?, row.try_get("is_used")?) {
            (true, false) => Presence::NewAndEmpty,
            (true, true) => Presence::NewAndUsed,
            (false, _) => Presence::Present,
        })
    }
}
