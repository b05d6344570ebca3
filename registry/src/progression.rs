//! Closing a school's year. Each child's year becomes a past enrolment, which counts as before in
//! that year's figures, and the record goes on to the next year or out of the school.

mod leavers;

use std::collections::HashMap;

use panjika_access::Entry;
use panjika_model::{
    Caller, Class, Enrolment, Passage, Passed, Pen, Progression, School, SchoolCode, Schooling,
    Stamp, Student, Year, message,
};
use panjika_router::{Columns, Transaction};
use panjika_stream::event::{Change, StudentChange, change::Record};
use tokio_postgres::Row;

use crate::{Begin, Error, Years, commit, enrolment, rollback, school};

/// Appends an event for each row of `past_enrolments`. `sides` gives its before and after.
async fn announce(
    transaction: &Transaction<'_>,
    rows: &[Row],
    sides: impl Fn(Enrolment) -> [Option<Enrolment>; 2],
) -> Result<(), Error> {
    let mut changes = Vec::new();
    for row in rows {
        let closed = enrolment::decode(row)?;
        let pen = closed.pen.to_string();
        let version = closed.data_version;
        let [before, after] = sides(closed).map(|side| side.as_ref().map(enrolment::event));
        changes.push(Change {
            version,
            record: Some(Record::ClosedYear(StudentChange { pen, before, after })),
        });
    }
    Ok(panjika_stream::append(transaction, changes.into_iter()).await?)
}

/// Pairs the children whom some work has changed with what they were.
fn changed(before: Vec<Schooling>, after: Vec<Schooling>) -> Vec<(Schooling, Schooling)> {
    before
        .into_iter()
        .zip(after)
        .filter(|(before, after)| before != after)
        .collect()
}

/// Moves a school's past years, but for the `frozen` ones, to its new code, and those from
/// `first_year` on to its new district.
pub(crate) async fn relocate(
    transaction: &Transaction<'_>,
    from: &School,
    to: &School,
    frozen: &[Year],
    first_year: Option<Year>,
) -> Result<(), Error> {
    let relocate = "WITH ended AS (
                        UPDATE ended_enrolments SET school_udise_code = $2,
                            district_code = CASE WHEN academic_year < $5 THEN district_code ELSE $3 END
                        WHERE school_udise_code = $1 AND academic_year <> ALL($4)
                    )
                    UPDATE past_enrolments AS moved SET school_udise_code = $2,
                        district_code = CASE WHEN old.academic_year < $5 THEN old.district_code ELSE $3 END
                    FROM past_enrolments AS old
                    WHERE old.school_udise_code = $1 AND old.academic_year <> ALL($4)
                      AND (moved.pen, moved.academic_year) = (old.pen, old.academic_year)
                    RETURNING old.*";
    let frozen: Vec<i16> = frozen.iter().map(|year| year.start()).collect();
    let rows = transaction
        .query(
            relocate,
            &[
                &from.udise_code.as_str(),
                &to.udise_code.as_str(),
                &to.district_code.as_str(),
                &frozen,
                &first_year.map(Year::start),
            ],
        )
        .await?;
    announce(transaction, &rows, |old| {
        let moved = Enrolment {
            school: to.udise_code,
            district: if Some(old.year) < first_year {
                old.district
            } else {
                to.district_code
            },
            ..old.clone()
        };
        [Some(old), Some(moved)]
    })
    .await
}

/// The outcome of each child whose year the school has closed.
async fn closed(
    transaction: &Transaction<'_>,
    school: SchoolCode,
    year: Year,
) -> Result<HashMap<Pen, Passage>, Error> {
    let closed = "SELECT pen, outcome FROM past_enrolments WHERE school_udise_code = $1 AND academic_year = $2";
    let rows = transaction
        .query(
            &transaction.prepare_cached(closed).await?,
            &[&school.as_str(), &year.start()],
        )
        .await?;
    rows.iter()
        .map(|row| Ok((row.parsed("pen")?, row.parsed("outcome")?)))
        .collect()
}

