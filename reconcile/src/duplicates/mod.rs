//! Finding candidates without comparing all pairs.
//!
//! Each record has a few blocking keys, such as "this birth date and this father", and only records
//! that share a key are compared. Each shard stores its students' keys. A search:
//!
//! 1. brings the keys up to date, and notes the students whose keys changed as unsearched;
//! 2. looks up those students' keys in every state;
//! 3. sweeps the ranges of key values that are due, and compares all records in them.
//!
//! Each of these saves its progress as it goes, so an interrupted search resumes.

mod compare;
mod judge;
mod keys;
mod pairs;
mod record;

use std::time::Duration;

use panjika_model::{Finding, Findings, Scope, State};
use panjika_registry::{Error, failpoint};
use panjika_stream::Selection;

use self::compare::{Comparer, LARGEST_BUCKET};
use self::keys::{KeyMaker, stored_keys};
use crate::Checks;
use crate::progress::Progress;
use crate::walk::Table;

/// The name of the rolling check over key values.
const SWEEP: &str = "blocking_keys";
/// Keys are spread evenly below this.
const KEY_VALUES: u64 = 1 << 63;
/// The sweep holds the keys of about so many students at a time.
const STUDENTS_IN_A_PIECE: u64 = 100_000;
const FEWEST_PIECES: u64 = 4;
/// Looking students up in every state costs more than a whole sweep once they are one in so many.
const SWEEP_FOR_ONE_IN: i64 = 20;
const LOOKED_UP_AT_ONCE: i64 = 2000;

/// A key value as a bound of the rolling check, which orders text.
fn bound(value: u64) -> String {
    match value {
        0 => String::new(),
        KEY_VALUES.. => Selection::END.into(),
        _ => format!("{value:016x}"),
    }
}

fn value(bound: &str) -> u64 {
    match bound {
        "" => 0,
        _ => u64::from_str_radix(bound, 16).unwrap_or(KEY_VALUES),
    }
}

fn plan_sweep(progress: &mut Progress<'_>) {
    let owed = progress.share_owed(SWEEP);
    if let Some(((from, owed), nights)) = owed.zip(progress.run.full_check_nights) {
        let share = KEY_VALUES.div_ceil(nights.into());
        let to = value(&from).saturating_add(share.saturating_mul(owed.into()));
        progress.plan(SWEEP, &[from, bound(to)]);
    }
}

