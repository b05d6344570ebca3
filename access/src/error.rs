//! Why something about an account was not done.

use panjika_model::Problem;

use crate::KeyError;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("there is no such account within your scope")]
    NotFound,
    /// The caller is not authenticated.
    #[error("{}", .0.message)]
    Unauthenticated(Problem),
    #[error("{}", .0.message)]
    Forbidden(Problem),
    #[error("{}", .0.message)]
    Invalid(Problem),
    #[error("{}", .0.message)]
    Conflict(Problem),
    #[error("Too many attempts have failed. Try again in {0} seconds.")]
    Throttled(u64),
    #[error(transparent)]
    Store(#[from] panjika_router::Error),
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        Self::Store(error.into())
    }
}

impl From<KeyError> for Error {
    fn from(error: KeyError) -> Self {
        Self::Store(panjika_router::Error::Setup(error.to_string()))
    }
}
