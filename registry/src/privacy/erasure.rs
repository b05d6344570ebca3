//! Erasure: one person asks, and another approves. What is left is the PEN, and what the child
//! added to each year's figures.
//!
//! An approval is durable before anything is erased, and any process can finish it.

use chrono::{DateTime, Utc};
use panjika_access::Entry;
use panjika_model::{
    AreaLevel, Caller, Identifier, Passage, Pen, Problem, SchoolCode, Scope, Stamp, State, Status,
    Student, message,
};
use panjika_router::{AreaColumns, Columns, Database, Page, Paging};
use tokio_postgres::Row;
use tokio_postgres::types::Json;

use super::{child_on, states_of};
use crate::progression::close_years;
use crate::student::Revision;
use crate::{Begin, Error, Privacy, commit, delete_with_history, rollback, school};

macro_rules! columns {
    () => {
        "id, pen, school, district, status, reason, requested_by, decider, created_at, updated_at"
    };
}

const AREA: AreaColumns = AreaColumns {
    state: Some("state"),
    district: "district",
    school: "school",
};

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
            id: row.try_get("id")?,
            pen: row.parsed("pen")?,
            school: row.parsed("school")?,
            district: row.parsed("district")?,
            status: row.try_get("status")?,
            reason: row.try_get("reason")?,
            requested_by: row.try_get("requested_by")?,
            decider: row
                .try_get::<_, Option<Json<Caller>>>("decider")?
                .map(|Json(caller)| caller),
            created_at: row.try_get("created_at")?,
            updated_at: row.try_get("updated_at")?,
        })
    }
}

fn moving() -> Error {
    Error::conflict(
        "not_enrolled",
        message!(
            erasure_awaits_move,
            "The record is on its way to another state."
        ),
    )
}

