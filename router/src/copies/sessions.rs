//! Other sessions in a database. While there is one, the database cannot be renamed or dropped.

use std::time::Duration;

use tokio::time::sleep;
use tokio_postgres::Client;
use tokio_postgres::error::SqlState;

use super::DatabaseCopy;
use crate::Error;

const SESSIONS: &str = include_str!("sessions.sql");
const POLL: Duration = Duration::from_millis(50);
/// A session that stays for this many polls is not a scrape or a passing query.
const LASTING_POLLS: usize = 40;

/// A session that our role may not end.
#[derive(PartialEq)]
pub struct ProtectedSession {
    pid: i32,
    database: String,
    role: String,
    is_superuser: bool,
}

impl ProtectedSession {
    pub fn cure(&self, our_role: &str) -> String {
        if self.is_superuser {
            return "Disconnect it: only a superuser can end a superuser's session".into();
        }
        format!("Disconnect it, or have an administrator run GRANT pg_signal_backend TO {our_role}")
    }
}

impl std::fmt::Display for ProtectedSession {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "the role \"{}\" has a session in {} (process {}) that our role may not end",
            self.role, self.database, self.pid
        )
    }
}

pub(crate) async fn protected_sessions(
    server: &Client,
    databases: &[String],
) -> Result<Vec<ProtectedSession>, Error> {
    let protected = format!("SELECT * FROM ({SESSIONS}) AS session WHERE NOT can_end ORDER BY pid");
    let rows = server.query(&protected, &[&databases]).await?;
    let session = |row: &tokio_postgres::Row| {
        Ok(ProtectedSession {
            pid: row.try_get("pid")?,
            database: row.try_get("database")?,
            role: row.try_get("role")?,
            is_superuser: row.try_get("is_superuser")?,
        })
    };
    rows.iter().map(session).collect()
}

impl DatabaseCopy<'_> {
    fn as_list(&self) -> &[String] {
        std::slice::from_ref(&self.name)
    }

    fn blocked_by(&self, session: &ProtectedSession) -> Error {
        Error::Setup(format!("{session}. {}", session.cure(self.address.role())))
    }

    /// Fails if a lasting session would stop a rename, so that no long copy is made in vain.
    pub(crate) async fn check_sessions(&self) -> Result<(), Error> {
        let server = self.server().await?;
        let mut lasting = protected_sessions(&server, self.as_list()).await?;
        for _ in 0..LASTING_POLLS {
            if lasting.is_empty() {
                break;
            }
            sleep(POLL).await;
            let present = protected_sessions(&server, self.as_list()).await?;
            lasting.retain(|session| present.contains(session));
        }
        lasting
            .first()
            .map_or(Ok(()), |session| Err(self.blocked_by(session)))
    }

    /// Ends the sessions that began before a change of settings, and returns when they have gone.
    pub(super) async fn end_present_sessions(&self, server: &Client) -> Result<(), Error> {
        let end = format!(
            "SELECT pg_terminate_backend(pid) FROM ({SESSIONS}) AS session
             WHERE can_end AND coalesce(backend_start < to_timestamp($2), $3)"
        );
        let now = "SELECT extract(epoch FROM now())::float8 AS now";
        let now: f64 = server.query_one(now, &[]).await?.try_get("now")?;
        // One whose start is hidden is ended once, since its successor would look the same.
        server
            .execute(&end, &[&self.as_list(), &now, &true])
            .await?;
        // A session that is starting has read its settings before it is listed.
        let mut empty_polls = 0;
        while empty_polls < 3 {
            sleep(POLL).await;
            let ended = server
                .execute(&end, &[&self.as_list(), &now, &false])
                .await?;
            empty_polls = if ended == 0 { empty_polls + 1 } else { 0 };
        }
        Ok(())
    }

    /// Runs a statement that needs the database to itself. Postgres makes new sessions wait, and
    /// gives the present ones five seconds to go. Meanwhile they are ended, a pooler's among them.
    pub(super) async fn run_alone(&self, session: &Client, statement: &str) -> Result<(), Error> {
        let run = session.batch_execute(statement);
        let end_sessions = async {
            sleep(POLL).await;
            let server = self.server().await?;
            let end = format!(
                "SELECT pg_terminate_backend(pid) FROM ({SESSIONS}) AS session WHERE can_end"
            );
            loop {
                server.execute(&end, &[&self.as_list()]).await?;
                sleep(POLL).await;
            }
        };
        let outcome = tokio::select! {
            outcome = run => outcome,
            failed = end_sessions => return failed,
        };
        let Err(error) = outcome else {
            return Ok(());
        };
        if error.code() == Some(&SqlState::OBJECT_IN_USE) {
            let sessions = protected_sessions(&self.server().await?, self.as_list()).await?;
            if let Some(session) = sessions.first() {
                return Err(self.blocked_by(session));
            }
        }
        Err(error.into())
    }
}
