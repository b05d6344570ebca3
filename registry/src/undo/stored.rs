//! The outcomes that a shard keeps of uploads: reading them for an undo, and deleting them.

use std::time::Duration;

use panjika_model::{Pen, RowOutcome, SchoolCode, Scope, State, Year, message};
use panjika_router::{AreaColumns, Columns};
use uuid::Uuid;

use super::Undo;
use crate::{Begin, Chunk, Error, rollback};

impl Undo<'_> {
    /// The numbers of an upload's chunks on one shard, newest first.
    pub async fn chunk_numbers(self, state: State, upload: Uuid) -> Result<Vec<i32>, Error> {
        let list = "SELECT chunk FROM upload_chunks WHERE upload_id = $1 ORDER BY created_at DESC, chunk DESC";
        let shard = self.shards.background(state).await?;
        let rows = shard.query(list, &[&upload]).await?;
        rows.iter().map(|row| Ok(row.try_get("chunk")?)).collect()
    }

    /// `None` if the shard does not have them.
    pub async fn outcomes(self, chunk: Chunk<'_>) -> Result<Option<Vec<RowOutcome>>, Error> {
        self.write(Begin::background(chunk.state), |transaction| {
            Box::pin(async move { rollback(chunk.stored_outcomes(&transaction).await?) })
        })
        .await
    }

    /// Fails if one of these students' rows is of a year that its school in `scope` has certified.
    pub async fn ensure_uncertified(
        self,
        scope: Scope,
        state: State,
        rows: &[(Pen, Option<Year>)],
    ) -> Result<(), Error> {
        let pens: Vec<&str> = rows.iter().map(|(pen, _)| pen.as_str()).collect();
        let years: Vec<Option<i16>> = rows.iter().map(|(_, year)| year.map(Year::start)).collect();
        let area = AreaColumns::SCHOOLS.filter(scope);
        let find = format!("{} AND {area} LIMIT 1", include_str!("certified.sql"));
        let shard = self.shards.background(state).await?;
        let found = shard
            .query_opt(&find, &[&pens, &years, &state.as_str()])
            .await?;
        let Some(found) = found else { return Ok(()) };
        let message = message!(
            undo_year_certified,
            "This upload wrote to {year}, which is certified for school {school}. Reopen that year, and then undo it.",
            year = Year::starting(found.try_get("year")?),
            school = found.parsed::<SchoolCode>("udise_code")?
        );
        Err(Error::conflict("year_certified", message))
    }

    /// The uploads that have a chunk older than `age` on one shard.
    pub async fn uploads_older_than(self, state: State, age: Duration) -> Result<Vec<Uuid>, Error> {
        let list = "SELECT DISTINCT upload_id FROM upload_chunks WHERE created_at < now() - make_interval(secs => $1)";
        let shard = self.shards.background(state).await?;
        let rows = shard.query(list, &[&age.as_secs_f64()]).await?;
        rows.iter()
            .map(|row| Ok(row.try_get("upload_id")?))
            .collect()
    }

    /// After this the uploads can be neither resumed nor undone.
    pub async fn forget(self, state: State, uploads: &[Uuid]) -> Result<(), Error> {
        let forget = "DELETE FROM upload_chunks WHERE upload_id = ANY($1)";
        for uploads in uploads.chunks(1000) {
            let shard = self.shards.background(state).await?;
            shard.execute(forget, &[&uploads]).await?;
        }
        Ok(())
    }
}
