//! A move between states: after the durable intent, three steps that any process may repeat.
//!
//! 1. The new shard takes the record and its history, one version on.
//! 2. The PEN's own shard points to the new one.
//! 3. The old shard drops its copy, which has not been counted or changed since the intent.

use std::time::Duration;

use panjika_access::Entry;
use panjika_model::{Caller, Pen, Scope, State};

use super::TransferStatus::{Completed, Moving};
use super::{Transfer, select};
use crate::chunk::begin;
use crate::error::despite_races;
use crate::student::{Stamp, Write, columns, remove};
use crate::{Error, Registry, School, Status, Student, school};

/// In a debug build, `PANJIKA_CRASH_AT=name` ends the process here, as `kill -9` would.
pub(crate) fn failpoint(name: &str) {
    if cfg!(debug_assertions)
        && std::env::var("PANJIKA_CRASH_AT").is_ok_and(|wanted| wanted == name)
    {
        std::process::exit(137);
    }
}

/// Enrols the student at the new school.
pub(super) fn admit(student: &mut Student, transfer: &Transfer, to: &School) {
    if !transfer.recode && student.school_udise_code != to.udise_code {
        (
            student.section,
            student.admission_number,
            student.enrollment_date,
        ) = (None, None, None);
    }
    (student.school_udise_code, student.district_code) = (to.udise_code, to.district_code);
    student.current_class = transfer.class.unwrap_or(student.current_class);
    student.academic_year = transfer.year.unwrap_or(student.academic_year);
    student.status = Status::Active;
}

/// Points a PEN's own shard to `state`, unless it already points to a later version.
pub(crate) async fn point(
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

impl Registry {
    /// Finishes a move if both shards are up. If not, it stays under way and is resumed later.
    pub(crate) async fn try_to_finish(&self, transfer: Transfer) -> Transfer {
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
    pub(crate) async fn unfinished_moves(
        &self,
        state: State,
        age: Duration,
    ) -> Result<Vec<Transfer>, Error> {
        let unfinished = select!(
            "WHERE transfers.status = 'moving' AND transfers.updated_at < now() - make_interval(secs => $1) ORDER BY random() LIMIT 1000"
        );
        let shard = self.shards.quick(state).await?;
        // It is asked all day, and nearly always there are none.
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

    /// Finishes what a process that died, or met an outage, left under way.
    pub async fn resume_moves(&self, state: State) -> Result<(), Error> {
        for transfer in self.unfinished_moves(state, Duration::from_secs(1)).await? {
            self.try_to_finish(transfer).await;
        }
        Ok(())
    }

    /// A record's versions on one shard, oldest first and ending with the present one.
    pub(crate) async fn versions(
        &self,
        shard: &tokio_postgres::Client,
        pen: Pen,
    ) -> Result<Vec<Student>, Error> {
        let versions = concat!(
            "SELECT ",
            columns!(),
            " FROM (SELECT * FROM student_versions UNION ALL SELECT * FROM students) AS versions WHERE pen = $1 ORDER BY data_version"
        );
        Ok(self.decode_all(&shard.query(versions, &[&pen.as_str()]).await?)?)
    }

    pub(crate) async fn finish_move(&self, transfer: &Transfer) -> Result<(), Error> {
        let (source, pen) = (transfer.id.0, transfer.pen);
        let (to, _) = transfer.to.ok_or(Error::NotFound("school"))?;
        failpoint("move-intended");
        let shard = self.shards.quick(source).await?;
        let mut versions = self.versions(&shard, pen).await?;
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
            despite_races(|| self.arrive(transfer, to, &versions)).await?;
            failpoint("move-arrived");
            let home = self.shards.quick(pen.state()).await?;
            point(&home, pen, to.state(), version + 1).await?;
            failpoint("move-pointed");
        }
        let mut shard = self.shards.quick(source).await?;
        let transaction = begin(&mut shard).await?;
        let stale = "SELECT FROM students WHERE pen = $1 AND data_version = $2 FOR UPDATE";
        if transaction
            .query_opt(stale, &[&pen.as_str(), &version])
            .await?
            .is_some()
        {
            remove(&transaction, pen).await?;
        }
        transaction
            .execute(
                "UPDATE transfers SET status = 'completed' WHERE id = $1",
                &[&transfer.id.1],
            )
            .await?;
        failpoint("move-leaving");
        Ok(transaction.commit().await?)
    }

    async fn arrive(
        &self,
        transfer: &Transfer,
        to: panjika_model::SchoolCode,
        versions: &[Student],
    ) -> Result<(), Error> {
        let mut shard = self.shards.quick(to.state()).await?;
        let transaction = begin(&mut shard).await?;
        let school = school::lock_one(&transaction, to).await?;
        let first_time = transaction
            .execute(
                "INSERT INTO arrivals VALUES ($1) ON CONFLICT DO NOTHING",
                &[&transfer.id.1],
            )
            .await?
            > 0;
        let Some(mut student) = versions.last().cloned().filter(|_| first_time) else {
            return Ok(());
        };
        let caller = Caller::operator(&student.updated_by, Scope::National);
        admit(&mut student, transfer, &school);
        student.restamp(Stamp::now(&caller));
        // The year was open when the move was decided. If it has been certified since, it stays frozen.
        while school.certified.contains(&student.academic_year) {
            student.academic_year = student.academic_year.next();
        }
        // This state may hold the child twice. The move must not fail for it: the number stays in
        // the history, and the pair goes to the review queue.
        for clash in self.clashes(&transaction, &student).await? {
            student.udise_pen.take_if(|_| clash.udise_pen);
            student.aadhaar.take_if(|_| clash.aadhaar);
            self.suspect(student.pen, clash.pen, to.state()).await?;
        }
        self.import(&transaction, versions, &student).await?;
        let back = "DELETE FROM departures WHERE school_udise_code = $1 AND pen = $2";
        transaction
            .execute(back, &[&to.as_str(), &student.pen.as_str()])
            .await?;
        panjika_stream::append(
            &transaction,
            [Write::new(None, &student).change()].into_iter(),
        )
        .await?;
        failpoint("move-arriving");
        let entry = Entry::new(&caller, "transfer.arrive")
            .about(transfer.id)
            .of([student.pen]);
        self.commit(transaction, to.state(), entry).await
    }
}
