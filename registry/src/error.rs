//! Why a read or a write did not happen.

use panjika_model::{Message, Pen, Problem};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// There is no such record, or it is outside the caller's scope. Nobody is told which.
    #[error("there is no such {0} within your scope")]
    NotFound(&'static str),
    #[error("{}", .0.message)]
    Forbidden(Problem),
    #[error("some fields are not acceptable")]
    Invalid(Vec<Problem>),
    /// The write clashes with another record, or with this record's status.
    #[error("{}", .0.message)]
    Conflict(Problem),
    /// A new child may be one of these, the likeliest first. A person must say.
    #[error("{}", .0.message)]
    Doubtful(Box<Problem>, Vec<Pen>),
    #[error("the record has changed, and is now at version {0}")]
    Stale(i32),
    /// It has been erased, or has expired.
    #[error("{}", .0.message)]
    Gone(Problem),
    /// The caller already has too much under way.
    #[error("{0}")]
    Busy(Message),
    /// The work is recorded, and the job runner will finish it.
    #[error("{0}")]
    Unfinished(Message),
    #[error(transparent)]
    Store(#[from] panjika_router::Error),
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        Self::Store(error.into())
    }
}

impl From<panjika_router::BadCursor> for Error {
    fn from(_: panjika_router::BadCursor) -> Self {
        Self::invalid(
            "bad_cursor",
            "cursor",
            panjika_model::message!(
                not_a_cursor,
                "This is not a cursor of this list. Send next_cursor unchanged."
            ),
        )
    }
}

impl Error {
    pub fn invalid(code: &str, field: &str, message: Message) -> Self {
        Self::Invalid(vec![Problem::error(code, message).on(field)])
    }

    pub fn conflict(code: &str, message: Message) -> Self {
        Self::Conflict(Problem::error(code, message))
    }

    pub fn out_of_scope(field: &str) -> Self {
        Self::Forbidden(Problem::out_of_scope(field))
    }

    /// Fails unless the caller has seen the present version, or did not say which it saw.
    pub fn unless_current(seen: Option<i32>, version: i32) -> Result<(), Self> {
        if seen.is_none_or(|seen| seen == version) {
            Ok(())
        } else {
            Err(Self::Stale(version))
        }
    }

    /// A transfer's refusal. Its date of leaving is given as `date`.
    pub(crate) fn about_date(mut problem: Problem) -> Self {
        if problem.field.as_deref() == Some("left_on") {
            problem = problem.on("date");
        }
        Self::refused(vec![problem])
    }

    /// A row's refusal as the error of a single write.
    pub fn refused(mut problems: Vec<Problem>) -> Self {
        problems.retain(Problem::is_error);
        match problems.first() {
            Some(first) if first.code == "out_of_scope" => Self::Forbidden(problems.remove(0)),
            Some(first) if first.clashes_with_stored() => Self::Conflict(problems.remove(0)),
            _ => Self::Invalid(problems),
        }
    }
}
