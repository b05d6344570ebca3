//! A chunk of roster rows: lock the schools, match as a set, write, and record the outcome.

use std::collections::{HashMap, HashSet};

use panjika_model::{
    Outcome, Pen, RowOutcome, School, SchoolCode, SchoolMap, State, Student, Year,
};
use panjika_router::{Columns, Transaction};

use super::moves;
use crate::matching::{Candidates, Fetched, KeyedRow, Planned, Progress, RosterRow, Setting};
use crate::{Begin, Chunk, Ending, Error, Students, Writing, enrolment, rollback, school};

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
        let pens = if chunk.dry_run { 0 } else { rows.len() };
        let begin = Begin::background(chunk.state).reserving_pens(pens);
        let mut outcomes = loop {
            let seen = &*progress;
            let loaded = self.write(begin, |transaction| {
                Box::pin(self.load_chunk(transaction, chunk, rows, seen))
            });
            match loaded.await? {
                Some(outcomes) => break outcomes,
                None => self.read_later_rows(chunk.state, progress).await?,
            }
        };
        for (row, outcome) in rows.iter().zip(&mut outcomes) {
            progress.note(row.row, outcome);
            outcome.pen.take_if(|pen| pen.year() == NO_YEAR);
            outcome.candidates.retain(|pen| pen.year() != NO_YEAR);
        }
        Ok(outcomes)
    }

    /// `None` if the file's later rows must be read first.
    async fn load_chunk(
        self,
        mut transaction: Writing<'_, '_>,
        chunk: Chunk<'_>,
        rows: &[RosterRow<'_>],
        progress: &Progress,
    ) -> Result<Ending<Option<Vec<RowOutcome>>>, Error> {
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
            return rollback(Some(outcomes));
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
        let scope = Some(chunk.caller.scope);
        let names_years = entries.iter().any(|entry| entry.year.is_some());
        loop {
            let fetched = self.fill_chunk(&mut candidates, &transaction, &entries, scope, progress);
            if fetched.await? == Fetched::NeedsLaterRows {
                if chunk.dry_run {
                    progress.keep_candidates(candidates);
                }
                return rollback(None);
            }
            if !names_years
                || lock_other_schools(&transaction, &candidates, &mut schools).await?
                || chunk.dry_run
            {
                break;
            }
            candidates = Candidates::default();
        }
        let mut setting = Setting::new(&schools, chunk.year, stamp);
        if let Some(members) = &candidates.scope {
            setting.members.clone_from(members);
        }
        setting.previewed = self.previewed(&transaction, &candidates, &entries).await?;
        if chunk.year.is_none() && entries.iter().any(|entry| entry.year.is_none()) {
            setting.open_years = open_years(&transaction, &schools, progress).await?;
        }
        let reaches_closed_years = |entry: &KeyedRow<'_>| {
            entry.year.is_some()
                || entry.fields.left_on.is_some()
                || entry.fields.leaving_reason.is_some()
        };
        if !setting.previewed.is_empty() || entries.iter().any(reaches_closed_years) {
            let children = self
                .schoolings(&transaction, candidates.lacking_earlier())
                .await?;
            candidates.add_earlier(children);
        }
        if let Some(earliest) = entries.iter().filter_map(|entry| entry.year).min() {
            setting.crossed_states =
                crossed_states(&transaction, chunk.state, &candidates, earliest).await?;
        }
        let outcomes = candidates.settle(&entries, &setting, progress, &mut pens);
        if chunk.dry_run {
            progress.keep_candidates(candidates);
            return rollback(Some(outcomes));
        }
        school::save(
            &transaction,
            &SchoolMap::new(),
            schools_to_register(&schools, &codes, &entries, &outcomes),
        )
        .await?;
        self.remember_answers(&transaction, chunk.upload, &entries, &outcomes)
            .await?;
        let changed = candidates.enrolment_changes();
        moves::save(&transaction, stamp, &changed, &candidates.requests()).await?;
        let pairs = Vec::from_iter(changed.iter().map(|(before, after)| (before, after)));
        enrolment::save_earlier(&transaction, &pairs).await?;
        let own = candidates.claim_schools(&transaction, progress).await?;
        let saving = self
            .start_saving(&transaction, &candidates.writes(), &own)
            .await?;
        // Freed now, while Postgres is busy with the COPY, so that the next chunk does not wait for it.
        drop((candidates, entries));
        let ((), ending) = tokio::try_join!(
            saving.finish(&transaction),
            chunk.finish(&transaction, outcomes)
        )?;
        Ok(ending.map(Some))
    }

    /// The versions that a preview saw, of the records that have changed since.
    async fn previewed(
        self,
        transaction: &Transaction<'_>,
        candidates: &Candidates,
        entries: &[KeyedRow<'_>],
    ) -> Result<HashMap<Pen, Student>, Error> {
        let stale = entries.iter().filter_map(|entry| match &entry.hint.plan {
            Some(Planned::Known { pen, version })
                if candidates.student(*pen)?.data_version != *version =>
            {
                Some((pen.as_str(), *version))
            }
            _ => None,
        });
        let (pens, versions): (Vec<&str>, Vec<i32>) = stale.unzip();
        if pens.is_empty() {
            return Ok(HashMap::new());
        }
        let seen = self.past_versions(transaction, &pens, &versions).await?;
        Ok(seen
            .into_iter()
            .map(|student| (student.pen, student))
            .collect())
    }
}

