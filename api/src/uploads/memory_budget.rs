//! The memory for files on their way in. Bytes are counted as they arrive, so a slow link holds
//! little, and no one scope can take it all.

use std::collections::HashMap;
use std::sync::{LazyLock, Mutex};

use axum::http::StatusCode;
use panjika_model::{Scope, message};
use panjika_sheets::MAX_FILE_BYTES;

use crate::error::{ApiError, Reply};

const ALL: usize = 10 * MAX_FILE_BYTES;
const EACH: usize = 3 * MAX_FILE_BYTES;

static HELD: LazyLock<Mutex<HashMap<Scope, usize>>> = LazyLock::new(Mutex::default);

/// One request's part of it.
pub(super) struct Room {
    scope: Scope,
    bytes: usize,
}

impl Room {
    pub(super) fn new(scope: Scope) -> Self {
        Self { scope, bytes: 0 }
    }

    pub(super) fn take(&mut self, bytes: usize) -> Reply<()> {
        let mut held = HELD.lock().expect("never poisoned");
        if held.values().sum::<usize>() + bytes > ALL
            || held.get(&self.scope).unwrap_or(&0) + bytes > EACH
        {
            let detail = message!(
                too_many_files_arriving,
                "Too many files are arriving at once. Try again shortly."
            );
            return Err(ApiError::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "busy",
                detail,
            ));
        }
        *held.entry(self.scope).or_default() += bytes;
        self.bytes += bytes;
        Ok(())
    }
}

impl Drop for Room {
    fn drop(&mut self) {
        let mut held = HELD.lock().expect("never poisoned");
        if let Some(left) = held
            .remove(&self.scope)
            .map(|bytes| bytes - self.bytes)
            .filter(|left| *left > 0)
        {
            held.insert(self.scope, left);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_scope_that_fills_its_share_holds_up_no_other() {
        let [greedy, other] = ["state:UP", "state:KL"].map(|scope| scope.parse().unwrap());
        let mut first = Room::new(greedy);
        assert!(first.take(EACH).is_ok() && Room::new(greedy).take(1).is_err());
        assert!(Room::new(other).take(EACH).is_ok());
        drop(first);
        assert!(Room::new(greedy).take(EACH).is_ok());
    }
}
