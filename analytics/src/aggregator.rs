//! The consumer that keeps the rollups equal to the shards.

use std::time::Duration;

use chrono::Utc;
use panjika_model::{Category, Finding, Findings, State};
use panjika_router::{Database, Shards, Transaction};
use panjika_stream::{
    Batch, ChangeLog, Consumer, Error, advance, lock_position, pending, wait_for,
};
use tokio_postgres::IsolationLevel;
use tokio_postgres::types::ToSql;

use crate::service_tally::ServiceTally;
use crate::tally::{COUNTS, GROUP, RECOUNT, Tally, sums_query};

pub struct Aggregator {
    pub(crate) shards: Shards,
    pub(crate) log: ChangeLog,
}

impl Aggregator {
    pub fn new(shards: Shards, log: ChangeLog) -> Self {
        Self { shards, log }
    }

    /// A position in the state's log, and the exact counts at it. Writers are not held up.
    async fn recount(&self, state: State) -> Result<(i64, Tally), Error> {
        self.log.head(state).await?;
        let mut shard = self.shards.background(state).await?;
        shard.set_timeout(Duration::from_secs(3600));
        let snapshot = shard
            .build_transaction()
            .isolation_level(IsolationLevel::RepeatableRead)
            .read_only(true)
            .start()
            .await?;
        let (position, unpositioned) = pending(&snapshot).await?;
        let mut tally = Tally::from_rows(&snapshot.query(RECOUNT, &[&None::<&str>]).await?)?;
        tally.services = ServiceTally::recount(&snapshot, state).await?;
        // The records already show these batches, which are yet to come through the log.
        tally.add(state, &unpositioned, -1);
        // A record on the wrong shard is not this state's to count.
        tally
            .cells
            .retain(|(district, _), _| district.state() == state);
        Ok((position, tally))
    }

    /// Locks the state's position, and brings a recount up to it: the running aggregator may have
    /// gone further meanwhile, and figures must not go back. With a `sign` of -1, the batches
    /// in between are taken away instead.
    pub(crate) async fn align(
        &self,
        national: &Transaction<'_>,
        state: State,
        (mut position, mut tally): (i64, Tally),
        sign: i64,
    ) -> Result<(i64, Tally), Error> {
        let applied = lock_position(national, Self::NAME, state).await?;
        while position < applied {
            let mut batches = self.log.following(state, position).await?;
            batches.retain(|batch| batch.position <= applied);
            let Some(last) = batches.last() else { break };
            position = last.position;
            tally.add(state, &batches, sign);
        }
        tally.trim();
        Ok((position, tally))
    }

    /// Compares the rollups with a recount at the same position in the log, so that writes under
    /// way raise no alarm.
    pub async fn verify(
        &self,
        state: State,
        repair: bool,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        let recount = self.recount(state).await?;
        wait_for(&self.log, self, state, recount.0).await?;
        let mut national = self.shards.background(Database::National).await?;
        let transaction = national.transaction().await?;
        let (position, exact) = self.align(&transaction, state, recount, 1).await?;
        let stored = sums_query(&format!("district_code, {GROUP}"), "state = $1");
        let stored = Tally::from_rows(&transaction.query(&stored, &[&state.as_str()]).await?)?;
        let counts = |tally: &Tally, cell| tally.cells.get(cell).copied().unwrap_or_default();
        let differing = exact
            .cells
            .keys()
            .chain(stored.cells.keys())
            .filter(|cell| counts(&exact, cell) != counts(&stored, cell));
        let mut districts = exact
            .services
            .differing_districts(&ServiceTally::stored(&transaction, state).await?);
        districts.extend(differing.map(|(district, _)| *district));
        if repair && !districts.is_empty() {
            replace(&transaction, state, (position, Utc::now()), exact).await?;
        }
        transaction.commit().await?;
        for district in districts {
            let finding = Finding::difference(
                "wrong_rollup",
                district,
                "The district's figures differ from a recount of its records.",
                repair,
            );
            findings.add(Finding {
                district: Some(district),
                ..finding
            });
        }
        Ok(())
    }
}

pub(crate) async fn add(
    national: &Transaction<'_>,
    state: State,
    mut tally: Tally,
) -> Result<(), Error> {
    tally.trim();
    tally.services.store(national, state).await?;
    if tally.cells.is_empty() {
        return Ok(());
    }
    let cells = || tally.cells.keys();
    let districts: Vec<&str> = cells().map(|(district, _)| district.as_str()).collect();
    let (years, closed): (Vec<i16>, Vec<bool>) = cells()
        .map(|(_, group)| (group.year.start(), group.closed))
        .unzip();
    let classes: Vec<i16> = cells().map(|(_, group)| group.class.number()).collect();
    let genders: Vec<&str> = cells().map(|(_, group)| group.gender.as_str()).collect();
    let categories: Vec<&str> = cells()
        .map(|(_, group)| group.category.map_or("", Category::as_str))
        .collect();
    let counts: [Vec<i64>; COUNTS] = std::array::from_fn(|column| {
        tally
            .cells
            .values()
            .map(|counts| counts.0[column])
            .collect()
    });
    let state = state.as_str();
    let mut values: Vec<&(dyn ToSql + Sync)> = vec![
        &state,
        &districts,
        &years,
        &closed,
        &classes,
        &genders,
        &categories,
    ];
    values.extend(counts.iter().map(|column| column as &(dyn ToSql + Sync)));
    national
        .execute(
            &national.prepare_cached(include_str!("add.sql")).await?,
            &values,
        )
        .await?;
    Ok(())
}

async fn replace(
    national: &Transaction<'_>,
    state: State,
    at: (i64, chrono::DateTime<Utc>),
    tally: Tally,
) -> Result<(), Error> {
    national
        .execute("DELETE FROM enrolment WHERE state = $1", &[&state.as_str()])
        .await?;
    ServiceTally::clear(national, state).await?;
    add(national, state, tally).await?;
    advance(national, Aggregator::NAME, state, at, &[]).await
}

impl Consumer for Aggregator {
    const NAME: &str = "aggregator";

    async fn apply(&self, state: State, after: i64, batches: &[Batch]) -> Result<(), Error> {
        let Some(last) = batches.last() else {
            return Ok(());
        };
        let mut tally = Tally::default();
        let aside = tally.add(state, batches, 1);
        let mut national = self.shards.background(Database::National).await?;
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
        let recount = self.recount(state).await?;
        let mut national = self.shards.background(Database::National).await?;
        let transaction = national.transaction().await?;
        let (position, tally) = self.align(&transaction, state, recount, 1).await?;
        replace(&transaction, state, (position, started), tally).await?;
        Ok(transaction.commit().await?)
    }
}
