//! Writing rows of any [`RecordKind`]: from an upload or from a request, by the same rules.

use panjika_access::Entry;
use panjika_model::{Caller, Outcome, RowOutcome, Stamp, State, Stated, Topic, Values};

use crate::{Begin, Chunk, Error, RecordRow, Records, Rows, commit, rollback, school};

impl Records<'_> {
    /// One state's rows of a chunk of an upload.
    pub async fn load_rows(
        self,
        chunk: Chunk<'_>,
        topic: Topic,
        rows: &[RecordRow<'_>],
    ) -> Result<Vec<RowOutcome>, Error> {
        let mut outcomes = self
            .apply(chunk.caller, topic, chunk.state, Some(chunk), rows)
            .await?;
        for row in &mut outcomes {
            row.id
                .take_if(|_| chunk.dry_run && row.outcome == Outcome::Created);
        }
        Ok(outcomes)
    }

    /// One row from a request. Its school must be stated.
    pub async fn write_one(
        self,
        caller: &Caller,
        topic: Topic,
        mut row: Values,
    ) -> Result<(State, RowOutcome), Error> {
        let code = row
            .parsed("school_udise_code")
            .ok_or(Error::NotFound("school"))?;
        let code = self.schools().get(caller.scope, code).await?.udise_code;
        row.insert("school_udise_code".into(), code.as_str().into());
        let mut outcomes = self
            .apply(caller, topic, code.state(), None, &[RecordRow::new(&row)])
            .await?;
        Ok((code.state(), outcomes.remove(0)))
    }

    async fn apply(
        self,
        caller: &Caller,
        topic: Topic,
        state: State,
        chunk: Option<Chunk<'_>>,
        rows: &[RecordRow<'_>],
    ) -> Result<Vec<RowOutcome>, Error> {
        let kind = self.kinds.iter().find(|kind| kind.topic() == topic);
        let kind = *kind.ok_or(Error::NotFound("kind of row"))?;
        debug_assert!(
            rows.iter()
                .flat_map(|row| row.values.keys())
                .all(|name| kind.fields().iter().any(|field| field.name == name)
                    || panjika_model::state_field::state_of(name).is_some()),
            "rows hold only their kind's fields"
        );
        let (shard, begin) = match chunk {
            Some(_) => (
                self.shards.background(state).await?,
                Begin::background(state),
            ),
            None => (
                self.shards.interactive(state).await?,
                Begin::interactive(state),
            ),
        };
        let values = Vec::from_iter(rows.iter().map(|row| row.values));
        let codes = &kind.prepare(&shard, &values).await?;
        drop(shard);
        let ids = if kind.issues_ids() { rows.len() } else { 0 };
        self.write(begin.reserving_pens(ids), |mut transaction| {
            Box::pin(async move {
                let mut serials = transaction.take_pens();
                let schools = school::lock(&transaction, codes).await?;
                if let Some(chunk) = chunk
                    && let Some(outcomes) = chunk.stored_outcomes(&transaction).await?
                {
                    return rollback(outcomes);
                }
                let stamp = Stamp {
                    upload: chunk.map(|chunk| chunk.upload),
                    ..Stamp::now(caller)
                };
                let rows = Rows {
                    transaction: &transaction,
                    stamp,
                    schools: &schools,
                    rows,
                    serials: &mut serials,
                };
                let outcomes = kind.apply(rows).await?;
                match (chunk, &outcomes[..]) {
                    (Some(chunk), _) => chunk.finish(&transaction, outcomes).await,
                    (None, [row]) if row.outcome == Outcome::Rejected => {
                        Err(Error::refused(row.problems.clone()))
                    }
                    (None, _) => {
                        let subject = outcomes.iter().find_map(|row| row.id.clone());
                        let entry = Entry::new(caller, &format!("{topic}.write"));
                        commit(entry.about(subject.unwrap_or_default()), outcomes)
                    }
                }
            })
        })
        .await
    }
}
