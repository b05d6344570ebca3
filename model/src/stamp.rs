//! The author and time of a version.

use chrono::{DateTime, SubsecRound, Utc};
use uuid::Uuid;

use crate::Caller;

/// Who is writing, and when.
#[derive(Clone, Copy)]
pub struct Stamp<'a> {
    pub caller: &'a Caller,
    pub upload: Option<Uuid>,
    pub at: DateTime<Utc>,
}

impl<'a> Stamp<'a> {
    pub fn now(caller: &'a Caller) -> Self {
        Self {
            caller,
            upload: None,
            at: now(),
        }
    }
}

/// The time, as exactly as Postgres keeps it.
pub fn now() -> DateTime<Utc> {
    Utc::now().trunc_subsecs(6)
}
