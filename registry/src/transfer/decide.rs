//! Who may move a child: both schools must agree, or the child must be in no school.

use chrono::NaiveDate;
use panjika_access::Entry;
use panjika_model::{Caller, Class, Problem, SchoolCode, Scope, Year};
use panjika_router::{Database, Transaction};

use super::TransferStatus::{Cancelled, Completed, Moving, Rejected, Released, Requested};
use super::moves::admit;
use super::{Transfer, TransferId, select};
use crate::chunk::begin;
use crate::error::despite_races;
use crate::student::Stamp;
use crate::{Error, Identifier, Registry, School, Status, Student, school};

const MISSES_A_DAY: i32 = 20;

#[derive(Clone, Copy, Default)]
pub struct TransferRequest {
    pub to_school: Option<SchoolCode>,
    /// Shows that a school which asks for a child knows the child.
    pub date_of_birth: Option<NaiveDate>,
    /// The class at the new school, if it is not the obvious one.
    pub class: Option<Class>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Approve,
    Reject,
    /// By the school that asked.
    Cancel,
}

/// The year and the class in which the child joins the new school.
fn placement(student: &Student, asked: Option<Class>) -> Result<(Year, Class), Error> {
    let year = match student.status {
        Status::Active => student.academic_year,
        Status::Released => student.academic_year.max(Year::current()),
        _ => student.academic_year.next().max(Year::current()),
    };
    let obvious = if student.status == Status::PassedOut {
        student.current_class.next()
    } else {
        Some(student.current_class)
    };
    let none_left = || {
        Error::invalid(
            "required",
            "current_class",
            "The child has passed out of class 12. Give the class.",
        )
    };
    Ok((year, asked.or(obvious).ok_or_else(none_left)?))
}

async fn open_transfers(
    transaction: &Transaction<'_>,
    student: &Student,
) -> Result<Vec<Transfer>, Error> {
    let open = transaction
        .prepare_cached(select!(
            "WHERE pen = $1 AND transfers.status IN ('requested', 'released', 'moving')"
        ))
        .await?;
    Ok(transaction
        .query(&open, &[&student.pen.as_str()])
        .await?
        .iter()
        .map(Transfer::from_row)
        .collect::<Result<_, _>>()?)
}

impl Registry {
    /// The old school's word releases a child and the new school's asks for one. Both together, from
    /// one caller or two, move the child; so does the new school's alone for a child in no school.
    pub async fn request_transfer(
        &self,
        caller: &Caller,
        id: Identifier,
        request: TransferRequest,
    ) -> Result<Transfer, Error> {
        let to = match request.to_school {
            Some(code) => Some(self.destination(code).await?),
            None => None,
        };
        let student = match self.student(caller.scope, id).await {
            Err(Error::NotFound(_))
                if request.date_of_birth.is_some()
                    && to.as_ref().is_some_and(|to| to.is_within(caller.scope)) =>
            {
                self.known_to(caller.scope, id, request.date_of_birth)
                    .await?
            }
            found => found?,
        };
        let transfer =
            despite_races(|| self.act(caller, &student, to.as_ref(), request.class, None)).await?;
        Ok(self.try_to_finish(transfer).await.seen_from(caller.scope))
    }

    /// A child outside the scope, for a caller who knows their birth date. PENs run in series and a
    /// class has few birth dates, so misses are rationed. Each is counted before it is judged.
    async fn known_to(
        &self,
        scope: Scope,
        id: Identifier,
        born: Option<NaiveDate>,
    ) -> Result<Student, Error> {
        let count = "INSERT INTO wrong_birth_dates AS known VALUES ($1, current_date, $2)
                     ON CONFLICT (scope) DO UPDATE
                     SET day = current_date, misses = $2 + CASE WHEN known.day = current_date THEN known.misses ELSE 0 END
                     RETURNING misses";
        let add = |misses: i32| async move {
            Ok::<i32, Error>(
                self.shards
                    .quick(Database::National)
                    .await?
                    .query_one(count, &[&scope.to_string(), &misses])
                    .await?
                    .get(0),
            )
        };
        if add(1).await? > MISSES_A_DAY {
            let message = "Too many PENs and birth dates have not matched today. Try tomorrow, or have the old school send the child.";
            return Err(Error::Forbidden(Problem::error("too_many_misses", message)));
        }
        let found = match self.student(Scope::National, id).await {
            Ok(student)
                if Some(student.date_of_birth) == born && student.status != Status::Archived =>
            {
                Ok(student)
            }
            Err(outage @ Error::Store(_)) => Err(outage),
            _ => return Err(Error::NotFound("student")),
        };
        add(-1).await?;
        found
    }

