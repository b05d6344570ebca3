//! Writing one student: create, edit, archive and restore.

use panjika_model::{Caller, Problem, StudentFields, today};
use panjika_router::{Columns, Transaction};

use super::read::BY_PENS;
use super::table::columns;
use super::{Identifier, Stamp, Status, StoredAadhaar, Student, Write, now};
use crate::chunk::begin;
use crate::error::despite_races;
use crate::matching::{Entry, Progress, Roll};
use crate::{Error, Outcome, Registry, RowOutcome, School, school};

/// Values to set, and the names of optional fields to empty.
pub struct Edit {
    pub set: StudentFields,
    pub clear: Vec<&'static str>,
}

/// A client's key for a request, and the request, so that a key cannot be reused for another.
pub struct Idempotency<'a> {
    pub key: &'a str,
    pub request: &'a [u8],
}

/// A request is held to more than a spreadsheet: a value that a row would lose refuses it.
fn review(fields: &StudentFields) -> Result<(), Error> {
    let mut problems = fields.clone().review(today());
    problems.retain(|problem| problem.code != "unusual_age");
    problems
        .iter_mut()
        .for_each(|problem| problem.severity = panjika_model::Severity::Error);
    problems.extend(fields.missing());
    if problems.is_empty() {
        Ok(())
    } else {
        Err(Error::Invalid(problems))
    }
}

impl Registry {
    /// Registers a child, unless the school has that child already.
    pub async fn create_student(
        &self,
        caller: &Caller,
        fields: &StudentFields,
        once: Option<Idempotency<'_>>,
    ) -> Result<Student, Error> {
        review(fields)?;
        if fields.pen.is_some() {
            return Err(Error::invalid(
                "read_only",
                "pen",
                "The PEN is issued by the register. Leave it out.",
            ));
        }
        let digests = once.map(|Idempotency { key, request }| {
            let key = format!("{}\n{}\n{key}", caller.scope, caller.name);
            [
                self.vault.digest("idempotency key", key.as_bytes()),
                self.vault.digest("request", request),
            ]
        });
        despite_races(|| self.try_create(caller, fields, digests.as_ref())).await
    }

    async fn try_create(
        &self,
        caller: &Caller,
        fields: &StudentFields,
        once: Option<&[[u8; 18]; 2]>,
    ) -> Result<Student, Error> {
        let code = fields
            .school_udise_code
            .filter(|code| caller.scope.touches(code.state()));
        let code = code.ok_or_else(|| {
            Error::refused(RowOutcome::out_of_scope("school_udise_code").problems)
        })?;
        let mut shard = self.shards.quick(code.state()).await?;
        let mut pens = self.issuer.reserve(&shard, code.state(), 1).await?;
        let transaction = begin(&mut shard).await?;
        let schools = school::lock(&transaction, &[code]).await?;
        if let Some([key, request]) = once
            && let Some(student) = self.replay(&transaction, caller, key, request).await?
        {
            return Ok(student);
        }
        let entries = [Entry::new(0, fields, Some(code), &self.vault)];
        let mut roll = Roll::default();
        roll.add_stored(self.candidates(&transaction, &entries).await?);
        let stamp = Stamp {
            caller,
            upload: None,
            at: now(),
        };
        let result = roll
            .settle(&entries, &schools, &Progress::default(), &mut pens, stamp)
            .remove(0);
        match (result.outcome, result.pen) {
            (Outcome::Created, _) => {}
            (_, Some(pen)) => {
                let message = format!(
                    "This child is already registered here, as {pen}. Edit that record instead."
                );
                return Err(Error::Conflict(Problem::error("already_exists", message)));
            }
            (_, None) => return Err(Error::refused(result.problems)),
        }
        let writes = roll.writes();
        self.save(&transaction, &writes).await?;
        let student = writes[0].after.clone();
        if let Some([key, request]) = once {
            let remember = transaction
                .prepare_cached("INSERT INTO idempotency_keys VALUES ($1, $2, $3)")
                .await?;
            transaction
                .execute(
                    &remember,
                    &[&key.as_slice(), &request.as_slice(), &student.pen.as_str()],
                )
                .await?;
        }
        self.commit(transaction, code.state()).await?;
        Ok(student)
    }

    /// The student that this key created before, if it did.
    async fn replay(
        &self,
        transaction: &Transaction<'_>,
        caller: &Caller,
        key: &[u8],
        request: &[u8],
    ) -> Result<Option<Student>, Error> {
        let seen = transaction
            .prepare_cached(
                "SELECT pen, request_digest = $2 FROM idempotency_keys WHERE key_digest = $1",
            )
            .await?;
        let Some(row) = transaction.query_opt(&seen, &[&key, &request]).await? else {
            return Ok(None);
        };
        if !row.try_get::<_, bool>(1)? {
            let message =
                "This key was used for a different request. Use a new key for each student.";
            return Err(Error::invalid(
                "idempotency_key_reused",
                "Idempotency-Key",
                message,
            ));
        }
        self.locked_student(transaction, caller, row.parsed(0)?)
            .await
            .map(Some)
    }

