//! Attendance, as the registry reaches it.

use async_trait::async_trait;
use panjika_model::{
    Field, Month, Pen, RowOutcome, School, SchoolCode, SchoolMap, Stamp, Stated, Topic, Values,
    catalogue,
};
use panjika_registry::{Child, Error, RecordKind, Rows};
use panjika_router::{Client, Columns, Transaction};
use uuid::Uuid;

use super::{Attended, marks_of, open_months, register, undo};
use crate::record::recode_rows;

fn codes(child: &Child) -> Vec<&str> {
    child.schools.iter().map(SchoolCode::as_str).collect()
}

pub(crate) struct AttendanceKind;

#[async_trait]
impl RecordKind for AttendanceKind {
    fn topic(&self) -> Topic {
        Topic::Attendance
    }

    fn fields(&self) -> &'static [Field] {
        catalogue::REGISTER
    }

    async fn apply(&self, rows: Rows<'_>) -> Result<Vec<RowOutcome>, Error> {
        register::apply_register(rows).await
    }

    async fn undo(
        &self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        _: Uuid,
        outcomes: &[RowOutcome],
    ) -> Result<Vec<RowOutcome>, Error> {
        undo::undo(transaction, stamp.caller.scope, outcomes).await
    }

    async fn drop_children(
        &self,
        transaction: &Transaction<'_>,
        schools: &SchoolMap,
        pens: &[Pen],
    ) -> Result<(), Error> {
        undo::clear_marks(transaction, schools, pens).await
    }

    async fn export(&self, shard: &Client, child: &Child) -> Result<Vec<Values>, Error> {
        let rolls = "SELECT school_udise_code, month FROM attendance_rolls
            WHERE school_udise_code = ANY($1) AND strpos(pens, $2) > 0 ORDER BY month";
        let mut months = Vec::new();
        for roll in shard
            .query(rolls, &[&codes(child), &child.pen.as_str()])
            .await?
        {
            let school: SchoolCode = roll.parsed("school_udise_code")?;
            let month = Month::of(roll.try_get("month")?);
            let mut marks = marks_of(
                shard,
                &[school.to_string()],
                (month.first_day(), month.last_day()),
            )
            .await?;
            let marks = marks.remove(&(school, child.pen)).unwrap_or_default();
            months.push(Values::from_iter([
                ("school_udise_code".into(), school.as_str().into()),
                ("month".into(), month.to_string().into()),
                (
                    "marks".into(),
                    Attended::new(school, month, &marks).marks.into(),
                ),
            ]));
        }
        Ok(months)
    }

    async fn erase(&self, transaction: &Transaction<'_>, child: &Child) -> Result<bool, Error> {
        // The child comes off the rolls. The marks stay in the schools' figures, and are nobody's.
        let erase = "UPDATE attendance_rolls SET pens = replace(pens, $2, repeat(' ', 16))
            WHERE school_udise_code = ANY($1) AND strpos(pens, $2) > 0";
        Ok(transaction
            .execute(erase, &[&codes(child), &child.pen.as_str()])
            .await?
            > 0)
    }

    async fn follow_school(
        &self,
        transaction: &Transaction<'_>,
        _: Stamp<'_>,
        from: &School,
        to: &School,
    ) -> Result<(), Error> {
        recode_rows(
            transaction,
            &["attendance_rolls", "attendance_days"],
            from,
            to,
        )
        .await
        .map(drop)
    }

    async fn prepare(&self, shard: &Client, rows: &[&Values]) -> Result<Vec<SchoolCode>, Error> {
        open_months(
            shard,
            rows.iter().filter_map(|row| row.parsed("month")).collect(),
        )
        .await?;
        Ok(rows
            .iter()
            .filter_map(|row| row.parsed("school_udise_code"))
            .collect())
    }
}
