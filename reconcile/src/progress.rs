//! How far a step has come over the nights: its position in a state's log, and the rolling check of
//! each table that it reads. A full check is the case in which every range is due.

use std::collections::BTreeMap;

use chrono::{DateTime, NaiveDate, Utc};
use panjika_model::State;
use panjika_router::{Columns, Database, Error, Shards};
use panjika_stream::{ChangeLog, Selection};
use serde::{Deserialize, Serialize};
use tokio_postgres::types::Json;

use crate::rolling::{KeyRange, Rolling};
use crate::runs::ALL;

/// What the steps of one run share.
#[derive(Clone, Copy)]
pub(crate) struct ThisRun<'a> {
    pub(crate) shards: &'a Shards,
    pub(crate) log: &'a ChangeLog,
    pub(crate) id: i64,
    pub(crate) started_at: DateTime<Utc>,
    pub(crate) date: NaiveDate,
    /// `None` for a full check.
    pub(crate) full_check_nights: Option<u32>,
}

/// What a step has covered.
#[derive(Clone, Copy)]
pub(crate) struct Coverage {
    /// All of its records have been checked at this time or later. `None` if some never have.
    pub(crate) checked_since: Option<DateTime<Utc>>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Stored {
    /// The last run that began this step.
    run: i64,
    /// The changes up to here have been checked, or lie in ranges that are due.
    pub(crate) position: Option<i64>,
    /// Of the keys under which the step has stored digests.
    pub(crate) key_generation: Option<u16>,
    tables: BTreeMap<String, Rolling>,
}

pub(crate) struct Progress<'a> {
    pub(crate) run: ThisRun<'a>,
    name: (&'static str, &'static str),
    pub(crate) stored: Stored,
    /// Of the work that the step has done under other names.
    included: Vec<Coverage>,
}

impl<'a> ThisRun<'a> {
    pub(crate) async fn progress(
        self,
        step: &'static str,
        state: Option<State>,
    ) -> Result<Progress<'a>, Error> {
        let state = state.map_or(ALL, State::as_str);
        let read = "SELECT progress FROM reconciliation_progress WHERE step = $1 AND state = $2";
        let national = self.shards.background(Database::National).await?;
        let row = national
            .query_opt(&national.prepare_cached(read).await?, &[&step, &state])
            .await?;
        // Progress that cannot be read is no progress, and everything is checked.
        let stored = row.and_then(|row| row.try_get::<_, Json<Stored>>("progress").ok());
        Ok(Progress {
            run: self,
            name: (step, state),
            stored: stored.map(|Json(stored)| stored).unwrap_or_default(),
            included: Vec::new(),
        })
    }

    /// A shard whose log has a gap may have been restored, and so have lost what other shards' records
    /// rely on. If there is one, the `steps` that look across shards start again in every state.
    pub(crate) async fn start_again_after_a_gap(
        self,
        only: Option<State>,
        steps: &[&str],
    ) -> Result<(), Error> {
        let positions = "SELECT state, (progress ->> 'position')::bigint AS position FROM reconciliation_progress
                         WHERE step = ANY($1) AND progress ->> 'position' IS NOT NULL AND (state = $2) IS NOT FALSE";
        let national = self.shards.background(Database::National).await?;
        let rows = national
            .query(positions, &[&steps, &only.map(State::as_str)])
            .await?;
        drop(national);
        let mut asked = Vec::new();
        for row in rows {
            asked.push(
                self.log
                    .continues_from(row.parsed("state")?, row.try_get("position")?),
            );
        }
        // A state that does not answer is reported by its steps, and asked again by the next run.
        let answers = futures_util::future::join_all(asked).await;
        if answers.iter().any(|answer| matches!(answer, Ok(false))) {
            let forget = "DELETE FROM reconciliation_progress WHERE step = ANY($1)";
            let national = self.shards.background(Database::National).await?;
            national.execute(forget, &[&steps]).await?;
        }
        Ok(())
    }
}

impl Progress<'_> {
    /// The positions in the state's log between which the changes are to be checked.
    pub(crate) async fn unread_log(&mut self, state: State) -> Result<(i64, i64), Error> {
        let head = self.run.log.head(state).await?;
        let is_new_full_check =
            self.run.full_check_nights.is_none() && self.stored.run != self.run.id;
        self.stored.run = self.run.id;
        match self.stored.position {
            Some(position) if position <= head && !is_new_full_check => Ok((position, head)),
            _ => {
                self.start_again(head);
                Ok((head, head))
            }
        }
    }

    /// Gives up the log as far as `head`, and checks everything instead.
    pub(crate) fn start_again(&mut self, head: i64) {
        self.stored.position = Some(head);
        self.stored
            .tables
            .values_mut()
            .for_each(Rolling::make_all_due);
    }

    pub(crate) fn rolling(&mut self, table: &str) -> &mut Rolling {
        self.stored.tables.entry(table.into()).or_default()
    }

    /// Where this run's share of `table` begins, and how many nights' shares it is. `None` if the
    /// run has been planned before, or is a full check.
    pub(crate) fn share_owed(&mut self, table: &str) -> Option<(String, u32)> {
        let run = self.run;
        let rolling = self.rolling(table);
        if rolling.is_planned(run.id) {
            return None;
        }
        if run.full_check_nights.is_none() {
            self.plan(table, &[String::new(), Selection::END.into()]);
            return None;
        }
        Some((rolling.longest_waiting(), rolling.nights_owed(run.date)))
    }

    pub(crate) fn plan(&mut self, table: &str, share: &KeyRange) {
        let run = self.run;
        let nights = run.full_check_nights.unwrap_or(1);
        self.rolling(table).plan((run.id, run.date), nights, share);
    }

    pub(crate) fn mark_checked(&mut self, table: &str, range: &KeyRange, is_clean: bool) {
        let at = self.run.started_at;
        self.rolling(table).mark_checked(range, at, is_clean);
    }

    pub(crate) fn include(&mut self, coverage: Coverage) {
        self.included.push(coverage);
    }

    /// A step that has no rolling check reads everything, whenever it succeeds.
    pub(crate) fn coverage(&self, succeeded: bool) -> Coverage {
        let own = self.stored.tables.values().map(Rolling::checked_since);
        let included = self.included.iter().map(|other| other.checked_since);
        let oldest = own.chain(included).min();
        Coverage {
            checked_since: oldest.unwrap_or(succeeded.then_some(self.run.started_at)),
        }
    }

    /// A step's progress is saved with its findings, so that an interruption loses none. Only work
    /// that has no findings to lose may save it sooner.
    pub(crate) async fn save(&self) -> Result<(), Error> {
        let national = self.run.shards.background(Database::National).await?;
        self.save_in(&national).await
    }

    pub(crate) async fn save_in(&self, national: &tokio_postgres::Client) -> Result<(), Error> {
        if self.stored.tables.is_empty() {
            return Ok(());
        }
        let save = "INSERT INTO reconciliation_progress VALUES ($1, $2, $3)
                    ON CONFLICT (step, state) DO UPDATE SET progress = $3";
        let (step, state) = self.name;
        national
            .execute(save, &[&step, &state, &Json(&self.stored)])
            .await?;
        Ok(())
    }
}
