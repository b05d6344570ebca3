//! What a release and a move do to the child's record on the old school's shard.

use panjika_model::transfer::TransferStatus::{Completed, Moving, Released};
use panjika_model::transfer::{Arrival, NewSchool, Terms};
use panjika_model::{LeavingReason, School, SchoolMap, Schooling, Stamp, Status, Student, today};
use panjika_router::Transaction;

use super::Transfer;
use crate::{Error, Transfers};

fn only(school: &School) -> SchoolMap {
    SchoolMap::from([(school.udise_code, school.clone())])
}

impl Transfers<'_> {
    /// Lets a locked school's enrolled students go.
    pub(crate) async fn release(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        students: Vec<Student>,
        (from, to): (&School, Option<&School>),
        terms: Terms,
    ) -> Result<Vec<Transfer>, Error> {
        let schools = only(from);
        let reason = terms.reason.unwrap_or(LeavingReason::Transferred);
        let mut transfers = Vec::new();
        let mut children = Vec::new();
        for before in self.students().schoolings(transaction, students).await? {
            let mut after = before.clone();
            after
                .release(terms.day(today()), reason, &schools, today())
                .map_err(Error::about_date)?;
            let transfer = Transfer::new(stamp, &before.student, to, terms);
            transfers.push(transfer.decided(stamp, Released).save(transaction).await?);
            children.push((before, after));
        }
        self.students()
            .save_schoolings(transaction, stamp, &mut children)
            .await?;
        Ok(transfers)
    }

    /// A second release corrects the first by what it states.
    pub(super) async fn amend_release(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        (mut release, terms): (Transfer, Terms),
        student: Student,
        (from, to): (&School, Option<&School>),
    ) -> Result<Transfer, Error> {
        let before = self.students().schooling(transaction, student).await?;
        let mut after = before.clone();
        if let Some(date) = terms.date.or(before.student.left_on) {
            let history = self
                .students()
                .versions(transaction.client(), release.pen)
                .await?;
            after
                .correct_leaving(date, terms.reason, &only(from), &history, today())
                .map_err(Error::about_date)?;
        }
        self.students()
            .save_schoolings(transaction, stamp, &mut [(before, after)])
            .await?;
        release.terms = terms.or(release.terms);
        release.to = to.map(School::codes).or(release.to);
        release.save(transaction).await
    }

    /// Moves a child on the transfer's terms. Within a state, this is the whole move. Across states it
    /// is the intent, which others finish.
    pub(super) async fn depart(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        transfer: Transfer,
        student: Student,
        (from, to, new_school): (&School, &School, NewSchool),
    ) -> Result<Transfer, Error> {
        let history = self
            .students()
            .versions(transaction.client(), student.pen)
            .await?;
        let before = self.students().schooling(transaction, student).await?;
        let mut after = before.clone();
        let arrival = after
            .depart(transfer.terms, new_school, &only(from), &history, today())
            .map_err(Error::about_date)?;
        let terms = Terms {
            date: Some(transfer.terms.day(today())),
            ..transfer.terms
        };
        let transfer = Transfer { terms, ..transfer };
        self.save_move(
            transaction,
            stamp,
            (transfer, arrival),
            (before, after),
            (from, to),
        )
        .await
    }

    /// Takes a child along, as they are, to their school's new code in another state.
    pub(crate) async fn follow_recode(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        student: Student,
        (from, to): (&School, &School),
    ) -> Result<Transfer, Error> {
        let transfer = Transfer {
            recode: true,
            ..Transfer::new(stamp, &student, Some(to), Terms::default())
        };
        let arrival = transfer.arrival(&student);
        let child = Schooling::new(student);
        self.save_move(
            transaction,
            stamp,
            (transfer, arrival),
            (child.clone(), child),
            (from, to),
        )
        .await
    }

    async fn save_move(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        (transfer, arrival): (Transfer, Arrival),
        (before, mut after): (Schooling, Schooling),
        (from, to): (&School, &School),
    ) -> Result<Transfer, Error> {
        let within_state = from.udise_code.state() == to.udise_code.state();
        if within_state {
            after.arrive(to.codes(), arrival, transfer.recode);
        } else {
            after.student.status = Status::Moving;
        }
        after
            .ensure_uncertified(&before, &only(from))
            .map_err(Error::Conflict)?;
        arrival
            .years()
            .try_for_each(|year| to.admits(year))
            .map_err(Error::Conflict)?;
        let transfer = Transfer {
            to: Some(to.codes()),
            terms: Terms {
                class: Some(arrival.class),
                year: Some(arrival.year),
                ..transfer.terms
            },
            next_class: arrival.next_class,
            version: Some(before.student.data_version + 1),
            ..transfer
        };
        let status = if within_state { Completed } else { Moving };
        let transfer = transfer.decided(stamp, status).save(transaction).await?;

        let pen = transfer.pen.as_str();
        // A request for a child whose whole school is moving still stands, and follows them.
        let tidy = "WITH others AS (
                        UPDATE transfers SET status = 'cancelled', updated_at = now()
                        WHERE pen = $1 AND (status = 'released' OR (status = 'requested' AND NOT $4))
                    )
                    DELETE FROM departures WHERE pen = $1 AND school_udise_code IN ($2, $3)";
        let tidy = transaction.prepare_cached(tidy).await?;
        transaction
            .execute(
                &tidy,
                &[
                    &pen,
                    &from.udise_code.as_str(),
                    &to.udise_code.as_str(),
                    &transfer.recode,
                ],
            )
            .await?;
        let keep_copy = transaction
            .prepare_cached("INSERT INTO departures SELECT * FROM students WHERE pen = $1")
            .await?;
        if within_state && from.udise_code != to.udise_code {
            transaction.execute(&keep_copy, &[&pen]).await?;
        }
        self.students()
            .save_schoolings(transaction, stamp, &mut [(before, after)])
            .await?;
        // The copy of the intent is what a restored state is sent again.
        if !within_state {
            transaction.execute(&keep_copy, &[&pen]).await?;
        }
        Ok(transfer)
    }
}

/// Keeps a child's release in step with an edit of their leaving.
pub(crate) async fn follow_edit(
    transaction: &Transaction<'_>,
    before: &Student,
    after: &Student,
) -> Result<(), Error> {
    if before.status != Status::Released
        || (before.left_on, before.leaving_reason) == (after.left_on, after.leaving_reason)
    {
        return Ok(());
    }
    let follow = "UPDATE transfers SET status = CASE WHEN $2 THEN 'cancelled' ELSE status END,
                      date = CASE WHEN date IS NOT NULL THEN $3::date END, leaving_reason = $4, updated_at = now()
                  WHERE pen = $1 AND status = 'released'";
    let is_back = after.status == Status::Active;
    let reason = after.leaving_reason.map(LeavingReason::as_str);
    transaction
        .execute(
            follow,
            &[&after.pen.as_str(), &is_back, &after.left_on, &reason],
        )
        .await?;
    Ok(())
}
