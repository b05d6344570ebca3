//! Saving a grid: all of its cells, or none, in one transaction under the school's lock.

use panjika_access::Entry;
use panjika_model::completeness::{Cell, is_unique, repeated_ids};
use panjika_model::{
    Caller, Field, Pen, Problem, SchoolCode, SchoolMap, Schooling, Stamp, Student, message, today,
};
use panjika_router::Transaction;

use super::{Completeness, warnings_about};
use crate::student::{columns, select, stored_aadhaar};
use crate::{Begin, Error, commit, rollback, school};

pub struct FilledCell {
    pub before: Student,
    /// In a dry run it keeps the version of `before`.
    pub after: Student,
    pub warnings: Vec<Problem>,
}

pub struct Filled {
    pub changed: Vec<FilledCell>,
    /// The cells whose value was stored already.
    pub unchanged: usize,
}

/// Names the problem's field as `PEN.field`. A rule between fields can blame another than the grid's.
fn in_cell(pen: Pen, field: &Field, problem: Problem) -> Problem {
    let name = format!("{pen}.{}", problem.field.as_deref().unwrap_or(field.name));
    problem.on(&name)
}

fn not_enrolled_here() -> Problem {
    let message = message!(
        cell_not_enrolled_here,
        "This child is not enrolled at the school now. Leave their row out."
    );
    Problem::error("not_enrolled", message)
}

fn id_taken() -> Problem {
    let message = message!(
        cell_id_taken,
        "This number is in another row too, or on another record in the state. Check it against the child's papers."
    );
    Problem::error("id_taken", message)
}

impl Completeness<'_> {
    /// Edits one field of each cell's child. `cells` name each child once. A refusal names every
    /// cell that is at fault.
    pub async fn fill(
        self,
        caller: &Caller,
        (code, field): (SchoolCode, &str),
        cells: &[Cell],
        dry_run: bool,
    ) -> Result<Filled, Error> {
        let code = self.schools().get(caller.scope, code).await?.udise_code;
        let field = self.field_named(code.state(), field).await?;
        self.write(Begin::interactive(code.state()), |transaction| {
            Box::pin(async move {
                let school = school::lock_present(&transaction, code).await?;
                if !school.is_within(caller.scope) {
                    return Err(Error::NotFound("school"));
                }
                let schools = SchoolMap::from_iter([(school.udise_code, school.clone())]);
                let mut children = self.edited(&transaction, &schools, field, cells).await?;
                let is_saved = !dry_run && !children.is_empty();
                if is_saved {
                    self.students()
                        .save_schoolings(&transaction, Stamp::now(caller), &mut children)
                        .await?;
                }
                let entry = Entry::new(caller, "student.edit")
                    .about(field.name)
                    .of(children.iter().map(|(child, _)| child.student.pen));
                let unchanged = cells.len() - children.len();
                let changed = children.into_iter().map(|(before, after)| FilledCell {
                    warnings: warnings_about(field, &after.student, &school),
                    before: before.student,
                    after: after.student,
                });
                let filled = Filled {
                    changed: changed.collect(),
                    unchanged,
                };
                if is_saved {
                    commit(entry, filled)
                } else {
                    rollback(filled)
                }
            })
        })
        .await
    }

    /// The children whom `cells` change, before and after.
    async fn edited(
        self,
        transaction: &Transaction<'_>,
        schools: &SchoolMap,
        field: &'static Field,
        cells: &[Cell],
    ) -> Result<Vec<(Schooling, Schooling)>, Error> {
        let (children, replaced) = self.read_children(transaction, schools, cells).await?;
        let mut problems = Vec::new();
        let mut changed = Vec::new();
        for cell in cells {
            let Some(child) = children.iter().find(|child| child.student.pen == cell.pen) else {
                problems.push(in_cell(cell.pen, field, not_enrolled_here()));
                continue;
            };
            let replaced = Vec::from_iter(replaced.iter().filter(|old| old.pen == cell.pen));
            match cell.apply(field, (child, &replaced), (schools, today()), |fields| {
                stored_aadhaar(fields, &self.vault)
            }) {
                Ok(after) if after == *child => {}
                Ok(after) => changed.push((child.clone(), after)),
                Err(found) => {
                    problems.extend(found.into_iter().map(|one| in_cell(cell.pen, field, one)));
                }
            }
        }
        if is_unique(field) {
            let students = Vec::from_iter(changed.iter().map(|(_, after)| &after.student));
            let repeated = repeated_ids(field, &students);
            for student in students {
                let clashes = self.students().clashes(transaction, student).await?;
                if repeated.contains(&student.pen) || !clashes.is_empty() {
                    problems.push(in_cell(student.pen, field, id_taken()));
                }
            }
        }
        if problems.is_empty() {
            Ok(changed)
        } else {
            Err(Error::Invalid(problems))
        }
    }

    /// Those of the cells' children who are enrolled at `schools`, and the versions of their records
    /// that have been replaced since they were seen.
    async fn read_children(
        self,
        transaction: &Transaction<'_>,
        schools: &SchoolMap,
        cells: &[Cell],
    ) -> Result<(Vec<Schooling>, Vec<Student>), Error> {
        let students = self.students();
        let pens = Vec::from_iter(cells.iter().map(|cell| cell.pen.as_str()));
        let seen = Vec::from_iter(cells.iter().map(|cell| cell.seen));
        let read = select("pen = ANY($1) AND status = 'active'");
        let mut enrolled = students.decode_all(&transaction.query(&read, &[&pens]).await?)?;
        enrolled.retain(|student| schools.contains_key(&student.school_udise_code));
        let read = format!(
            "SELECT {} FROM student_versions
             JOIN unnest($1::text[], $2::integer[]) AS cells (pen, seen) USING (pen)
             WHERE data_version >= seen",
            columns()
        );
        let replaced = students.decode_all(&transaction.query(&read, &[&pens, &seen]).await?)?;
        Ok((students.schoolings(transaction, enrolled).await?, replaced))
    }
}
