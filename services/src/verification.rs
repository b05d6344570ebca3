//! The outcome of checking a child's record against an Aadhaar card. Nothing of the card is kept.

use async_trait::async_trait;
use panjika_access::Entry;
use panjika_model::{
    Caller, Field, Identifier, Pen, RowOutcome, School, Scope, Stamp, State, Stated, Status,
    Student, Topic, Values,
};
use panjika_registry::{Begin, Child, Error, RecordKind, Rows, commit, school};
use panjika_router::{Client, Columns, Transaction};
use panjika_stream::figures::ones;
use uuid::Uuid;

use crate::Verifications;
use crate::record::{Ledger, Record, Table, select};

static VERIFICATIONS: Table = Table {
    topic: Topic::Verifications,
    name: "verifications",
    counts: |check| (String::new(), ones([check.values.text("outcome").into()])),
};

pub(crate) struct VerificationKind;

#[async_trait]
impl RecordKind for VerificationKind {
    fn topic(&self) -> Topic {
        Topic::Verifications
    }

    fn fields(&self) -> &'static [Field] {
        &[]
    }

    async fn apply(&self, _: Rows<'_>) -> Result<Vec<RowOutcome>, Error> {
        Err(Error::NotFound("kind of row"))
    }

    async fn undo(
        &self,
        _: &Transaction<'_>,
        _: Stamp<'_>,
        _: Uuid,
        _: &[RowOutcome],
    ) -> Result<Vec<RowOutcome>, Error> {
        Err(Error::NotFound("kind of row"))
    }

    async fn depends_on(
        &self,
        transaction: &Transaction<'_>,
        pens: &[&str],
    ) -> Result<Vec<Pen>, Error> {
        let checked = "SELECT key FROM verifications WHERE key = ANY($1)";
        let rows = transaction.query(checked, &[&pens]).await?;
        rows.iter().map(|row| Ok(row.parsed("key")?)).collect()
    }

    async fn export(&self, shard: &Client, child: &Child) -> Result<Vec<Values>, Error> {
        let checks = select(
            shard,
            VERIFICATIONS.name,
            "key = $1",
            &[&child.pen.as_str()],
        )
        .await?;
        Ok(checks.iter().map(Record::whole).collect())
    }

    async fn erase(&self, transaction: &Transaction<'_>, child: &Child) -> Result<bool, Error> {
        let locked = "key = $1 FOR UPDATE OF record";
        let checks = select(
            transaction.client(),
            VERIFICATIONS.name,
            locked,
            &[&child.pen.as_str()],
        )
        .await?;
        for check in &checks {
            VERIFICATIONS.erase(transaction, check).await?;
        }
        Ok(!checks.is_empty())
    }

    async fn follow_school(
        &self,
        transaction: &Transaction<'_>,
        _: Stamp<'_>,
        from: &School,
        to: &School,
    ) -> Result<(), Error> {
        VERIFICATIONS.recode(transaction, from, to).await
    }
}

impl Verifications<'_> {
    async fn verification_on(self, state: State, pen: Pen) -> Result<Option<Record>, Error> {
        let shard = self.shards.interactive(state).await?;
        Ok(
            select(&shard, VERIFICATIONS.name, "key = $1", &[&pen.as_str()])
                .await?
                .pop(),
        )
    }

    /// The last check that was made in the child's present state.
    pub async fn get(self, scope: Scope, id: Identifier) -> Result<Option<Record>, Error> {
        let student = self.students().get(scope, id).await?;
        self.verification_on(student.school_udise_code.state(), student.pen)
            .await
    }

    /// `student` is the version that was compared, as the caller was shown it.
    pub async fn save(
        self,
        caller: &Caller,
        student: &Student,
        mut outcome: Values,
    ) -> Result<Record, Error> {
        let pen = student.pen;
        let code = student.school_udise_code;
        let earlier = self.verification_on(code.state(), pen).await?;
        let codes = [code, earlier.map_or(code, |earlier| earlier.school)];
        outcome.insert("pen".into(), pen.as_str().into());
        outcome.insert("student_version".into(), student.data_version.into());
        let outcome = &outcome;
        self.write(Begin::interactive(code.state()), |transaction| {
            Box::pin(async move {
                let schools = school::lock(&transaction, &codes).await?;
                let present = self.students().reread(&transaction, student).await?;
                if matches!(present.status, Status::Erased | Status::Moving) {
                    return Err(Error::Conflict(present.not_enrolled()));
                }
                let school = schools
                    .get(&code)
                    .filter(|school| school.is_within(caller.scope));
                let stamp = Stamp::now(caller);
                let mut ledger =
                    Ledger::read(&VERIFICATIONS, stamp, &transaction, &[pen.to_string()]).await?;
                ledger.put(
                    pen.as_str(),
                    school.ok_or(Error::NotFound("student"))?,
                    outcome.clone(),
                );
                ledger.save(&transaction).await?;
                let kept = ledger
                    .get(pen.as_str())
                    .cloned()
                    .ok_or(Error::NotFound("student"))?;
                commit(Entry::new(caller, "aadhaar.verify").of([pen]), kept)
            })
        })
        .await
    }
}
