//! Takes librdkafka's errors to the log: each with its cure, and each kind once a minute.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rdkafka::ClientContext;
use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel as Level};
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};

use super::problem::{code_of, is_silence};
use super::{KafkaSettings, Problem};

const REMIND_EVERY: Duration = Duration::from_secs(60);
/// librdkafka repeats an error that goes on every 30 seconds.
const CAUSE_HOLDS_FOR: Duration = Duration::from_secs(40);

/// Shared by the clients of one role.
#[derive(Clone)]
pub(crate) struct Reporter(Arc<Shared>);

struct Shared {
    settings: KafkaSettings,
    /// `None` for a command, which prints what it finds and logs nothing.
    role: Option<&'static str>,
    logged_at: Mutex<HashMap<String, Instant>>,
    /// Why a connection last failed. A request that waited for it says only that it timed out.
    cause: Mutex<Option<(Instant, Problem)>>,
}

impl Reporter {
    pub(crate) fn logging(settings: &KafkaSettings, role: &'static str) -> Self {
        Self::new(settings, Some(role))
    }

    pub(super) fn silent(settings: &KafkaSettings) -> Self {
        Self::new(settings, None)
    }

    fn new(settings: &KafkaSettings, role: Option<&'static str>) -> Self {
        Self(Arc::new(Shared {
            settings: settings.clone(),
            role,
            logged_at: Mutex::default(),
            cause: Mutex::default(),
        }))
    }

    pub(super) fn settings(&self) -> &KafkaSettings {
        &self.0.settings
    }

    /// A client that reports here. The operator's options override `defaults`, and not `required`.
    pub(crate) fn client<T: FromClientConfigAndContext<Self>>(
        &self,
        defaults: &[(&str, &str)],
        required: &[(&str, &str)],
    ) -> Result<T, Problem> {
        let config = self.settings().config(defaults, required);
        config
            .create_with_context(self.clone())
            .map_err(|error| self.explain(&error))
    }

    pub(crate) fn explain(&self, error: &KafkaError) -> Problem {
        let cause = self.0.cause.lock().expect("never poisoned").clone();
        cause
            .filter(|(at, _)| at.elapsed() < CAUSE_HOLDS_FOR)
            .filter(|_| code_of(error).is_some_and(is_silence))
            .map_or_else(|| self.settings().problem(error), |(_, cause)| cause)
    }

    /// Whether it is time to log this kind of failure again.
    pub(crate) fn is_due(&self, kind: &str) -> bool {
        let mut logged_at = self.0.logged_at.lock().expect("never poisoned");
        let last = logged_at.get(kind);
        let is_due = last.is_none_or(|at| at.elapsed() >= REMIND_EVERY);
        if is_due {
            logged_at.insert(kind.into(), Instant::now());
        }
        is_due
    }

    /// Problems with the same cure are of one kind.
    pub(crate) fn warn(&self, effect: &str, Problem { found, cure }: &Problem) {
        match self.0.role {
            Some(role) if self.is_due(cure) => {
                tracing::warn!(role, error = found, cure, "{effect}");
            }
            role => tracing::debug!(role, error = found, "{effect}"),
        }
    }

    fn connection_failed(&self, problem: &Problem) {
        *self.0.cause.lock().expect("never poisoned") = Some((Instant::now(), problem.clone()));
    }
}

impl ClientContext for Reporter {
    fn error(&self, error: KafkaError, reason: &str) {
        let code = code_of(&error).unwrap_or(Code::Unknown);
        let problem = match code {
            // It follows each broker's own failure, which says more.
            Code::AllBrokersDown => self.explain(&error),
            _ => Problem {
                found: reason.into(),
                cure: self.settings().cure(code),
            },
        };
        if matches!(
            code,
            Code::BrokerTransportFailure | Code::Resolve | Code::SSL | Code::Authentication
        ) {
            self.connection_failed(&problem);
        }
        self.warn("waiting for Kafka", &problem);
    }

    fn log(&self, level: Level, facility: &str, line: &str) {
        let is_serious = !matches!(level, Level::Notice | Level::Info | Level::Debug);
        // A failed connection also comes as an error, and every client gets every client's options.
        let is_repeat = matches!(facility, "FAIL" | "CONFWARN");
        match self.0.role {
            Some(role) if is_serious && !is_repeat && self.is_due(facility) => {
                tracing::warn!(target: "librdkafka", role, facility, "{line}");
            }
            role => tracing::debug!(target: "librdkafka", role, facility, "{line}"),
        }
    }
}

impl ConsumerContext for Reporter {}
