//! Erasure: one person asks, and another approves. What is left is the PEN, and the child's share
//! in each year's figures.
//!
//! An approval is durable before anything is erased, and any process can finish it.

use chrono::{DateTime, NaiveDate, Utc};
use panjika_access::Entry;
use panjika_model::{
    Caller, Gender, Passage, Pen, Problem, SchoolCode, Scope, State, StudentFields,
};
use panjika_router::{Columns, Database};
use tokio_postgres::Row;
use tokio_postgres::types::Json;

use super::{schools_of, states_of};
use crate::chunk::begin;
use crate::error::despite_races;
use crate::progression::close_years;
use crate::student::{Stamp, Write, remove};
use crate::{Error, Identifier, Page, Paging, Registry, School, Status, Student, school};

macro_rules! columns {
    () => {
        "id, pen, school, district, status, reason, requested_by, decider, created_at, updated_at"
    };
}

pub struct Erasure {
    pub id: i64,
    pub pen: Pen,
    pub school: SchoolCode,
    district: panjika_model::DistrictCode,
    /// `requested`, `rejected`, `approved` or `done`.
    pub status: String,
    pub reason: Option<String>,
    pub requested_by: String,
    pub decider: Option<Caller>,
    pub created_at: DateTime<Utc>,
    pub updated_at: DateTime<Utc>,
}

impl Erasure {
    fn from_row(row: &Row) -> Result<Self, Error> {
        Ok(Self {
            id: row.try_get(0)?,
            pen: row.parsed(1)?,
            school: row.parsed(2)?,
            district: row.parsed(3)?,
            status: row.try_get(4)?,
            reason: row.try_get(5)?,
            requested_by: row.try_get(6)?,
            decider: row
                .try_get::<_, Option<Json<Caller>>>(7)?
                .map(|Json(caller)| caller),
            created_at: row.try_get(8)?,
            updated_at: row.try_get(9)?,
        })
    }
}

/// The next version of a record, made afresh so that no detail is carried over by oversight.
fn blank(student: &Student, school: &School, stamp: Stamp<'_>) -> Option<Student> {
    let fields = StudentFields {
        full_name: Some(String::new()),
        date_of_birth: NaiveDate::from_ymd_opt(1900, 1, 1),
        gender: Some(Gender::Other),
        current_class: Some(student.current_class),
        ..StudentFields::default()
    };
    let blank = crate::student::new_student(
        student.pen,
        &fields,
        None,
        (school, student.academic_year),
        stamp,
    )?;
    Some(Student {
        status: Status::Erased,
        data_version: student.data_version + 1,
        ..blank
    })
}

impl Registry {
    /// Asking again while a request is open returns that one.
    pub async fn request_erasure(
        &self,
        caller: &Caller,
        id: Identifier,
        reason: &str,
    ) -> Result<Erasure, Error> {
        let student = self.student(caller.scope, id).await?;
        let (pen, school) = (student.pen, student.school_udise_code);
        let request = concat!(
            "INSERT INTO erasures (pen, state, district, school, reason, requested_by) VALUES ($1, $2, $3, $4, $5, $6)
             ON CONFLICT (pen) WHERE status IN ('requested', 'approved')
             DO UPDATE SET (state, district, school) = ($2, $3, $4) RETURNING ",
            columns!()
        );
        let mut national = self.shards.quick(Database::National).await?;
        let transaction = national.transaction().await?;
        let place = [
            school.state().as_str(),
            student.district_code.as_str(),
            school.as_str(),
        ];
        let row = transaction
            .query_one(
                request,
                &[
                    &pen.as_str(),
                    &place[0],
                    &place[1],
                    &place[2],
                    &reason,
                    &caller.name,
                ],
            )
            .await?;
        self.audit
            .record(
                &transaction,
                Entry::new(caller, "erasure.request").of([pen]),
            )
            .await?;
        transaction.commit().await?;
        Erasure::from_row(&row)
    }

