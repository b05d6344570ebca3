//! Taking back the students' rows of one stored chunk of an upload.

use std::collections::{HashMap, HashSet};

use panjika_model::enrolment::{Replaced, Written};
use panjika_model::{
    Field, Members, Outcome, Pen, Problem, RowOutcome, SchoolCode, SchoolMap, Schooling, Scope,
    Status, Student, message,
};
use panjika_router::{Columns, Database, Transaction};
use uuid::Uuid;

use super::{columns, moves, select};
use crate::{Chunk, Error, Students, school};

/// What the rows of a chunk did to one child.
#[derive(Default)]
struct Work {
    /// The index of the first of them, which reports the undo.
    first: usize,
    created: bool,
    /// The version before them. Format 1 did not store it.
    seen: Option<i32>,
    replaced: Replaced,
}

fn work_by_child(rows: &[RowOutcome]) -> Result<HashMap<Pen, Work>, Error> {
    let mut children = HashMap::new();
    for (first, row) in rows.iter().enumerate() {
        let (Some(pen), Outcome::Created | Outcome::Updated) = (row.pen, row.outcome) else {
            continue;
        };
        let work = children.entry(pen).or_insert(Work {
            first,
            seen: row.seen,
            ..Work::default()
        });
        work.created |= row.outcome == Outcome::Created;
        if let Some(replaced) = row.replaced.clone() {
            let corrupt =
                |_| panjika_router::Error::Corrupt(format!("what an upload replaced of {pen}"));
            work.replaced
                .then(serde_json::from_value(replaced).map_err(corrupt)?);
        }
    }
    Ok(children)
}

/// The transfer that a refused row asked for.
fn request_of(row: &RowOutcome) -> Option<Uuid> {
    row.replaced.as_ref()?.as_str()?.parse().ok()
}

fn left_alone() -> Problem {
    let message = message!(
        undo_leaves_record,
        "This record has been changed, moved or relied on since the upload, so it is left as it is. Undo that later upload or progression and try again, or correct the record."
    );
    Problem::error("edited_since", message)
}

fn partly_left_alone(kept: &[&str]) -> Problem {
    let message = message!(
        undo_leaves_fields,
        "Left as it is, because it has changed since the upload: {fields}. Edit the record if that is wrong.",
        fields = kept.join(", ")
    );
    Problem::warning("edited_since", message)
}

/// The versions before and after a chunk's rows, out of a record's, which are oldest first.
fn versions_around<'a>(
    work: &Work,
    versions: &[&'a Student],
    upload: Uuid,
) -> Option<(&'a Student, &'a Student)> {
    let numbered = |number| {
        versions
            .iter()
            .copied()
            .find(|version| version.data_version == number)
    };
    let is_uploads = |version: &&Student| version.upload_id == Some(upload);
    let Some(seen) = work.seen else {
        let after = versions.iter().copied().rfind(is_uploads)?;
        let first = versions.iter().copied().find(is_uploads)?;
        return Some((numbered(first.data_version - 1).unwrap_or(first), after));
    };
    let before = numbered(seen)?;
    Some((
        before,
        numbered(seen + 1).filter(is_uploads).unwrap_or(before),
    ))
}

/// Whether a record is as its upload made it, or has been changed only by that upload and its undo.
fn is_as_created(versions: &[&Student], uploads: [Uuid; 2]) -> bool {
    let (Some(first), Some(now)) = (versions.first(), versions.last()) else {
        return false;
    };
    let restamped = Student {
        data_version: now.data_version,
        updated_at: now.updated_at,
        updated_by: now.updated_by.clone(),
        upload_id: now.upload_id,
        district_code: now.district_code,
        ..(*first).clone()
    };
    restamped == **now
        || versions
            .iter()
            .all(|version| version.upload_id.is_some_and(|id| uploads.contains(&id)))
}

