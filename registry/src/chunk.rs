//! One state's rows of a chunk of an upload. They are one transaction, which also stores their
//! outcomes, so a repeated chunk writes nothing and gets the same answer.

use panjika_access::Entry;
use panjika_model::{Caller, RowOutcome, Stamp, State, Year};
use uuid::Uuid;

use crate::{Ending, Error, Registry, Writing, commit, rollback};

#[derive(Clone, Copy)]
pub struct Chunk<'a> {
    pub caller: &'a Caller,
    pub upload: Uuid,
    pub number: i32,
    pub state: State,
    pub dry_run: bool,
    pub register_schools: bool,
    /// The year of new students whose rows name none. `None` is their school's open year.
    /// For a list of schools, the year of their profiles.
    pub year: Option<Year>,
}

impl Chunk<'_> {
    /// Bound into the ciphertext of the outcomes, so it never changes.
    pub(crate) fn sealing_context(&self) -> String {
        format!("chunk {} {} {}", self.upload, self.number, self.state)
    }

    pub fn stamp(&self) -> Stamp<'_> {
        Stamp {
            upload: Some(self.upload),
            ..Stamp::now(self.caller)
        }
    }

    /// The chunk's outcomes, if an earlier attempt committed them. Ask after locking the schools.
    pub async fn stored_outcomes(
        &self,
        transaction: &Writing<'_, '_>,
    ) -> Result<Option<Vec<RowOutcome>>, Error> {
        let read = "SELECT results_sealed FROM upload_chunks WHERE upload_id = $1 AND chunk = $2";
        let read = transaction.prepare_cached(read).await?;
        let Some(row) = transaction
            .query_opt(&read, &[&self.upload, &self.number])
            .await?
        else {
            return Ok(None);
        };
        let vault = &transaction.registry().vault;
        let outcomes = vault.open_json(&self.sealing_context(), row.try_get("results_sealed")?);
        Ok(Some(outcomes.map_err(panjika_router::Error::from)?))
    }

    /// Stores the outcomes, to commit with the records. A dry run is rolled back.
    pub async fn finish(
        &self,
        transaction: &Writing<'_, '_>,
        outcomes: Vec<RowOutcome>,
    ) -> Result<Ending<Vec<RowOutcome>>, Error> {
        if self.dry_run {
            return rollback(outcomes);
        }
        let sealed = transaction
            .registry()
            .vault
            .seal_json(&self.sealing_context(), &outcomes);
        let store = transaction
            .prepare_cached("INSERT INTO upload_chunks VALUES ($1, $2, $3)")
            .await?;
        transaction
            .execute(&store, &[&self.upload, &self.number, &sealed])
            .await?;
        let subject = format!(
            "{} chunk {}, {} rows",
            self.upload,
            self.number,
            outcomes.len()
        );
        commit(
            Entry::new(self.caller, "upload.chunk").about(subject),
            outcomes,
        )
    }
}

impl Registry {
    /// Deletes idempotency keys that are too old for anyone to repeat.
    pub async fn forget_older_than(
        &self,
        state: State,
        age: std::time::Duration,
    ) -> Result<(), Error> {
        let shard = self.shards.background(state).await?;
        let forget =
            "DELETE FROM idempotency_keys WHERE created_at < now() - make_interval(secs => $1)";
        shard.execute(forget, &[&age.as_secs_f64()]).await?;
        Ok(())
    }
}
