//! Transfers between schools. A transfer is kept on the shard that the child is leaving, and
//! copied to that of its destination.

mod copies;
mod decide;
mod depart;
mod follow;
mod list;
mod moves;

use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, Utc};
use panjika_model::transfer::{Arrival, Terms, TransferStatus};
use panjika_model::{
    Class, DistrictCode, Invalid, LeavingReason, Members, Pen, School, SchoolCode, Stamp, State,
    Student, Year,
};
use panjika_router::{Columns, Transaction};
use tokio_postgres::Row;
use tokio_postgres::types::Json;
use uuid::Uuid;

use crate::Error;

pub use decide::TransferRequest;
pub(crate) use depart::follow_edit;
pub use moves::set_pen_pointer;

macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT id, pen, to_jsonb(transfers.status) AS status, from_school, from_district, to_school, to_district, class, \
                    transfers.academic_year, recode, requested_by, decided_by, transfers.created_at, transfers.updated_at, full_name, \
                    transfers.data_version, date, transfers.leaving_reason, next_class, continued_as \
             FROM transfers LEFT JOIN students USING (pen) ",
            $rest
        )
    };
}
use select;

/// Names the shard too: `UP-` and 32 hex digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TransferId(State, Uuid);

impl fmt::Display for TransferId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.0, self.1.simple())
    }
}

impl FromStr for TransferId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let parts = text
            .split_once('-')
            .and_then(|(state, id)| Some(Self(state.parse().ok()?, id.parse().ok()?)));
        parts.ok_or(Invalid::new(
            "not_a_transfer_id",
            "is not a transfer's id. Take it from the list of transfers.",
        ))
    }
}

#[derive(Clone, Debug)]
pub struct Transfer {
    pub id: TransferId,
    pub pen: Pen,
    /// Only for a caller who holds the old school, and while the record is in its state.
    pub full_name: Option<String>,
    pub status: TransferStatus,
    pub from: (SchoolCode, DistrictCode),
    pub to: Option<(SchoolCode, DistrictCode)>,
    /// What was asked and, once the child has moved, what was done.
    pub terms: Terms,
    /// The new school had closed the transfer's year, so the child went on into this class.
    pub(crate) next_class: Option<Class>,
    /// The record's version that holds the intent of a move between states.
    pub(crate) version: Option<i32>,
    /// The whole school is moving, so the child keeps their section and admission number.
    pub(crate) recode: bool,
    /// The request that took its place when the old school was recoded to another state.
    continued_as: Option<TransferId>,
    pub requested_by: String,
    pub decided_by: Option<String>,
    pub created_at: DateTime<Utc>,
    pub updated_at: DateTime<Utc>,
}

impl Transfer {
    pub(crate) fn new(
        stamp: Stamp<'_>,
        student: &Student,
        to: Option<&School>,
        terms: Terms,
    ) -> Self {
        Self {
            id: TransferId(student.school_udise_code.state(), Uuid::now_v7()),
            pen: student.pen,
            full_name: Some(student.full_name.clone()),
            status: TransferStatus::Requested,
            from: (student.school_udise_code, student.district_code),
            to: to.map(|school| (school.udise_code, school.district_code)),
            terms,
            next_class: None,
            version: None,
            recode: false,
            continued_as: None,
            requested_by: stamp.caller.name.clone(),
            decided_by: None,
            created_at: stamp.at,
            updated_at: stamp.at,
        }
    }

    fn from_row(row: &Row) -> Result<Self, panjika_router::Error> {
        let from: SchoolCode = row.parsed("from_school")?;
        Ok(Self {
            id: TransferId(from.state(), row.try_get("id")?),
            pen: row.parsed("pen")?,
            status: row.try_get::<_, Json<_>>("status")?.0,
            from: (from, row.parsed("from_district")?),
            to: row
                .parsed_or_null("to_school")?
                .zip(row.parsed_or_null("to_district")?),
            terms: Terms {
                date: row.try_get("date")?,
                class: row.class_or_null("class")?,
                reason: row.parsed_or_null("leaving_reason")?,
                year: row
                    .try_get::<_, Option<i16>>("academic_year")?
                    .map(Year::starting),
            },
            next_class: row.class_or_null("next_class")?,
            recode: row.try_get("recode")?,
            continued_as: row.parsed_or_null("continued_as")?,
            requested_by: row.try_get("requested_by")?,
            decided_by: row.try_get("decided_by")?,
            created_at: row.try_get("created_at")?,
            updated_at: row.try_get("updated_at")?,
            full_name: row.try_get("full_name")?,
            version: row.try_get("data_version")?,
        })
    }

    /// How a move that has been decided places the child.
    fn arrival(&self, student: &Student) -> Arrival {
        Arrival {
            year: self.terms.year.unwrap_or(student.academic_year),
            class: self.terms.class.unwrap_or(student.current_class),
            date: self.terms.date,
            next_class: self.next_class,
        }
    }

    fn decided(self, stamp: Stamp<'_>, status: TransferStatus) -> Self {
        Self {
            status,
            decided_by: Some(stamp.caller.name.clone()),
            updated_at: stamp.at,
            ..self
        }
    }

    /// Whether the scope holds the old school, and the new one.
    fn sides(&self, members: &Members) -> (bool, bool) {
        let holds = |(school, district)| members.holds(school, district);
        (holds(self.from), self.to.is_some_and(holds))
    }

    fn is_within(&self, members: &Members) -> bool {
        self.sides(members) != (false, false)
    }

    fn seen_from(mut self, members: &Members) -> Self {
        let (old_school, _) = self.sides(members);
        self.full_name.take_if(|_| !old_school);
        self
    }

    async fn save(self, transaction: &Transaction<'_>) -> Result<Self, Error> {
        let (school, district) = self
            .to
            .map(|(school, district)| (school.to_string(), district.to_string()))
            .unzip();
        transaction
            .execute(
                &transaction.prepare_cached(include_str!("save.sql")).await?,
                &[
                    &self.id.1,
                    &self.pen.as_str(),
                    &self.status.as_str(),
                    &self.from.0.as_str(),
                    &self.from.1.as_str(),
                    &school,
                    &district,
                    &self.terms.class.map(Class::number),
                    &self.terms.year.map(Year::start),
                    &self.recode,
                    &self.requested_by,
                    &self.decided_by,
                    &self.updated_at,
                    &self.version,
                    &self.terms.date,
                    &self.terms.reason.map(LeavingReason::as_str),
                    &self.next_class.map(Class::number),
                ],
            )
            .await?;
        Ok(self)
    }
}
