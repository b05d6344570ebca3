//! What can go wrong with a database, and whether trying again can help.

use std::error::Error as _;

use tokio_postgres::error::SqlState;

use crate::Database;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the {database} database is unavailable: {reason}")]
    Unavailable { database: Database, reason: String },
    #[error("cannot reach the server \"{server}\": {reason}")]
    Unreachable { server: String, reason: String },
    #[error("too many requests are waiting for the {0} database")]
    Overloaded(Database),
    #[error("Postgres: {}", describe(.0))]
    Postgres(#[from] tokio_postgres::Error),
    /// The configuration or the schema is wrong; an operator must act.
    #[error("{0}")]
    Setup(String),
    #[error("a stored value cannot be read: {0}")]
    Corrupt(String),
}

/// The error with its cause, and without the server's detail line, which quotes rows.
pub(crate) fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(refusal), _) => format!("{} ({})", refusal.message(), refusal.code().code()),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

impl Error {
    /// The database is down, full or too slow. Try later.
    pub fn is_outage(&self) -> bool {
        match self {
            Self::Unavailable { .. } | Self::Unreachable { .. } | Self::Overloaded(_) => true,
            Self::Postgres(error) => match error.code() {
                Some(code) => is_outage(code),
                None => {
                    error.is_closed()
                        || error
                            .source()
                            .is_some_and(|cause| cause.is::<std::io::Error>())
                }
            },
            Self::Setup(_) | Self::Corrupt(_) => false,
        }
    }

    /// A statement gave up waiting for a lock.
    pub fn is_lock_timeout(&self) -> bool {
        matches!(self, Self::Postgres(error) if error.code() == Some(&SqlState::LOCK_NOT_AVAILABLE))
    }

    /// A conflict with a concurrent transaction. Retry the whole transaction.
    pub fn is_conflict(&self) -> bool {
        let races = [
            SqlState::UNIQUE_VIOLATION,
            SqlState::T_R_DEADLOCK_DETECTED,
            // With pipelined statements, one after the failed statement may report its error first.
            SqlState::IN_FAILED_SQL_TRANSACTION,
        ];
        matches!(self, Self::Postgres(error) if error.code().is_some_and(|code| races.contains(code)))
    }
}

fn is_outage(code: &SqlState) -> bool {
    // Connection faults, exhausted resources, operator intervention, system errors.
    matches!(&code.code()[..2], "08" | "53" | "57" | "58")
        || [
            SqlState::READ_ONLY_SQL_TRANSACTION,
            SqlState::LOCK_NOT_AVAILABLE,
            SqlState::IDLE_IN_TRANSACTION_SESSION_TIMEOUT,
        ]
        .contains(code)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_passing_faults_are_outages() {
        for code in [
            SqlState::ADMIN_SHUTDOWN,
            SqlState::DISK_FULL,
            SqlState::READ_ONLY_SQL_TRANSACTION,
        ] {
            assert!(is_outage(&code));
        }
        for code in [
            SqlState::SYNTAX_ERROR,
            SqlState::UNIQUE_VIOLATION,
            SqlState::NOT_NULL_VIOLATION,
        ] {
            assert!(!is_outage(&code));
        }
    }
}
