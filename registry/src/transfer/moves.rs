//! A move between states: after the durable intent, three steps that any process may repeat.
//!
//! 1. The new shard takes the record and its history, one version on.
//! 2. The PEN's own shard points to the new one.
//! 3. The old shard drops its copy, which has not been counted or changed since the intent.

use std::time::Duration;

use panjika_access::Entry;
use panjika_model::transfer::TransferStatus::{Completed, Moving};
use panjika_model::{Caller, Pen, School, SchoolCode, Schooling, Scope, Stamp, State, Student};
use panjika_router::Transaction;

use super::{Transfer, select};
use crate::enrolment::save_earlier;
use crate::student::Revision;
use crate::{Begin, Error, Transfers, commit, delete_with_history, failpoint, rollback, school};

/// Points a PEN's own shard to `state`, unless it already points to a later version.
pub async fn set_pen_pointer(
    home: &tokio_postgres::Client,
    pen: Pen,
    state: State,
    version: i32,
) -> Result<(), Error> {
    let point = "INSERT INTO pointers AS known VALUES ($1, $2, $3)
                 ON CONFLICT (pen) DO UPDATE SET state = $2, data_version = $3 WHERE known.data_version < $3";
    home.execute(point, &[&pen.as_str(), &state.as_str(), &version])
        .await?;
    Ok(())
}

