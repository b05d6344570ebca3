//! Undoing a list of schools, and the registration of a school by a roster.
//!
//! A school keeps no versions. A row's outcome holds its changes, and a field goes back only if it
//! still has the value that the row gave it.

use std::collections::HashSet;

use panjika_model::subdistrict::{Directory, When};
use panjika_model::{
    Outcome, Pen, Problem, RowOutcome, School, SchoolCode, SchoolMap, Stamp, message,
};
use panjika_router::{Columns, Transaction};
use panjika_stream::event::Change;
use uuid::Uuid;

use super::{change, lock, profile};
use crate::undo::{nothing_kept, removed};
use crate::{Chunk, Error, RecordKind, Schools, subdistrict};

fn code_of(row: &RowOutcome) -> Option<SchoolCode> {
    row.id.as_ref()?.parse().ok()
}

impl Schools<'_> {
    pub(crate) async fn undo_rows(
        self,
        transaction: &Transaction<'_>,
        chunk: Chunk<'_>,
        upload: Uuid,
        rows: &[RowOutcome],
    ) -> Result<Vec<RowOutcome>, Error> {
        let stamp = chunk.stamp();
        let written = rows.iter().filter(|row| row.outcome != Outcome::Unchanged);
        let codes: Vec<SchoolCode> = written.filter_map(code_of).collect();
        let stored = profile::lock_with_reports(transaction, &codes).await?;
        let in_use = in_use(transaction, self.kinds, &codes).await?;
        let mut directory = subdistrict::lock(transaction).await?;
        let mut revised = stored.clone();
        let mut outcomes = Vec::with_capacity(rows.len());
        for row in rows.iter().rev() {
            let outcome = match (row.outcome, code_of(row)) {
                (Outcome::Unchanged | Outcome::Rejected, _) => RowOutcome::new(Outcome::Unchanged),
                (_, None) => nothing_kept(),
                (Outcome::Created, Some(code)) => {
                    undo_creation(stamp, &mut revised, code, row, in_use.contains(&code)).into()
                }
                (Outcome::Updated, Some(code)) => {
                    self.undo_update(
                        transaction,
                        stamp,
                        (&mut revised, &mut directory),
                        code,
                        row,
                    )
                    .await?
                }
            };
            outcomes.push(RowOutcome {
                id: row.id.clone(),
                ..outcome
            });
        }
        outcomes.reverse();
        if !chunk.dry_run {
            let is_removed = |school: &&School| !revised.contains_key(&school.udise_code);
            remove(transaction, stored.values().filter(is_removed).collect()).await?;
            subdistrict::save(transaction, &directory, None).await?;
            self.save_schools(transaction, stamp, &stored, &mut revised, When::Undo)
                .await?;
            subdistrict::retire_unused(transaction, upload).await?;
        }
        Ok(outcomes)
    }

    async fn undo_update(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        (schools, directory): (&mut SchoolMap, &mut Directory),
        code: SchoolCode,
        row: &RowOutcome,
    ) -> Result<RowOutcome, Error> {
        let Some(school) = schools.get_mut(&code) else {
            return Ok(RowOutcome::new(Outcome::Unchanged));
        };
        let (reverted, outcome) = match school.reverting_row(stamp.caller.scope, row, directory) {
            Ok(reverted) => reverted,
            Err(problem) => return Ok(RowOutcome::rejected(vec![problem])),
        };
        if reverted.district_code != school.district_code
            && let Err(problem) = self.movable(transaction, school, &reverted).await?
        {
            return Ok(RowOutcome::rejected(vec![problem.on("district_code")]));
        }
        *school = reverted;
        Ok(outcome)
    }

    /// Removes the provisional schools that these rows of a roster registered, once the rows are
    /// undone. A school that must stay is named in the outcome of one of its rows.
    pub(crate) async fn undo_registration(
        self,
        transaction: &Transaction<'_>,
        upload: Uuid,
        rows: &[RowOutcome],
        outcomes: &mut [RowOutcome],
    ) -> Result<(), Error> {
        let pens = rows.iter().filter_map(|row| row.pen.as_ref());
        let pens: Vec<&str> = pens.map(Pen::as_str).collect();
        let found = transaction
            .query(include_str!("registered.sql"), &[&pens, &upload])
            .await?;
        let registered: Vec<(SchoolCode, Pen)> = found
            .iter()
            .map(|row| Ok((row.parsed("udise_code")?, row.parsed("pen")?)))
            .collect::<Result<_, Error>>()?;
        let codes: Vec<SchoolCode> = registered.iter().map(|(code, _)| *code).collect();
        let mut schools = lock(transaction, &codes).await?;
        let in_use = in_use(transaction, self.kinds, &codes).await?;
        for (code, pen) in registered {
            let is_untouched = |school: &School| {
                let registered = School::provisional(code, school.created_at);
                !in_use.contains(&code) && !school.closed && school.stated() == registered.stated()
            };
            if schools.get(&code).is_none_or(is_untouched) {
                continue;
            }
            schools.remove(&code);
            if let Some(index) = rows.iter().position(|row| row.pen == Some(pen)) {
                let message = message!(
                    registered_school_stays,
                    "School {school}, which this file registered, stays: it has been edited since, or has other records. If it is a mistake, close it.",
                    school = code
                );
                let warning = Problem::warning("school_kept", message).on("school_udise_code");
                outcomes[index].problems.push(warning);
            }
        }
        remove(transaction, schools.values().collect()).await
    }
}

