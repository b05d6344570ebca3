//! Comparing the records that share a blocking key, in whichever states they are.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use panjika_access::Vault;
use panjika_model::{SchoolCode, State};
use panjika_registry::Error;
use tokio::task::{JoinError, JoinHandle, block_in_place, spawn_blocking};
use tokio_postgres::Row;

use super::judge::{Person, evidence};
use super::pairs::Pairs;
use super::record::{COLUMNS, COMPARED, Record};
use crate::Checks;

/// A larger bucket says nothing, as when a thousand children have one father's name and 1 January.
pub(super) const LARGEST_BUCKET: usize = 1000;
/// About how many records are read at a time. Two such batches are held.
const RECORDS_IN_A_BATCH: usize = 20_000;
const STATES_AT_ONCE: usize = 6;

/// Some shared keys, under each state that has a record with them.
type Batch = BTreeMap<State, Vec<i64>>;

/// Gives each key of `$1` once for each record that has it, up to one more than a bucket may hold.
fn holders() -> String {
    format!(
        "unnest($1::bigint[]) AS wanted (key), LATERAL (
             SELECT pen AS holder FROM blocking_key_list AS list
             WHERE kind = (wanted.key & 7)::integer AND list.key = wanted.key LIMIT {LARGEST_BUCKET} + 1) AS holders"
    )
}

pub(super) struct Comparer<'a> {
    checks: Checks<'a>,
    /// Those that have students, and have answered so far.
    pub(super) states: Vec<State>,
    /// Those that have not answered.
    pub(super) missing: Vec<State>,
    /// The keys that too many records share.
    pub(super) skipped: HashSet<i64>,
}

impl<'a> Comparer<'a> {
    pub(super) fn new(checks: Checks<'a>) -> Self {
        Self {
            checks,
            states: Vec::new(),
            missing: Vec::new(),
            skipped: HashSet::new(),
        }
    }

