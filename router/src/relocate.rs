//! Moving a shard to another server. At no moment do two copies answer.
//!
//! The old copy turns read-only, is copied, and is compared with the new one. A row in
//! `shard_moves` then decides the move: before it a move can be cancelled, and after it only
//! finished. A process that finds its shard gone follows that row.

use std::process::Stdio;

use panjika_model::State;

use crate::copies::{DatabaseCopy, MOVING, Tool};
use crate::{Database, Error, Shards};

pub struct Relocation {
    /// The rows copied and verified; `None` if this run had none to copy.
    pub rows: Option<i64>,
    /// The server and the name of each old copy.
    pub set_aside: Vec<(String, String)>,
}

impl Shards {
    /// Moves a state to the server `to`. Run again, it finishes a move that was interrupted; run
    /// with the server that the state is on, it cancels one. The caller locks other moves out.
    pub async fn relocate(&self, state: State, to: &str) -> Result<Relocation, Error> {
        let database = Database::Shard(state);
        let target = self.copy_on(database, to)?;
        self.follow_move(database).await?;
        let from = self.server_of(database);
        let source = self.copy_on(database, from)?;
        let mut set_aside = self.finish_move(&source).await?;
        if from == to {
            if set_aside.is_empty() {
                source.allow_writes().await?;
            }
            return Ok(Relocation {
                rows: None,
                set_aside,
            });
        }
        if target.exists().await? {
            return Err(Error::Setup(format!(
                "the server \"{to}\" already has a database {}. Rename or drop it, and run this again.",
                target.name
            )));
        }
        let arriving = target.with_suffix(MOVING);
        let rows = match copy(&source, &arriving).await {
            Ok(rows) => rows,
            Err(error) => {
                source.allow_writes().await?;
                let _ = arriving.discard().await;
                return Err(error);
            }
        };
        let decide = "WITH back AS (DELETE FROM shard_moves WHERE state = $1 AND from_server = $3),
                           earlier AS (UPDATE shard_moves SET to_server = $3 WHERE state = $1 AND from_server <> $3)
                      INSERT INTO shard_moves VALUES ($1, $2, $3, false)";
        let national = self.background(Database::National).await?;
        national
            .execute(decide, &[&state.as_str(), &from, &to])
            .await?;
        drop(national);
        set_aside.extend(self.finish_move(&target).await?);
        self.follow_move(database).await?;
        Ok(Relocation {
            rows: Some(rows),
            set_aside,
        })
    }

    /// The steps that follow the decision, if any are left.
    async fn finish_move(&self, target: &DatabaseCopy<'_>) -> Result<Vec<(String, String)>, Error> {
        let national = self.background(Database::National).await?;
        let state = target.database.to_string();
        let decided = "SELECT from_server FROM shard_moves WHERE state = $1 AND NOT finished";
        let Some(decided) = national.query_opt(decided, &[&state]).await? else {
            return Ok(Vec::new());
        };
        let from: String = decided.try_get("from_server")?;
        let old = self.copy_on(target.database, &from)?.set_aside().await?;
        if !target.exists().await? {
            target.with_suffix(MOVING).rename_to(target).await?;
        }
        let finished = "UPDATE shard_moves SET finished = true WHERE state = $1";
        national.execute(finished, &[&state]).await?;
        Ok(Vec::from_iter(old.map(|name| (from, name))))
    }
}

/// Stops writes to `source`, and returns the number of rows that `copy` then has in common with it.
async fn copy(source: &DatabaseCopy<'_>, copy: &DatabaseCopy<'_>) -> Result<i64, Error> {
    source.refuse_writes().await?;
    let mut dump = source.dump();
    dump.arg("--compress=0").stdout(Stdio::piped());
    let mut dump = Tool::start(dump)?;
    let pipe = dump.child.stdout.take().expect("it is piped").try_into();
    let pipe = pipe.map_err(|error| Error::Setup(format!("cannot read from pg_dump: {error}")))?;
    match tokio::join!(dump.finish(), copy.fill(pipe)) {
        (Err(dumping), Err(restoring)) => Err(Error::Setup(format!("{dumping}; {restoring}"))),
        (dumped, filled) => dumped.and(filled),
    }?;
    let (old, new) = tokio::try_join!(source.contents(), copy.contents())?;
    let mut tables = old.keys().chain(new.keys());
    match tables.find(|table| old.get(*table) != new.get(*table)) {
        Some(table) => Err(Error::Setup(format!(
            "the copy of the table {table} differs from the original, so nothing has moved. Run this again."
        ))),
        None => Ok(new.values().map(|(rows, _)| rows).sum()),
    }
}
