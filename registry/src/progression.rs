//! Closing a school's year. Each child's year becomes a past enrolment, which counts as before in
//! that year's figures, and the record goes on to the next year or out of the school.

use std::collections::HashMap;

use panjika_access::Entry;
use panjika_model::{
    Caller, Class, Passage, Passed, Pen, Progression, School, SchoolCode, Stamp, Status, Student,
    Year, message,
};
use panjika_router::{Columns, Transaction};
use panjika_stream::event::{self, Change, StudentChange, change::Record};
use tokio_postgres::Row;

use crate::{Begin, Error, Years, commit, rollback, school};

/// A row of `past_enrolments` as an event tells it.
fn closed_year(row: &Row) -> event::Student {
    event::Student {
        status: Status::Active.as_str().into(),
        academic_year: row.get::<_, i16>("academic_year").into(),
        school_udise_code: row.get("school_udise_code"),
        district_code: row.get("district_code"),
        current_class: row.get::<_, i16>("current_class").into(),
        gender: row.get("gender"),
        category: row.get::<_, Option<String>>("category").unwrap_or_default(),
        cwsn: row.get("cwsn"),
        midday_meal: row.get("midday_meal"),
        free_textbooks: row.get("free_textbooks"),
        uniform_received: row.get("uniform_received"),
        has_aadhaar: row.get("has_aadhaar"),
        scholarship_paise: row.get("scholarship_paise"),
        repeater: row.get("repeater"),
        outcome: row.get("outcome"),
        ..event::Student::default()
    }
}

/// Appends an event for each row. `sides` gives its before and after.
async fn announce(
    transaction: &Transaction<'_>,
    rows: &[Row],
    sides: impl Fn(event::Student) -> [Option<event::Student>; 2],
) -> Result<(), Error> {
    let change = |row: &Row| {
        let [before, after] = sides(closed_year(row));
        Change {
            version: row.get("data_version"),
            record: Some(Record::ClosedYear(StudentChange {
                pen: row.get("pen"),
                before,
                after,
            })),
        }
    };
    let changes: Vec<Change> = rows.iter().map(change).collect();
    Ok(panjika_stream::append(transaction, changes.into_iter()).await?)
}

/// Makes the open year of each of a school's enrolled children a past one, with its outcome.
pub(crate) async fn close_years(
    transaction: &Transaction<'_>,
    school: SchoolCode,
    pens: &[&str],
    outcomes: &[&str],
) -> Result<(), Error> {
    let close = transaction
        .prepare_cached(include_str!("close_year.sql"))
        .await?;
    let rows = transaction
        .query(&close, &[&school.as_str(), &pens, &outcomes])
        .await?;
    announce(transaction, &rows, |closed| [None, Some(closed)]).await
}

/// Moves a school's past years, but for the `frozen` ones, to its new district or code.
pub(crate) async fn relocate(
    transaction: &Transaction<'_>,
    from: &School,
    to: &School,
    frozen: &[Year],
) -> Result<(), Error> {
    let relocate = "UPDATE past_enrolments AS moved SET school_udise_code = $2, district_code = $3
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
            ],
        )
        .await?;
    announce(transaction, &rows, |old| {
        let moved = event::Student {
            school_udise_code: to.udise_code.to_string(),
            district_code: to.district_code.to_string(),
            ..old.clone()
        };
        [Some(old), Some(moved)]
    })
    .await
}

/// The outcome of each child whose year the school has closed, and the record's version before it.
async fn closed(
    transaction: &Transaction<'_>,
    school: SchoolCode,
    year: Year,
) -> Result<HashMap<Pen, (Passage, i32)>, Error> {
    let closed = "SELECT pen, outcome, data_version FROM past_enrolments WHERE school_udise_code = $1 AND academic_year = $2";
    let rows = transaction
        .query(
            &transaction.prepare_cached(closed).await?,
            &[&school.as_str(), &year.start()],
        )
        .await?;
    rows.iter()
        .map(|row| {
            Ok((
                row.parsed("pen")?,
                (row.parsed("outcome")?, row.try_get("data_version")?),
            ))
        })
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
                let mut due = self.students().at_school(&transaction, code).await?;
                let closed = closed(&transaction, code, year).await?;
                let passed = progression
                    .plan(&mut due, &closed)
                    .map_err(Error::Invalid)?;
                if passed.iter().any(|child| child.next_class.is_some()) {
                    school
                        .ensure_uncertified(year.next())
                        .map_err(Error::Conflict)?;
                }
                if progression.dry_run {
                    return rollback(passed);
                }

                let (pens, outcomes): (Vec<&str>, Vec<&str>) = passed
                    .iter()
                    .map(|child| (child.pen.as_str(), child.outcome.as_str()))
                    .unzip();
                close_years(&transaction, code, &pens, &outcomes).await?;
                let mut plans = passed.iter();
                let go_on = |student: &mut Student| {
                    if let Some(plan) = plans.next() {
                        student.progress(plan);
                    }
                };
                self.students()
                    .save_changed(&transaction, Stamp::now(caller), &due, go_on)
                    .await?;
                let entry = Entry::new(caller, "year.close").about(format!("{code} {year}"));
                commit(entry.of(due.iter().map(|student| student.pen)), passed)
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
        let reopen =
            "DELETE FROM past_enrolments WHERE pen = ANY($1) AND academic_year = $2 RETURNING *";
        self.write(Begin::background(code.state()), |transaction| {
            Box::pin(async move {
                let school = school::lock_one(&transaction, code).await?;
                school.admits(year).map_err(Error::Conflict)?;
                let closed = closed(&transaction, code, year).await?;
                let mut students = Vec::new();
                let mut passed = Vec::new();
                let mut versions = Vec::new();
                for student in self.students().at_school(&transaction, code).await? {
                    let previous = student.previous.filter(|previous| {
                        previous.year == year && class.is_none_or(|class| class == previous.class)
                    });
                    let Some((previous, (outcome, version))) =
                        previous.zip(closed.get(&student.pen))
                    else {
                        continue;
                    };
                    let plan = Passed::new(&student, previous.class, *outcome);
                    if student.status == plan.status()
                        && (pens.is_empty() || pens.contains(&student.pen))
                    {
                        if student.status == Status::Active {
                            school
                                .ensure_uncertified(student.academic_year)
                                .map_err(Error::Conflict)?;
                        }
                        students.push(student);
                        passed.push(plan);
                        versions.push(*version);
                    }
                }
                if dry_run {
                    return rollback(passed);
                }

                let pens: Vec<&str> = passed.iter().map(|child| child.pen.as_str()).collect();
                let before = self
                    .students()
                    .past_versions(&transaction, &pens, &versions)
                    .await?;
                let before: HashMap<Pen, &Student> = before
                    .iter()
                    .map(|student| (student.pen, student))
                    .collect();

                announce(
                    &transaction,
                    &transaction.query(reopen, &[&pens, &year.start()]).await?,
                    |closed| [Some(closed), None],
                )
                .await?;
                let go_back = |student: &mut Student| {
                    student.undo_progress(before.get(&student.pen).copied())
                };
                self.students()
                    .save_changed(&transaction, Stamp::now(caller), &students, go_back)
                    .await?;
                let entry = Entry::new(caller, "year.undo").about(format!("{code} {year}"));
                commit(entry.of(students.iter().map(|student| student.pen)), passed)
            })
        })
        .await
    }
}
