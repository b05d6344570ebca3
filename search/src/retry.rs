//! Trying a request again when the engine is busy or slow, for about two minutes of waiting.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};

use crate::EngineError;

const DELAYS: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(200))
    .with_max_delay(Duration::from_secs(8))
    .with_max_times(15)
    .with_jitter();

impl EngineError {
    /// Whether the same request may succeed in a moment. An engine that refuses connections is not
    /// waited for, so that a command says at once that it is down.
    pub(crate) fn is_transient(&self) -> bool {
        match self {
            Self::Unreachable(error) => error.is_timeout(),
            Self::Refused(status, _) => matches!(status.as_u16(), 408 | 429 | 502..=504),
            Self::Settings(_) | Self::NoIndex => false,
        }
    }
}

pub(crate) struct Backoff {
    delays: ExponentialBackoff,
    has_warned: bool,
}

impl Backoff {
    pub(crate) fn new() -> Self {
        // Else every request would have the same jitter.
        let (seed, _) = uuid::Uuid::new_v4().as_u64_pair();
        Self {
            delays: DELAYS.with_jitter_seed(seed).build(),
            has_warned: false,
        }
    }

    /// Waits before another try, or returns the error if there should be none.
    pub(crate) async fn wait_after(&mut self, error: EngineError) -> Result<(), EngineError> {
        let Some(delay) = self.delays.next().filter(|_| error.is_transient()) else {
            return Err(error);
        };
        if !std::mem::replace(&mut self.has_warned, true) {
            tracing::warn!(%error, "the search engine is busy; trying again");
        }
        tokio::time::sleep(delay).await;
        Ok(())
    }
}

/// The request must be safe to repeat, as one that timed out may have been carried out.
pub(crate) async fn with_retries<T, F>(request: impl Fn() -> F) -> Result<T, EngineError>
where
    F: Future<Output = Result<T, EngineError>>,
{
    let mut backoff = Backoff::new();
    loop {
        match request().await {
            Ok(reply) => return Ok(reply),
            Err(error) => backoff.wait_after(error).await?,
        }
    }
}
