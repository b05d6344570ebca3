//! Finding a student by an id, wherever the record has moved and whatever it was merged into.

use panjika_model::{Identifier, Pen, Scope, State, Status, Student, message};
use panjika_router::{Columns, Database, Shards, Transaction};

use super::select;
use crate::{Error, Students, members_on};

/// The longest chain of merges that is followed.
const MERGES: usize = 10;

type Found = (Vec<Student>, Vec<State>);

/// Two states can each hold a UDISE+ PEN; the record in use is the likelier answer.
fn best((found, missing): Found) -> Result<Student, Error> {
    let latest = found
        .into_iter()
        .max_by_key(|student| (student.status == Status::Active, student.updated_at));

    latest.ok_or_else(|| match missing.first() {
        Some(&state) => panjika_router::Error::Unavailable {
            database: Database::Shard(state),
            reason: "it may hold the record".into(),
        }
        .into(),
        None => Error::NotFound("student"),
    })
}

fn unerased(student: Student) -> Result<Student, Error> {
    if student.status == Status::Erased {
        Err(Error::Gone(student.not_enrolled()))
    } else {
        Ok(student)
    }
}

impl Students<'_> {
    async fn ask(
        self,
        state: State,
        condition: &str,
        key: &str,
    ) -> Result<Vec<Student>, panjika_router::Error> {
        let shard = self.shards.interactive(state).await?;
        self.decode_all(
            &shard
                .query(&shard.prepare_cached(&select(condition)).await?, &[&key])
                .await?,
        )
    }

    /// The record on its PEN's own shard, or one hop from it.
    pub async fn locate(self, pen: Pen) -> Result<Option<Student>, panjika_router::Error> {
        match self.on_shard(pen.state(), pen).await? {
            // Boxed, as are the other rare paths here, to keep the future of a usual lookup small.
            None => Box::pin(self.follow_pointer(pen)).await,
            found => Ok(found),
        }
    }

    async fn follow_pointer(self, pen: Pen) -> Result<Option<Student>, panjika_router::Error> {
        let mut followed = None;
        loop {
            let home = self.shards.interactive(pen.state()).await?;
            let pointer = home
                .prepare_cached("SELECT state, data_version FROM pointers WHERE pen = $1")
                .await?;
            let pointer = home.query_opt(&pointer, &[&pen.as_str()]).await?;
            drop(home);
            let pointer = pointer
                .map(|row| {
                    Ok::<(State, i32), panjika_router::Error>((
                        row.parsed("state")?,
                        row.try_get("data_version")?,
                    ))
                })
                .transpose()?;
            // A miss is final only if the pointer has not changed: the record may have just moved on.
            let Some((state, _)) = pointer.filter(|pointer| Some(*pointer) != followed) else {
                return Ok(None);
            };
            if let Some(student) = self.on_shard(state, pen).await? {
                return Ok(Some(student));
            }
            followed = pointer;
        }
    }

    /// The records with the id in the states of `scope`, and the states that could not be asked.
    async fn with_id(self, scope: Scope, id: Identifier) -> Result<Found, Error> {
        let (condition, key) = match &id {
            Identifier::Pen(pen) => {
                let found = match scope.state() {
                    Some(state) => self.on_shard(state, *pen).await?,
                    None => self.locate(*pen).await?,
                };
                return Ok((found.into_iter().collect(), Vec::new()));
            }
            Identifier::UdisePen(id) => ("udise_pen = $1", id.as_str()),
            Identifier::ApaarId(id) => ("apaar_id = $1 LIMIT 100", id.as_str()),
        };
        Ok(match scope.state() {
            Some(state) => (Box::pin(self.ask(state, condition, key)).await?, Vec::new()),
            None => Box::pin(Shards::ask_each(State::all(), |state| {
                self.ask(state, condition, key)
            }))
            .await
            .map(|(found, missing)| (found.concat(), missing))?,
        })
    }

    /// The record that has the id, without following a merge. Writes use this.
    pub(crate) async fn record(self, scope: Scope, id: Identifier) -> Result<Student, Error> {
        unerased(self.record_or_erased(scope, id).await?)
    }

    pub(crate) async fn record_or_erased(
        self,
        scope: Scope,
        id: Identifier,
    ) -> Result<Student, Error> {
        let (mut found, missing) = self.with_id(scope, id).await?;
        let members = self.areas().members(scope).await?;
        found.retain(|student| student.is_within(&members));
        best((found, missing))
    }

    /// The children in scope who have the id, and the states that could not be asked. A merged
    /// record gives way to the one that was kept, if that is in scope.
    pub async fn find(self, scope: Scope, id: Identifier) -> Result<Found, Error> {
        let (mut records, missing) = self.with_id(scope, id).await?;
        if let (Identifier::Pen(pen), Some(_), true) = (id, scope.state(), records.is_empty()) {
            // It may have been merged, in another state, into a record here. An outage there is ignored.
            records.extend(Box::pin(self.locate(pen)).await.ok().flatten());
        }
        let members = self.areas().members(scope).await?;
        let mut found: Vec<Student> = Vec::new();
        for record in records {
            let mut chain = vec![record];
            while let Some(kept) = chain
                .last()
                .and_then(|last| last.merged_into)
                .filter(|_| chain.len() <= MERGES)
            {
                match Box::pin(self.locate(kept)).await? {
                    Some(student) => chain.push(student),
                    None => break,
                }
            }
            let visible = chain
                .into_iter()
                .rfind(|student| student.is_within(&members));
            found.extend(
                visible.filter(|student| found.iter().all(|other| other.pen != student.pen)),
            );
        }
        Ok((found, missing))
    }

    /// As [`Self::find`], by the id that any of `states` has given the child.
    pub async fn find_by_state_id(
        self,
        scope: Scope,
        states: impl Iterator<Item = State>,
        id: &str,
    ) -> Result<Found, Error> {
        let condition = "state_student_id = $1 AND state_student_id ~ '[1-9]'";
        let (records, missing) =
            Shards::ask_each(states, |state| self.ask(state, condition, id)).await?;
        let mut found = Vec::new();
        for record in records.into_iter().flatten() {
            found.extend(self.find(scope, Identifier::Pen(record.pen)).await?.0);
        }
        Ok((found, missing))
    }

    pub async fn get(self, scope: Scope, id: Identifier) -> Result<Student, Error> {
        unerased(best(self.find(scope, id).await?)?)
    }

    /// Those of `pens` that are on this shard and in scope.
    pub async fn by_pen(
        self,
        scope: Scope,
        state: State,
        pens: &[&str],
    ) -> Result<Vec<Student>, panjika_router::Error> {
        let shard = self.shards.interactive(state).await?;
        let query = shard.prepare_cached(&select("pen = ANY($1)")).await?;
        let mut found = self.decode_all(&shard.query(&query, &[&pens]).await?)?;
        let members = members_on(&shard, scope).await?;
        found.retain(|student| student.is_within(&members));
        Ok(found)
    }

    /// Reads a record again under its school's lock. It may have gone since it was first found.
    pub async fn reread(
        self,
        transaction: &Transaction<'_>,
        found: &Student,
    ) -> Result<Student, Error> {
        let row = transaction
            .query_opt(
                &transaction.prepare_cached(&select("pen = $1")).await?,
                &[&found.pen.as_str()],
            )
            .await?;
        let student = row.map(|row| self.decode(&row)).transpose()?;
        student
            .filter(|student| {
                (student.school_udise_code, student.district_code)
                    == (found.school_udise_code, found.district_code)
            })
            .ok_or_else(|| {
                Error::conflict(
                    "just_moved",
                    message!(
                        child_just_moved,
                        "The child's school or district has just changed. Read the record again."
                    ),
                )
            })
    }

    /// All the records at a school, whatever their status.
    pub(crate) async fn at_school(
        self,
        transaction: &Transaction<'_>,
        school: panjika_model::SchoolCode,
    ) -> Result<Vec<Student>, Error> {
        let at_school = &select("school_udise_code = $1 ORDER BY current_class, full_name, pen");
        Ok(self.decode_all(
            &transaction
                .query(
                    &transaction.prepare_cached(at_school).await?,
                    &[&school.as_str()],
                )
                .await?,
        )?)
    }

    /// Whether any shard has the record. A shard that is down may, so that is an error.
    pub async fn exists(self, pen: Pen) -> Result<bool, Error> {
        if self.locate(pen).await?.is_some() {
            return Ok(true);
        }
        match Shards::ask_each(State::all(), |state| self.on_shard(state, pen)).await? {
            (found, _) if found.iter().any(Option::is_some) => Ok(true),
            (_, missing) if missing.is_empty() => Ok(false),
            (_, missing) => Err(panjika_router::Error::Unavailable {
                database: missing[0].into(),
                reason: "it may hold a record".into(),
            }
            .into()),
        }
    }
}