impl Years<'_> {
    /// All or nothing. A child whose year is closed already is passed over, so repeating it is safe.
    pub async fn progress(
        self,
        caller: &Caller,
        code: SchoolCode,
        progression: &Progression,
    ) -> Result<Vec<Passed>, Error> {
        let code = self.schools().get(caller.scope, code).await?.udise_code;
        let year = progression.year;
        if year > Year::current() {
            return Err(Error::invalid(
                "bad_year",
                "year",
                message!(
                    closing_future_year,
                    "A year cannot be closed before it starts. Give the year that is ending."
                ),
            ));
        }
        self.write(Begin::background(code.state()), |transaction| {
            Box::pin(async move {
                let school = school::lock_one(&transaction, code).await?;
                let mut students = self.students().at_school(&transaction, code).await?;
                students
                    .retain(|student| student.academic_year == year && student.status.is_live());
                let closed = closed(&transaction, code, year).await?;
                progression
                    .check(&students, &closed)
                    .map_err(Error::Invalid)?;
                let before = self.students().schoolings(&transaction, students).await?;
                let mut after = before.clone();
                let passed = progression.apply(&mut after, &school);
                if passed.iter().any(|child| child.next_class.is_some()) {
                    school
                        .ensure_uncertified(year.next())
                        .map_err(Error::Conflict)?;
                }
                if progression.dry_run {
                    return rollback(passed);
                }

                let mut children = changed(before, after);
                self.students()
                    .save_schoolings(&transaction, Stamp::now(caller), &mut children)
                    .await?;
                let entry = Entry::new(caller, "year.close").about(format!("{code} {year}"));
                commit(
                    entry.of(children.iter().map(|(child, _)| child.student.pen)),
                    passed,
                )
            })
        })
        .await
    }

    /// Takes a progression back for the children who are still as it left them: all of the school
    /// or of a class, or only `pens`.
    pub async fn undo_progression(
        self,
        caller: &Caller,
        code: SchoolCode,
        year: Year,
        (class, pens): (Option<Class>, &[Pen]),
        dry_run: bool,
    ) -> Result<Vec<Passed>, Error> {
        let code = self.schools().get(caller.scope, code).await?.udise_code;
        let is_wanted = &|student: &Student| {
            let is_in_class = |closed: Class| class.is_none_or(|class| class == closed);
            student
                .previous
                .is_some_and(|previous| previous.year == year && is_in_class(previous.class))
                && (pens.is_empty() || pens.contains(&student.pen))
        };
        self.write(Begin::background(code.state()), |transaction| {
            Box::pin(async move {
                let schools = school::lock(&transaction, &[code]).await?;
                let school = schools.get(&code).ok_or(Error::NotFound("school"))?;
                school.admits(year).map_err(Error::Conflict)?;
                let mut students = self.students().at_school(&transaction, code).await?;
                students.retain(is_wanted);
                let before = self.students().schoolings(&transaction, students).await?;
                let closed = before.iter().filter_map(|child| child.closed_year(year));
                let (pens, versions): (Vec<&str>, Vec<i32>) = closed
                    .map(|closed| (closed.pen.as_str(), closed.data_version))
                    .unzip();
                let last_open = self
                    .students()
                    .past_versions(&transaction, &pens, &versions)
                    .await?;
                let last_open: HashMap<Pen, Student> = last_open
                    .into_iter()
                    .map(|version| (version.pen, version))
                    .collect();

                let mut after = before.clone();
                let mut passed = Vec::new();
                for (child, was) in after.iter_mut().zip(&before) {
                    let history = last_open
                        .get(&was.student.pen)
                        .map_or(&[][..], std::slice::from_ref);
                    passed.extend(child.undo_progression(history, Year::current()));
                    child
                        .ensure_uncertified(was, &schools)
                        .map_err(Error::Conflict)?;
                }
                if dry_run {
                    return rollback(passed);
                }

                let mut children = changed(before, after);
                self.students()
                    .save_schoolings(&transaction, Stamp::now(caller), &mut children)
                    .await?;
                let entry = Entry::new(caller, "year.undo").about(format!("{code} {year}"));
                commit(
                    entry.of(children.iter().map(|(child, _)| child.student.pen)),
                    passed,
                )
            })
        })
        .await
    }
}
