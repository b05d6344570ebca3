//! When a fresh index is built, and by which process.

use std::time::Duration;

use panjika_router::Database;
use panjika_stream::Error;
use tokio::time::sleep;
use uuid::Uuid;

use crate::Indexer;

const LEASE: Duration = Duration::from_secs(20);

impl Indexer {
    /// Builds a fresh index, or finishes the one that an earlier call left.
    /// Returns how many students the new index holds, or `None` if another process is building one.
    pub async fn reindex(&self) -> Result<Option<u64>, Error> {
        let builder = Uuid::now_v7();
        if !self.lease(builder, LEASE).await? {
            return Ok(None);
        }
        let keep_lease = async {
            loop {
                sleep(LEASE / 5).await;
                if !self.lease(builder, LEASE).await? {
                    return Err(Error::Consumer(
                        "another process took the rebuild over".into(),
                    ));
                }
            }
        };
        let built = tokio::select! {
            built = self.build() => built,
            lost = keep_lease => lost,
        };
        self.lease(builder, Duration::ZERO).await?;
        built.map(Some)
    }

    /// Builds the index if it is missing, or if a build was left unfinished.
    pub async fn ensure_index(&self) -> Result<(), Error> {
        let live = self.engine.indices(self.engine.live_alias()).await?;
        if live.is_empty()
            || !self
                .engine
                .indices(&self.engine.next_alias())
                .await?
                .is_empty()
        {
            self.reindex()
                .await?
                .inspect(|students| tracing::info!(students, "built the search index"));
        }
        Ok(())
    }

    async fn lease(&self, builder: Uuid, time: Duration) -> Result<bool, Error> {
        let lease =
            "UPDATE search_rebuild SET builder = $1, until = now() + make_interval(secs => $2)
                     WHERE builder = $1 OR until <= now()";
        let national = self.shards.background(Database::National).await?;
        Ok(national
            .execute(lease, &[&builder, &time.as_secs_f64()])
            .await?
            > 0)
    }
}