/// Whether the undo may leave the child so. It also puts a child who is back under the school's present district.
fn permit(
    before: &Schooling,
    after: &mut Schooling,
    schools: &SchoolMap,
    scope: Scope,
) -> Result<(), Problem> {
    let (was, is) = (&before.student, &mut after.student);
    let school = schools.get(&is.school_udise_code).ok_or_else(left_alone)?;
    if was != is && !was.is_within(&Members::among(scope, schools.get(&was.school_udise_code))) {
        return Err(left_alone());
    }
    if is.status == Status::Active
        && (was.status, was.school_udise_code) != (is.status, is.school_udise_code)
    {
        school.ensure_open()?;
        is.district_code = school.district_code;
    }
    after.ensure_uncertified(before, schools)
}

impl Students<'_> {
    /// Gives an outcome for each of `rows`, which `upload` wrote. It locks their schools, and writes
    /// nothing in a dry run.
    pub async fn undo_rows(
        self,
        transaction: &Transaction<'_>,
        chunk: Chunk<'_>,
        upload: Uuid,
        rows: &[RowOutcome],
    ) -> Result<Vec<RowOutcome>, Error> {
        let work = work_by_child(rows)?;
        let pens = Vec::from_iter(work.keys().map(Pen::as_str));
        let schools = lock_schools_of(transaction, &pens).await?;
        let present = self.decode_all(
            &transaction
                .query(&select("pen = ANY($1)"), &[&pens])
                .await?,
        )?;
        let history = self.histories(transaction, &present).await?;
        let created = work.iter().filter(|(_, work)| work.created);
        let relied_on = self
            .relied_on(
                transaction,
                &Vec::from_iter(created.map(|(pen, _)| pen.as_str())),
            )
            .await?;

        let unchanged = |row: &RowOutcome| RowOutcome {
            pen: row.pen,
            ..RowOutcome::new(Outcome::Unchanged)
        };
        let mut outcomes = Vec::from_iter(rows.iter().map(unchanged));
        // So it stays for a child who has gone to another state.
        for (pen, work) in &work {
            outcomes[work.first] =
                RowOutcome::of_student(Outcome::Rejected, *pen, vec![left_alone()]);
        }
        let mut changed = Vec::new();
        for before in self.schoolings(transaction, present).await? {
            let pen = before.student.pen;
            let work = &work[&pen];
            let outcome = &mut outcomes[work.first];
            let versions = Vec::from_iter(
                history
                    .get(&pen)
                    .into_iter()
                    .flatten()
                    .chain([&before.student]),
            );
            let mut after = before.clone();
            let mut kept = Vec::new();
            if before.student.undone || before.student.status == Status::Erased {
                *outcome = unchanged(outcome);
                continue;
            } else if work.created {
                if relied_on.contains(&pen) || !is_as_created(&versions, [upload, chunk.upload]) {
                    continue;
                }
                after.undo_creation();
            } else if let Some((earlier, written)) =
                versions_around(work, &versions, upload).filter(|_| before.student.status.is_live())
            {
                let taken = self
                    .ids_taken(transaction, earlier, &before.student)
                    .await?;
                let written = Written {
                    before: earlier,
                    after: written,
                    replaced: &work.replaced,
                };
                kept = after.undo(written, |field: &Field| taken.contains(&field.name));
            } else {
                continue;
            }
            if after == before && !kept.is_empty() {
                continue;
            }
            if let Err(problem) = permit(&before, &mut after, &schools, chunk.caller.scope) {
                outcome.problems = vec![problem];
                continue;
            }
            *outcome = RowOutcome {
                replaced: None,
                seen: None,
                ..after.outcome_since(&before)
            };
            outcome
                .problems
                .extend((!kept.is_empty()).then(|| partly_left_alone(&kept)));
            if after != before {
                changed.push((before, after));
            }
        }
        if !chunk.dry_run {
            let gone = changed.iter().map(|(_, after)| &after.student);
            let gone = Vec::from_iter(
                gone.filter(|student| student.undone)
                    .map(|student| student.pen),
            );
            self.save_undone(transaction, chunk, changed, rows).await?;
            for kind in self.kinds.iter().filter(|_| !gone.is_empty()) {
                kind.drop_children(transaction, &schools, &gone).await?;
            }
            crate::matching::forget_answers(transaction, upload, rows).await?;
        }
        Ok(outcomes)
    }

    async fn save_undone(
        self,
        transaction: &Transaction<'_>,
        chunk: Chunk<'_>,
        mut changed: Vec<(Schooling, Schooling)>,
        rows: &[RowOutcome],
    ) -> Result<(), Error> {
        self.save_schoolings(transaction, chunk.stamp(), &mut changed)
            .await?;
        let records = || {
            changed
                .iter()
                .map(|(before, after)| (&before.student, &after.student))
        };
        let has_moved = |(before, after): &(&Student, &Student)| {
            before.school_udise_code != after.school_udise_code
        };
        moves::take_back(
            transaction,
            &Vec::from_iter(records().filter(has_moved).map(|(_, after)| after)),
        )
        .await?;
        let gone = records().filter(|pair| pair.1.undone || has_moved(pair));
        let gone = Vec::from_iter(gone.map(|(_, after)| after.pen.as_str()));
        moves::cancel_open(
            transaction,
            &gone,
            &Vec::from_iter(rows.iter().filter_map(request_of)),
        )
        .await
    }

    /// The replaced versions of records, oldest first.
    async fn histories(
        self,
        transaction: &Transaction<'_>,
        students: &[Student],
    ) -> Result<HashMap<Pen, Vec<Student>>, Error> {
        let revised = students.iter().filter(|student| student.data_version > 1);
        let pens = Vec::from_iter(revised.map(|student| student.pen.as_str()));
        let read = format!(
            "SELECT {} FROM student_versions WHERE pen = ANY($1) ORDER BY data_version",
            columns()
        );
        let mut histories = HashMap::<Pen, Vec<Student>>::new();
        for version in self.decode_all(&transaction.query(&read, &[&pens]).await?)? {
            histories.entry(version.pen).or_default().push(version);
        }
        Ok(histories)
    }

    /// Those of `pens` that another record was merged into, or that a service depends on.
    async fn relied_on(
        self,
        transaction: &Transaction<'_>,
        pens: &[&str],
    ) -> Result<HashSet<Pen>, Error> {
        let mut relied_on = HashSet::new();
        if pens.is_empty() {
            return Ok(relied_on);
        }
        let merged = "SELECT kept_pen FROM duplicates WHERE kept_pen = ANY($1)";
        for row in self
            .shards
            .background(Database::National)
            .await?
            .query(merged, &[&pens])
            .await?
        {
            relied_on.extend(row.parsed_or_null::<Pen>("kept_pen")?);
        }
        for kind in self.kinds {
            relied_on.extend(kind.depends_on(transaction, pens).await?);
        }
        Ok(relied_on)
    }

    /// The ids that `earlier` had, and that another record has taken since.
    async fn ids_taken(
        self,
        transaction: &Transaction<'_>,
        earlier: &Student,
        present: &Student,
    ) -> Result<Vec<&'static str>, Error> {
        let lost = (earlier.aadhaar.is_some() && earlier.aadhaar != present.aadhaar)
            || (earlier.udise_pen.is_some() && earlier.udise_pen != present.udise_pen)
            || (earlier.state_student_id.is_some()
                && earlier.state_student_id != present.state_student_id);
        let mut taken = Vec::new();
        if lost {
            for clash in self.clashes(transaction, earlier).await? {
                taken.extend(clash.aadhaar.then_some("aadhaar"));
                taken.extend(clash.udise_pen.then_some("udise_pen"));
                taken.extend(clash.state_student_id.then_some("state_student_id"));
            }
        }
        Ok(taken)
    }
}

/// Locks every school that the children are at, or have been at.
async fn lock_schools_of(transaction: &Transaction<'_>, pens: &[&str]) -> Result<SchoolMap, Error> {
    let read = "SELECT school_udise_code FROM students WHERE pen = ANY($1)
                UNION SELECT school_udise_code FROM departures WHERE pen = ANY($1)
                UNION SELECT school_udise_code FROM past_enrolments WHERE pen = ANY($1)";
    let rows = transaction.query(read, &[&pens]).await?;
    let codes: Result<Vec<SchoolCode>, _> = rows
        .iter()
        .map(|row| row.parsed("school_udise_code"))
        .collect();
    school::lock(transaction, &codes?).await
}
