//! The upload memory budget. Bytes are counted as they arrive, so a slow link holds
//! little, and no one scope can take it all.

use std::collections::HashMap;
use std::sync::{LazyLock, Mutex};

use axum::http::StatusCode;
use panjika_model::{Scope, message};
use panjika_sheets::MAX_FILE_BYTES;

use crate::error::{ApiError, Reply};

const TOTAL_BYTES: usize = 10 * MAX_FILE_BYTES;
const BYTES_PER_SCOPE: usize = 3 * MAX_FILE_BYTES;

static RESERVED: LazyLock<Mutex<HashMap<Scope, usize>>> = LazyLock::new(Mutex::default);

/// One request's part of the budget, released when it is dropped.
pub(super) struct MemoryReservation {
    scope: Scope,
    bytes: usize,
}

impl MemoryReservation {
    pub(super) fn new(scope: Scope) -> Self {
        Self { scope, bytes: 0 }
    }

    pub(super) fn reserve(&mut self, bytes: usize) -> Reply<()> {
        let mut reserved = RESERVED.lock().expect("never poisoned");
        if reserved.values().sum::<usize>() + bytes > TOTAL_BYTES
            || reserved.get(&self.scope).unwrap_or(&0) + bytes > BYTES_PER_SCOPE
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
        *reserved.entry(self.scope).or_default() += bytes;
        self.bytes += bytes;
        Ok(())
    }
}

impl Drop for MemoryReservation {
    fn drop(&mut self) {
        let mut reserved = RESERVED.lock().expect("never poisoned");
        if let Some(left) = reserved
            .remove(&self.scope)
            .map(|bytes| bytes - self.bytes)
            .filter(|left| *left > 0)
        {
            reserved.insert(self.scope, left);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_scope_that_uses_up_its_budget_blocks_no_other() {
        let [greedy, other] = ["state:UP", "state:KL"].map(|scope| scope.parse().unwrap());
        let mut first = MemoryReservation::new(greedy);
        assert!(
            first.reserve(BYTES_PER_SCOPE).is_ok()
                && MemoryReservation::new(greedy).reserve(1).is_err()
        );
        assert!(
            MemoryReservation::new(other)
                .reserve(BYTES_PER_SCOPE)
                .is_ok()
        );
        drop(first);
        assert!(
            MemoryReservation::new(greedy)
                .reserve(BYTES_PER_SCOPE)
                .is_ok()
        );
    }
}
