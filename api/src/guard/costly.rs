//! Searches, exports and wide lists. A caller runs a few at a time, and the rest wait their turn.
//!
//! The router then gives them a bounded part of each database's connections. There is no limit over
//! all databases here, or one slow state would hold up the others.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard};
use std::time::Duration;

use axum::http::StatusCode;
use panjika_model::{Caller, Scope, message};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use crate::error::{ApiError, Reply};

const AT_ONCE: usize = 3;
const MAX_WAITING: usize = 100;
const MAX_WAIT: Duration = Duration::from_secs(20);

/// The search is not here: its handler decides, since an id in the search box is a lookup.
const ALWAYS: &[&str] = &[
    "GET /analytics/block/{code}/clusters",
    "GET /analytics/block/{code}/dropout-rate",
    "GET /analytics/block/{code}/dropouts",
    "GET /analytics/block/{code}/enrollment",
    "GET /analytics/block/{code}/schools",
    "GET /analytics/cluster/{code}/dropouts",
    "GET /analytics/district/{code}/blocks",
    "GET /analytics/district/{code}/dropouts",
    "GET /audit",
    "GET /meals/export",
    "GET /scholarships/runs/{id}/payment-file",
    "GET /schools/export",
    "GET /schools/export.geojson",
    "GET /teachers/export",
    "GET /schools/nearby",
    "GET /students/export",
    "GET /students/{pen}/audit",
    "GET /students/{pen}/export",
    "GET /uploads/{id}/absent",
    "GET /uploads/{id}/result.xlsx",
];

/// Lists that are short for a school.
const ABOVE_A_SCHOOL: &[&str] = &[
    "GET /attendance/at-risk",
    "GET /attendance/flags",
    "GET /completeness",
    "GET /fields/{name}/counts",
    "GET /meals",
    "GET /scholarships/runs/{id}/children",
    "GET /scholarships/runs/{id}/payments",
    "GET /schools",
    "GET /teachers",
    "GET /transfers",
];

pub(super) fn is_costly(route: &str, scope: Scope) -> bool {
    ALWAYS.contains(&route) || !matches!(scope, Scope::School(_)) && ABOVE_A_SCHOOL.contains(&route)
}

/// For each caller who has some under way, their number and their turns.
type Callers = HashMap<String, (usize, Arc<Semaphore>)>;

fn callers() -> MutexGuard<'static, Callers> {
    static CALLERS: LazyLock<Mutex<Callers>> = LazyLock::new(Mutex::default);
    CALLERS.lock().expect("never poisoned")
}

/// A read that is running or waiting.
struct UnderWay {
    caller: String,
    turns: Arc<Semaphore>,
}

impl UnderWay {
    /// Callers are told apart as for the rate limit.
    fn admit(caller: &Caller) -> Option<Self> {
        let caller = match (caller.scope, caller.account) {
            (Scope::School(_), _) => caller.scope.to_string(),
            (_, Some(account)) => account.to_string(),
            (_, None) => format!("{}:{}", caller.scope, caller.name),
        };
        let mut callers = callers();
        let (count, turns) = callers
            .entry(caller.clone())
            .or_insert_with(|| (0, Arc::new(Semaphore::new(AT_ONCE))));
        (*count < AT_ONCE + MAX_WAITING).then(|| {
            *count += 1;
            Self {
                caller,
                turns: turns.clone(),
            }
        })
    }
}

impl Drop for UnderWay {
    fn drop(&mut self) {
        let mut callers = callers();
        match callers.get_mut(&self.caller) {
            Some((count @ 2.., _)) => *count -= 1,
            _ => drop(callers.remove(&self.caller)),
        }
    }
}

fn too_many() -> ApiError {
    let detail = message!(
        too_many_costly_reads,
        "You have too many searches, exports or long lists under way. Try again when they have finished."
    );
    ApiError::new(StatusCode::TOO_MANY_REQUESTS, "busy", detail).retry_after(5)
}

pub(crate) async fn in_turn<T>(caller: &Caller, read: impl Future<Output = T>) -> Reply<T> {
    let under_way = UnderWay::admit(caller).ok_or_else(too_many)?;
    let turn = timeout(MAX_WAIT, under_way.turns.acquire()).await;
    let _turn = turn.map_err(|_| too_many())?;
    Ok(panjika_router::as_costly_read(read).await)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guard::rules;

    #[test]
    fn every_listed_route_exists() {
        for route in ALWAYS.iter().chain(ABOVE_A_SCHOOL) {
            let (method, path) = route.split_once(' ').unwrap();
            assert_eq!(rules::of(method, path).map(|rule| rule.1), Some(*route));
        }
    }

    #[test]
    fn a_callers_line_is_bounded_and_is_forgotten_when_it_is_empty() {
        let [asha, usha] = ["asha", "usha"].map(|name| Caller::operator(name, Scope::National));
        let line = Vec::from_iter((0..1000).map_while(|_| UnderWay::admit(&asha)));
        assert_eq!(line.len(), AT_ONCE + MAX_WAITING);
        assert!(UnderWay::admit(&usha).is_some());
        drop(line);
        assert!(callers().is_empty());
    }
}
