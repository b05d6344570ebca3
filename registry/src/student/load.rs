//! A chunk of roster rows: lock the schools, match as a set, write, and record the outcome.

use std::collections::{HashMap, HashSet};

use panjika_access::ShardKeys;
use panjika_model::{Pen, SchoolCode, Student, StudentFields, UdisePen};
use panjika_router::{Columns, Transaction};

use super::{columns, select};
use crate::matching::{Entry, Progress, Roll, RowKeys};
use crate::school::SchoolMap;
use crate::{
    Begin, Chunk, Ending, Error, Outcome, RowOutcome, School, Students, Writing, rollback, school,
};

/// The year in the PENs that a dry run pretends to issue.
const NO_YEAR: u16 = 0;

impl Students<'_> {
    /// Loads rows, given with their row numbers. A state's chunks go in the file's order, with the
    /// same `progress`. A row belongs to its school's state or, with no school, to its PEN's.
    pub async fn load(
        self,
        chunk: Chunk<'_>,
        rows: &[(u32, &StudentFields, &RowKeys)],
        progress: &mut Progress,
    ) -> Result<Vec<RowOutcome>, Error> {
        let seen = &*progress;
        let pens = if chunk.dry_run { 0 } else { rows.len() };
        let begin = Begin::background(chunk.state).reserving_pens(pens);
        let mut outcomes = self
            .write(begin, |transaction| {
                Box::pin(self.load_chunk(transaction, chunk, rows, seen))
            })
            .await?;
        for ((row, ..), outcome) in rows.iter().zip(&mut outcomes) {
            progress.note(*row, outcome);
            outcome.pen.take_if(|pen| pen.year() == NO_YEAR);
        }
        Ok(outcomes)
    }

    async fn load_chunk(
        self,
        mut transaction: Writing<'_, '_>,
        chunk: Chunk<'_>,
        rows: &[(u32, &StudentFields, &RowKeys)],
        progress: &Progress,
    ) -> Result<Ending<Vec<RowOutcome>>, Error> {
        let enrolled = schools_by_pen(&transaction, rows).await?;
        let entries: Vec<Entry<'_>> = rows
            .iter()
            .map(|&(row, fields, keys)| {
                let school = fields
                    .school_udise_code
                    .or_else(|| enrolled.get(&fields.pen?).copied());
                Entry::new(row, fields, school, keys)
            })
            .collect();
        let mut pens: Box<dyn Iterator<Item = Pen> + Send> = if chunk.dry_run {
            Box::new(
                (progress.children() as u32..)
                    .map(move |serial| Pen::new(chunk.state, NO_YEAR, serial)),
            )
        } else {
            Box::new(transaction.take_pens())
        };

        let mut codes: Vec<SchoolCode> = entries.iter().filter_map(|entry| entry.school).collect();
        codes.sort_unstable();
        codes.dedup();
        let mut schools = school::lock(&transaction, &codes).await?;
        if let Some(outcomes) = chunk.stored_outcomes(&transaction).await? {
            return rollback(outcomes);
        }
        let stamp = chunk.stamp();
        codes.retain(|code| {
            chunk.register_schools
                && !schools.contains_key(code)
                && chunk.caller.scope.holds_district(code.default_district())
        });
        schools.extend(
            codes
                .iter()
                .map(|&code| (code, School::provisional(code, stamp.at))),
        );

        if !codes.is_empty() {
            school::note_certified(&transaction, &mut schools).await?;
        }

        let mut roll = progress.take_roll();
        self.fill(&mut roll, &transaction, &entries).await?;
        let outcomes = roll.settle(&entries, (&schools, chunk.year), progress, &mut pens, stamp);
        if chunk.dry_run {
            progress.keep_roll(roll);
            return rollback(outcomes);
        }
        school::save(
            &transaction,
            &SchoolMap::new(),
            newly_attended(&schools, &codes, &entries, &outcomes),
        )
        .await?;
        let saving = self.start_saving(&transaction, &roll.writes()).await?;
        // Whatever can be done while Postgres works through the rows does not hold up the next chunk.
        drop((roll, entries));
        let ((), ending) = tokio::try_join!(
            saving.finish(&transaction),
            chunk.finish(&transaction, outcomes)
        )?;
        Ok(ending)
    }

    /// Adds the records that the rows could be about, and those who have left the rows' schools.
    pub(super) async fn fill(
        self,
        roll: &mut Roll,
        transaction: &Transaction<'_>,
        entries: &[Entry<'_>],
    ) -> Result<(), Error> {
        // Sent together, so that they share one round trip.
        let (keys, attended, departed) = tokio::try_join!(
            async { Ok(self.vault.of_shard(transaction).await?) },
            attended(transaction, entries),
            self.departed(transaction, entries),
        )?;
        roll.add_stored(
            self.candidates(transaction, entries, &keys, &attended)
                .await?,
        );
        roll.add_departed(departed);
        Ok(())
    }

    async fn departed(
        self,
        transaction: &Transaction<'_>,
        entries: &[Entry<'_>],
    ) -> Result<Vec<Student>, Error> {
        let departed = &format!(
            "SELECT {} FROM departures WHERE school_udise_code = ANY($1)",
            columns()
        );
        let departed = transaction.prepare_cached(departed).await?;
        let rows = transaction.query(&departed, &[&codes_of(entries)]).await?;
        Ok(self.decode_all(&rows)?)
    }

    async fn candidates(
        self,
        transaction: &Transaction<'_>,
        entries: &[Entry<'_>],
        keys: &ShardKeys,
        attended: &HashSet<SchoolCode>,
    ) -> Result<Vec<Student>, Error> {
        let query = transaction
            .prepare_cached(&select(include_str!("candidates.sql")))
            .await?;
        let pens: Vec<&str> = entries
            .iter()
            .filter_map(|entry| entry.fields.pen.as_ref().map(Pen::as_str))
            .collect();
        let udise_pens: Vec<&str> = entries
            .iter()
            .filter_map(|entry| entry.fields.udise_pen.as_ref().map(UdisePen::as_str))
            .collect();
        let digests = keys.forms(
            entries
                .iter()
                .filter_map(|entry| Some(entry.aadhaar?.digest)),
        );
        // A school's first upload is the common case, and has nobody to match by number or by name.
        let at_attended = || {
            entries.iter().filter(|entry| {
                entry
                    .school
                    .is_some_and(|school| attended.contains(&school))
            })
        };
        let admissions: Vec<String> = at_attended()
            .filter_map(|entry| Some(entry.admission?.key()))
            .collect();
        let (mut schools, mut spellings, mut births) = (Vec::new(), Vec::new(), Vec::new());
        for entry in at_attended() {
            if let (Some(school), Some(spelling)) = (&entry.school, entry.spelling) {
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
                ],
            )
            .await?;
        Ok(self.decode_all(&rows)?)
    }
}

fn codes_of<'a>(entries: &'a [Entry<'_>]) -> Vec<&'a str> {
    let schools = entries.iter().filter_map(|entry| entry.school.as_ref());
    let mut codes: Vec<&str> = schools.map(SchoolCode::as_str).collect();
    codes.dedup();
    codes
}

/// Those of the rows' schools that have any record.
async fn attended(
    transaction: &Transaction<'_>,
    entries: &[Entry<'_>],
) -> Result<HashSet<SchoolCode>, Error> {
    let attended = "SELECT code FROM unnest($1::text[]) AS code,
                    LATERAL (SELECT FROM students WHERE school_udise_code = code LIMIT 1) AS found";
    let rows = transaction
        .query(
            &transaction.prepare_cached(attended).await?,
            &[&codes_of(entries)],
        )
        .await?;
    rows.iter().map(|row| Ok(row.parsed("code")?)).collect()
}

/// The schools of the rows that give a PEN and no school.
async fn schools_by_pen(
    shard: &Transaction<'_>,
    rows: &[(u32, &StudentFields, &RowKeys)],
) -> Result<HashMap<Pen, SchoolCode>, Error> {
    let unplaced = rows
        .iter()
        .filter(|(_, fields, _)| fields.school_udise_code.is_none());
    let pens: Vec<&str> = unplaced
        .filter_map(|(_, fields, _)| fields.pen.as_ref().map(Pen::as_str))
        .collect();
    if pens.is_empty() {
        return Ok(HashMap::new());
    }
    let rows = shard
        .query(
            "SELECT pen, school_udise_code FROM students WHERE pen = ANY($1)",
            &[&pens],
        )
        .await?;
    rows.iter()
        .map(|row| Ok((row.parsed("pen")?, row.parsed("school_udise_code")?)))
        .collect()
}

/// Those of the `unknown` schools, which are sorted, that got a student. A refused row registers nothing.
fn newly_attended<'a>(
    schools: &'a SchoolMap,
    unknown: &[SchoolCode],
    entries: &[Entry<'_>],
    outcomes: &[RowOutcome],
) -> Vec<&'a School> {
    let created = entries
        .iter()
        .zip(outcomes)
        .filter(|(_, result)| result.outcome == Outcome::Created);
    let mut codes: Vec<SchoolCode> = created
        .filter_map(|(entry, _)| entry.school)
        .filter(|code| unknown.binary_search(code).is_ok())
        .collect();
    codes.sort_unstable();
    codes.dedup();
    codes.iter().map(|code| &schools[code]).collect()
}
