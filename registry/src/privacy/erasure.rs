//! Erasure: one person asks, and another approves. What is left is the PEN, and what the child
//! added to each year's figures.
//!
//! An approval is durable before anything is erased, and any process can finish it.

use std::collections::{BTreeMap, HashMap};

use chrono::{DateTime, Utc};
use panjika_access::Entry;
use panjika_model::{
    AreaLevel, Caller, Identifier, Pen, Problem, SchoolCode, Scope, State, Student, message,
};
use panjika_router::{AreaColumns, Columns, Database, Page, Paging};
use tokio_postgres::Row;
use tokio_postgres::types::{Json, ToSql};

use crate::duplicates::linked;
use crate::{Begin, Error, Privacy, commit, intent, rollback};

macro_rules! columns {
    () => {
        "id, pen, school, district, status, reason, requested_by, decider, created_at, updated_at"
    };
}

const AREA: AreaColumns = AreaColumns::by_school(Some("state"), "district", "school");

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
    fn is_at(&self, student: &Student) -> bool {
        (self.school, self.district) == (student.school_udise_code, student.district_code)
    }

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
        let members = self.areas().members(scope).await?;
        let order = AreaColumns::reverse_id_order(scope);
        let page = |within: &str| {
            format!(
                "SELECT {} FROM erasures WHERE id < $1 AND ($2::text IS NULL OR status = $2) AND {within}
                 {order} LIMIT $3",
                columns!()
            )
        };
        let list = match members.codes() {
            None => page(&AREA.filter(scope)),
            // No index has a block's or a cluster's order, so each of its schools gives a page.
            Some(schools) => format!(
                "SELECT page.* FROM unnest('{{{}}}'::text[]) AS member, LATERAL ({}) AS page {order} LIMIT $3",
                schools.join(","),
                page("school = member")
            ),
        };
        let before = paging.after()?.unwrap_or(i64::MAX);
        let values: [&(dyn ToSql + Sync); 3] = [&before, &status, &paging.fetch()];
        // Postgres would read each school's requests whole and sort them. With a status it has a better index.
        let rows = if scope.is_subdistrict() && status.is_none() {
            self.shards
                .query_in_order(Database::National, &list, &values)
                .await?
        } else {
            let national = self.shards.interactive(Database::National).await?;
            national.query(&list, &values).await?
        };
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
        let mut erasure = Erasure::from_row(&row.ok_or(Error::NotFound("erasure"))?)?;
        if erasure.status == "requested" {
            self.follow_child(&mut erasure).await?;
        }
        let members = self.areas().members(scope).await?;
        Some(erasure)
            .filter(|erasure| members.holds(erasure.school, erasure.district))
            .ok_or(Error::NotFound("erasure"))
    }

    /// A request waits in the area that its child is in now.
    async fn follow_child(self, request: &mut Erasure) -> Result<(), Error> {
        let student = self.students().locate(request.pen).await?;
        let Some(student) = student.filter(|student| !request.is_at(student)) else {
            return Ok(());
        };
        request.school = student.school_udise_code;
        request.district = student.district_code;
        let follow = "UPDATE erasures SET (state, district, school) = ($2, $3, $4) WHERE id = $1 AND status = 'requested'";
        let national = self.shards.interactive(Database::National).await?;
        national
            .execute(
                follow,
                &[
                    &request.id,
                    &request.school.state().as_str(),
                    &request.district.as_str(),
                    &request.school.as_str(),
                ],
            )
            .await?;
        Ok(())
    }

    /// Puts each open request on the list of the area that its child has gone to. Returns the first failure.
    pub async fn follow_requests(self) -> Result<(), Error> {
        let open = concat!(
            "SELECT ",
            columns!(),
            " FROM erasures WHERE status = 'requested'"
        );
        let national = self.shards.background(Database::National).await?;
        let rows = national.query(open, &[]).await?;
        drop(national);
        let mut by_state = BTreeMap::<State, Vec<Erasure>>::new();
        for row in &rows {
            let request = Erasure::from_row(row)?;
            let state = request.school.state();
            by_state.entry(state).or_default().push(request);
        }
        let mut outcome = Ok(());
        for (state, requests) in by_state {
            outcome = outcome.and(self.follow_requests_in(state, requests).await);
        }
        outcome
    }

    async fn follow_requests_in(self, state: State, requests: Vec<Erasure>) -> Result<(), Error> {
        let pens = Vec::from_iter(requests.iter().map(|request| request.pen.as_str()));
        let students = self
            .students()
            .by_pen(Scope::National, state, &pens)
            .await?;
        let students: HashMap<Pen, Student> = students
            .into_iter()
            .map(|student| (student.pen, student))
            .collect();
        for mut request in requests {
            let student = students.get(&request.pen);
            if !student.is_some_and(|student| request.is_at(student)) {
                self.follow_child(&mut request).await?;
            }
        }
        Ok(())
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
            _ => {}
        }
        intent::when_free(|| self.record_decision(caller, &erasure, approve)).await?;
        self.erasure(Scope::National, id).await
    }

    /// `None` while a merge of the child, or its undo, is under way. None can begin after an approval.
    async fn record_decision(
        self,
        caller: &Caller,
        &Erasure { id, pen, .. }: &Erasure,
        approve: bool,
    ) -> Result<Option<()>, Error> {
        let (status, action) = if approve {
            ("approved", "erasure.approve")
        } else {
            ("rejected", "erasure.reject")
        };
        let decide = "UPDATE erasures SET status = $2, decider = $3, updated_at = now() WHERE id = $1 AND status = 'requested'";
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
                if approve {
                    let records = linked(&transaction, &[pen]).await?;
                    if !intent::are_free(&transaction, &records).await? {
                        return rollback(None);
                    }
                    // Since the request, the child may have been merged into another record.
                    let student = self
                        .students()
                        .record(caller.scope, Identifier::Pen(pen))
                        .await?;
                    if let Some(kept) = student.merged_into {
                        let message = message!(
                            erasure_of_merged_record,
                            "This record has been merged into {kept}. Reject this request, and ask for that record to be erased, which erases both.",
                            kept
                        );
                        return Err(Error::conflict(&student.not_enrolled().code, message));
                    }
                }
                commit(Entry::new(caller, action).of([pen]), Some(()))
            })
        })
        .await
    }

    /// Approves the erasure of a record that was merged into one that has been erased without it.
    pub(crate) async fn extend_erasure(self, pen: Pen) -> Result<(), Error> {
        let student = self.students().locate(pen).await?;
        let student = &student.ok_or(Error::NotFound("student"))?;
        let system = &Caller::system();
        let approve =
            "INSERT INTO erasures (pen, state, district, school, requested_by, status, decider)
                       VALUES ($1, $2, $3, $4, $5, 'approved', $6)
                       ON CONFLICT (pen) WHERE status IN ('requested', 'approved')
                       DO UPDATE SET status = 'approved', decider = coalesce(erasures.decider, $6)";
        self.write(Begin::background(Database::National), |transaction| {
            Box::pin(async move {
                let school = student.school_udise_code;
                transaction
                    .execute(
                        approve,
                        &[
                            &pen.as_str(),
                            &school.state().as_str(),
                            &student.district_code.as_str(),
                            &school.as_str(),
                            &system.name,
                            &Json(system),
                        ],
                    )
                    .await?;
                commit(Entry::new(system, "erasure.approve").of([pen]), ())
            })
        })
        .await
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
