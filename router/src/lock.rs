//! A named lock, so that one process at a time does a piece of work.

use std::time::Duration;

use crate::{Database, Error, Shards};

impl Shards {
    /// Runs `work` unless some process is doing work of the same name. The lock goes with this
    /// process if it dies. It is a session's, since an open transaction would stop vacuum.
    pub async fn exclusively<T>(
        &self,
        name: &str,
        work: impl Future<Output = T>,
    ) -> Result<Option<T>, Error> {
        let mut national = self.interactive(Database::National).await?;
        national.set_timeout(Duration::from_secs(7 * 24 * 3600));
        // If this future is dropped, the lock must not go back to the pool with the session.
        national.set_reusable(false);
        // An operator's limit on idle sessions would free the lock while the work goes on.
        let lock = "SELECT pg_try_advisory_lock(hashtext($1)) AS locked, set_config('idle_session_timeout', '0', false)";
        let row = national.query_one(lock, &[&name]).await?;
        if !row.try_get::<_, bool>("locked")? {
            national.set_reusable(true);
            return Ok(None);
        }
        let outcome = work.await;
        // Awaited, so that the lock is free by the time the caller goes on.
        let unlock = "SELECT pg_advisory_unlock_all(); RESET idle_session_timeout";
        let unlocked = national.batch_execute(unlock).await;
        national.set_reusable(unlocked.is_ok());
        Ok(Some(outcome))
    }
}
