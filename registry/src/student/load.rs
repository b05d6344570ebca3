//! A chunk of roster rows: lock the schools, match as a set, write, and record the outcome.

use std::collections::HashMap;

use panjika_model::{Outcome, Pen, RowOutcome, School, SchoolCode, SchoolMap};
use panjika_router::{Columns, Transaction};

use crate::matching::{KeyedRow, Progress, RosterRow, Setting};
use crate::{Begin, Chunk, Ending, Error, Students, Writing, rollback, school};

/// The year in a dry run's placeholder PENs.
const NO_YEAR: u16 = 0;

impl Students<'_> {
    /// Loads rows, given with their row numbers. A state's chunks go in the file's order, with the
    /// same `progress`. A row belongs to its school's state or, with no school, to its PEN's.
    pub async fn load(
        self,
        chunk: Chunk<'_>,
        rows: &[RosterRow<'_>],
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
        for (row, outcome) in rows.iter().zip(&mut outcomes) {
            progress.note(row.row, outcome);
            outcome.pen.take_if(|pen| pen.year() == NO_YEAR);
        }
        Ok(outcomes)
    }

    async fn load_chunk(
        self,
        mut transaction: Writing<'_, '_>,
        chunk: Chunk<'_>,
        rows: &[RosterRow<'_>],
        progress: &Progress,
    ) -> Result<Ending<Vec<RowOutcome>>, Error> {
        let enrolled = schools_by_pen(&transaction, rows).await?;
        let entries: Vec<KeyedRow<'_>> = rows
            .iter()
            .map(|&row| {
                let fields = row.fields;
                let school = fields
                    .school_udise_code
                    .or_else(|| enrolled.get(&fields.pen?).copied());
                KeyedRow::of(row, school)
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

        let mut candidates = progress.take_candidates();
        self.fill(&mut candidates, &transaction, &entries).await?;
        let outcomes = candidates.settle(
            &entries,
            &Setting::new(&schools, chunk.year, stamp),
            progress,
            &mut pens,
        );
        if chunk.dry_run {
            progress.keep_candidates(candidates);
            return rollback(outcomes);
        }
        school::save(
            &transaction,
            &SchoolMap::new(),
            schools_to_register(&schools, &codes, &entries, &outcomes),
        )
        .await?;
        let saving = self
            .start_saving(&transaction, &candidates.writes())
            .await?;
        // Freed now, while Postgres is busy with the COPY, so that the next chunk does not wait for it.
        drop((candidates, entries));
        let ((), ending) = tokio::try_join!(
            saving.finish(&transaction),
            chunk.finish(&transaction, outcomes)
        )?;
        Ok(ending)
    }
}

/// The schools of the rows that give a PEN and no school.
async fn schools_by_pen(
    shard: &Transaction<'_>,
    rows: &[RosterRow<'_>],
) -> Result<HashMap<Pen, SchoolCode>, Error> {
    let unplaced = rows
        .iter()
        .filter(|row| row.fields.school_udise_code.is_none());
    let pens: Vec<&str> = unplaced
        .filter_map(|row| row.fields.pen.as_ref().map(Pen::as_str))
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
fn schools_to_register<'a>(
    schools: &'a SchoolMap,
    unknown: &[SchoolCode],
    entries: &[KeyedRow<'_>],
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
