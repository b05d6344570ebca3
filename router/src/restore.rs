//! Putting a dump back: beside the database, and then in its place.

use std::fs::File;

use tokio_postgres::Client;

use crate::copies::{
    Claim, Contents, DatabaseCopy, RESTORING, Relations, Renaming, VERIFYING, first_difference,
};
use crate::{Database, Error, Shards, fallible_point, migrate};

/// One database's file in a backup.
pub struct Dump<'a> {
    pub file: File,
    /// What the database held. The first release did not record it.
    pub contents: Option<&'a Contents>,
}

/// What a dump turned out to hold.
#[derive(Default)]
pub struct Loaded {
    pub rows: i64,
    /// What an administrator had added to the database, and our role cannot make.
    pub left_out: Vec<String>,
}

/// A database restored under another name, which no process uses yet.
pub struct Restored<'a> {
    copy: DatabaseCopy<'a>,
    live: DatabaseCopy<'a>,
    client: Client,
    _claim: Claim,
    pub loaded: Loaded,
}

impl Shards {
    /// Keeps other restores out for as long as the result is held. The national database need not exist.
    pub async fn claim_restores(&self) -> Result<Claim, Error> {
        let national = self.live_copy(Database::National).await?;
        let claim = national.with_suffix("_and_shards").try_claim().await?;
        claim
            .ok_or_else(|| Error::Setup("another restore is running. Wait for it to finish".into()))
    }

    /// Restores a dump beside the database, or with `None` makes an empty one there.
    pub async fn restore(
        &self,
        database: Database,
        dump: Option<Dump<'_>>,
    ) -> Result<Restored<'_>, Error> {
        let live = self.live_copy(database).await?;
        let claim = live.claim().await?;
        if self.unfinished_moves().await?.contains_key(&database) {
            return Err(Error::Setup(format!(
                "the move of {database} is unfinished. First run `panjika shard move {database} --to {}`",
                self.server_of(database)
            )));
        }
        live.check_sessions().await?;
        let copy = live.with_suffix(RESTORING);
        match load(&copy, dump).await {
            Ok((client, loaded)) => Ok(Restored {
                copy,
                live,
                client,
                _claim: claim,
                loaded,
            }),
            Err(error) => {
                let _ = copy.discard().await;
                Err(error)
            }
        }
    }

    /// Restores a dump into a scratch database on `server`, compares it, and drops it.
    pub async fn verify(
        &self,
        database: Database,
        server: &str,
        dump: Dump<'_>,
    ) -> Result<Loaded, Error> {
        let scratch = self.copy_on(database, server)?.with_suffix(VERIFYING);
        let _claim = scratch.claim().await?;
        let loaded = load(&scratch, Some(dump)).await.map(|(_, loaded)| loaded);
        let discarded = scratch.discard().await;
        loaded.and_then(|loaded| discarded.map(|()| loaded))
    }
}

/// Fills `copy`, compares it with what was dumped, and brings it up to date.
async fn load(copy: &DatabaseCopy<'_>, dump: Option<Dump<'_>>) -> Result<(Client, Loaded), Error> {
    fallible_point("restore.begun")?;
    let mut loaded = Loaded::default();
    if let Some(dump) = dump {
        loaded.left_out = copy.fill(tokio::fs::File::from(dump.file)).await?;
        fallible_point("restore.filled")?;
        let client = copy.connect().await?;
        let found = Relations::read(&client).await?.contents(&client).await?;
        if let Some(table) = dump
            .contents
            .and_then(|saved| first_difference(saved, &found))
        {
            return Err(Error::Corrupt(format!(
                "the table {table} does not hold the rows that were backed up"
            )));
        }
        loaded.rows = found.values().map(|sum| sum.rows).sum();
    } else {
        copy.discard().await?;
        copy.create().await?;
    }
    let mut client = copy.connect().await?;
    migrate::migrate(&mut client, copy.database).await?;
    fallible_point("restore.migrated")?;
    Ok((client, loaded))
}

impl Restored<'_> {
    /// Takes the database's place in one transaction, so that a failure leaves the old one in use.
    /// `last_changes` runs on this copy once the old one can take no more writes. Returns the name
    /// that the old one now has, if there is one.
    pub async fn put_in_use<E: From<Error>>(
        self,
        last_changes: impl AsyncFnOnce(&Client) -> Result<(), E>,
    ) -> Result<Option<String>, E> {
        let swap = async {
            let renaming = Renaming::begin(&self.live).await?;
            let old = renaming.set_aside(&self.live).await?;
            fallible_point("restore.set-aside")?;
            last_changes(&self.client).await?;
            drop(self.client);
            fallible_point("restore.prepared")?;
            renaming.rename(&self.copy, &self.live).await?;
            fallible_point("restore.renamed")?;
            renaming.commit().await?;
            Ok(old)
        };
        let outcome = swap.await;
        if outcome.is_err() {
            let _ = self.copy.discard().await;
        }
        outcome
    }
}
