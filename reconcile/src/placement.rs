//! Do the shards agree with each other? Each record must be on its school's shard and nowhere
//! else, its PEN must lead to it, no move may be stuck, and Redis must know the PEN blocks.
//!
//! A suspect is looked at again before it is reported, so that a move under way raises no alarm.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use panjika_access::Entry;
use panjika_model::{Caller, Finding, Findings, Pen, State, Status};
use panjika_registry::{
    Begin, Error, commit, delete_with_history, rollback, school, set_pen_pointer,
};
use panjika_router::Columns;
use panjika_stream::Selection;

use crate::Checks;

/// Moves resume by themselves within seconds.
const STUCK_AFTER: Duration = Duration::from_secs(60);
/// The most records that one check looks into.
const MOST_SUSPECTS: usize = 10_000;

/// PENs with a state: a record of another state's PEN, with that state. `$2` is this state.
const FOREIGN_PENS: &str = "SELECT pen, left(pen, 2) AS state FROM students
                            WHERE (pen < $2 || '-' OR pen > $2 || '.') AND status <> 'moving'";
/// The same for a pointer away from this shard, with its target.
const POINTERS: &str = "SELECT pen, state FROM pointers WHERE state <> $2";
/// What the other shard should have for each of them.
const POINTING_HERE: &str = "SELECT pen FROM pointers WHERE pen = ANY($1) AND state = $2 AND NOT EXISTS (SELECT FROM students WHERE students.pen = pointers.pen)";
const HOLDING: &str = "SELECT pen FROM students WHERE pen = ANY($1) AND $2::text IS NOT NULL";

fn repair_entry(pen: Pen) -> Entry {
    Entry::new(&Caller::system(), "reconcile.repair").about(pen)
}

