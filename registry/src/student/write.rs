//! Writing one student: create, edit, archive and restore.

mod revise;

use panjika_access::Entry;
use panjika_model::{
    Answer, Caller, Edit, Identifier, Outcome, Pen, Problem, SchoolCode, Stamp, Status, Student,
    StudentFields, Year, message, today,
};
use panjika_router::{Columns, Transaction};

use crate::enrolment::open_years;
use crate::matching::{Candidates, KeyedRow, Progress, RowKeys, Setting, doubtful_match};
use crate::{Begin, Ending, Error, Students, Writing, commit, rollback, school};

/// A client's key for a request, and the request, so that a key cannot be reused for another.
pub struct Idempotency<'a> {
    pub key: &'a str,
    pub request: &'a [u8],
}

/// What to do when the school may have the child already.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum InDoubt {
    /// Refuse, and name the candidates.
    Ask,
    /// A person has said that the child is none of them.
    IsNew,
    /// Register the child, and name the candidates. A client of the first release cannot answer,
    /// and must still be able to admit twins.
    Warn,
}

pub struct Admitted {
    pub student: Student,
    pub possible_duplicates: Vec<Pen>,
}

impl Students<'_> {
    /// Registers a child, unless the school has that child already. With no `year` they join the
    /// school's open one.
    pub async fn create(
        self,
        caller: &Caller,
        fields: &StudentFields,
        year: Option<Year>,
        once: Option<Idempotency<'_>>,
    ) -> Result<Student, Error> {
        Ok(self
            .admit(caller, fields, (year, InDoubt::Warn), once)
            .await?
            .student)
    }

    /// The same, with a choice of what a doubtful match leads to.
    pub async fn admit(
        self,
        caller: &Caller,
        fields: &StudentFields,
        (year, in_doubt): (Option<Year>, InDoubt),
        once: Option<Idempotency<'_>>,
    ) -> Result<Admitted, Error> {
        fields.review_request(today()).map_err(Error::Invalid)?;
        if fields.left_on.is_some() || fields.leaving_reason.is_some() {
            let message = message!(
                new_child_has_left,
                "A new child is enrolled. Register them first, and then record the leaving."
            );
            let field = if fields.left_on.is_some() {
                "left_on"
            } else {
                "leaving_reason"
            };
            return Err(Error::invalid("bad_value", field, message));
        }
        if fields.pen.is_some() {
            return Err(Error::invalid(
                "read_only",
                "pen",
                message!(
                    pen_is_read_only,
                    "The PEN is issued by the register. Leave it out."
                ),
            ));
        }
        let digests = once.map(|Idempotency { key, request }| {
            let key = format!("{}\n{}\n{key}", caller.scope, caller.name);
            [
                self.vault.digest("idempotency key", key.as_bytes()),
                self.vault.digest("request", request),
            ]
        });

        let code = fields
            .school_udise_code
            .ok_or_else(|| Error::Invalid(fields.missing()))?;
        let (code, _) = self.schools().follow_aliases(caller.scope, code).await?;
        if !caller.scope.touches(code.state()) {
            return Err(Error::out_of_scope("school_udise_code"));
        }
        let fields = &StudentFields {
            school_udise_code: Some(code),
            ..fields.clone()
        };
        let begin = Begin::interactive(code.state()).reserving_pens(1);
        let once = digests.as_ref();
        let created = self.write(begin, |transaction| {
            Box::pin(self.try_create(transaction, caller, fields, (code, year, in_doubt), once))
        });
        match created.await? {
            Created::Now(admitted) => Ok(*admitted),
            Created::Before(pen) => Ok(Admitted {
                student: self.get(caller.scope, Identifier::Pen(pen)).await?,
                possible_duplicates: Vec::new(),
            }),
        }
    }

    async fn try_create(
        self,
        mut transaction: Writing<'_, '_>,
        caller: &Caller,
        fields: &StudentFields,
        (code, year, in_doubt): (SchoolCode, Option<Year>, InDoubt),
        once: Option<&[[u8; 16]; 2]>,
    ) -> Result<Ending<Created>, Error> {
        let mut pens = transaction.take_pens();
        let schools = school::lock(&transaction, &[code]).await?;
        if let Some([key, request]) = once
            && let Some(pen) = replay(&transaction, key, request).await?
        {
            return rollback(Created::Before(pen));
        }
        let keys = RowKeys::of(fields, &self.vault);
        let mut entries = [KeyedRow::new(0, fields, Some(code), &keys)];
        entries[0].hint.answer = (in_doubt == InDoubt::IsNew).then_some(Answer::New);
        let year = match year {
            Some(year) => Some(year),
            None => open_years(&transaction, &schools).await?.remove(&code),
        };
        let mut candidates = Candidates::default();
        self.fill(&mut candidates, &transaction, &entries).await?;
        let is_scored = candidates.needs_score(&entries[0]);
        let setting = Setting::new(&schools, year, Stamp::now(caller));
        let mut settle = |entries: &[KeyedRow<'_>]| {
            candidates
                .settle(entries, &setting, &Progress::default(), &mut pens)
                .remove(0)
        };
        let mut result = settle(&entries);
        let mut possible_duplicates = Vec::new();
        if is_scored && in_doubt == InDoubt::Warn && !result.candidates.is_empty() {
            possible_duplicates = result.candidates;
            entries[0].hint.answer = Some(Answer::New);
            result = settle(&entries);
        }
        match (result.outcome, result.pen) {
            (Outcome::Created, _) => {}
            (Outcome::Rejected, _) if !result.candidates.is_empty() => {
                // A match that the first release called `ambiguous` keeps that code.
                let problem = result.problems.swap_remove(0);
                return Err(Error::Doubtful(Box::new(problem), result.candidates));
            }
            // Whoever admits a child knows better than a score.
            (_, Some(pen)) if is_scored && in_doubt == InDoubt::Ask => {
                return Err(Error::Doubtful(Box::new(doubtful_match()), vec![pen]));
            }
            (_, Some(pen)) if is_scored && in_doubt == InDoubt::Warn => {
                let message = message!(
                    child_seems_registered_here,
                    "This child seems to be registered here, as {pen}. Edit that record, or add new_child=true if this is another child.",
                    pen
                );
                let problem = Problem::error("already_exists", message);
                return Err(Error::Doubtful(Box::new(problem), vec![pen]));
            }
            (_, Some(pen)) => {
                let message = message!(
                    child_already_registered_here,
                    "This child is already registered here, as {pen}. Edit that record instead.",
                    pen
                );
                return Err(Error::Conflict(Problem::error("already_exists", message)));
            }
            (_, None) => return Err(Error::refused(result.problems)),
        }
        let writes = candidates.writes();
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
        let entry = Entry::new(caller, "student.create").of([student.pen]);
        commit(
            entry,
            Created::Now(Box::new(Admitted {
                student,
                possible_duplicates,
            })),
        )
    }

    pub async fn edit(
        self,
        caller: &Caller,
        id: Identifier,
        edit: &Edit,
        seen: Option<i32>,
    ) -> Result<Student, Error> {
        let aadhaar = crate::student::stored_aadhaar(&edit.set, &self.vault);
        self.revise_schooling(
            caller,
            "student.edit",
            id,
            seen,
            |child, schools, history| {
                child
                    .edit((edit, aadhaar), schools, history, today())
                    .map_err(Error::refused)
            },
        )
        .await
    }

    /// The PEN stays with the record.
    pub async fn archive(
        self,
        caller: &Caller,
        id: Identifier,
        seen: Option<i32>,
    ) -> Result<Student, Error> {
        let archive = |student: &mut Student| student.archive().map_err(Error::Conflict);
        self.revise(caller, "student.archive", id, seen, archive)
            .await
    }

    pub async fn restore(
        self,
        caller: &Caller,
        id: Identifier,
        seen: Option<i32>,
    ) -> Result<Student, Error> {
        let student = self.record(caller.scope, id).await?;
        let earlier = match student.status {
            Status::Archived => self.status_before(&student).await?,
            status => status,
        };
        let restore = |student: &mut Student| student.restore(earlier).map_err(Error::Conflict);
        self.revise(caller, "student.restore", id, seen, restore)
            .await
    }

    /// The status that a record had before its present one.
    pub(crate) async fn status_before(self, student: &Student) -> Result<Status, Error> {
        let before = "SELECT status FROM student_versions WHERE pen = $1 AND status <> $2 ORDER BY data_version DESC LIMIT 1";
        let shard = self
            .shards
            .interactive(student.school_udise_code.state())
            .await?;
        let row = shard
            .query_opt(before, &[&student.pen.as_str(), &student.status.as_str()])
            .await?;
        Ok(row
            .map(|row| row.parsed("status"))
            .transpose()?
            .unwrap_or(Status::Active))
    }
}

enum Created {
    Now(Box<Admitted>),
    /// By an earlier request with the same idempotency key.
    Before(Pen),
}

/// The student that this key created before, if it did.
async fn replay(
    transaction: &Transaction<'_>,
    key: &[u8],
    request: &[u8],
) -> Result<Option<Pen>, Error> {
    let seen = transaction
        .prepare_cached(
            "SELECT pen, request_digest = $2 AS same_request FROM idempotency_keys WHERE key_digest = $1",
        )
        .await?;
    let Some(row) = transaction.query_opt(&seen, &[&key, &request]).await? else {
        return Ok(None);
    };
    if !row.try_get::<_, bool>("same_request")? {
        let message = message!(
            idempotency_key_reused,
            "This key was used for a different request. Use a new key for each student."
        );
        return Err(Error::invalid(
            "idempotency_key_reused",
            "Idempotency-Key",
            message,
        ));
    }
    Ok(Some(row.parsed("pen")?))
}