fn undo_creation(
    stamp: Stamp<'_>,
    schools: &mut SchoolMap,
    code: SchoolCode,
    row: &RowOutcome,
    is_in_use: bool,
) -> Result<RowOutcome, Problem> {
    let Some(school) = schools.get(&code) else {
        return Ok(RowOutcome::new(Outcome::Unchanged));
    };
    if !stamp.caller.scope.holds_district(school.district_code) {
        return Err(Problem::out_of_scope("udise_code"));
    }
    let as_created = row.replaced.as_ref().and_then(|json| json.as_object());
    let is_in_use = is_in_use || school.reports.len() > 1;
    if is_in_use || school.closed || !as_created.is_some_and(|stated| school.is_as_stated(stated)) {
        let message = message!(
            created_school_stays,
            "School {school} stays: it has been edited since, or has gained records. If it is a mistake, close it.",
            school = code
        );
        return Err(Problem::error("edited_since", message));
    }
    schools.remove(&code);
    Ok(removed())
}

/// Those of some locked schools that any record names, apart from records that were undone.
pub(super) async fn in_use(
    transaction: &Transaction<'_>,
    kinds: &[&dyn RecordKind],
    codes: &[SchoolCode],
) -> Result<HashSet<SchoolCode>, Error> {
    let codes: Vec<&str> = codes.iter().map(SchoolCode::as_str).collect();
    let rows = transaction
        .query(include_str!("in_use.sql"), &[&codes])
        .await?;
    let mut in_use = HashSet::new();
    for row in rows {
        in_use.insert(row.parsed("code")?);
    }
    for kind in kinds {
        in_use.extend(kind.schools_with_records(transaction, &codes).await?);
    }
    Ok(in_use)
}

/// Deletes locked schools, so that their codes can be registered again. Events show them as closed.
pub(super) async fn remove(
    transaction: &Transaction<'_>,
    schools: Vec<&School>,
) -> Result<(), Error> {
    if schools.is_empty() {
        return Ok(());
    }
    let codes = schools.iter().map(|school| school.udise_code.as_str());
    let codes: Vec<&str> = codes.collect();
    let delete = "WITH history AS (DELETE FROM former_areas WHERE udise_code = ANY($1))
                  DELETE FROM schools WHERE udise_code = ANY($1)";
    transaction.execute(delete, &[&codes]).await?;
    let changes: Vec<Change> = schools
        .into_iter()
        .flat_map(|school| {
            let closed = School {
                closed: true,
                data_version: school.data_version + 1,
                ..school.clone()
            };
            [change(&closed), profile::change_of(Some(school), &closed)]
        })
        .collect();
    Ok(panjika_stream::append(transaction, changes.into_iter()).await?)
}
