//! Changing one record under its school's lock, and the ids that it may not share.

use panjika_access::Entry;
use panjika_model::{
    Caller, Identifier, Pen, Problem, SchoolMap, Schooling, Stamp, Status, Student, message,
};
use panjika_router::{Columns, Transaction};

use crate::{Begin, Error, Students, commit, rollback, school, transfer};

impl Students<'_> {
    /// Saves the next version of one record, as `change` leaves it.
    pub(crate) async fn revise(
        self,
        caller: &Caller,
        action: &str,
        id: Identifier,
        seen: Option<i32>,
        change: impl Fn(&mut Student) -> Result<(), Error> + Sync,
    ) -> Result<Student, Error> {
        self.revise_schooling(caller, action, id, seen, |child, _, _| {
            change(&mut child.student)
        })
        .await
    }

    /// The same with the child's earlier enrolments. `change` is also given the school and, for a
    /// child who is out of school, the record's versions.
    pub(super) async fn revise_schooling(
        self,
        caller: &Caller,
        action: &str,
        id: Identifier,
        seen: Option<i32>,
        change: impl Fn(&mut Schooling, &SchoolMap, &[Student]) -> Result<(), Error> + Sync,
    ) -> Result<Student, Error> {
        let found = &self.record(caller.scope, id).await?;
        let code = found.school_udise_code;
        let change = &change;
        self.write(Begin::interactive(code.state()), |transaction| {
            Box::pin(async move {
                let schools = school::lock(&transaction, &[code]).await?;
                let student = self.reread(&transaction, found).await?;
                if student.status == Status::Erased {
                    return Err(Error::Gone(student.not_enrolled()));
                }
                Error::unless_current(seen, student.data_version)?;
                let mut history = Vec::new();
                if student.status.is_out_of_school() {
                    history = self.versions(transaction.client(), student.pen).await?;
                }
                let before = self.schooling(&transaction, student).await?;
                let mut after = before.clone();
                change(&mut after, &schools, &history)?;
                if after == before {
                    return rollback(after.student);
                }
                after
                    .ensure_permitted(&before, &schools)
                    .map_err(Error::Conflict)?;
                if let Some(clash) = self.clashes(&transaction, &after.student).await?.first() {
                    return Err(clash.refusal());
                }
                transfer::follow_edit(&transaction, &before.student, &after.student).await?;
                let mut children = [(before, after)];
                self.save_schoolings(&transaction, Stamp::now(caller), &mut children)
                    .await?;
                let [(_, Schooling { student, .. })] = children;
                commit(Entry::new(caller, action).of([student.pen]), student)
            })
        })
        .await
    }

    pub(crate) async fn schooling(
        self,
        transaction: &Transaction<'_>,
        student: Student,
    ) -> Result<Schooling, Error> {
        Ok(self.schoolings(transaction, vec![student]).await?.remove(0))
    }

    pub(crate) async fn clashes(
        self,
        transaction: &Transaction<'_>,
        student: &Student,
    ) -> Result<Vec<Clash>, Error> {
        let taken = "SELECT pen, (udise_pen = $2) IS TRUE AS same_udise_pen, (aadhaar_digest = ANY($3)) IS TRUE AS same_aadhaar,
                            (state_student_id = $4 AND state_student_id ~ '[1-9]') IS TRUE AS same_state_student_id
                     FROM students
                     WHERE (udise_pen = $2 OR aadhaar_digest = ANY($3) OR (state_student_id = $4 AND state_student_id ~ '[1-9]'))
                       AND pen <> $1";
        let udise_pen = student.udise_pen.map(|id| id.to_string());
        let keys = self.vault.of_shard(transaction).await?;
        let digests = keys.forms(student.aadhaar.map(|aadhaar| aadhaar.digest));
        let taken = transaction.prepare_cached(taken).await?;
        let rows = transaction
            .query(
                &taken,
                &[
                    &student.pen.as_str(),
                    &udise_pen,
                    &digests,
                    &student.state_student_id,
                ],
            )
            .await?;
        rows.iter()
            .map(|row| {
                Ok(Clash {
                    pen: row.parsed("pen")?,
                    udise_pen: row.try_get("same_udise_pen")?,
                    aadhaar: row.try_get("same_aadhaar")?,
                    state_student_id: row.try_get("same_state_student_id")?,
                })
            })
            .collect()
    }
}

/// Another record that has one of a student's ids, and which of them it has.
pub(crate) struct Clash {
    pub(crate) pen: Pen,
    pub(crate) udise_pen: bool,
    pub(crate) aadhaar: bool,
    pub(crate) state_student_id: bool,
}

impl Clash {
    fn refusal(&self) -> Error {
        let message = message!(
            id_taken_in_state,
            "This number is on another record in the state. Check it against the child's papers; \
                       if it is the same child, ask for a transfer."
        );
        let field = match (self.udise_pen, self.aadhaar) {
            (true, _) => "udise_pen",
            (_, true) => "aadhaar",
            _ => "state_student_id",
        };
        Error::Conflict(Problem::error("id_taken", message).on(field))
    }
}