    /// Decides a request. Whoever holds the old school can, so its district can when it does not.
    pub async fn decide_transfer(
        &self,
        caller: &Caller,
        id: TransferId,
        verdict: Verdict,
    ) -> Result<Transfer, Error> {
        let transfer = self.transfer(caller.scope, id).await?;
        let (old_school, new_school) = transfer.sides(caller.scope);
        if !(if verdict == Verdict::Cancel {
            new_school
        } else {
            old_school
        }) {
            let message = "The old school or its district approves or rejects a request, and the new school cancels it.";
            return Err(Error::Forbidden(Problem::error("out_of_scope", message)));
        }
        match (transfer.status, verdict, transfer.to) {
            (Moving | Completed, Verdict::Approve, _)
            | (Rejected, Verdict::Reject, _)
            | (Cancelled, Verdict::Cancel, _) => Ok(transfer),
            (Requested, Verdict::Approve, Some((code, _))) => {
                let to = self.destination(code).await?;
                let student = self
                    .record(caller.scope, Identifier::Pen(transfer.pen))
                    .await?;
                let transfer =
                    despite_races(|| self.act(caller, &student, Some(&to), None, Some(id))).await?;
                Ok(self.try_to_finish(transfer).await)
            }
            (Requested, _, _) => {
                let mut shard = self.shards.quick(id.0).await?;
                let transaction = begin(&mut shard).await?;
                school::lock(&transaction, &[transfer.from.0]).await?;
                transaction
                    .query_opt(
                        "SELECT FROM transfers WHERE id = $1 AND status = 'requested'",
                        &[&id.1],
                    )
                    .await?
                    .ok_or_else(decided)?;
                let status = if verdict == Verdict::Reject {
                    Rejected
                } else {
                    Cancelled
                };
                let transfer = transfer
                    .decided(Stamp::now(caller), status)
                    .save(&transaction)
                    .await?;
                self.commit(transaction, id.0, transfer.entry(caller))
                    .await?;
                Ok(transfer)
            }
            _ => Err(decided()),
        }
    }

    /// The new school, with the years that are certified there.
    async fn destination(&self, code: SchoolCode) -> Result<School, Error> {
        let code = match self.school(Scope::National, code).await {
            Err(Error::NotFound(_)) => {
                return Err(Error::invalid(
                    "unknown_school",
                    "to_school",
                    "No school has this code. Check it.",
                ));
            }
            found => found?.udise_code,
        };
        let mut shard = self.shards.quick(code.state()).await?;
        school::lock_one(&begin(&mut shard).await?, code).await
    }

    /// One transaction on the child's shard. `approving` is the request that the caller says yes to.
    async fn act(
        &self,
        caller: &Caller,
        found: &Student,
        to: Option<&School>,
        class: Option<Class>,
        approving: Option<TransferId>,
    ) -> Result<Transfer, Error> {
        let (code, stamp) = (found.school_udise_code, Stamp::now(caller));
        let mut shard = self.shards.quick(code.state()).await?;
        let transaction = begin(&mut shard).await?;
        let schools =
            school::lock(&transaction, &[code, to.map_or(code, |to| to.udise_code)]).await?;
        let from = schools.get(&code).ok_or(Error::NotFound("school"))?;
        let to = to.map(|to| schools.get(&to.udise_code).unwrap_or(to));
        let student = self.reread(&transaction, found).await?;

        let open = open_transfers(&transaction, &student).await?;
        let same_way = |transfer: &&Transfer| match approving {
            Some(id) => transfer.id == id,
            None => transfer.to.map(|(code, _)| code) == to.map(|to| to.udise_code),
        };
        let earlier = open.iter().find(same_way);
        let release = open.iter().find(|transfer| transfer.status == Released);
        let asked = earlier.is_some_and(|transfer| transfer.status == Requested);
        let let_go = student.is_within(caller.scope) || student.status.is_out_of_school();
        let wanted = to.filter(|to| asked || to.is_within(caller.scope));

        let transfer = match (student.status, wanted, earlier) {
            (Status::Moving, _, Some(under_way)) if under_way.status == Moving => under_way.clone(),
            (Status::Moving | Status::Merged | Status::Archived | Status::Erased, _, _) => {
                return Err(Error::Conflict(student.not_enrolled()));
            }
            (_, _, None) if approving.is_some() => return Err(decided()),
            (Status::Active, _, _) if to.is_some_and(|to| to.udise_code == code) => {
                return Err(Error::conflict(
                    "already_there",
                    "The child is enrolled at that school already.",
                ));
            }
            (_, Some(to), _) if let_go => {
                let transfer = earlier
                    .or(release)
                    .cloned()
                    .unwrap_or_else(|| Transfer::new(stamp, &student, Some(to), None));
                let class = class.or(transfer.class);
                self.depart(
                    &transaction,
                    stamp,
                    Transfer { class, ..transfer },
                    &student,
                    (from, to),
                )
                .await?
            }
            (_, Some(_), Some(waiting)) => waiting.clone(),
            (_, Some(to), None) => {
                to.admits(student.academic_year).map_err(Error::Conflict)?;
                Transfer::new(stamp, &student, Some(to), class)
                    .save(&transaction)
                    .await?
            }
            (Status::Active, None, _) => self
                .release(
                    &transaction,
                    stamp,
                    from,
                    std::slice::from_ref(&student),
                    to,
                )
                .await?
                .remove(0),
            (_, None, _) => release
                .cloned()
                .ok_or_else(|| Error::Conflict(student.not_enrolled()))?,
        };
        self.commit(transaction, code.state(), transfer.entry(caller))
            .await?;
        Ok(transfer)
    }

