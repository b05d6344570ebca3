//! Asking for a transfer and deciding it. The rules are in `panjika_model::transfer`.

use chrono::NaiveDate;
use panjika_access::Entry;
use panjika_model::transfer::TransferStatus::{Completed, Moving, Released};
use panjika_model::transfer::{
    Destination, Situation, Step, Verdict, admit, already_decided, next_step, placement,
};
use panjika_model::{
    Caller, Class, Identifier, Problem, School, SchoolCode, Scope, Stamp, Status, Student, Year,
    message,
};
use panjika_router::{Database, Transaction};

use super::{Transfer, TransferId, select};
use crate::{Begin, Error, Transfers, commit, rollback, school};

const MISSES_A_DAY: i32 = 20;

#[derive(Clone, Copy, Default)]
pub struct TransferRequest {
    pub to_school: Option<SchoolCode>,
    /// Shows that a school which asks for a child knows the child.
    pub date_of_birth: Option<NaiveDate>,
    /// The class at the new school, if it is not the obvious one.
    pub class: Option<Class>,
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

impl Transfers<'_> {
    /// From the old school this releases a child, and from the new school it asks for one. The child
    /// moves once both have done so, or when the new school asks for a child who is in no school.
    pub async fn request(
        self,
        caller: &Caller,
        id: Identifier,
        request: TransferRequest,
    ) -> Result<Transfer, Error> {
        let to = match request.to_school {
            Some(code) => Some(self.destination(code).await?),
            None => None,
        };
        let student = match self.students().get(caller.scope, id).await {
            Err(Error::NotFound(_))
                if request.date_of_birth.is_some()
                    && to.as_ref().is_some_and(|to| to.is_within(caller.scope)) =>
            {
                self.find_by_birth_date(caller.scope, id, request.date_of_birth)
                    .await?
            }
            found => found?,
        };
        let transfer = self
            .act(caller, &student, to.as_ref(), request.class, None)
            .await?;
        Ok(self.try_to_finish(transfer).await.seen_from(caller.scope))
    }

