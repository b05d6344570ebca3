//! Moving a shard to another server. At no moment do two copies answer.
//!
//! The old copy turns read-only, is copied, and is compared with the new one. Both are renamed in
//! open transactions, so that nothing can be in the way afterwards. A row in `shard_moves` then
//! decides the move: before it a move can be cancelled, and after it only finished. A process that
//! finds its shard gone follows that row.

use std::collections::BTreeMap;
use std::process::Stdio;

use panjika_model::State;
use tokio_postgres::error::SqlState;

use crate::copies::{DatabaseCopy, MOVING, Relations, Renaming, Running, first_difference};
use crate::{Columns, Database, Error, Loaded, Shards, fallible_point};

pub struct Relocation {
    /// What was copied and verified; `None` if this run had nothing to copy.
    pub copied: Option<Loaded>,
    /// The server and the name of each old copy.
    pub set_aside: Vec<(String, String)>,
}

/// The renames on the two servers, not yet committed.
struct Switch {
    leaving: Renaming,
    arriving: Renaming,
    old_name: Option<String>,
}

impl Switch {
    /// Each rename is skipped if an earlier run has committed it.
    async fn begin(source: &DatabaseCopy<'_>, target: &DatabaseCopy<'_>) -> Result<Self, Error> {
        let arriving = Renaming::begin(target).await?;
        if !target.exists().await? {
            arriving.rename(&target.with_suffix(MOVING), target).await?;
        }
        let leaving = Renaming::begin(source).await?;
        let old_name = leaving.set_aside(source).await?;
        fallible_point("move.renamed")?;
        Ok(Self {
            leaving,
            arriving,
            old_name,
        })
    }
}

impl Shards {
    /// Moves a state to the server `to`. Run again, it finishes a move that was interrupted; run
    /// with the server that the state is on, it cancels one. The caller locks other moves out.
    pub async fn relocate(&self, state: State, to: &str) -> Result<Relocation, Error> {
        let database = Database::Shard(state);
        let target = self.copy_on(database, to)?;
        let source = self.live_copy(database).await?;
        let from = self.server_of(database);
        let _claim = source.claim().await?;
        let mut relocation = Relocation {
            copied: None,
            set_aside: Vec::new(),
        };
        if let Some(earlier) = self.unfinished_moves().await?.remove(&database) {
            let switch = Switch::begin(&self.copy_on(database, &earlier)?, &source).await?;
            let old = self.finish_move(state, switch).await?;
            relocation.set_aside.extend(old.map(|name| (earlier, name)));
        } else if from == to {
            source.allow_writes().await?;
        }
        if from == to {
            return Ok(relocation);
        }
        if target.exists().await? {
            return Err(Error::Setup(format!(
                "the server \"{to}\" already has a database {}. Rename or drop it",
                target.name
            )));
        }
        let _claim = target.claim().await?;
        source.toolbox().await?.for_dumping()?;
        source.check_sessions().await?;
        let arriving = target.with_suffix(MOVING);
        let ready = async {
            let copied = copy(&source, &arriving).await?;
            let national = self.background(Database::National).await?;
            Ok((copied, national, Switch::begin(&source, &target).await?))
        };
        let (copied, national, switch) = match ready.await {
            Ok(ready) => ready,
            Err(error) => {
                let _ = source.allow_writes().await;
                let _ = arriving.discard().await;
                return Err(error);
            }
        };
        // If this fails it may still have been committed, so the old copy stays read-only.
        let decide = "WITH back AS (DELETE FROM shard_moves WHERE state = $1 AND from_server = $3),
                           earlier AS (UPDATE shard_moves SET to_server = $3 WHERE state = $1 AND from_server <> $3)
                      INSERT INTO shard_moves VALUES ($1, $2, $3, false)";
        national
            .execute(decide, &[&state.as_str(), &from, &to])
            .await?;
        drop(national);
        fallible_point("move.decided")?;
        let old = self.finish_move(state, switch).await?;
        relocation
            .set_aside
            .extend(old.map(|name| (from.into(), name)));
        relocation.copied = Some(copied);
        self.follow_move(database).await?;
        Ok(relocation)
    }

    /// The steps that follow the decision. Returns the old copy's name.
    async fn finish_move(&self, state: State, switch: Switch) -> Result<Option<String>, Error> {
        switch.leaving.commit().await?;
        fallible_point("move.left")?;
        switch.arriving.commit().await?;
        fallible_point("move.arrived")?;
        let finished = "UPDATE shard_moves SET finished = true WHERE state = $1";
        let national = self.background(Database::National).await?;
        national.execute(finished, &[&state.as_str()]).await?;
        Ok(switch.old_name)
    }

    /// The shards whose moves are decided and not finished, each with the server that it is leaving.
    pub(crate) async fn unfinished_moves(&self) -> Result<BTreeMap<Database, String>, Error> {
        let national = self.copy_on(Database::National, self.server_of(Database::National))?;
        if self.server_names().count() == 1 || !national.exists().await? {
            return Ok(BTreeMap::new());
        }
        let unfinished = "SELECT state, from_server FROM shard_moves WHERE NOT finished";
        let rows = match national.connect().await?.query(unfinished, &[]).await {
            Err(error) if error.code() == Some(&SqlState::UNDEFINED_TABLE) => Vec::new(),
            rows => rows?,
        };
        let entry = |row: &tokio_postgres::Row| {
            let state: State = row.parsed("state")?;
            Ok((state.into(), row.try_get("from_server")?))
        };
        rows.iter().map(entry).collect()
    }
}

/// Stops writes to `source`, and makes a `copy` that has the same rows.
async fn copy(source: &DatabaseCopy<'_>, copy: &DatabaseCopy<'_>) -> Result<Loaded, Error> {
    source.refuse_writes().await?;
    fallible_point("move.read-only")?;
    let original = source.connect().await?;
    let relations = Relations::read(&original).await?;
    let mut dump = source.dump(&relations).await?;
    dump.arg("--compress=0").stdout(Stdio::piped());
    let mut dump = Running::start(dump)?;
    let mut left_out = match tokio::join!(copy.fill(dump.output()), dump.finish()) {
        (Err(restoring), Err(dumping)) => Err(Error::Setup(format!("{dumping}; {restoring}"))),
        (filled, dumped) => dumped.and(filled),
    }?;
    fallible_point("move.copied")?;
    let copied = copy.connect().await?;
    let new = async { Relations::read(&copied).await?.contents(&copied).await };
    let (old, new) = tokio::try_join!(relations.contents(&original), new)?;
    if let Some(table) = first_difference(&old, &new) {
        return Err(Error::Setup(format!(
            "the copy of the table {table} differs from the original, so nothing has moved"
        )));
    }
    left_out.extend(relations.others);
    Ok(Loaded {
        rows: new.values().map(|sum| sum.rows).sum(),
        left_out,
    })
}