    /// Lets a locked school's enrolled students go.
    pub(crate) async fn release(
        &self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        from: &School,
        students: &[Student],
        to: Option<&School>,
    ) -> Result<Vec<Transfer>, Error> {
        let mut transfers = Vec::new();
        for student in students {
            from.uncertified(student.academic_year)
                .map_err(Error::Conflict)?;
            transfers.push(
                Transfer::new(stamp, student, to, None)
                    .decided(stamp, Released)
                    .save(transaction)
                    .await?,
            );
        }
        self.save_changed(transaction, stamp, students, |student| {
            student.status = Status::Released
        })
        .await?;
        Ok(transfers)
    }

    /// Within a state, this is the whole move. Across states it is the intent, which others finish.
    pub(crate) async fn depart(
        &self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        transfer: Transfer,
        student: &Student,
        (from, to): (&School, &School),
    ) -> Result<Transfer, Error> {
        let (year, class) = placement(student, transfer.class)?;
        if student.status == Status::Active {
            from.uncertified(student.academic_year)
                .map_err(Error::Conflict)?;
        }
        to.admits(year).map_err(Error::Conflict)?;
        let within_state = from.udise_code.state() == to.udise_code.state();
        let transfer = Transfer {
            to: Some((to.udise_code, to.district_code)),
            class: Some(class),
            year: Some(year),
            version: Some(student.data_version + 1),
            ..transfer
        };
        let transfer = transfer
            .decided(stamp, if within_state { Completed } else { Moving })
            .save(transaction)
            .await?;

        let tidy = "WITH others AS (
                        UPDATE transfers SET status = 'cancelled', updated_at = now() WHERE pen = $1 AND status IN ('requested', 'released')
                    )
                    DELETE FROM departures WHERE pen = $1 AND school_udise_code IN ($2, $3)";
        let (pen, codes) = (
            student.pen.as_str(),
            [from.udise_code.as_str(), to.udise_code.as_str()],
        );
        transaction
            .execute(
                &transaction.prepare_cached(tidy).await?,
                &[&pen, &codes[0], &codes[1]],
            )
            .await?;
        if from.udise_code != to.udise_code {
            transaction
                .execute(
                    &transaction
                        .prepare_cached(
                            "INSERT INTO departures SELECT * FROM students WHERE pen = $1",
                        )
                        .await?,
                    &[&pen],
                )
                .await?;
        }
        let go = |student: &mut Student| {
            if within_state {
                admit(student, &transfer, to)
            } else {
                student.status = Status::Moving
            }
        };
        self.save_changed(transaction, stamp, std::slice::from_ref(student), go)
            .await?;
        Ok(transfer)
    }
}

impl Transfer {
    fn entry(&self, by: &Caller) -> Entry {
        let action = format!(
            "transfer.{}",
            serde_json::json!(self.status).as_str().unwrap_or_default()
        );
        Entry::new(by, &action).about(self.id).of([self.pen])
    }
}

fn decided() -> Error {
    Error::conflict(
        "already_decided",
        "This transfer is not waiting for that decision. Read it again.",
    )
}