    /// A child outside the scope, for a caller who knows their birth date. PENs run in series and a
    /// class has few birth dates, so wrong guesses are limited. Each is counted before it is checked.
    async fn find_by_birth_date(
        self,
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
                    .interactive(Database::National)
                    .await?
                    .query_one(count, &[&scope.to_string(), &misses])
                    .await?
                    .get("misses"),
            )
        };
        if add(1).await? > MISSES_A_DAY {
            let message = message!(
                too_many_wrong_birth_dates,
                "Too many PENs and birth dates have not matched today. Try tomorrow, or have the old school send the child."
            );
            return Err(Error::Forbidden(Problem::error("too_many_misses", message)));
        }
        let found = match self.students().get(Scope::National, id).await {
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

    /// Decides a request. Any scope that holds the old school may, so a district can decide for it.
    pub async fn decide(
        self,
        caller: &Caller,
        id: TransferId,
        verdict: Verdict,
    ) -> Result<Transfer, Error> {
        let transfer = self.get(caller.scope, id).await?;
        let (old_school, new_school) = transfer.sides(caller.scope);
        if !(if verdict == Verdict::Cancel {
            new_school
        } else {
            old_school
        }) {
            let message = message!(
                transfer_decided_by_other_side,
                "The old school or its district approves or rejects a request, and the new school cancels it."
            );
            return Err(Error::Forbidden(Problem::error("out_of_scope", message)));
        }
        let Some(status) = verdict.on(transfer.status).map_err(Error::Conflict)? else {
            return Ok(transfer);
        };
        if verdict == Verdict::Approve {
            let (code, _) = transfer
                .to
                .ok_or_else(|| Error::Conflict(already_decided()))?;
            let to = self.destination(code).await?;
            let student = self
                .students()
                .record(caller.scope, Identifier::Pen(transfer.pen))
                .await?;
            let transfer = self
                .act(caller, &student, Some(&to), None, Some(id))
                .await?;
            return Ok(self.try_to_finish(transfer).await);
        }
        let transfer = &transfer;
        self.write(Begin::interactive(id.0), |transaction| {
            Box::pin(async move {
                school::lock(&transaction, &[transfer.from.0]).await?;
                let waiting = "SELECT FROM transfers WHERE id = $1 AND status = 'requested'";
                if transaction.query_opt(waiting, &[&id.1]).await?.is_none() {
                    return Err(Error::Conflict(already_decided()));
                }
                let transfer = transfer
                    .clone()
                    .decided(Stamp::now(caller), status)
                    .save(&transaction)
                    .await?;
                commit(transfer.entry(caller), transfer)
            })
        })
        .await
    }

    /// The new school, with the years that are certified there.
    async fn destination(self, code: SchoolCode) -> Result<School, Error> {
        let code = match self.schools().get(Scope::National, code).await {
            Err(Error::NotFound(_)) => {
                return Err(Error::invalid(
                    "unknown_school",
                    "to_school",
                    message!(destination_not_found, "No school has this code. Check it."),
                ));
            }
            found => found?.udise_code,
        };
        self.write(Begin::interactive(code.state()), |transaction| {
            Box::pin(async move { rollback(school::lock_one(&transaction, code).await?) })
        })
        .await
    }

    /// One transaction on the child's shard. `approving` is the request that the caller says yes to.
    async fn act(
        self,
        caller: &Caller,
        found: &Student,
        to: Option<&School>,
        class: Option<Class>,
        approving: Option<TransferId>,
    ) -> Result<Transfer, Error> {
        let code = found.school_udise_code;
        self.write(Begin::interactive(code.state()), |transaction| {
            Box::pin(async move {
                let stamp = Stamp::now(caller);
                let schools =
                    school::lock(&transaction, &[code, to.map_or(code, |to| to.udise_code)])
                        .await?;
                let from = schools.get(&code).ok_or(Error::NotFound("school"))?;
                let to = to.map(|to| schools.get(&to.udise_code).unwrap_or(to));
                let student = self.students().reread(&transaction, found).await?;

                let open = open_transfers(&transaction, &student).await?;
                let same_way = |transfer: &&Transfer| match approving {
                    Some(id) => transfer.id == id,
                    None => transfer.to.map(|(code, _)| code) == to.map(|to| to.udise_code),
                };
                let earlier = open.iter().find(same_way);
                let release = open.iter().find(|transfer| transfer.status == Released);
                let situation = Situation {
                    holds_old_school: student.is_within(caller.scope),
                    destination: match to.map(|to| (to.udise_code, to.is_within(caller.scope))) {
                        None => Destination::Unnamed,
                        Some((to, in_scope)) if to == code => Destination::Same { in_scope },
                        Some((_, in_scope)) => Destination::Other { in_scope },
                    },
                    approving: approving.is_some(),
                    earlier: earlier.map(|transfer| transfer.status),
                    released: release.is_some(),
                };
                let destination = || to.expect("the step needs one");
                let transfer = match next_step(&student, situation).map_err(Error::Conflict)? {
                    Step::RepeatEarlier => earlier.expect("the step needs one").clone(),
                    Step::RepeatRelease => release.expect("the step needs one").clone(),
                    Step::Request => {
                        destination()
                            .admits(student.academic_year)
                            .map_err(Error::Conflict)?;
                        Transfer::new(stamp, &student, to, class)
                            .save(&transaction)
                            .await?
                    }
                    Step::Release => {
                        let students = std::slice::from_ref(&student);
                        self.release(&transaction, stamp, from, students, to)
                            .await?
                            .remove(0)
                    }
                    Step::Depart => {
                        let mut transfer = earlier
                            .or(release)
                            .cloned()
                            .unwrap_or_else(|| Transfer::new(stamp, &student, to, None));
                        transfer.class = class.or(transfer.class);
                        self.depart(
                            &transaction,
                            stamp,
                            transfer,
                            &student,
                            (from, destination()),
                        )
                        .await?
                    }
                };
                commit(transfer.entry(caller), transfer)
            })
        })
        .await
    }

    /// Lets a locked school's enrolled students go.
    pub(crate) async fn release(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        from: &School,
        students: &[Student],
        to: Option<&School>,
    ) -> Result<Vec<Transfer>, Error> {
        let mut transfers = Vec::new();
        for student in students {
            from.ensure_uncertified(student.academic_year)
                .map_err(Error::Conflict)?;
            transfers.push(
                Transfer::new(stamp, student, to, None)
                    .decided(stamp, Released)
                    .save(transaction)
                    .await?,
            );
        }
        self.students()
            .save_changed(transaction, stamp, students, |student| {
                student.status = Status::Released
            })
            .await?;
        Ok(transfers)
    }

    /// Within a state, this is the whole move. Across states it is the intent, which others finish.
    pub(crate) async fn depart(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        transfer: Transfer,
        student: &Student,
        (from, to): (&School, &School),
    ) -> Result<Transfer, Error> {
        let (year, class) = placement(student, transfer.class, Year::current())
            .map_err(|problem| Error::Invalid(vec![problem]))?;
        if student.status == Status::Active {
            from.ensure_uncertified(student.academic_year)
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
        let pen = student.pen.as_str();
        transaction
            .execute(
                &transaction.prepare_cached(tidy).await?,
                &[&pen, &from.udise_code.as_str(), &to.udise_code.as_str()],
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
                admit(student, to.codes(), (year, class), transfer.recode)
            } else {
                student.status = Status::Moving
            }
        };
        self.students()
            .save_changed(transaction, stamp, std::slice::from_ref(student), go)
            .await?;
        Ok(transfer)
    }
}

impl Transfer {
    fn entry(&self, by: &Caller) -> Entry {
        let action = format!("transfer.{}", self.status.as_str());
        Entry::new(by, &action).about(self.id).of([self.pen])
    }
}
