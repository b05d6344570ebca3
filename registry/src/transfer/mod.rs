//! Transfers between schools. A transfer is kept on the shard that the child is leaving.

mod decide;
mod depart;
mod moves;

use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, Utc};
use panjika_model::transfer::{Arrival, Terms, TransferStatus};
use panjika_model::{
    Class, DistrictCode, Invalid, LeavingReason, Pen, School, SchoolCode, Scope, Stamp, State,
    Student, Year,
};
use panjika_router::{AreaColumns, Columns, Page, Paging, Shards, Transaction};
use tokio_postgres::Row;
use tokio_postgres::types::Json;
use uuid::Uuid;

use crate::{Error, Transfers};

pub use decide::TransferRequest;
pub(crate) use depart::follow_edit;
pub use moves::set_pen_pointer;

macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT id, pen, to_jsonb(transfers.status) AS status, from_school, from_district, to_school, to_district, class, \
                    transfers.academic_year, recode, requested_by, decided_by, transfers.created_at, transfers.updated_at, full_name, \
                    transfers.data_version, date, transfers.leaving_reason, next_class \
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
    fn sides(&self, scope: Scope) -> (bool, bool) {
        let holds = |(school, district)| scope.holds_school(school, district);
        (holds(self.from), self.to.is_some_and(holds))
    }

    fn seen_from(mut self, scope: Scope) -> Self {
        let (old_school, _) = self.sides(scope);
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

impl Transfers<'_> {
    async fn stored(self, id: TransferId) -> Result<Option<Transfer>, panjika_router::Error> {
        let row = self
            .shards
            .interactive(id.0)
            .await?
            .query_opt(select!("WHERE id = $1"), &[&id.1])
            .await?;
        row.as_ref().map(Transfer::from_row).transpose()
    }

    /// A transfer is seen from either school's side.
    pub async fn get(self, scope: Scope, id: TransferId) -> Result<Transfer, Error> {
        let transfer = self
            .stored(id)
            .await?
            .filter(|transfer| transfer.sides(scope) != (false, false));
        Ok(transfer
            .ok_or(Error::NotFound("transfer"))?
            .seen_from(scope))
    }

    /// Transfers into and out of the scope, newest first, and the states that did not answer.
    pub async fn list(
        self,
        scope: Scope,
        status: Option<TransferStatus>,
        pen: Option<Pen>,
        paging: &Paging,
    ) -> Result<(Page<Transfer>, Vec<State>), Error> {
        let side = |district, school| {
            AreaColumns {
                state: None,
                district,
                school,
            }
            .filter(scope)
        };
        let list = &format!(
            "{} id < $1 AND ($2::text IS NULL OR transfers.status = $2) AND ($3::text IS NULL OR pen = $3)
               AND (transfers.status <> 'released' OR students.status = 'released') AND undone IS NOT TRUE
               AND ((left(from_district, 2) = ANY($4) AND {}) OR (left(to_district, 2) = ANY($4) AND {}))
             ORDER BY id DESC LIMIT $5",
            select!("WHERE"), side("from_district", "from_school"), side("to_district", "to_school"),
        );
        let before = paging.after()?.unwrap_or(Uuid::max());
        let prefixes: Vec<String> = scope.states().flat_map(State::prefixes).collect();
        let values: [&(dyn tokio_postgres::types::ToSql + Sync); 5] = [
            &before,
            &status.map(TransferStatus::as_str),
            &pen.as_ref().map(Pen::as_str),
            &prefixes,
            &paging.fetch(),
        ];
        let ask = |state: State| async move {
            let rows = self
                .shards
                .interactive(state)
                .await?
                .query(list, &values)
                .await?;
            rows.iter()
                .map(Transfer::from_row)
                .collect::<Result<Vec<_>, _>>()
        };
        // A request for a child waits on the child's shard, which may be any.
        let (found, missing) = Shards::ask_each(State::all(), ask).await?;
        let mut found: Vec<_> = found
            .into_iter()
            .flatten()
            .map(|transfer| (transfer.id.1, transfer.seen_from(scope)))
            .collect();
        found.sort_by_key(|(id, _)| std::cmp::Reverse(*id));
        Ok((paging.page(found), missing))
    }
}