impl Transfers<'_> {
    /// Finishes a move if both shards are up. If not, it stays under way and is resumed later.
    pub(crate) async fn try_to_finish(self, transfer: Transfer) -> Transfer {
        if transfer.status != Moving {
            return transfer;
        }
        match self.finish_move(&transfer).await {
            Ok(()) => Transfer {
                status: Completed,
                ..transfer
            },
            Err(error) => {
                tracing::warn!(transfer = %transfer.id, %error, "a move must wait");
                transfer
            }
        }
    }

    /// Some of the moves out of a state that began more than `age` ago and are not finished.
    pub async fn unfinished_moves(
        self,
        state: State,
        age: Duration,
    ) -> Result<Vec<Transfer>, Error> {
        let unfinished = select!(
            "WHERE transfers.status = 'moving' AND transfers.updated_at < now() - make_interval(secs => $1) ORDER BY random() LIMIT 1000"
        );
        let shard = self.shards.interactive(state).await?;
        // A cheap check first: this is polled all day, and there are nearly always none.
        let any = "SELECT FROM transfers WHERE status = 'moving' LIMIT 1";
        if shard
            .query_opt(&shard.prepare_cached(any).await?, &[])
            .await?
            .is_none()
        {
            return Ok(Vec::new());
        }
        let rows = shard
            .query(
                &shard.prepare_cached(unfinished).await?,
                &[&age.as_secs_f64()],
            )
            .await?;
        Ok(rows
            .iter()
            .map(Transfer::from_row)
            .collect::<Result<_, _>>()?)
    }

    /// Finishes what a process that died, or met an outage, left under way. Tries every move, and
    /// returns the first failure.
    pub async fn resume_moves(self, state: State) -> Result<(), Error> {
        let mut outcome = Ok(());
        for transfer in self.unfinished_moves(state, Duration::from_secs(1)).await? {
            outcome = outcome.and(self.finish_move(&transfer).await);
        }
        outcome
    }

    /// Finishes every move out of a state to one school.
    pub(crate) async fn finish_moves_to(self, from: State, to: SchoolCode) -> Result<(), Error> {
        let moving = select!("WHERE transfers.status = 'moving' AND to_school = $1");
        let shard = self.shards.interactive(from).await?;
        let rows = shard.query(moving, &[&to.as_str()]).await?;
        drop(shard);
        for row in &rows {
            self.finish_move(&Transfer::from_row(row)?).await?;
        }
        Ok(())
    }

    pub async fn finish_move(self, transfer: &Transfer) -> Result<(), Error> {
        let source = transfer.id.0;
        let pen = transfer.pen;
        let (to, _) = transfer.to.ok_or(Error::NotFound("school"))?;
        failpoint("move-intended");
        let shard = self.shards.interactive(source).await?;
        let mut versions = self.students().versions(&shard, pen).await?;
        // Read second: while the transfer is under way, the versions just read include its intent.
        if shard
            .query_opt(
                "SELECT FROM transfers WHERE id = $1 AND status = 'moving'",
                &[&transfer.id.1],
            )
            .await?
            .is_none()
        {
            return Ok(());
        }
        drop(shard);
        // The child may have come back, and even left again, before this move was marked finished.
        versions.retain(|kept| Some(kept.data_version) <= transfer.version);
        let version = transfer.version.filter(|_| !versions.is_empty());

        if let Some(version) = version {
            self.arrive(transfer, to, &versions).await?;
            failpoint("move-arrived");
            let home = self.shards.interactive(pen.state()).await?;
            set_pen_pointer(&home, pen, to.state(), version + 1).await?;
            failpoint("move-pointed");
        }
        self.write(Begin::interactive(source), |transaction| {
            Box::pin(async move {
                let stale = "SELECT FROM students WHERE pen = $1 AND data_version = $2 FOR UPDATE";
                if transaction
                    .query_opt(stale, &[&pen.as_str(), &version])
                    .await?
                    .is_some()
                {
                    delete_with_history(&transaction, pen).await?;
                }
                transaction
                    .execute(
                        "UPDATE transfers SET status = 'completed' WHERE id = $1",
                        &[&transfer.id.1],
                    )
                    .await?;
                failpoint("move-leaving");
                commit(
                    Entry::new(&Caller::system(), "transfer.leave").about(transfer.id),
                    (),
                )
            })
        })
        .await
    }

    async fn arrive(
        self,
        transfer: &Transfer,
        to: SchoolCode,
        versions: &[Student],
    ) -> Result<(), Error> {
        self.write(Begin::interactive(to.state()), |transaction| {
            Box::pin(async move {
                let school = school::lock_present(&transaction, to).await?;
                let first_time = transaction
                    .execute(
                        "INSERT INTO arrivals VALUES ($1) ON CONFLICT DO NOTHING",
                        &[&transfer.id.1],
                    )
                    .await?
                    > 0;
                let Some(mut student) = versions.last().cloned().filter(|_| first_time) else {
                    return rollback(());
                };
                let caller = Caller::operator(&student.updated_by, Scope::National);
                let mut arrival = transfer.arrival(&student);
                // The years were open when the move was decided. One that has been certified since stays frozen.
                while arrival.years().any(|year| school.certified.contains(&year)) {
                    arrival.year = arrival.year.next();
                    arrival.class = arrival
                        .next_class
                        .take()
                        .or(arrival.class.next())
                        .unwrap_or(arrival.class);
                }
                // The old state's own id means nothing here, and may be another child's.
                student.state_student_id.take_if(|_| !transfer.recode);
                student
                    .state_values
                    .retain(|field| field.applies_in(to.state()));
                let before = Schooling::new(student);
                let mut after = before.clone();
                after.arrive(school.codes(), arrival, transfer.recode);
                save_earlier(&transaction, &[(&before, &after)]).await?;
                let mut student = after.student;
                student.restamp(Stamp::now(&caller));
                // This state may hold the child twice. The move must not fail for it: the number stays in
                // the history, and the pair goes to the review queue.
                for clash in self.students().clashes(&transaction, &student).await? {
                    student.udise_pen.take_if(|_| clash.udise_pen);
                    student.aadhaar.take_if(|_| clash.aadhaar);
                    student.state_student_id.take_if(|_| clash.state_student_id);
                    if clash.udise_pen || clash.aadhaar {
                        self.duplicates()
                            .suspect(student.pen, clash.pen, to.state())
                            .await?;
                    }
                }
                self.students()
                    .import(&transaction, versions, &student)
                    .await?;
                let back = "DELETE FROM departures WHERE school_udise_code = $1 AND pen = $2";
                transaction
                    .execute(back, &[&school.udise_code.as_str(), &student.pen.as_str()])
                    .await?;
                panjika_stream::append(
                    &transaction,
                    [Revision::new(None, &student).change()].into_iter(),
                )
                .await?;
                let entry = Entry::new(&caller, "transfer.arrive")
                    .about(transfer.id)
                    .of([student.pen]);
                if school.closed {
                    self.arrive_late(&transaction, Stamp::now(&caller), student, &school)
                        .await?;
                }
                failpoint("move-arriving");
                commit(entry, ())
            })
        })
        .await
    }

    /// The school closed, or left the state, while the child was on the way. They fare as its other students did.
    async fn arrive_late(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        student: Student,
        school: &School,
    ) -> Result<(), Error> {
        if school::is_reserved(transaction.client(), school.udise_code).await? {
            return Ok(());
        }
        let schools = self.schools();
        let successor = schools.successor(transaction, school).await?;
        let way = (school, successor.as_ref());
        schools
            .empty_roll(transaction, stamp, vec![student], way)
            .await
    }
}