    /// An outage leaves its state out of the rest of the search.
    pub(super) fn unless_down<T>(
        &mut self,
        state: State,
        outcome: Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        match outcome {
            Err(Error::Store(error)) if error.is_outage() => {
                self.states.retain(|other| *other != state);
                self.missing.push(state);
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Runs a query whose one parameter is some keys, for each state that `keys` gives any for.
    async fn ask(
        &mut self,
        query: &str,
        keys: &BTreeMap<State, &[i64]>,
    ) -> Result<Vec<(State, Vec<Row>)>, Error> {
        let checks = self.checks;
        let mut asked = Vec::new();
        for (&state, &keys) in keys.iter().filter(|(state, _)| self.states.contains(state)) {
            asked.push(async move { (state, checks.query_keys(state, query, keys).await) });
        }
        let replies: Vec<_> = stream::iter(asked).buffered(STATES_AT_ONCE).collect().await;
        let mut answers = Vec::new();
        for (state, reply) in replies {
            answers.extend(self.unless_down(state, reply)?.map(|rows| (state, rows)));
        }
        Ok(answers)
    }

    /// Compares all records that share a key from `first` to `last`.
    pub(super) async fn compare_range(&mut self, first: i64, last: i64) -> Result<(), Error> {
        let list = "blocking_key_list WHERE key BETWEEN ($1::bigint[])[1] AND ($1::bigint[])[2]";
        self.compare(list, &[first, last], None).await
    }

    /// Compares the records `pens`, which have these keys, with all that share one.
    pub(super) async fn compare_with(&mut self, pens: &[&str], keys: &[i64]) -> Result<(), Error> {
        let pens = Arc::new(pens.iter().map(|&pen| pen.into()).collect());
        self.compare(&holders(), keys, Some(pens)).await
    }

    /// One batch is judged while the shards read the next, as the two take about as long.
    async fn compare(
        &mut self,
        source: &str,
        parameter: &[i64],
        only: Option<Arc<HashSet<String>>>,
    ) -> Result<(), Error> {
        let mut judging = None;
        for batch in self.shared_keys(source, parameter).await? {
            let rows = self.read_holders(&batch).await?;
            self.queue(judging.take()).await?;
            let (vault, only) = (self.checks.vault.clone(), only.clone());
            judging = Some(spawn_blocking(move || {
                pairs_among(&rows, &vault, only.as_deref())
            }));
        }
        self.queue(judging).await
    }

    /// The keys of `source` that several records share, in batches. It reads only indexes.
    async fn shared_keys(&mut self, source: &str, parameter: &[i64]) -> Result<Vec<Batch>, Error> {
        let list = format!("SELECT coalesce(array_agg(key), '{{}}') AS keys FROM {source}");
        let everywhere = self
            .states
            .iter()
            .map(|state| (*state, parameter))
            .collect();
        let mut entries = Vec::new();
        for (state, rows) in self.ask(&list, &everywhere).await? {
            let keys = rows.iter().flat_map(|row| row.get::<_, Vec<i64>>("keys"));
            entries.extend(keys.map(|key| (key, state)));
        }
        block_in_place(|| entries.sort_unstable());
        let mut batches = Vec::new();
        let mut batch = Batch::new();
        let mut records = 0;
        for bucket in entries.chunk_by(|one, other| one.0 == other.0) {
            if bucket.len() > LARGEST_BUCKET {
                self.skipped.insert(bucket[0].0);
            } else if bucket.len() > 1 {
                for in_state in bucket.chunk_by(|one, other| one == other) {
                    let (key, state) = in_state[0];
                    batch.entry(state).or_default().push(key);
                }
                records += bucket.len();
            }
            if records >= RECORDS_IN_A_BATCH {
                batches.push(std::mem::take(&mut batch));
                records = 0;
            }
        }
        batches.extend((records > 0).then_some(batch));
        Ok(batches)
    }

    async fn read_holders(&mut self, batch: &Batch) -> Result<Vec<Row>, Error> {
        let read = format!(
            "SELECT key, record.* FROM {}, LATERAL (
                 SELECT {COLUMNS} FROM students WHERE pen = holder AND {COMPARED} LIMIT 1) AS record",
            holders()
        );
        let keys = batch.iter().map(|(state, keys)| (*state, keys.as_slice()));
        let keys = keys.collect();
        let answers = self.ask(&read, &keys).await?;
        Ok(answers.into_iter().flat_map(|(_, rows)| rows).collect())
    }

    async fn queue(&self, judging: Option<JoinHandle<Pairs>>) -> Result<(), Error> {
        let Some(judging) = judging else {
            return Ok(());
        };
        match judging.await.map_err(JoinError::try_into_panic) {
            Ok(pairs) => self.checks.queue_pairs(pairs).await,
            Err(Ok(panic)) => std::panic::resume_unwind(panic),
            // The process is ending. The next run repeats this batch, as it is not marked as checked.
            Err(Err(_cancelled)) => std::future::pending().await,
        }
    }
}

impl Checks<'_> {
    async fn query_keys(self, state: State, query: &str, keys: &[i64]) -> Result<Vec<Row>, Error> {
        let mut shard = self.shards.background(state).await?;
        shard.set_timeout(Duration::from_secs(600));
        let transaction = shard.transaction().await?;
        // To the planner, a lookup that stops at a limit can look cheaper as a scan.
        transaction
            .batch_execute("SET LOCAL enable_seqscan = off; SET LOCAL jit = off")
            .await?;
        let rows = transaction.query(query, &[&keys]).await?;
        transaction.commit().await?;
        Ok(rows)
    }
}

/// Each row is a `key` and a record. With `only`, a pair must include one of those PENs.
fn pairs_among(rows: &[Row], vault: &Vault, only: Option<&HashSet<String>>) -> Pairs {
    let mut records: Vec<(i64, Record<'_>)> = rows
        .iter()
        .map(|row| (row.get("key"), Record::new(row, vault)))
        .collect();
    records.sort_unstable_by_key(|(key, _)| *key);
    let mut pairs = Pairs::new();
    for bucket in records.chunk_by(|one, other| one.0 == other.0) {
        let mut people = Vec::from_iter(bucket.iter().map(|(_, record)| {
            let person = record.person();
            (only.is_none_or(|pens| pens.contains(person.pen)), person)
        }));
        people.sort_by_key(|(_, person)| person.pen);
        for (index, (is_wanted, one)) in people.iter().enumerate() {
            for (other_is_wanted, other) in &people[index + 1..] {
                // A record that moved while the shards were read is there twice.
                if (*is_wanted || *other_is_wanted)
                    && one.pen != other.pen
                    && let Some(evidence) = evidence(one, other)
                {
                    pairs.insert(
                        (one.pen.into(), other.pen.into()),
                        (evidence, shared_area(one, other)),
                    );
                }
            }
        }
    }
    pairs
}

fn shared_area(one: &Person<'_>, other: &Person<'_>) -> [Option<String>; 3] {
    let area = |person: &Person<'_>| {
        [
            person
                .school
                .parse()
                .ok()
                .map(|code: SchoolCode| code.state().to_string()),
            Some(person.district.into()),
            Some(person.school.into()),
        ]
    };
    let one = area(one);
    let other = area(other);
    std::array::from_fn(|level| one[level].clone().filter(|_| one[level] == other[level]))
}
