//! Reading the records that a chunk's rows could be about.

use foldhash::HashSet;
use futures_util::TryStreamExt;
use futures_util::stream::FuturesOrdered;
use panjika_access::ShardKeys;
use panjika_model::{Answer, Pen, SchoolCode, Scope, Student, UdisePen};
use panjika_router::Transaction;

use super::crowd::MAX_NAMESAKES_READ;
use super::occupancy::Occupancy;
use super::order::{Stage, by_year};
use super::pairing::{depends_on_later_rows, off_the_async_threads};
use super::{Candidates, KeyedRow, Planned, Progress};
use crate::student::{columns, select};
use crate::{Error, Students};

/// A chunk's lookups are sent together, so Postgres works on one while the last one's records are decoded.
const ROWS_PER_LOOKUP: usize = 500;

#[must_use]
#[derive(PartialEq)]
pub(crate) enum Fetched {
    All,
    /// The rows cannot be decided until [`Students::read_later_rows`] has been called.
    NeedsLaterRows,
}

impl Students<'_> {
    /// Adds the records that the rows could be about, for rows that are a whole file of one school.
    pub(crate) async fn fill(
        self,
        candidates: &mut Candidates,
        transaction: &Transaction<'_>,
        entries: &[KeyedRow<'_>],
    ) -> Result<(), Error> {
        let alone = Progress::default();
        let fetched = self.fill_chunk(candidates, transaction, entries, None, &alone);
        fetched.await.map(drop)
    }

    /// Adds the records that the rows could be about, and those who have left the rows' schools.
    /// A child with no id is looked for at the file's other schools within `scope`.
    pub(crate) async fn fill_chunk(
        self,
        candidates: &mut Candidates,
        transaction: &Transaction<'_>,
        entries: &[KeyedRow<'_>],
        scope: Option<Scope>,
        progress: &Progress,
    ) -> Result<Fetched, Error> {
        let codes = codes_of(entries);
        // Sent together, so that they share one round trip.
        let (keys, occupancy, departed) = tokio::try_join!(
            async { Ok(self.vault.of_shard(transaction).await?) },
            Occupancy::read(transaction, &codes, progress),
            self.departed(transaction, &codes),
        )?;
        let lookups = entries.chunks(ROWS_PER_LOOKUP);
        let lookups =
            lookups.map(|rows| self.candidates(transaction, rows, &keys, &occupancy, progress));
        let mut lookups = FuturesOrdered::from_iter(lookups);
        candidates.reserve(entries.len());
        while let Some(students) = lookups.try_next().await? {
            candidates.add_stored(students);
        }
        drop(lookups);
        candidates.add_departed(departed);
        candidates.note_claims(progress);
        candidates.scope = match scope.filter(|scope| !matches!(scope, Scope::School(_))) {
            Some(scope) => Some(crate::members_on(transaction.client(), scope).await?),
            None => None,
        };
        candidates.answers.clear();
        candidates.stages = off_the_async_threads(entries.len(), || {
            entries
                .iter()
                .map(|entry| candidates.stage(entry))
                .collect()
        });

        let unsure = |index: &usize| candidates.stages[*index].0 >= Stage::Answered;
        let unsure = Vec::from_iter((0..entries.len()).filter(unsure));
        progress
            .read_directories(transaction, entries, &unsure, &occupancy)
            .await?;
        candidates.occupancy = occupancy;
        let follows_own_year = |&index: &usize| {
            progress
                .first_year
                .is_some_and(|first| entries[index].year > Some(first))
        };
        if !unsure.is_empty()
            && (progress.has_earlier_children() || unsure.iter().any(follows_own_year))
        {
            let rows = Vec::from_iter(unsure.iter().map(|&index| &entries[index]));
            let movers = rows.iter().filter(|row| row.may_have_moved());
            let moved_in = candidates
                .scope
                .as_ref()
                .and(movers.filter_map(|row| row.year).max());
            if let Some(year) = moved_in {
                if progress.has_unread_rows() {
                    return Ok(Fetched::NeedsLaterRows);
                }
                progress.read_every_directory(transaction, year).await?;
            }
            let mut pens = off_the_async_threads(rows.len(), || {
                progress.near(&rows, moved_in.is_some(), |pen| {
                    candidates.by_pen.contains_key(&pen)
                })
            });
            candidates.answers = self.recall_answers(transaction, entries, &unsure).await?;
            pens.extend(
                candidates
                    .answers
                    .values()
                    .flatten()
                    .map(|answer| answer.pen),
            );
            pens.retain(|pen| !candidates.by_pen.contains_key(pen));
            candidates.add_stored(self.with_pens(transaction, &pens).await?);
            candidates.note_claims(progress);
        }
        let waits = !unsure.is_empty()
            && progress.has_unread_rows()
            && candidates.depend_on_later_rows(entries, progress);
        Ok(if waits {
            Fetched::NeedsLaterRows
        } else {
            Fetched::All
        })
    }

    async fn with_pens(
        self,
        transaction: &Transaction<'_>,
        pens: &[Pen],
    ) -> Result<Vec<Student>, Error> {
        if pens.is_empty() {
            return Ok(Vec::new());
        }
        let pens = Vec::from_iter(pens.iter().map(Pen::as_str));
        let read = transaction.prepare_cached(&select("pen = ANY($1)")).await?;
        Ok(self.decode_all(&transaction.query(&read, &[&pens]).await?)?)
    }

    async fn departed(
        self,
        transaction: &Transaction<'_>,
        schools: &[&str],
    ) -> Result<Vec<Student>, Error> {
        let departed = &format!(
            "SELECT {} FROM departures WHERE school_udise_code = ANY($1)",
            columns()
        );
        let departed = transaction.prepare_cached(departed).await?;
        let rows = transaction.query(&departed, &[&schools]).await?;
        Ok(self.decode_all(&rows)?)
    }

    async fn candidates(
        self,
        transaction: &Transaction<'_>,
        entries: &[KeyedRow<'_>],
        keys: &ShardKeys,
        occupancy: &Occupancy,
        progress: &Progress,
    ) -> Result<Vec<Student>, Error> {
        let condition = format!(
            include_str!("../student/candidates.sql"),
            namesakes = MAX_NAMESAKES_READ
        );
        let query = transaction.prepare_cached(&select(&condition)).await?;
        let pens: Vec<&str> = entries
            .iter()
            .flat_map(named_pens)
            .map(Pen::as_str)
            .collect();
        let state_ids: Vec<&str> = entries.iter().filter_map(KeyedRow::state_id).collect();
        let udise_pens: Vec<&str> = entries
            .iter()
            .filter_map(|entry| entry.fields.udise_pen.as_ref().map(UdisePen::as_str))
            .collect();
        let digests = keys.forms(
            entries
                .iter()
                .filter_map(|entry| Some(entry.aadhaar?.digest)),
        );
        let findable = {
            let written = progress.written_keys();
            let findable = |entry| (entry, occupancy.findable(entry, &written));
            Vec::from_iter(entries.iter().map(findable))
        };
        let admissions: Vec<String> = findable
            .iter()
            .filter(|(_, findable)| findable.admission)
            .filter_map(|(entry, _)| Some(entry.admission?.key()))
            .collect();
        let mut schools = Vec::new();
        let mut spellings = Vec::new();
        let mut births = Vec::new();
        let mut asked = HashSet::default();
        for (entry, _) in findable.iter().filter(|(_, findable)| findable.name) {
            if let (Some(school), Some(spelling)) = (&entry.school, entry.spelling)
                && asked.insert((school, spelling, entry.fields.date_of_birth))
            {
                schools.push(school.as_str());
                spellings.push(spelling);
                births.push(entry.fields.date_of_birth);
            }
        }
        let rows = transaction
            .query(
                &query,
                &[
                    &pens,
                    &udise_pens,
                    &digests,
                    &admissions,
                    &schools,
                    &spellings,
                    &births,
                    &state_ids,
                ],
            )
            .await?;
        Ok(self.decode_all(&rows)?)
    }
}

impl Candidates {
    fn depend_on_later_rows(&self, entries: &[KeyedRow<'_>], progress: &Progress) -> bool {
        by_year(entries).into_iter().any(|mut indexes| {
            let reserved = indexes
                .iter()
                .filter_map(|&index| self.stages[index].1)
                .collect();
            indexes.retain(|&index| self.stages[index].0 == Stage::Open);
            depends_on_later_rows(self, entries, &indexes, &reserved, progress)
        })
    }
}

/// The PENs in a row's cell, its answer and its preview.
fn named_pens<'a>(entry: &'a KeyedRow<'_>) -> impl Iterator<Item = &'a Pen> {
    let answered = match &entry.hint.answer {
        Some(Answer::Same(pen)) => Some(pen),
        _ => None,
    };
    let planned = match &entry.hint.plan {
        Some(Planned::Known { pen, .. }) => Some(pen),
        _ => None,
    };
    [entry.fields.pen.as_ref(), answered, planned]
        .into_iter()
        .flatten()
}

fn codes_of<'a>(entries: &'a [KeyedRow<'_>]) -> Vec<&'a str> {
    let schools = entries.iter().filter_map(|entry| entry.school.as_ref());
    let mut codes: Vec<&str> = schools.map(SchoolCode::as_str).collect();
    codes.sort_unstable();
    codes.dedup();
    codes
}
