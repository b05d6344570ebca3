//! The outcome of checking a child's record against an Aadhaar card. Nothing of the card is kept.

use panjika_access::Entry;
use panjika_model::{Caller, Pen, Scope, State, Stated, Topic, Values};

use crate::chunk::begin;
use crate::record::{Kind, Ledger, Record, ones, select};
use crate::student::Stamp;
use crate::{Error, Identifier, Registry, Status, Student, school};

static VERIFICATIONS: Kind = Kind {
    topic: Topic::Verifications,
    table: "verifications",
    share: |check| (String::new(), ones([check.values.text("outcome").into()])),
};

impl Registry {
    pub(crate) async fn verification_on(
        &self,
        state: State,
        pen: Pen,
    ) -> Result<Option<Record>, Error> {
        let shard = self.shards.quick(state).await?;
        Ok(
            select(&shard, VERIFICATIONS.table, "key = $1", &[&pen.as_str()])
                .await?
                .pop(),
        )
    }

    /// The last check that was made in the child's present state.
    pub async fn verification(
        &self,
        scope: Scope,
        id: Identifier,
    ) -> Result<Option<Record>, Error> {
        let student = self.student(scope, id).await?;
        self.verification_on(student.school_udise_code.state(), student.pen)
            .await
    }

    /// `student` is the version that was compared, as the caller was shown it.
    pub async fn keep_verification(
        &self,
        caller: &Caller,
        student: &Student,
        mut outcome: Values,
    ) -> Result<Record, Error> {
        let (pen, code) = (student.pen, student.school_udise_code);
        let earlier = self.verification_on(code.state(), pen).await?;
        let mut shard = self.shards.quick(code.state()).await?;
        let transaction = begin(&mut shard).await?;
        let codes = [code, earlier.map_or(code, |earlier| earlier.school)];
        let schools = school::lock(&transaction, &codes).await?;
        let present = self.reread(&transaction, student).await?;
        if matches!(present.status, Status::Erased | Status::Moving) {
            return Err(Error::Conflict(present.not_enrolled()));
        }
        let school = schools
            .get(&code)
            .filter(|school| school.is_within(caller.scope));
        let stamp = Stamp::now(caller);
        let mut ledger =
            Ledger::read(&VERIFICATIONS, stamp, &transaction, &[pen.to_string()]).await?;
        outcome.insert("pen".into(), pen.as_str().into());
        outcome.insert("student_version".into(), student.data_version.into());
        ledger.put(
            pen.as_str(),
            school.ok_or(Error::NotFound("student"))?,
            outcome,
        );
        ledger.save(&transaction).await?;
        self.commit(
            transaction,
            code.state(),
            Entry::new(caller, "aadhaar.verify").of([pen]),
        )
        .await?;
        ledger
            .get(pen.as_str())
            .cloned()
            .ok_or(Error::NotFound("student"))
    }

    pub(crate) async fn erase_verification(&self, state: State, pen: Pen) -> Result<(), Error> {
        let Some(found) = self.verification_on(state, pen).await? else {
            return Ok(());
        };
        let mut shard = self.shards.quick(state).await?;
        let transaction = begin(&mut shard).await?;
        school::lock_one(&transaction, found.school).await?;
        let locked = "key = $1 FOR UPDATE OF record";
        for record in select(
            transaction.client(),
            VERIFICATIONS.table,
            locked,
            &[&found.key],
        )
        .await?
        {
            VERIFICATIONS.erase(&transaction, &record).await?;
        }
        Ok(transaction.commit().await?)
    }
}
