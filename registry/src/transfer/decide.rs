//! Asking for a transfer and deciding it. The rules are in `panjika_model::transfer`.

use chrono::NaiveDate;
use panjika_access::Entry;
use panjika_model::transfer::TransferStatus::Released;
use panjika_model::transfer::{
    Destination, NewSchool, Situation, Step, Terms, Verdict, already_decided, next_step,
};
use panjika_model::{
    Caller, Class, Identifier, LeavingReason, Members, Problem, School, SchoolCode, Scope, Stamp,
    Status, Student, message, today,
};
use panjika_router::{Database, Transaction};

use super::{Transfer, TransferId, select};
use crate::school::OpenYears;
use crate::{Begin, Error, Transfers, commit, rollback, school};

const MISSES_A_DAY: i32 = 20;

#[derive(Clone, Copy, Default)]
pub struct TransferRequest {
    pub to_school: Option<SchoolCode>,
    /// Shows that a school which asks for a child knows the child.
    pub date_of_birth: Option<NaiveDate>,
    /// The class at the new school, if it is not the obvious one.
    pub class: Option<Class>,
    /// Today, unless given.
    pub date: Option<NaiveDate>,
    pub leaving_reason: Option<LeavingReason>,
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
                    && to
                        .as_ref()
                        .is_some_and(|(to, _)| to.is_within(caller.scope)) =>
            {
                self.find_by_birth_date(caller.scope, id, request.date_of_birth)
                    .await?
            }
            found => found?,
        };
        let members = &self.areas().members(caller.scope).await?;
        let terms = Terms {
            date: request.date,
            class: request.class,
            // The reason is the old school's to give.
            reason: request
                .leaving_reason
                .filter(|_| student.is_within(members)),
            year: None,
        };
        let transfer = self.act(caller, &student, to.as_ref(), terms, None).await?;
        Ok(self.pass_on(transfer).await.seen_from(members))
    }

    /// Does at once what a committed change leaves to do in other states. Jobs do it otherwise.
    async fn pass_on(self, transfer: Transfer) -> Transfer {
        let transfer = self.try_to_finish(transfer).await;
        self.send_copies_of(&transfer).await;
        transfer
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
        self.decide_on(caller, id, verdict, Terms::default()).await
    }

    /// The same, where an approval's `terms` replace those of the request.
    pub async fn decide_on(
        self,
        caller: &Caller,
        id: TransferId,
        verdict: Verdict,
        terms: Terms,
    ) -> Result<Transfer, Error> {
        let members = &self.areas().members(caller.scope).await?;
        let transfer = self.original(members, id).await?;
        let id = transfer.id;
        let (old_school, new_school) = transfer.sides(members);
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
                .act(caller, &student, Some(&to), terms, Some(id))
                .await?;
            return Ok(self.pass_on(transfer).await);
        }
        let transfer = &transfer;
        let decided = self.write(Begin::interactive(id.0), |transaction| {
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
        });
        Ok(self.pass_on(decided.await?).await)
    }

    /// The new school, with the years that are certified there.
    async fn destination(self, code: SchoolCode) -> Result<(School, NewSchool), Error> {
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
            Box::pin(async move {
                let school = school::lock_one(&transaction, code).await?;
                let years = OpenYears::read(&transaction, &school).await?;
                let open_year = years.has_enrolments.then_some(years.open);
                rollback((school, NewSchool { code, open_year }))
            })
        })
        .await
    }

    /// One transaction on the child's shard. `approving` is the request that the caller says yes to.
    async fn act(
        self,
        caller: &Caller,
        found: &Student,
        to: Option<&(School, NewSchool)>,
        terms: Terms,
        approving: Option<TransferId>,
    ) -> Result<Transfer, Error> {
        let new_school = to.map(|(_, new_school)| *new_school);
        let to = to.map(|(school, _)| school);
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
                    holds_old_school: student.is_within(&Members::among(caller.scope, [from])),
                    destination: match to.map(|to| (to.udise_code, to.is_within(caller.scope))) {
                        None => Destination::Unnamed,
                        Some((to, in_scope)) if to == code => Destination::Same { in_scope },
                        Some((_, in_scope)) => Destination::Other { in_scope },
                    },
                    approving: approving.is_some(),
                    earlier: earlier.map(|transfer| transfer.status),
                    released: release.is_some(),
                };
                let destination = || to.zip(new_school).expect("the step needs one");
                let transfer = match next_step(&student, situation).map_err(Error::Conflict)? {
                    Step::RepeatEarlier if student.status == Status::Moving => {
                        earlier.expect("the step needs one").clone()
                    }
                    Step::Request | Step::RepeatEarlier => {
                        let mut request = earlier
                            .cloned()
                            .unwrap_or_else(|| Transfer::new(stamp, &student, to, terms));
                        request.terms = terms.or(request.terms);
                        let (school, new_school) = destination();
                        request
                            .terms
                            .check_request(school, new_school, today())
                            .map_err(Error::about_date)?;
                        request.save(&transaction).await?
                    }
                    Step::RepeatRelease => {
                        let release = release.expect("the step needs one").clone();
                        self.amend_release(
                            &transaction,
                            stamp,
                            (release, terms),
                            student,
                            (from, to),
                        )
                        .await?
                    }
                    Step::Release => self
                        .release(&transaction, stamp, vec![student], (from, to), terms)
                        .await?
                        .remove(0),
                    Step::Depart => {
                        let (to, new_school) = destination();
                        let mut transfer = earlier
                            .or(release)
                            .cloned()
                            .unwrap_or_else(|| Transfer::new(stamp, &student, Some(to), terms));
                        let asked = earlier.map(|earlier| earlier.terms).unwrap_or_default();
                        let released = release
                            .map(|release| release.terms_for(to))
                            .unwrap_or_default();
                        transfer.terms = terms.or(asked).or(released);
                        self.depart(
                            &transaction,
                            stamp,
                            transfer,
                            student,
                            (from, to, new_school),
                        )
                        .await?
                    }
                };
                commit(transfer.entry(caller), transfer)
            })
        })
        .await
    }
}

impl Transfer {
    /// What a release says of a move to `school`. Its date is the move's only if it named that school.
    fn terms_for(&self, school: &School) -> Terms {
        let is_named = self.to.is_some_and(|(code, _)| code == school.udise_code);
        Terms {
            date: self.terms.date.filter(|_| is_named),
            ..self.terms
        }
    }

    fn entry(&self, by: &Caller) -> Entry {
        let action = format!("transfer.{}", self.status.as_str());
        Entry::new(by, &action).about(self.id).of([self.pen])
    }
}
