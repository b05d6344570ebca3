//! The transfers that a roster makes or asks for, written as a set.

use panjika_model::{
    Class, DistrictCode, Pen, School, SchoolCode, Schooling, Stamp, Status, Student, Year,
};
use panjika_router::Transaction;
use serde::Serialize;
use tokio_postgres::types::Json;
use uuid::Uuid;

use crate::Error;

/// A row of `transfers`.
#[derive(Debug, Serialize)]
pub(crate) struct MoveRequest {
    pub(crate) id: Uuid,
    pen: Pen,
    from_school: SchoolCode,
    from_district: DistrictCode,
    to_school: SchoolCode,
    to_district: DistrictCode,
    class: Class,
    academic_year: i16,
    /// The version that moved the child. A request that waits has none.
    data_version: Option<i32>,
}

impl MoveRequest {
    pub(crate) fn new(student: &Student, to: &School, year: Year, class: Class) -> Self {
        Self::between(student, to.codes(), year, class)
    }

    fn between(
        student: &Student,
        (to_school, to_district): (SchoolCode, DistrictCode),
        year: Year,
        class: Class,
    ) -> Self {
        Self {
            id: Uuid::now_v7(),
            pen: student.pen,
            from_school: student.school_udise_code,
            from_district: student.district_code,
            to_school,
            to_district,
            class,
            academic_year: year.start(),
            data_version: None,
        }
    }
}

/// Records the requests, and the moves among `children`. Call it before their records are replaced.
pub(super) async fn save(
    transaction: &Transaction<'_>,
    stamp: Stamp<'_>,
    children: &[(Schooling, Schooling)],
    requests: &[&MoveRequest],
) -> Result<(), Error> {
    let records = || {
        children
            .iter()
            .map(|(before, after)| (&before.student, &after.student))
    };
    let has_moved = |(before, after): &(&Student, &Student)| {
        before.school_udise_code != after.school_udise_code
    };
    let admitted = records().filter(|pair| {
        has_moved(pair) || (pair.0.status != Status::Active && pair.1.status == Status::Active)
    });
    cancel_open(
        transaction,
        &Vec::from_iter(admitted.map(|(_, after)| after.pen.as_str())),
        &[],
    )
    .await?;
    let moves = Vec::from_iter(
        records()
            .filter(has_moved)
            .map(|(before, after)| MoveRequest {
                data_version: Some(after.data_version),
                ..MoveRequest::between(
                    before,
                    (after.school_udise_code, after.district_code),
                    after.academic_year,
                    after.current_class,
                )
            }),
    );
    if !moves.is_empty() {
        let forget = "DELETE FROM departures USING jsonb_populate_recordset(NULL::transfers, $1) AS moves
                      WHERE departures.pen = moves.pen AND school_udise_code IN (from_school, to_school)";
        transaction.execute(forget, &[&Json(&moves)]).await?;
        let pens = Vec::from_iter(moves.iter().map(|moved| moved.pen.as_str()));
        let depart = "INSERT INTO departures SELECT * FROM students WHERE pen = ANY($1)";
        transaction.execute(depart, &[&pens]).await?;
    }
    let transfers = Vec::from_iter(moves.iter().chain(requests.iter().copied()));
    if !transfers.is_empty() {
        transaction
            .execute(
                include_str!("moves.sql"),
                &[&Json(transfers), &stamp.caller.name, &stamp.at],
            )
            .await?;
    }
    Ok(())
}

/// Cancels the transfers of `pens` that are still open, and the requests `ids`.
pub(super) async fn cancel_open(
    transaction: &Transaction<'_>,
    pens: &[&str],
    ids: &[Uuid],
) -> Result<(), Error> {
    if pens.is_empty() && ids.is_empty() {
        return Ok(());
    }
    let cancel = "UPDATE transfers SET status = 'cancelled', updated_at = now()
                  WHERE (pen = ANY($1) OR id = ANY($2)) AND status IN ('requested', 'released') ";
    transaction.execute(cancel, &[&pens, &ids]).await?;
    Ok(())
}

/// Forgets the moves that an undo has taken back, given the records as they now are.
pub(super) async fn take_back(
    transaction: &Transaction<'_>,
    returned: &[&Student],
) -> Result<(), Error> {
    if returned.is_empty() {
        return Ok(());
    }
    let pens = Vec::from_iter(returned.iter().map(|student| student.pen.as_str()));
    let schools = Vec::from_iter(
        returned
            .iter()
            .map(|student| student.school_udise_code.as_str()),
    );
    transaction
        .execute(include_str!("moves_back.sql"), &[&pens, &schools])
        .await?;
    Ok(())
}
