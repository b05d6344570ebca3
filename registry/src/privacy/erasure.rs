//! Erasure: one person asks, and another approves. What is left is the PEN, and what the child
//! added to each year's figures.
//!
//! An approval is durable before anything is erased, and any process can finish it.

use chrono::{DateTime, Utc};
use panjika_access::Entry;
use panjika_model::{
    AreaLevel, Caller, Identifier, Pen, Problem, SchoolCode, Scope, Status, Student, message,
};
use panjika_router::{AreaColumns, Columns, Database, Page, Paging};
use tokio_postgres::Row;
use tokio_postgres::types::Json;

use crate::{Begin, Error, Privacy, commit};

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

    pub async fn erasure(self, scope: Scope, id: i64) -> Result<Erasure, Error> {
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

    /// Records the decision. `ingest` carries out an approved erasure, starting with the uploads.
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
        self.erasure(caller.scope, id).await
    }

    /// The erasures that a crash, an outage, a move or a running upload has held up.
    pub async fn held_up_erasures(self) -> Result<Vec<Erasure>, Error> {
        let held_up = concat!(
            "SELECT ",
            columns!(),
            " FROM erasures WHERE status = 'approved' AND updated_at < now() - interval '1 s' ORDER BY id"
        );
        let national = self.shards.interactive(Database::National).await?;
        let rows = national.query(held_up, &[]).await?;
        rows.iter().map(Erasure::from_row).collect()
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
}
