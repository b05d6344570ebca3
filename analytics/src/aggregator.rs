//! The consumer that keeps the rollups equal to the shards.

use std::time::Duration;

use chrono::Utc;
use panjika_model::{Category, State};
use panjika_router::{Database, Shards, Transaction};
use panjika_stream::{Batch, ChangeLog, Consumer, Error, advance, lock_position, pending};
use tokio_postgres::IsolationLevel;
use tokio_postgres::types::ToSql;

use crate::tally::{Counts, RECOUNT, Tally};

pub struct Aggregator {
    shards: Shards,
    log: ChangeLog,
}

impl Aggregator {
    pub fn new(shards: Shards, log: ChangeLog) -> Self {
        Self { shards, log }
    }

    /// A position in the state's log, and the exact counts at it. Writers are not held up.
    async fn recount(&self, state: State) -> Result<(i64, Tally), Error> {
        self.log.head(state).await?;
        let mut shard = self.shards.patient(state).await?;
        shard.allow(Duration::from_secs(3600));
        let snapshot = shard
            .build_transaction()
            .isolation_level(IsolationLevel::RepeatableRead)
            .read_only(true)
            .start()
            .await?;
        let (position, unplaced) = pending(&snapshot).await?;
        let mut tally = Tally::from_rows(&snapshot.query(RECOUNT, &[&None::<&str>]).await?)?;
        // The records already show these batches, which are yet to come through the log.
        tally.add(state, &unplaced, -1);
        Ok((position, tally))
    }
}

async fn add(national: &Transaction<'_>, state: State, mut tally: Tally) -> Result<(), Error> {
    tally.0.retain(|_, counts| *counts != Counts::default());
    if tally.0.is_empty() {
        return Ok(());
    }
    let cells = || tally.0.keys();
    let districts: Vec<&str> = cells().map(|(district, _)| district.as_str()).collect();
    let classes: Vec<i16> = cells().map(|(_, group)| group.class.number()).collect();
    let genders: Vec<&str> = cells().map(|(_, group)| group.gender.as_str()).collect();
    let categories: Vec<&str> = cells()
        .map(|(_, group)| group.category.map_or("", Category::as_str))
        .collect();
    let counts: [Vec<i64>; 8] =
        std::array::from_fn(|column| tally.0.values().map(|counts| counts.0[column]).collect());
    let state = state.as_str();
    let mut values: Vec<&(dyn ToSql + Sync)> =
        vec![&state, &districts, &classes, &genders, &categories];
    values.extend(counts.iter().map(|column| column as &(dyn ToSql + Sync)));
    national
        .execute(
            &national.prepare_cached(include_str!("add.sql")).await?,
            &values,
        )
        .await?;
    Ok(())
}

impl Consumer for Aggregator {
    const NAME: &str = "aggregator";

    async fn apply(&self, state: State, after: i64, batches: &[Batch]) -> Result<(), Error> {
        let Some(last) = batches.last() else {
            return Ok(());
        };
        let mut tally = Tally::default();
        let aside = tally.add(state, batches, 1);
        let mut national = self.shards.patient(Database::National).await?;
        let transaction = national.transaction().await?;
        if lock_position(&transaction, Self::NAME, state).await? != after {
            return Err(Error::Consumer(
                "another process moved the position meanwhile".into(),
            ));
        }
        add(&transaction, state, tally).await?;
        advance(
            &transaction,
            Self::NAME,
            state,
            (last.position, last.written_at),
            &aside,
        )
        .await?;
        Ok(transaction.commit().await?)
    }

    async fn rebuild(&self, state: State) -> Result<(), Error> {
        let started = Utc::now();
        let (mut position, mut tally) = self.recount(state).await?;
        let mut national = self.shards.patient(Database::National).await?;
        let transaction = national.transaction().await?;
        // The running aggregator may have gone further meanwhile, and figures must not go back.
        let applied = lock_position(&transaction, Self::NAME, state).await?;
        while position < applied {
            let batches = self.log.following(state, position).await?;
            let Some(last) = batches.last() else { break };
            position = last.position;
            tally.add(state, &batches, 1);
        }
        transaction
            .execute("DELETE FROM enrolment WHERE state = $1", &[&state.as_str()])
            .await?;
        add(&transaction, state, tally).await?;
        advance(&transaction, Self::NAME, state, (position, started), &[]).await?;
        Ok(transaction.commit().await?)
    }
}
