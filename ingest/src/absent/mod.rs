//! The children whom a roster should have listed and does not.

mod decide;

use std::collections::HashMap;

use chrono::{DateTime, NaiveDate, Utc};
use panjika_model::{LeavingReason, Pen, SchoolCode, Scope, Student, day_of};
use panjika_router::{Columns, Database, Page, Paging};
use uuid::Uuid;

use crate::review::Roll;
use crate::{Error, Upload, Uploads};
pub use decide::Whom;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Decision {
    Keep,
    Leave(NaiveDate, LeavingReason),
}

pub struct Absentee {
    pub student: Student,
    /// A decision to leave is seen only on a preview. Once it is carried out the child is not enrolled.
    pub decision: Option<Decision>,
}

/// Whether the child was registered, or transferred in, after `then`.
fn came_after(student: &Student, then: DateTime<Utc>) -> bool {
    // An enrolment that starts with its year comes from progression.
    let is_arrival = |day| day >= day_of(then) && day != student.academic_year.first_day();
    student.created_at > then
        || (student.updated_at > then && student.started_on.is_some_and(is_arrival))
}

impl Uploads {
    /// The enrolled children of some schools of one state, within the sender's scope.
    pub(crate) async fn enrolled_at(
        &self,
        upload: &Upload,
        schools: &[SchoolCode],
    ) -> Result<Vec<Student>, Error> {
        let scope = upload.sender.scope;
        let state = schools.first().map(|school| school.state());
        let Some(state) = state.filter(|state| scope.touches(*state)) else {
            return Ok(Vec::new());
        };
        let codes: Vec<String> = schools.iter().map(SchoolCode::to_string).collect();
        let shard = self.shards.interactive(state).await?;
        let mut students = self.registry.students().enrolled_at(&shard, &codes).await?;
        let members = panjika_registry::members_on(&shard, scope).await?;
        students.retain(|student| student.is_within(&members));
        Ok(students)
    }

    /// A child who came after the upload ran is not missing from it.
    pub(crate) async fn absent_at(
        &self,
        upload: &Upload,
        roll: &Roll,
        schools: &[SchoolCode],
    ) -> Result<Vec<Student>, Error> {
        if upload.undone_by.is_some() {
            return Ok(Vec::new());
        }
        let mut students = self.enrolled_at(upload, schools).await?;
        students.retain(|student| {
            (upload.finished_at).is_none_or(|finished| !came_after(student, finished))
                && roll.lacks(student)
        });
        Ok(students)
    }

    pub(crate) async fn decisions(&self, id: Uuid) -> Result<HashMap<Pen, Decision>, Error> {
        let read = "SELECT pen, left_on, leaving_reason FROM upload_absences WHERE upload_id = $1 AND NOT carried_out";
        let national = self.shards.interactive(Database::National).await?;
        let rows = national.query(read, &[&id]).await?;
        let decode = |row: &tokio_postgres::Row| {
            let decision = match row.try_get("left_on")? {
                Some(left_on) => Decision::Leave(left_on, row.parsed("leaving_reason")?),
                None => Decision::Keep,
            };
            Ok((row.parsed("pen")?, decision))
        };
        rows.iter().map(decode).collect()
    }

    pub(crate) async fn marked_left(&self, id: Uuid) -> Result<usize, Error> {
        let count = "SELECT count(*) FROM upload_absences WHERE upload_id = $1 AND carried_out";
        let national = self.shards.interactive(Database::National).await?;
        let count: i64 = national.query_one(count, &[&id]).await?.try_get("count")?;
        Ok(count as usize)
    }

    /// By school, class and PEN.
    pub async fn absent(
        &self,
        scope: Scope,
        id: Uuid,
        paging: &Paging,
    ) -> Result<Page<Absentee>, Error> {
        let after: Option<(SchoolCode, i16, Pen)> = paging.after()?;
        let upload = self.reviewable(scope, id).await?;
        let roll = self.roll(&upload, |_, _| ()).await?;
        let decided = self.decisions(id).await?;
        let mut found = Vec::new();
        for schools in roll.batches(after.map(|(school, ..)| school)) {
            for student in self.absent_at(&upload, &roll, &schools).await? {
                let class = student.current_class.number();
                let key = (student.school_udise_code, class, student.pen);
                if Some(key) > after {
                    let decision = decided.get(&student.pen).copied();
                    found.push((key, Absentee { student, decision }));
                }
            }
            if found.len() >= paging.fetch() as usize {
                break;
            }
        }
        found.sort_by_key(|(key, _)| *key);
        Ok(paging.page(found))
    }
}
