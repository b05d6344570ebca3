//! Renaming databases in a transaction, so that a failure or a killed process changes nothing.

use tokio_postgres::Client;

use super::{DatabaseCopy, OLD};
use crate::Error;

/// A renamed database has no sessions, and new ones wait, until this is committed or dropped.
pub(crate) struct Renaming(Client);

impl Renaming {
    /// On the server of `copy`.
    pub(crate) async fn begin(copy: &DatabaseCopy<'_>) -> Result<Self, Error> {
        let session = copy.server().await?;
        // The limit frees the state if this process freezes.
        let begin =
            "SET lock_timeout = '30s'; SET idle_in_transaction_session_timeout = '60s'; BEGIN";
        session.batch_execute(begin).await?;
        Ok(Self(session))
    }

    pub(crate) async fn rename(
        &self,
        from: &DatabaseCopy<'_>,
        to: &DatabaseCopy<'_>,
    ) -> Result<(), Error> {
        let rename = format!(r#"ALTER DATABASE "{}" RENAME TO "{}""#, from.name, to.name);
        from.run_alone(&self.0, &rename).await
    }

    /// Makes a database read-only under a new name, which is returned. `None` if there is none.
    pub(crate) async fn set_aside(&self, copy: &DatabaseCopy<'_>) -> Result<Option<String>, Error> {
        let now = "SELECT to_char(now() AT TIME ZONE 'UTC', 'YYYYMMDDHH24MISS') AS now
                   FROM pg_database WHERE datname = $1";
        let Some(row) = self.0.query_opt(now, &[&copy.name]).await? else {
            return Ok(None);
        };
        let old = copy.with_suffix(&format!("{OLD}{}", row.try_get::<_, &str>("now")?));
        self.rename(copy, &old).await?;
        let read_only = format!(
            r#"ALTER DATABASE "{0}" SET default_transaction_read_only = on;
               ALTER DATABASE "{0}" ALLOW_CONNECTIONS true"#,
            old.name
        );
        self.0.batch_execute(&read_only).await?;
        Ok(Some(old.name))
    }

    pub(crate) async fn commit(self) -> Result<(), Error> {
        Ok(self.0.batch_execute("COMMIT").await?)
    }
}