    /// Newest first.
    pub async fn erasures(
        &self,
        scope: Scope,
        status: Option<&str>,
        paging: &Paging,
    ) -> Result<Page<Erasure>, Error> {
        let list = concat!(
            "SELECT ", columns!(), " FROM erasures
             WHERE id < $1 AND ($2::text IS NULL OR status = $2) AND ($3::text IS NULL OR state = $3)
               AND ($4::text IS NULL OR district = $4) AND ($5::text IS NULL OR school = $5)
             ORDER BY id DESC LIMIT $6"
        );
        let (before, state) = (
            paging.after()?.unwrap_or(i64::MAX),
            scope.state().map(State::as_str),
        );
        let (district, school) = (
            scope.district().map(|code| code.to_string()),
            scope.school().map(|code| code.to_string()),
        );
        let national = self.shards.quick(Database::National).await?;
        let rows = national
            .query(
                list,
                &[
                    &before,
                    &status,
                    &state,
                    &district,
                    &school,
                    &paging.fetch(),
                ],
            )
            .await?;
        let keyed = rows
            .iter()
            .map(|row| Erasure::from_row(row).map(|erasure| (erasure.id, erasure)));
        Ok(paging.page(keyed.collect::<Result<_, _>>()?))
    }

    async fn erasure(&self, scope: Scope, id: i64) -> Result<Erasure, Error> {
        let read = concat!("SELECT ", columns!(), " FROM erasures WHERE id = $1");
        let row = self
            .shards
            .quick(Database::National)
            .await?
            .query_opt(read, &[&id])
            .await?;
        let erasure = row.as_ref().map(Erasure::from_row).transpose()?;
        erasure
            .filter(|erasure| scope.holds_school(erasure.school, erasure.district))
            .ok_or(Error::NotFound("erasure"))
    }

    pub async fn decide_erasure(
        &self,
        caller: &Caller,
        id: i64,
        approve: bool,
    ) -> Result<Erasure, Error> {
        let erasure = self.erasure(caller.scope, id).await?;
        match (erasure.status.as_str(), approve) {
            ("approved" | "done", true) | ("rejected", false) => return Ok(erasure),
            ("requested", true)
                if caller.scope.school().is_some() || caller.name == erasure.requested_by =>
            {
                let message =
                    "An erasure needs a second person, who administers the district or more.";
                return Err(Error::Forbidden(Problem::error("second_person", message)));
            }
            // Since the request, the child may have left the scope, or come to live on in another record.
            ("requested", true) => {
                let student = self
                    .record(caller.scope, Identifier::Pen(erasure.pen))
                    .await?;
                if student.status == Status::Merged {
                    return Err(Error::Conflict(student.not_enrolled()));
                }
            }
            _ => {}
        }
        let (status, action) = if approve {
            ("approved", "erasure.approve")
        } else {
            ("rejected", "erasure.reject")
        };
        let decide = "UPDATE erasures SET status = $2, decider = $3, updated_at = now() WHERE id = $1 AND status = 'requested'";
        let mut national = self.shards.quick(Database::National).await?;
        let transaction = national.transaction().await?;
        if transaction
            .execute(decide, &[&id, &status, &Json(caller)])
            .await?
            == 0
        {
            return Err(Error::conflict(
                "already_decided",
                "This request has been decided. Read it again.",
            ));
        }
        self.audit
            .record(&transaction, Entry::new(caller, action).of([erasure.pen]))
            .await?;
        transaction.commit().await?;
        drop(national);
        if approve {
            self.try_to_erase(erasure.pen, caller).await;
        }
        self.erasure(caller.scope, id).await
    }

    /// Finishes the erasures that a crash, an outage or a move held up.
    pub async fn resume_erasures(&self) -> Result<(), Error> {
        let held_up = concat!(
            "SELECT ",
            columns!(),
            " FROM erasures WHERE status = 'approved' AND updated_at < now() - interval '1 s'"
        );
        let rows = self
            .shards
            .quick(Database::National)
            .await?
            .query(held_up, &[])
            .await?;
        for row in &rows {
            if let Erasure {
                pen,
                decider: Some(decider),
                ..
            } = Erasure::from_row(row)?
            {
                self.try_to_erase(pen, &decider).await;
            }
        }
        Ok(())
    }

    /// Erases again the children erased since a backup, which a restore may have brought back.
    pub(crate) async fn repeat_erasures(&self, since: DateTime<Utc>) -> Result<(), Error> {
        let done = concat!(
            "SELECT ",
            columns!(),
            " FROM erasures WHERE status = 'done' AND updated_at >= $1"
        );
        let national = self.shards.patient(Database::National).await?;
        let rows = national.query(done, &[&since]).await?;
        drop(national);
        for row in &rows {
            let Erasure { pen, decider, .. } = Erasure::from_row(row)?;
            let by = decider.unwrap_or_else(|| Caller::operator("panjika", Scope::National));
            match Box::pin(self.erase_child(pen, &by)).await {
                Err(Error::NotFound(_)) => {}
                outcome => outcome?,
            }
        }
        Ok(())
    }