impl Privacy<'_> {
    /// Asking again while a request is open returns that one.
    pub async fn request_erasure(
        self,
        caller: &Caller,
        id: Identifier,
        reason: &str,
    ) -> Result<Erasure, Error> {
        let student = self.students().get(caller.scope, id).await?;
        let Student {
            pen,
            school_udise_code: school,
            district_code: district,
            ..
        } = student;
        let request = concat!(
            "INSERT INTO erasures (pen, state, district, school, reason, requested_by) VALUES ($1, $2, $3, $4, $5, $6)
             ON CONFLICT (pen) WHERE status IN ('requested', 'approved')
             DO UPDATE SET (state, district, school) = ($2, $3, $4) RETURNING ",
            columns!()
        );
        self.write(Begin::interactive(Database::National), |transaction| {
            Box::pin(async move {
                let row = transaction
                    .query_one(
                        request,
                        &[
                            &pen.as_str(),
                            &school.state().as_str(),
                            &district.as_str(),
                            &school.as_str(),
                            &reason,
                            &caller.name,
                        ],
                    )
                    .await?;
                commit(
                    Entry::new(caller, "erasure.request").of([pen]),
                    Erasure::from_row(&row)?,
                )
            })
        })
        .await
    }

    /// Newest first.
    pub async fn erasures(
        self,
        scope: Scope,
        status: Option<&str>,
        paging: &Paging,
    ) -> Result<Page<Erasure>, Error> {
        let list = format!(
            "SELECT {} FROM erasures WHERE id < $1 AND ($2::text IS NULL OR status = $2) AND {}
             ORDER BY id DESC LIMIT $3",
            columns!(),
            AREA.filter(scope)
        );
        let before = paging.after()?.unwrap_or(i64::MAX);
        let national = self.shards.interactive(Database::National).await?;
        let rows = national
            .query(&list, &[&before, &status, &paging.fetch()])
            .await?;
        let keyed = rows
            .iter()
            .map(|row| Erasure::from_row(row).map(|erasure| (erasure.id, erasure)));
        Ok(paging.page(keyed.collect::<Result<_, _>>()?))
    }

    async fn erasure(self, scope: Scope, id: i64) -> Result<Erasure, Error> {
        let read = concat!("SELECT ", columns!(), " FROM erasures WHERE id = $1");
        let row = self
            .shards
            .interactive(Database::National)
            .await?
            .query_opt(read, &[&id])
            .await?;
        let erasure = row.as_ref().map(Erasure::from_row).transpose()?;
        erasure
            .filter(|erasure| scope.holds_school(erasure.school, erasure.district))
            .ok_or(Error::NotFound("erasure"))
    }

    pub async fn decide_erasure(
        self,
        caller: &Caller,
        id: i64,
        approve: bool,
    ) -> Result<Erasure, Error> {
        let erasure = self.erasure(caller.scope, id).await?;
        match (erasure.status.as_str(), approve) {
            ("approved" | "done", true) | ("rejected", false) => return Ok(erasure),
            ("requested", true)
                if caller.scope.level() < AreaLevel::District
                    || caller.name == erasure.requested_by =>
            {
                let message = message!(
                    erasure_needs_second_person,
                    "An erasure needs a second person, who administers the district or more."
                );
                return Err(Error::Forbidden(Problem::error("second_person", message)));
            }
            // Since the request, the child may have left the scope, or been merged into another record.
            ("requested", true) => {
                let student = self
                    .students()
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
        let pen = erasure.pen;
        self.write(Begin::interactive(Database::National), |transaction| {
            Box::pin(async move {
                if transaction
                    .execute(decide, &[&id, &status, &Json(caller)])
                    .await?
                    == 0
                {
                    return Err(Error::conflict(
                        "already_decided",
                        message!(
                            erasure_already_decided,
                            "This request has been decided. Read it again."
                        ),
                    ));
                }
                commit(Entry::new(caller, action).of([pen]), ())
            })
        })
        .await?;
        if approve && let Err(error) = Box::pin(self.erase_child(pen, caller)).await {
            tracing::warn!(%pen, %error, "an erasure must wait");
        }
        self.erasure(caller.scope, id).await
    }

    /// Finishes the erasures that a crash, an outage or a move held up.
    pub async fn resume_erasures(self) -> Result<(), Error> {
        let held_up = concat!(
            "SELECT ",
            columns!(),
            " FROM erasures WHERE status = 'approved' AND updated_at < now() - interval '1 s'"
        );
        let rows = self
            .shards
            .interactive(Database::National)
            .await?
            .query(held_up, &[])
            .await?;
        let mut outcome = Ok(());
        for row in &rows {
            if let Erasure {
                pen,
                decider: Some(decider),
                ..
            } = Erasure::from_row(row)?
            {
                outcome = outcome.and(Box::pin(self.erase_child(pen, &decider)).await);
            }
        }
        outcome
    }

    /// Erases again the children erased since a backup, which a restore may have brought back.
    pub async fn repeat_erasures(self, since: DateTime<Utc>) -> Result<(), Error> {
        let done = concat!(
            "SELECT ",
            columns!(),
            " FROM erasures WHERE status = 'done' AND updated_at >= $1"
        );
        let national = self.shards.background(Database::National).await?;
        let rows = national.query(done, &[&since]).await?;
        drop(national);
        for row in &rows {
            let Erasure { pen, decider, .. } = Erasure::from_row(row)?;
            let by = decider.unwrap_or_else(Caller::system);
            match Box::pin(self.erase_child(pen, &by)).await {
                Err(Error::NotFound(_)) => {}
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// Records that were merged into this one are the same child's, and go with it.
    async fn erase_child(self, pen: Pen, by: &Caller) -> Result<(), Error> {
        let merged = "WITH RECURSIVE child (pen) AS (
                          SELECT $1::text COLLATE \"C\"
                          UNION SELECT unnest(ARRAY[first_pen, second_pen]) FROM duplicates, child
                                WHERE status = 'merged' AND kept_pen COLLATE \"C\" = child.pen)
                      SELECT pen FROM child";
        let rows = self
            .shards
            .interactive(Database::National)
            .await?
            .query(merged, &[&pen.as_str()])
            .await?;
        for row in &rows {
            self.erase_record(row.parsed("pen")?, by).await?;
        }
        let done = "WITH pairs AS (DELETE FROM duplicates WHERE first_pen = ANY($1) OR second_pen = ANY($1))
                    UPDATE erasures
                    SET reason = NULL, updated_at = now(), status = CASE WHEN status = 'rejected' THEN status ELSE 'done' END
                    WHERE pen = ANY($1)";
        let pens: Vec<&str> = rows.iter().map(|row| row.get("pen")).collect();
        self.shards
            .interactive(Database::National)
            .await?
            .execute(done, &[&pens])
            .await?;
        Ok(())
    }

    async fn erase_record(self, pen: Pen, by: &Caller) -> Result<(), Error> {
        let found = &self
            .students()
            .locate(pen)
            .await?
            .ok_or(Error::NotFound("student"))?;
        let code = found.school_udise_code;

        // The history names the schools that keep a copy, so those go first.
        let versions = &self
            .students()
            .versions(&*self.shards.interactive(code.state()).await?, pen)
            .await?;
        for state in states_of(versions) {
            self.erase_copies(state, pen, versions).await?;
        }
        let close = "UPDATE transfers SET status = 'cancelled' WHERE pen = $1 AND status IN ('requested', 'released')";
        self.write(Begin::interactive(code.state()), |transaction| {
            Box::pin(async move {
                school::lock_one(&transaction, code).await?;
                let student = self.students().reread(&transaction, found).await?;
                Error::unless_current(
                    versions.last().map(|last| last.data_version),
                    student.data_version,
                )?;
                match student.status {
                    Status::Erased => return rollback(()),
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
                let blank = student.erased(Stamp::now(by));
                // The event takes the child out of the counts, and repeats no name.
                let before = Student {
                    full_name: String::new(),
                    date_of_birth: blank.date_of_birth,
                    ..student
                };
                delete_with_history(&transaction, pen).await?;
                self.students()
                    .save(&transaction, &[Revision::new(Some(&before), &blank)])
                    .await?;

                transaction.execute(close, &[&pen.as_str()]).await?;
                commit(Entry::new(by, "student.erase").of([pen]), ())
            })
        })
        .await
    }

    /// Erases what one state keeps of the child outside their record.
    async fn erase_copies(self, state: State, pen: Pen, versions: &[Student]) -> Result<(), Error> {
        self.write(Begin::interactive(state), |transaction| {
            Box::pin(async move {
                let child = child_on(transaction.client(), pen, versions).await?;
                school::lock(&transaction, &child.schools).await?;
                let under_way =
                    "SELECT FROM transfers WHERE pen = $1 AND status = 'moving' LIMIT 1";
                if transaction
                    .query_opt(under_way, &[&pen.as_str()])
                    .await?
                    .is_some()
                {
                    return Err(moving());
                }
                let forget = "DELETE FROM departures WHERE pen = $1";
                let mut erased = transaction.execute(forget, &[&pen.as_str()]).await? > 0;
                for kind in self.kinds {
                    erased |= kind.erase(&transaction, &child).await?;
                }
                if !erased {
                    return rollback(());
                }
                commit(
                    Entry::new(&Caller::system(), "erasure.copies").about(pen),
                    (),
                )
            })
        })
        .await
    }
}
