//! The facts about a server and its databases that `panjika doctor` judges. Nothing is changed.

use futures_util::future::join_all;
use tokio_postgres::Client;

use crate::copies::{ProtectedSession, protected_sessions};
use crate::{Database, Error, Lost, Shards, create, migrate};

pub struct ServerFacts {
    pub role: String,
    pub major: i32,
    pub is_standby: bool,
    pub can_create: bool,
    /// How many sessions the role may have.
    pub connection_limit: i32,
    pub keeps_our_name: bool,
    pub waits_for_standby: bool,
    /// The settings that should be on.
    pub switched_off: Vec<String>,
    /// Our databases that another role owns.
    pub not_owned: Vec<String>,
    /// Why a database of a new name could not be reached, if it existed.
    pub refuses_new_names: Option<String>,
    /// How many hosts its URL lists, and why some do not answer.
    pub hosts: (usize, Vec<String>),
    pub is_exposed: bool,
    /// The major version of the `pg_dump` that would be used, or why there is none.
    pub dump_tool: Result<u32, String>,
    pub protected_sessions: Vec<ProtectedSession>,
}

pub enum Schema {
    Current,
    /// It lacks migrations, or all of them.
    Behind,
    /// A newer version has migrated it.
    Ahead,
    /// It has none of our tables, and once had.
    Emptied(Lost),
    /// It has been restored, and what happened since its backup has yet to be repeated.
    Unmended,
}

pub(crate) async fn is_unmended(client: &Client, database: Database) -> Result<bool, Error> {
    let unmended = "SELECT FROM shard WHERE restored_to IS NOT NULL";
    Ok(database != Database::National && client.query_opt(unmended, &[]).await?.is_some())
}

async fn session_id(client: &Client) -> Result<i32, Error> {
    let rows = client
        .query_typed("SELECT pg_backend_pid() AS pid", &[])
        .await?;
    Ok(rows[0].try_get("pid")?)
}

impl Shards {
    /// Whether two connections fail to keep a session each, as through a pooler in transaction mode.
    /// No prepared statement works then.
    pub async fn shares_sessions(&self, server: &str) -> Result<bool, Error> {
        let clients = [
            self.server_session(server).await?,
            self.server_session(server).await?,
        ];
        let mut sessions = Vec::new();
        for client in clients.iter().cycle().take(10) {
            sessions.push(session_id(client).await?);
        }
        let is_kept = sessions.chunks(2).all(|pair| *pair == sessions[..2]);
        Ok(!is_kept || sessions[0] == sessions[1])
    }

    pub async fn inspect_server(&self, server: &str) -> Result<ServerFacts, Error> {
        let any = self.copy_on(Database::National, server)?;
        let client = self.server_session(server).await?;
        let names = Vec::from_iter(Database::all().map(|one| self.name_of(one).to_owned()));
        let row = client
            .query_one(include_str!("inspect.sql"), &[&names])
            .await?;
        let new_name = any.with_suffix("_doctor");
        let (new_name, hosts) = tokio::join!(
            any.address.connect(&new_name.name),
            join_all(any.address.ask_each_host())
        );
        let dump_tool = any.toolbox().await?.for_dumping();
        Ok(ServerFacts {
            role: row.try_get("role")?,
            major: row.try_get("major")?,
            is_standby: row.try_get("is_standby")?,
            can_create: row.try_get("can_create")?,
            connection_limit: row.try_get("connection_limit")?,
            keeps_our_name: row.try_get("keeps_our_name")?,
            waits_for_standby: row.try_get("waits_for_standby")?,
            switched_off: row.try_get("switched_off")?,
            not_owned: row.try_get("not_owned")?,
            // A pooler passes the server's words on, without their code.
            refuses_new_names: new_name
                .err()
                .filter(|why| !why.contains("3D000") && !why.contains("does not exist")),
            hosts: (
                hosts.len(),
                hosts.into_iter().filter_map(Result::err).collect(),
            ),
            is_exposed: any.address.is_exposed(),
            dump_tool: dump_tool
                .map(|tools| tools.major)
                .map_err(|error| error.to_string()),
            protected_sessions: protected_sessions(&client, &names).await?,
        })
    }

    /// Of the copy on the server that this process believes it to be on.
    pub async fn inspect_schema(&self, database: Database) -> Result<Schema, Error> {
        let server = self.server_of(database);
        let client = self.copy_on(database, server)?.connect().await?;
        if create::is_blank(&client).await? {
            return Ok(match self.has_existed(database).await {
                Ok(true) => Schema::Emptied(self.lost(database)),
                _ => Schema::Behind,
            });
        }
        if is_unmended(&client, database).await? {
            return Ok(Schema::Unmended);
        }
        let newest = "SELECT max(version) AS version FROM refinery_schema_history";
        let found: i32 = client.query_one(newest, &[]).await?.try_get("version")?;
        Ok(match found.unsigned_abs().cmp(&migrate::newest(database)) {
            std::cmp::Ordering::Less => Schema::Behind,
            std::cmp::Ordering::Equal => Schema::Current,
            std::cmp::Ordering::Greater => Schema::Ahead,
        })
    }
}