    async fn try_to_erase(&self, pen: Pen, by: &Caller) {
        if let Err(error) = Box::pin(self.erase_child(pen, by)).await {
            tracing::warn!(%pen, %error, "an erasure must wait");
        }
    }

    /// Records that were merged into this one are the same child's, and go with it.
    async fn erase_child(&self, pen: Pen, by: &Caller) -> Result<(), Error> {
        let merged = "WITH RECURSIVE child (pen) AS (
                          SELECT $1::text COLLATE \"C\"
                          UNION SELECT unnest(ARRAY[first_pen, second_pen]) FROM duplicates, child
                                WHERE status = 'merged' AND kept_pen COLLATE \"C\" = child.pen)
                      SELECT pen FROM child";
        let rows = self
            .shards
            .quick(Database::National)
            .await?
            .query(merged, &[&pen.as_str()])
            .await?;
        for row in &rows {
            let pen = row.parsed(0)?;
            despite_races(|| self.erase_record(pen, by)).await?;
        }
        let done = "WITH pairs AS (DELETE FROM duplicates WHERE first_pen = ANY($1) OR second_pen = ANY($1))
                    UPDATE erasures
                    SET reason = NULL, updated_at = now(), status = CASE WHEN status = 'rejected' THEN status ELSE 'done' END
                    WHERE pen = ANY($1)";
        let pens: Vec<&str> = rows.iter().map(|row| row.get(0)).collect();
        self.shards
            .quick(Database::National)
            .await?
            .execute(done, &[&pens])
            .await?;
        Ok(())
    }

    async fn erase_record(&self, pen: Pen, by: &Caller) -> Result<(), Error> {
        let found = self.locate(pen).await?.ok_or(Error::NotFound("student"))?;
        let code = found.school_udise_code;
        let moving =
            || Error::conflict("not_enrolled", "The record is on its way to another state.");
        // The history names the schools that keep a copy, so those go first.
        let versions = self
            .versions(&*self.shards.quick(code.state()).await?, pen)
            .await?;
        for state in states_of(&versions) {
            let forget = "WITH copies AS (DELETE FROM departures WHERE pen = $1)
                          SELECT FROM transfers WHERE pen = $1 AND status = 'moving' LIMIT 1";
            if self
                .shards
                .quick(state)
                .await?
                .query_opt(forget, &[&pen.as_str()])
                .await?
                .is_some()
            {
                return Err(moving());
            }
            self.erase_verification(state, pen).await?;
            self.erase_attendance(state, &schools_of(&versions), pen)
                .await?;
            let unpaid = "DELETE FROM scholarship_lines WHERE pen = $1 AND reasons <> '{}'";
            self.shards
                .quick(state)
                .await?
                .execute(unpaid, &[&pen.as_str()])
                .await?;
        }
        let mut shard = self.shards.quick(code.state()).await?;
        let transaction = begin(&mut shard).await?;
        let school = school::lock_one(&transaction, code).await?;
        let student = self.reread(&transaction, &found).await?;
        Error::unless_current(
            versions.last().map(|last| last.data_version),
            student.data_version,
        )?;
        match student.status {
            Status::Erased => return Ok(()),
            Status::Moving => return Err(moving()),
            Status::Active => {
                close_years(
                    &transaction,
                    code,
                    &[pen.as_str()],
                    &[Passage::Left.as_str()],
                )
                .await?
            }
            _ => {}
        }
        let blank = blank(&student, &school, Stamp::now(by)).ok_or(Error::NotFound("student"))?;
        // The event takes the child out of the counts, and repeats no name.
        let before = Student {
            full_name: String::new(),
            date_of_birth: blank.date_of_birth,
            ..student
        };
        remove(&transaction, pen).await?;
        self.save(&transaction, &[Write::new(Some(&before), &blank)])
            .await?;
        let close = "UPDATE transfers SET status = 'cancelled' WHERE pen = $1 AND status IN ('requested', 'released')";
        transaction.execute(close, &[&pen.as_str()]).await?;
        self.commit(
            transaction,
            code.state(),
            Entry::new(by, "student.erase").of([pen]),
        )
        .await
    }
}
