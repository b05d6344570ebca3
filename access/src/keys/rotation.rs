//! Moving every stored secret to a new generation of keys, while the system runs.
//!
//! Each step can be repeated, so an interrupted rotation is finished by running it again.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use panjika_model::State;
use panjika_router::{Database, Error, Shards};
use tokio::time::sleep;
use tokio_postgres::Row;
use tokio_postgres::error::SqlState;

use super::file::Secrets;
use super::{Generation, KeyError, KeyFile, Vault};
use crate::revocations::LEASE;

/// A table's columns that hold secrets.
pub struct Protected {
    pub table: &'static str,
    /// Each encrypted column, with SQL for the context that its value is bound to.
    pub sealed: &'static [(&'static str, &'static str)],
    pub wrapped: &'static [&'static str],
    /// Rows to rewrite in one transaction.
    pub batch: usize,
}

/// A table is walked by ranges of its pages, which needs no index and reads each row once.
const PAGES: i64 = 128;

/// The generation in use, and whether everything stored is under it.
pub(super) async fn state(shards: &Shards) -> Result<(u16, bool), KeyError> {
    let national = shards.background(Database::National).await?;
    let row = national
        .query_one("SELECT in_use, finished FROM key_state", &[])
        .await?;
    Ok((
        row.try_get::<_, i32>("in_use")? as u16,
        row.try_get("finished")?,
    ))
}

pub struct Rotation {
    shards: Shards,
    vault: Arc<Vault>,
    to: Arc<Generation>,
}

impl Rotation {
    /// Adds a generation to the file, unless one is prepared or being rotated to. Returns its id.
    pub async fn prepare(shards: &Shards, path: &Path) -> Result<u16, KeyError> {
        let mut keys = KeyFile::load(path)?;
        keys.check_against(shards).await?;
        let newest = keys
            .generations
            .iter()
            .map(|secrets| secrets.id)
            .max()
            .unwrap_or(0);
        match state(shards).await? {
            (in_use, false) => return Ok(in_use),
            (in_use, true) if newest > in_use => return Ok(newest),
            _ => {}
        }
        // The database gives out the id, so that two copies of the file never differ under one id.
        let mut secrets = Secrets::generate(newest + 1)?;
        while !secrets.register(shards).await? {
            secrets.id += 1;
        }
        let id = secrets.id;
        keys.generations.push(secrets);
        keys.replace(path)?;
        Ok(id)
    }

    /// Starts a rotation or resumes one. Every process then protects new values with the new keys.
    pub async fn begin(shards: &Shards, vault: &Arc<Vault>, path: &Path) -> Result<Self, KeyError> {
        let id = Self::prepare(shards, path).await?;
        let start = "UPDATE key_state SET in_use = $1, finished = false";
        shards
            .background(Database::National)
            .await?
            .execute(start, &[&i32::from(id)])
            .await?;
        let mut keys = KeyFile::load(path)?;
        keys.in_use = id;
        keys.replace(path)?;
        sleep(2 * LEASE).await;
        Ok(Self {
            shards: shards.clone(),
            vault: vault.clone(),
            to: vault.adopt(id)?,
        })
    }

    /// The last rotation, to go over again for anything that a stalled process wrote after it.
    pub async fn last(shards: &Shards, vault: &Arc<Vault>) -> Result<Self, KeyError> {
        match state(shards).await? {
            (id, true) => Ok(Self {
                shards: shards.clone(),
                vault: vault.clone(),
                to: vault.adopt(id)?,
            }),
            _ => Err(KeyError::Unfinished),
        }
    }

    pub fn generation(&self) -> u16 {
        self.to.id
    }

    /// Returns the number of rows rewritten. Rows only ever move from one of `tables` to a later one.
    pub async fn rewrite(&self, database: Database, tables: &[Protected]) -> Result<u64, Error> {
        let mut rewritten = 0;
        if let Database::Shard(state) = database {
            self.switch(state).await?;
        }
        for table in tables {
            while self.has_old_rows(database, table).await? {
                match self.pass(database, table).await? {
                    0 => sleep(LEASE).await,
                    rows => rewritten += rows,
                }
            }
        }
        if database != Database::National {
            let shard = self.shards.background(database).await?;
            shard
                .execute("UPDATE shard SET oldest_key = newest_key", &[])
                .await?;
        }
        Ok(rewritten)
    }

    /// Switches a shard to the new keys once the old keys' writers have finished. The lock has a short
    /// timeout, because new writers queue behind it.
    async fn switch(&self, state: State) -> Result<(), Error> {
        let switch = format!(
            "SET LOCAL lock_timeout = '500ms';
             LOCK TABLE shard IN ACCESS EXCLUSIVE MODE;
             UPDATE shard SET newest_key = {}",
            self.to.id
        );
        loop {
            let outcome = self
                .shards
                .background(state)
                .await?
                .batch_execute(&switch)
                .await;
            match outcome {
                Err(error) if error.code() == Some(&SqlState::LOCK_NOT_AVAILABLE) => {
                    sleep(LEASE).await
                }
                outcome => return Ok(outcome?),
            }
        }
    }

