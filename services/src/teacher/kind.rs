//! Teachers, as the registry reaches them. Their records hold nothing about a child.

use async_trait::async_trait;
use panjika_model::{Field, Gap, RowOutcome, School, SchoolCode, Stamp, Topic, Values, catalogue};
use panjika_registry::{Child, Error, RecordKind, Registry, Rows};
use panjika_router::{Client, Columns, Transaction};
use uuid::Uuid;

use super::{TEACHERS, matching, moves};
use crate::Teachers;

pub(crate) struct TeacherKind;

#[async_trait]
impl RecordKind for TeacherKind {
    fn topic(&self) -> Topic {
        Topic::Teachers
    }

    fn fields(&self) -> &'static [Field] {
        catalogue::TEACHER
    }

    /// A teacher who has retired or left is in no figure, and is still the school's.
    async fn schools_with_records(
        &self,
        transaction: &Transaction<'_>,
        schools: &[&str],
    ) -> Result<Vec<SchoolCode>, Error> {
        let staffed = "SELECT DISTINCT school_udise_code FROM teachers WHERE school_udise_code = ANY($1) AND NOT body ? 'undone'";
        let rows = transaction.query(staffed, &[&schools]).await?;
        rows.iter()
            .map(|row| Ok(row.parsed("school_udise_code")?))
            .collect()
    }

    async fn apply(&self, rows: Rows<'_>) -> Result<Vec<RowOutcome>, Error> {
        matching::apply(rows).await
    }

    async fn undo(
        &self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        upload: Uuid,
        outcomes: &[RowOutcome],
    ) -> Result<Vec<RowOutcome>, Error> {
        let keys = outcomes.iter().map(|row| row.id.clone()).collect();
        TEACHERS
            .undo(transaction, stamp, upload, keys, outcomes)
            .await
    }

    async fn export(&self, _: &Client, _: &Child) -> Result<Vec<Values>, Error> {
        Ok(Vec::new())
    }

    async fn erase(&self, _: &Transaction<'_>, _: &Child) -> Result<bool, Error> {
        Ok(false)
    }

    async fn follow_school(
        &self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        from: &School,
        to: &School,
    ) -> Result<(), Error> {
        if from.udise_code.state() == to.udise_code.state() {
            TEACHERS.recode(transaction, from, to).await
        } else {
            moves::send_all(transaction, stamp, from, to).await
        }
    }

    fn issues_ids(&self) -> bool {
        true
    }

    async fn follow_up(&self, registry: &Registry, from: SchoolCode) -> Result<(), Error> {
        Teachers(registry)
            .finish_moves(from.state(), Some(from))
            .await
    }

    fn gap_condition(&self, gap: Gap) -> Option<&'static str> {
        match gap.as_str() {
            "no_teacher" => Some("NOT EXISTS (SELECT FROM teachers
                    WHERE school_udise_code = udise_code AND body ->> 'service' = 'serving' OFFSET 0)"),
            // The first test is made once, so a state with no teachers is not searched school by school.
            "one_teacher" => Some("EXISTS (SELECT FROM teachers) AND 1 = (SELECT count(*) FROM teachers
                    WHERE school_udise_code = udise_code AND body ->> 'service' = 'serving')"),
            _ => None,
        }
    }
}
