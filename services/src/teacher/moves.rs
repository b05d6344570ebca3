//! Transfers. Between states there is a durable intent, from which the teacher is not counted, and
//! then two steps that any process may repeat: the new shard takes the record, and the old one marks
//! its copy as moved. That copy redirects lookups, and stops the old school's list from adding the teacher again.

use chrono::NaiveDate;
use panjika_access::Entry;
use panjika_model::{
    Caller, School, SchoolCode, Scope, Stamp, State, Stated, TeacherId, Values, message, today,
};
use panjika_registry::{Begin, Error, commit, failpoint, rollback, school};
use panjika_router::Transaction;
use serde_json::json;

use super::{TEACHERS, refused};
use crate::Teachers;
use crate::record::{Ledger, Record, select};

pub(super) fn destination(teacher: &Record) -> Option<SchoolCode> {
    teacher.values.parsed("moved_to")
}

pub(super) fn is_settled(teacher: &Record) -> Result<(), Error> {
    if super::has_gone(teacher) {
        let message = message!(
            teacher_moving,
            "The teacher is on the way to another state. Try again shortly."
        );
        return Err(Error::conflict("just_moved", message));
    }
    Ok(())
}

/// The teacher's values as posted to `to`. A class of the old school is no longer theirs.
fn posted(teacher: &Record, to: SchoolCode, on: NaiveDate) -> Result<Values, Error> {
    let mut values = teacher.values.clone();
    let mut postings = values.list("postings").to_vec();
    if let Some(last) = postings.last_mut() {
        // The first posting is dated by its entry here, which may be long after the fact.
        if on > today() || (postings_began(&teacher.values) > Some(on)) {
            let message = message!(
                posting_date_out_of_range,
                "The date is in the future, or before the last transfer. Correct it."
            );
            return Err(Error::invalid("bad_date", "on", message));
        }
        if last["from"].as_str() > Some(on.to_string().as_str()) {
            last["from"] = json!(on);
        }
        last["to"] = json!(on);
    }
    postings.push(json!({"school_udise_code": to, "from": on}));
    values.insert("postings".into(), postings.into());
    values.retain(|name, _| !["class_teacher_of", "section"].contains(&name.as_str()));
    Ok(set_destination(values, teacher.school, to))
}

/// The date of the last transfer, if there has been one.
fn postings_began(values: &Values) -> Option<NaiveDate> {
    values.list("postings").get(1..)?.last()?["from"]
        .as_str()?
        .parse()
        .ok()
}

fn set_destination(mut values: Values, from: SchoolCode, to: SchoolCode) -> Values {
    if from.state() == to.state() {
        values.insert("service".into(), "serving".into());
    } else {
        values.insert("service".into(), "moving".into());
        values.insert("moved_to".into(), to.as_str().into());
    }
    values
}

/// Starts the moves of all who serve at a locked school that now has a code of another state.
pub(crate) async fn send_all(
    transaction: &Transaction<'_>,
    stamp: Stamp<'_>,
    from: &School,
    to: &School,
) -> Result<(), Error> {
    let serving = "school_udise_code = $1 AND body ->> 'service' = 'serving'";
    let serving = select(
        transaction.client(),
        TEACHERS.name,
        serving,
        &[&from.udise_code.as_str()],
    )
    .await?;
    let mut ledger = Ledger::new(&TEACHERS, stamp, serving.clone());
    for teacher in serving {
        ledger.put(
            &teacher.key,
            from,
            set_destination(teacher.values, from.udise_code, to.udise_code),
        );
    }
    ledger.save(transaction).await
}

impl Teachers<'_> {
    /// Posts a teacher to another school. The caller's scope must hold both.
    pub async fn transfer(
        self,
        caller: &Caller,
        id: TeacherId,
        to: SchoolCode,
        on: NaiveDate,
    ) -> Result<Record, Error> {
        let mut teacher = self.get(caller.scope, id).await?;
        let to = self.schools().get(caller.scope, to).await?;
        to.ensure_open().map_err(refused)?;
        let from = teacher.school;
        let to = to.udise_code;
        if from != to && destination(&teacher) != Some(to) {
            let held_by = if from.state() == to.state() { to } else { from };
            let post = |stored: &Record| is_settled(stored).and_then(|()| posted(stored, to, on));
            teacher = TEACHERS
                .revise(&self, caller, "teacher.transfer", (&teacher, held_by), post)
                .await?;
        }
        if destination(&teacher).is_none() {
            return Ok(teacher);
        }
        match self.finish_move(&teacher).await {
            Ok(()) => self.get(caller.scope, id).await,
            Err(error) => {
                tracing::warn!(%id, %error, "a teacher's move must wait");
                Ok(teacher)
            }
        }
    }

    pub(super) async fn finish_move(self, teacher: &Record) -> Result<(), Error> {
        failpoint("teacher-intended");
        self.receive(teacher).await?;
        failpoint("teacher-arrived");
        // No figure changes, so this needs no event. A later version means that the teacher is back.
        let moved = r#"UPDATE teachers SET body = body || '{"service": "moved"}' WHERE key = $1 AND data_version = $2"#;
        let shard = self.shards.interactive(teacher.school.state()).await?;
        shard
            .execute(moved, &[&teacher.key, &teacher.data_version])
            .await?;
        Ok(())
    }

    async fn receive(self, teacher: &Record) -> Result<(), Error> {
        let to = destination(teacher).ok_or(Error::NotFound("school"))?;
        let caller = &Caller::operator(&teacher.updated_by, Scope::National);
        self.write(Begin::interactive(to.state()), |transaction| {
            Box::pin(async move {
                let school = school::lock_present(&transaction, to).await?;
                let keys = [teacher.key.clone()];
                let mut ledger =
                    Ledger::read(&TEACHERS, Stamp::now(caller), &transaction, &keys).await?;
                if ledger
                    .get(&teacher.key)
                    .is_some_and(|known| known.data_version > teacher.data_version)
                {
                    return rollback(());
                }
                let mut values = teacher.values.clone();
                values.remove("moved_to");
                panjika_model::state_field::keep_own(&mut values, to.state());
                // The school may itself have gone on to another state, and the teacher then follows it.
                let values = set_destination(values, to, school.recoded_to.unwrap_or(to));
                ledger.put_as(&teacher.key, teacher.data_version + 1, &school, values);
                ledger.save(&transaction).await?;
                commit(Entry::new(caller, "teacher.arrive").about(&teacher.key), ())
            })
        })
        .await
    }

    /// Finishes the moves out of a state that a crash or an outage left under way.
    pub async fn resume_moves(self, state: State) -> Result<(), Error> {
        self.finish_moves(state, None).await
    }

    /// The same, for one school if it is given.
    pub(super) async fn finish_moves(
        self,
        state: State,
        from: Option<SchoolCode>,
    ) -> Result<(), Error> {
        let shard = self.shards.interactive(state).await?;
        let mut moving =
            select(&shard, TEACHERS.name, "body ->> 'service' = 'moving'", &[]).await?;
        moving.retain(|teacher| from.is_none_or(|school| teacher.school == school));
        drop(shard);
        let mut outcome = Ok(());
        for teacher in &moving {
            outcome = outcome.and(self.finish_move(teacher).await);
        }
        outcome
    }
}