    fn is_old(&self, table: &Protected) -> String {
        let old = |column| format!(r"substring({column} FOR 2) <> '\x{:04x}'", self.to.id);
        table.columns().map(old).collect::<Vec<_>>().join(" OR ")
    }

    async fn has_old_rows(&self, database: Database, table: &Protected) -> Result<bool, Error> {
        let connection = self.shards.background(database).await?;
        connection.set_timeout(Duration::from_secs(3600));
        let any = format!(
            "SELECT FROM {} WHERE {} LIMIT 1",
            table.table,
            self.is_old(table)
        );
        Ok(connection.query_opt(&any, &[]).await?.is_some())
    }

    /// Locked rows are skipped, so a rotation never deadlocks with one.
    async fn pass(&self, database: Database, table: &Protected) -> Result<u64, Error> {
        let Protected {
            table: name, batch, ..
        } = table;
        let columns: Vec<&str> = table.columns().collect();
        let contexts = table
            .sealed
            .iter()
            .map(|(column, context)| format!("{context} AS {column}_context"));
        let read = format!(
            "SELECT ctid::text AS row_id, {} FROM {name}
             WHERE ctid >= $1::text::tid AND ctid < $2::text::tid AND ({})
             LIMIT {batch} FOR UPDATE SKIP LOCKED",
            table
                .columns()
                .map(str::to_owned)
                .chain(contexts)
                .collect::<Vec<_>>()
                .join(", "),
            self.is_old(table),
        );
        let each = |form: fn(usize, &str) -> String| {
            columns
                .iter()
                .enumerate()
                .map(|(index, column)| form(index, column))
                .collect::<Vec<_>>()
                .join(", ")
        };
        let write = format!(
            "UPDATE {name} SET {} FROM unnest($1::text[]::tid[], {}) AS fresh (row_id, {})
             WHERE {name}.ctid = ANY($1::text[]::tid[]) AND {name}.ctid = fresh.row_id",
            each(|_, column| format!("{column} = fresh.{column}")),
            each(|index, _| format!("${}::bytea[]", index + 2)),
            columns.join(", "),
        );
        let size = format!(
            "SELECT pg_relation_size('{name}') / current_setting('block_size')::int AS pages"
        );
        let pages: i64 = self
            .shards
            .background(database)
            .await?
            .query_one(&size, &[])
            .await?
            .try_get("pages")?;

        let mut page = 0;
        let mut rewritten = 0;
        while page < pages {
            let mut connection = self.shards.background(database).await?;
            let transaction = connection.transaction().await?;
            let range = [page, page + PAGES].map(|page| format!("({page},0)"));
            let rows = transaction.query(&read, &[&range[0], &range[1]]).await?;
            let row_ids: Vec<&str> = rows.iter().map(|row| row.get("row_id")).collect();
            let fresh = columns.iter().map(|column| {
                rows.iter()
                    .map(|row| self.convert(table, row, column))
                    .collect()
            });
            let fresh: Vec<Vec<_>> = fresh.collect::<Result<_, _>>()?;
            let mut values: Vec<&(dyn tokio_postgres::types::ToSql + Sync)> = vec![&row_ids];
            fresh.iter().for_each(|column| values.push(column));
            rewritten += transaction.execute(&write, &values).await?;
            transaction.commit().await?;
            if rows.len() < *batch {
                page += PAGES;
            }
        }
        Ok(rewritten)
    }

    fn convert(
        &self,
        table: &Protected,
        row: &Row,
        column: &str,
    ) -> Result<Option<Vec<u8>>, Error> {
        let Some(stored) = row.try_get::<_, Option<&[u8]>>(column)? else {
            return Ok(None);
        };
        Ok(Some(if table.wrapped.contains(&column) {
            self.to.wrap(&self.vault.unwrap(stored)?).to_vec()
        } else {
            let context = row.try_get(format!("{column}_context").as_str())?;
            self.to.seal(context, &self.vault.open(context, stored)?)
        }))
    }

    /// Call it once every database has been rewritten.
    pub async fn finish(self) -> Result<(), KeyError> {
        let national = self.shards.background(Database::National).await?;
        national
            .execute("UPDATE key_state SET finished = true", &[])
            .await?;
        Ok(())
    }

    /// Takes the earlier generations out of the key file. Returns how many there were.
    pub fn retire(self, path: &Path) -> Result<usize, KeyError> {
        let mut keys = KeyFile::load(path)?;
        let before = keys.generations.len();
        keys.generations.retain(|secrets| secrets.id >= self.to.id);
        keys.in_use = self.to.id;
        keys.replace(path)?;
        Ok(before - keys.generations.len())
    }
}

impl Protected {
    fn columns(&self) -> impl Iterator<Item = &'static str> {
        self.sealed
            .iter()
            .map(|(column, _)| *column)
            .chain(self.wrapped.iter().copied())
    }
}
