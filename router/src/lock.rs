//! A named lock, so that one process at a time does a piece of work.

use std::time::Duration;

use crate::{Database, Error, Shards};

impl Shards {
    /// Runs `work` unless some process is doing work of the same name. The lock goes with this
    /// process if it dies.
    pub async fn exclusively<T>(
        &self,
        name: &str,
        work: impl Future<Output = T>,
    ) -> Result<Option<T>, Error> {
        let mut national = self.interactive(Database::National).await?;
        national.set_timeout(Duration::from_secs(7 * 24 * 3600));
        let lock = national.transaction().await?;
        if !lock
            .query_one(
                "SELECT pg_try_advisory_xact_lock(hashtext($1)) AS locked",
                &[&name],
            )
            .await?
            .try_get::<_, bool>("locked")?
        {
            return Ok(None);
        }
        let outcome = work.await;
        // Awaited, so that the lock is free by the time the caller goes on.
        let _ = lock.rollback().await;
        Ok(Some(outcome))
    }
}