/// Locks the schools that the rows may take children from. False if one of those records changed before its lock was held.
async fn lock_other_schools(
    transaction: &Transaction<'_>,
    candidates: &Candidates,
    schools: &mut SchoolMap,
) -> Result<bool, Error> {
    let others = Vec::from_iter(
        candidates
            .students()
            .filter(|student| !schools.contains_key(&student.school_udise_code)),
    );
    if others.is_empty() {
        return Ok(true);
    }
    let codes = Vec::from_iter(others.iter().map(|student| student.school_udise_code));
    schools.extend(school::lock(transaction, &codes).await?);
    let (pens, versions): (Vec<&str>, Vec<i32>) = others
        .iter()
        .map(|student| (student.pen.as_str(), student.data_version))
        .unzip();
    let current = "SELECT FROM students JOIN unnest($1::text[], $2::integer[]) AS seen (pen, data_version) USING (pen, data_version)";
    Ok(transaction.execute(current, &[&pens, &versions]).await? == pens.len() as u64)
}

/// Those of the candidates, in a year after `earliest`, whose history has a school of another state.
async fn crossed_states(
    transaction: &Transaction<'_>,
    state: State,
    candidates: &Candidates,
    earliest: Year,
) -> Result<HashSet<Pen>, Error> {
    let later = candidates
        .students()
        .filter(|student| student.academic_year > earliest && student.data_version > 1);
    let pens = Vec::from_iter(later.map(|student| student.pen.as_str()));
    let mut crossed = HashSet::new();
    if pens.is_empty() {
        return Ok(crossed);
    }
    let read = "SELECT DISTINCT pen, school_udise_code FROM student_versions WHERE pen = ANY($1)";
    for row in transaction.query(read, &[&pens]).await? {
        if row.parsed::<SchoolCode>("school_udise_code")?.state() != state {
            crossed.insert(row.parsed("pen")?);
        }
    }
    Ok(crossed)
}

/// Each school is asked once in an upload.
async fn open_years(
    transaction: &Transaction<'_>,
    schools: &SchoolMap,
    progress: &Progress,
) -> Result<HashMap<SchoolCode, Year>, Error> {
    let known = || progress.open_years.lock().expect("never poisoned");
    let unknown: SchoolMap = {
        let known = known();
        let unknown = schools.iter().filter(|(code, _)| !known.contains_key(code));
        unknown
            .map(|(code, school)| (*code, school.clone()))
            .collect()
    };
    if !unknown.is_empty() {
        let found = enrolment::open_years(transaction, &unknown).await?;
        known().extend(found);
    }
    let known = known();
    Ok(schools.keys().map(|code| (*code, known[code])).collect())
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