    async fn locked_student(
        &self,
        transaction: &Transaction<'_>,
        caller: &Caller,
        pen: panjika_model::Pen,
    ) -> Result<Student, Error> {
        let rows = transaction
            .query(
                &transaction.prepare_cached(BY_PENS).await?,
                &[&[pen.as_str()].as_slice()],
            )
            .await?;
        self.decode_all(&rows)?
            .pop()
            .filter(|student| student.is_within(caller.scope))
            .ok_or(Error::NotFound("student"))
    }

    pub async fn edit_student(
        &self,
        caller: &Caller,
        id: Identifier,
        edit: &Edit,
        seen: Option<i32>,
    ) -> Result<Student, Error> {
        let aadhaar = StoredAadhaar::of(&edit.set, &self.vault);
        self.revise(caller, id, seen, |student| {
            if student.status == Status::Archived {
                return Err(Error::Conflict(Problem::error(
                    "archived",
                    "This record is archived. Restore it before editing it.",
                )));
            }
            if edit.set.pen.is_some_and(|pen| pen != student.pen) {
                return Err(Error::invalid(
                    "read_only",
                    "pen",
                    "A PEN never changes. Leave it out.",
                ));
            }
            if edit
                .set
                .school_udise_code
                .is_some_and(|code| code != student.school_udise_code)
            {
                return Err(Error::invalid(
                    "read_only",
                    "school_udise_code",
                    "A child changes school by transfer, not by an edit.",
                ));
            }
            student.clear(&edit.clear);
            student.overwrite(&edit.set, aadhaar);
            review(&StudentFields {
                aadhaar: edit.set.aadhaar,
                ..student.fields()
            })
        })
        .await
    }

    /// Archives or restores. The PEN stays with the record either way.
    pub async fn set_status(
        &self,
        caller: &Caller,
        id: Identifier,
        status: Status,
        seen: Option<i32>,
    ) -> Result<Student, Error> {
        self.revise(caller, id, seen, |student| {
            student.status = status;
            Ok(())
        })
        .await
    }

    async fn revise(
        &self,
        caller: &Caller,
        id: Identifier,
        seen: Option<i32>,
        change: impl Fn(&mut Student) -> Result<(), Error>,
    ) -> Result<Student, Error> {
        let Student {
            pen,
            school_udise_code: code,
            ..
        } = self.student(caller.scope, id).await?;
        let change = &change;
        despite_races(|| async move {
            let mut shard = self.shards.quick(code.state()).await?;
            let transaction = begin(&mut shard).await?;
            school::lock(&transaction, &[code]).await?;
            let before = self.locked_student(&transaction, caller, pen).await?;
            Error::unless_current(seen, before.data_version)?;
            let mut after = before.clone();
            change(&mut after)?;
            if after != before {
                refuse_taken_ids(&transaction, &after).await?;
                after.restamp(Stamp {
                    caller,
                    upload: None,
                    at: now(),
                });
                self.save(
                    &transaction,
                    &[Write {
                        before: Some(&before),
                        after: &after,
                    }],
                )
                .await?;
                self.commit(transaction, code.state()).await?;
            }
            Ok(after)
        })
        .await
    }

    /// Gives a locked school's students its new district.
    pub(crate) async fn follow_school(
        &self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        school: &School,
    ) -> Result<(), Error> {
        let pupils = concat!(
            "SELECT ",
            columns!(),
            " FROM students WHERE school_udise_code = $1"
        );
        let before = self.decode_all(
            &transaction
                .query(pupils, &[&school.udise_code.as_str()])
                .await?,
        )?;
        let mut after = before.clone();
        for student in &mut after {
            student.district_code = school.district_code;
            student.restamp(stamp);
        }
        let writes: Vec<Write<'_>> = before
            .iter()
            .zip(&after)
            .map(|(before, after)| Write {
                before: Some(before),
                after,
            })
            .collect();
        self.save(transaction, &writes).await
    }
}

async fn refuse_taken_ids(transaction: &Transaction<'_>, student: &Student) -> Result<(), Error> {
    let taken = "SELECT CASE WHEN udise_pen = $2 THEN 'udise_pen' ELSE 'aadhaar' END
                 FROM students WHERE (udise_pen = $2 OR aadhaar_digest = $3) AND pen <> $1";
    let udise_pen = student.udise_pen.map(|id| id.to_string());
    let digest = student
        .aadhaar
        .as_ref()
        .map(|aadhaar| aadhaar.digest.as_slice());
    let rows = transaction
        .query(
            &transaction.prepare_cached(taken).await?,
            &[&student.pen.as_str(), &udise_pen, &digest],
        )
        .await?;
    match rows.first() {
        Some(row) => {
            let message = "This number is on another record in the state. Check it against the child's papers.";
            Err(Error::Conflict(
                Problem::error("id_taken", message).on(row.try_get(0)?),
            ))
        }
        None => Ok(()),
    }
}