impl Checks<'_> {
    pub(crate) async fn stuck_moves(
        self,
        state: State,
        repair: bool,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        for transfer in self
            .transfers()
            .unfinished_moves(state, STUCK_AFTER)
            .await?
        {
            let repaired = repair && self.transfers().finish_move(&transfer).await.is_ok();
            findings.add(Finding::difference(
                "stuck_move",
                transfer.pen,
                format!("The move {} has not finished.", transfer.id),
                repaired,
            ));
        }
        Ok(())
    }

    /// Checks that the records belong on this shard, and that their PENs lead here.
    pub(crate) async fn placement(
        self,
        state: State,
        pens: &Selection,
        repair: bool,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        let shard = self.shards.background(state).await?;
        shard.set_timeout(Duration::from_secs(3600));
        // The inner query is planned alone, as the limit would tempt the planner to scan the table.
        let strays = format!(
            "WITH strays AS MATERIALIZED (
                 SELECT pen, school_udise_code FROM students WHERE left(school_udise_code, 2) <> ALL($1) AND {})
             SELECT * FROM strays LIMIT {MOST_SUSPECTS}",
            pens.condition("pen", 2)
        );
        let strays = shard
            .query(&strays, &[&state.prefixes(), &pens.keys()])
            .await?;
        let mut was_cut_short = strays.len() >= MOST_SUSPECTS;
        drop(shard);
        for row in strays {
            let (pen, school): (Pen, panjika_model::SchoolCode) =
                (row.parsed("pen")?, row.parsed("school_udise_code")?);
            let repaired = repair && self.move_to_own_shard(state, pen).await?;
            findings.add(Finding::difference(
                "wrong_shard",
                pen,
                format!(
                    "The record is in {state}, and its school in {}.",
                    school.state()
                ),
                repaired,
            ));
        }
        let suspects = self
            .unconfirmed((state, pens), FOREIGN_PENS, POINTING_HERE)
            .await?;
        was_cut_short |= suspects.len() >= MOST_SUSPECTS;
        for pen in suspects {
            self.check_foreign_pen(state, pen, repair, findings).await?;
        }
        if was_cut_short {
            // As an error, so that the rest is not taken for checked.
            let message = format!("over {MOST_SUSPECTS} records are out of place. Run this again.");
            return Err(panjika_router::Error::Setup(message).into());
        }
        Ok(())
    }

    /// Checks that the shard's pointers lead to records.
    pub(crate) async fn pointers(
        self,
        state: State,
        pens: &Selection,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        for pen in self.unconfirmed((state, pens), POINTERS, HOLDING).await? {
            // If another shard has it, that shard's check reports it.
            if !self.students().exists(pen).await? {
                findings.add(Finding::difference(
                    "lost_record",
                    pen,
                    "No shard has this record. Restore it from a backup.",
                    false,
                ));
            }
        }
        Ok(())
    }

    /// Some of the PENs that `list` gives on this shard and `confirm` does not on the other one.
    async fn unconfirmed(
        self,
        (state, pens): (State, &Selection),
        list: &str,
        confirm: &str,
    ) -> Result<Vec<Pen>, Error> {
        let list = format!(
            "{list} AND pen > $1 AND {} ORDER BY pen LIMIT 5000",
            pens.condition("pen", 3)
        );
        let mut suspects = Vec::new();
        let mut after = String::new();
        while suspects.len() < MOST_SUSPECTS {
            let rows = self
                .shards
                .background(state)
                .await?
                .query(&list, &[&after, &state.as_str(), &pens.keys()])
                .await?;
            let Some(last) = rows.last() else { break };
            after = last.try_get("pen")?;
            let mut by_state = BTreeMap::<State, Vec<&str>>::new();
            for row in &rows {
                by_state
                    .entry(row.parsed("state")?)
                    .or_default()
                    .push(row.try_get("pen")?);
            }
            for (other, pens) in by_state {
                let confirmed = self
                    .shards
                    .background(other)
                    .await?
                    .query(confirm, &[&pens, &state.as_str()])
                    .await?;
                let confirmed: HashSet<&str> = confirmed.iter().map(|row| row.get("pen")).collect();
                suspects.extend(
                    pens.iter()
                        .filter(|pen| !confirmed.contains(*pen))
                        .filter_map(|pen| pen.parse::<Pen>().ok()),
                );
            }
        }
        Ok(suspects)
    }

    async fn check_foreign_pen(
        self,
        state: State,
        pen: Pen,
        repair: bool,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        let before = self.students().on_shard(state, pen).await?.filter(|here| {
            here.status != Status::Moving && here.school_udise_code.state() == state
        });
        let found = self.students().locate(pen).await?;
        let Some(here) = self
            .students()
            .on_shard(state, pen)
            .await?
            .filter(|here| Some(here) == before.as_ref())
        else {
            return Ok(());
        };
        match found {
            Some(found)
                if found.status == Status::Moving || found.school_udise_code.state() == state => {}
            Some(found) => {
                let detail = format!(
                    "The record is in both {state} and {}. Someone must decide which is right.",
                    found.school_udise_code.state()
                );
                findings.add(Finding::difference("doubled_record", pen, detail, false));
            }
            None => {
                if repair {
                    self.replace_pointer(pen, state, here.data_version).await?;
                }
                findings.add(Finding::difference(
                    "wrong_pointer",
                    pen,
                    format!("The record is in {state}, and its PEN does not lead there."),
                    repair,
                ));
            }
        }
        Ok(())
    }

    /// Replaces a pointer that is known to be wrong, whatever version it claims.
    async fn replace_pointer(self, pen: Pen, state: State, version: i32) -> Result<(), Error> {
        self.write(Begin::background(pen.state()), |transaction| {
            Box::pin(async move {
                transaction
                    .execute("DELETE FROM pointers WHERE pen = $1", &[&pen.as_str()])
                    .await?;
                set_pen_pointer(transaction.client(), pen, state, version).await?;
                commit(repair_entry(pen), ())
            })
        })
        .await
    }

    /// Takes a record, as it is, to its school's shard. False if that would lose something.
    /// No event is written: the later steps of the run mend the derived stores.
    async fn move_to_own_shard(self, wrong: State, pen: Pen) -> Result<bool, Error> {
        let shard = self.shards.background(wrong).await?;
        let versions = self.students().versions(&shard, pen).await?;
        drop(shard);
        let Some((stray, earlier)) = versions.split_last() else {
            return Ok(true);
        };
        let right = stray.school_udise_code.state();
        match self.students().on_shard(right, pen).await? {
            Some(rightful) if rightful == *stray || rightful.data_version > stray.data_version => {}
            Some(_) => return Ok(false),
            None => {
                let imported = self
                    .write(Begin::background(right), |transaction| {
                        Box::pin(async move {
                            school::lock(&transaction, &[stray.school_udise_code]).await?;
                            // Its history may have stayed behind here.
                            let mut history =
                                self.students().versions(transaction.client(), pen).await?;
                            history.extend_from_slice(earlier);
                            history.sort_by_key(|version| version.data_version);
                            history.dedup_by_key(|version| version.data_version);
                            match self.students().import(&transaction, &history, stray).await {
                                Err(Error::Store(error)) if error.is_conflict() => {
                                    return rollback(false);
                                }
                                imported => imported?,
                            }
                            commit(repair_entry(pen), true)
                        })
                    })
                    .await?;
                if !imported {
                    return Ok(false);
                }
            }
        }
        self.replace_pointer(pen, right, stray.data_version).await?;
        self.write(Begin::background(wrong), |transaction| {
            Box::pin(async move {
                delete_with_history(&transaction, pen).await?;
                commit(repair_entry(pen), true)
            })
        })
        .await
    }

    /// Gives Redis the claims that it lacks, as it does after every restart that saved nothing.
    pub async fn restore_claims(self, state: State) -> Result<(), Error> {
        self.claims(state, true, &mut Findings::default()).await
    }

    /// Compares the PEN blocks that the shard has granted with the claims in Redis.
    pub async fn claims(
        self,
        state: State,
        repair: bool,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        let shard = self.shards.background(state).await?;
        let lacking = if repair {
            self.issuer.restore(&shard, state).await?
        } else {
            self.issuer.count_missing_claims(&shard, state).await?
        };
        match lacking.ok_or_else(|| panjika_router::Error::Setup("Redis did not answer".into()))? {
            0 => {}
            blocks => findings.add(Finding::difference(
                "missing_claims",
                state,
                format!("Redis lacks {blocks} blocks of PENs that the shard has granted."),
                repair,
            )),
        }
        Ok(())
    }
}