impl Checks<'_> {
    /// Searches one state or the nation and queues what it finds. Returns the states left out.
    /// While there are any, nothing counts as searched, so the next run covers it again.
    pub(crate) async fn find_duplicates(
        self,
        only: Option<State>,
        progress: &mut Progress<'_>,
        findings: &mut Findings,
    ) -> Result<Vec<State>, Error> {
        let area = only.map_or(Scope::National, Scope::State);
        plan_sweep(progress);
        progress.save().await?;

        // A sweep of the whole nation makes looking anyone up needless.
        let note = only.is_some() || !progress.rolling(SWEEP).is_all_due();
        let maker = KeyMaker::new(&self.vault);
        let mut comparer = Comparer::new(self);
        let mut students = 0;
        let mut unsearched = Vec::new();
        for state in area.states() {
            let mut of_state = progress.run.progress("keys", Some(state)).await?;
            let sizes = match self.update_keys(state, &maker, note, &mut of_state).await {
                Ok(()) => self.sizes(state).await,
                Err(error) => Err(error),
            };
            progress.include(of_state.coverage(sizes.is_ok()));
            if let Some([all, waiting]) = comparer.unless_down(state, sizes)? {
                students += all;
                comparer.states.extend((all > 0).then_some(state));
                unsearched.extend((waiting > 0).then_some((state, waiting)));
            }
        }

        let waiting: i64 = unsearched.iter().map(|(_, count)| count).sum();
        if waiting > LOOKED_UP_AT_ONCE.max(students / SWEEP_FOR_ONE_IN) {
            progress.rolling(SWEEP).make_all_due();
            progress.save().await?;
        }
        let sweeps_all = progress.rolling(SWEEP).is_all_due();
        for (state, _) in unsearched {
            let outcome = match (sweeps_all, only) {
                (false, _) => self.look_up_unsearched(state, only, &mut comparer).await,
                (true, None) => self.forget_unsearched(state).await,
                (true, Some(_)) => Ok(()),
            };
            comparer.unless_down(state, outcome)?;
        }
        sweep(students, &mut comparer, progress).await?;

        let since = progress.rolling(SWEEP).checked_since();
        if let Some(since) = since.filter(|_| comparer.missing.is_empty()) {
            self.delete_unseen_pairs(only, since).await?;
        }
        let open = self.count_open_pairs(only).await?;
        if open > 0 {
            let detail = format!("{open} pairs of records wait for review.");
            findings.add(Finding::quality("suspected_duplicates", area, detail));
        }
        if !comparer.skipped.is_empty() {
            let detail = format!(
                "{} groups of over {LARGEST_BUCKET} alike records were not compared.",
                comparer.skipped.len()
            );
            findings.add(Finding::quality("blocks_skipped", area, detail));
        }
        comparer.missing.sort_unstable();
        comparer.missing.dedup();
        Ok(comparer.missing)
    }

    /// About how many students a state has, and how many are unsearched.
    async fn sizes(self, state: State) -> Result<[i64; 2], Error> {
        let shard = self.shards.background(state).await?;
        shard.set_timeout(Duration::from_secs(3600));
        let unsearched = shard
            .query_one("SELECT count(*) FROM unsearched_students", &[])
            .await?;
        Ok([
            Table::Students.rows(&shard).await?,
            unsearched.try_get("count")?,
        ])
    }

    async fn forget_unsearched(self, state: State) -> Result<(), Error> {
        let shard = self.shards.background(state).await?;
        shard.set_timeout(Duration::from_secs(3600));
        shard
            .execute("DELETE FROM unsearched_students", &[])
            .await?;
        Ok(())
    }

    /// A student stays unsearched until their keys have been looked up in every state.
    async fn look_up_unsearched(
        self,
        state: State,
        only: Option<State>,
        comparer: &mut Comparer<'_>,
    ) -> Result<(), Error> {
        let list = "SELECT pen FROM unsearched_students WHERE pen > $1 ORDER BY pen LIMIT $2";
        let mut after = String::new();
        loop {
            let shard = self.shards.background(state).await?;
            let rows = shard.query(list, &[&after, &LOOKED_UP_AT_ONCE]).await?;
            let pens: Vec<&str> = rows.iter().map(|row| row.get("pen")).collect();
            let Some(&last) = pens.last() else {
                return Ok(());
            };
            after = last.into();
            let stored = shard
                .query("SELECT * FROM blocking_keys WHERE pen = ANY($1)", &[&pens])
                .await?;
            drop(shard);
            let mut keys: Vec<i64> = stored.iter().flat_map(stored_keys).collect();
            keys.sort_unstable();
            keys.dedup();
            self.mark_unseen(only, &pens).await?;
            comparer.compare_with(&pens, &keys).await?;
            if only.is_none() && comparer.missing.is_empty() {
                let searched = "DELETE FROM unsearched_students WHERE pen = ANY($1)";
                let shard = self.shards.background(state).await?;
                shard.execute(searched, &[&pens]).await?;
                failpoint("duplicate-search");
            }
        }
    }
}

async fn sweep(
    students: i64,
    comparer: &mut Comparer<'_>,
    progress: &mut Progress<'_>,
) -> Result<(), Error> {
    let width = KEY_VALUES / FEWEST_PIECES.max(students as u64 / STUDENTS_IN_A_PIECE);
    for [start, end] in progress.rolling(SWEEP).due() {
        let mut from = value(&start);
        while from < value(&end) {
            let to = value(&end).min(from + width);
            comparer.compare_range(from as i64, (to - 1) as i64).await?;
            if comparer.missing.is_empty() {
                progress.mark_checked(SWEEP, &[bound(from), bound(to)], true);
                progress.save().await?;
                failpoint("duplicate-search");
            }
            from = to;
        }
    }
    Ok(())
}
