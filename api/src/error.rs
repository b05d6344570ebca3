//! The one error format: RFC 9457 problem details.

use std::collections::BTreeMap;

use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use panjika_model::{Message, Pen, Problem, Wording, message};
use panjika_registry::Error;
use panjika_router::Database;
use serde::Serialize;
use utoipa::ToSchema;

use crate::observe::request_id;

#[derive(Debug)]
pub(crate) struct ApiError {
    status: StatusCode,
    code: String,
    detail: Message,
    problems: Vec<Problem>,
    retry_after: u64,
    candidates: Box<[Pen]>,
}

/// On a response: the code that it was refused with, for the audit log.
#[derive(Clone)]
pub(crate) struct Code(pub(crate) String);

pub(crate) type Reply<T> = Result<T, ApiError>;

#[derive(Serialize, ToSchema)]
pub(crate) struct ProblemDetails {
    r#type: &'static str,
    title: &'static str,
    status: u16,
    /// A stable word for programs, such as `not_found`.
    code: String,
    /// What is wrong, and what to do.
    detail: String,
    /// Names the sentence, for a translation. Absent if it has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    reason: Option<String>,
    /// The values in the sentence, by name. Given with `reason`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    args: Option<BTreeMap<String, String>>,
    request_id: String,
    /// The fields at fault.
    fields: Vec<FieldFault>,
    /// With `doubtful_match`: the PENs of the children that this may be, the likeliest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    candidates: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct FieldFault {
    field: String,
    code: String,
    message: String,
    /// Names the sentence, for a translation. Absent if it has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    reason: Option<String>,
    /// The values in the sentence, by name. Given with `reason`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    args: Option<BTreeMap<String, String>>,
}

/// The members `reason` and `args` of a reply. A problem stored in format 1 has neither.
pub(crate) fn reason_and_args(
    wording: Option<Box<Wording>>,
) -> (Option<String>, Option<BTreeMap<String, String>>) {
    wording
        .map(|wording| (wording.reason, wording.args))
        .unzip()
}

pub(crate) fn message_of(problem: &Problem) -> Message {
    Message {
        text: problem.message.clone(),
        wording: problem.wording.clone(),
    }
}

/// Several problems make one text, which no single reason names.
fn joined(problems: &[Problem]) -> Message {
    if let [problem] = problems {
        return message_of(problem);
    }
    let texts: Vec<&str> = problems
        .iter()
        .map(|problem| problem.message.as_str())
        .collect();
    Message {
        text: texts.join(" "),
        wording: None,
    }
}

impl ApiError {
    pub(crate) fn new(status: StatusCode, code: &str, detail: Message) -> Self {
        Self {
            status,
            code: code.into(),
            detail,
            problems: Vec::new(),
            retry_after: 5,
            candidates: Box::default(),
        }
    }

    pub(crate) fn of(status: StatusCode, problem: Problem) -> Self {
        let error = Self::new(status, &problem.code, message_of(&problem));
        Self {
            problems: vec![problem],
            ..error
        }
    }

    pub(crate) fn retry_after(self, seconds: u64) -> Self {
        Self {
            retry_after: seconds,
            ..self
        }
    }

    pub(crate) fn bad_parameter(name: &str, message: Message) -> Self {
        Self::of(
            StatusCode::BAD_REQUEST,
            Problem::error("bad_parameter", message).on(name),
        )
    }

    pub(crate) fn internal(cause: &dyn std::fmt::Display) -> Self {
        tracing::error!(%cause, "a request failed");
        Self::new(
            StatusCode::INTERNAL_SERVER_ERROR,
            "internal",
            message!(
                internal_fault,
                "The register has a fault. Give the operator this request id."
            ),
        )
    }
}

impl From<panjika_router::Error> for ApiError {
    fn from(error: panjika_router::Error) -> Self {
        if !error.is_outage() && !error.is_conflict() {
            return Self::internal(&error);
        }
        if matches!(error, panjika_router::Error::Overloaded(_)) {
            metrics::counter!("panjika_shed_total").increment(1);
            let detail = message!(
                register_overloaded,
                "The register is too busy just now. Try again shortly."
            );
            return Self::new(StatusCode::SERVICE_UNAVAILABLE, "overloaded", detail);
        }
        tracing::warn!(%error, "a database is unavailable");
        let detail = match error {
            panjika_router::Error::Unavailable {
                database: Database::Shard(state),
                ..
            } => message!(
                state_unreachable,
                "The records of {name} ({state}) cannot be reached just now. Try again shortly.",
                name = state.name(),
                state
            ),
            _ => message!(
                records_unreachable,
                "These records cannot be reached just now. Try again shortly."
            ),
        };
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "shard_unavailable", detail)
    }
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        match error {
            Error::NotFound(what) => Self::new(
                StatusCode::NOT_FOUND,
                "not_found",
                message!(
                    no_such_record_in_scope,
                    "There is no such {what} within your scope.",
                    what
                ),
            ),
            Error::Forbidden(problem) => Self::of(StatusCode::FORBIDDEN, problem),
            Error::Conflict(problem) => Self::of(StatusCode::CONFLICT, problem),
            Error::Doubtful(problem, candidates) => Self {
                candidates: candidates.into(),
                ..Self::of(StatusCode::CONFLICT, *problem)
            },
            Error::Invalid(problems) => {
                let detail = joined(&problems);
                Self {
                    problems,
                    ..Self::new(StatusCode::UNPROCESSABLE_ENTITY, "invalid", detail)
                }
            }
            Error::Stale(version) => {
                let detail = message!(
                    record_version_changed,
                    "The record has changed, and is now at version {version}. Read it again and repeat your edit.",
                    version
                );
                Self::new(StatusCode::PRECONDITION_FAILED, "stale_version", detail)
            }
            Error::Gone(problem) => Self::of(StatusCode::GONE, problem),
            Error::Busy(message) => Self::new(StatusCode::TOO_MANY_REQUESTS, "busy", message),
            Error::Unfinished(message) => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, "unfinished", message)
            }
            Error::Store(error) => error.into(),
        }
    }
}

impl From<panjika_router::BadCursor> for ApiError {
    fn from(error: panjika_router::BadCursor) -> Self {
        Error::from(error).into()
    }
}

impl From<panjika_access::Error> for ApiError {
    fn from(error: panjika_access::Error) -> Self {
        use panjika_access::Error as Access;
        match error {
            Access::NotFound => Error::NotFound("account").into(),
            Access::Unauthenticated(problem) => Self::of(StatusCode::UNAUTHORIZED, problem),
            Access::Forbidden(problem) => Error::Forbidden(problem).into(),
            Access::Invalid(problem) => Error::Invalid(vec![problem]).into(),
            Access::Conflict(problem) => Error::Conflict(problem).into(),
            Access::Throttled(seconds) => Self::new(
                StatusCode::TOO_MANY_REQUESTS,
                "too_many_attempts",
                message!(
                    too_many_failed_attempts,
                    "Too many attempts have failed. Try again in {seconds} seconds.",
                    seconds
                ),
            )
            .retry_after(seconds),
            Access::Store(error) => error.into(),
        }
    }
}

impl From<panjika_sheets::Unreadable> for ApiError {
    fn from(error: panjika_sheets::Unreadable) -> Self {
        Self::internal(&error)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let fault = |problem: Problem| {
            let (reason, args) = reason_and_args(problem.wording);
            Some(FieldFault {
                field: problem.field?,
                code: problem.code,
                message: problem.message,
                reason,
                args,
            })
        };
        let (reason, args) = reason_and_args(self.detail.wording);
        let body = ProblemDetails {
            r#type: "about:blank",
            title: self.status.canonical_reason().unwrap_or_default(),
            status: self.status.as_u16(),
            code: self.code.clone(),
            detail: self.detail.text,
            reason,
            args,
            request_id: request_id(),
            fields: self.problems.into_iter().filter_map(fault).collect(),
            candidates: self.candidates.iter().map(Pen::to_string).collect(),
        };
        let mut response = (
            self.status,
            axum::Extension(Code(self.code)),
            axum::Json(body),
        )
            .into_response();
        let headers = response.headers_mut();
        headers.insert(
            CONTENT_TYPE,
            HeaderValue::from_static("application/problem+json"),
        );
        match self.status {
            StatusCode::UNAUTHORIZED => {
                headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))
            }
            StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS => {
                headers.insert(RETRY_AFTER, self.retry_after.into())
            }
            _ => None,
        };
        response
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    async fn body_of(problems: Vec<Problem>) -> Value {
        let response = ApiError::from(Error::Invalid(problems)).into_response();
        let bytes = axum::body::to_bytes(response.into_body(), usize::MAX).await;
        serde_json::from_slice(&bytes.unwrap()).unwrap()
    }

    #[tokio::test]
    async fn a_refusal_gives_each_reason_that_it_has() {
        let late = Problem::error("late", message!(late, "{days} days late.", days = 3)).on("date");
        let stored = Problem {
            wording: None,
            ..late.clone()
        };

        let one = body_of(vec![late.clone()]).await;
        assert_eq!(
            [&one["reason"], &one["args"]],
            [&json!("late"), &json!({"days": "3"})]
        );

        let two = body_of(vec![late, stored]).await;
        assert_eq!(two["detail"], "3 days late. 3 days late.");
        assert_eq!([two.get("reason"), two.get("args")], [None, None]);
        assert_eq!(
            two["fields"],
            json!([
                {"field": "date", "code": "late", "message": "3 days late.", "reason": "late", "args": {"days": "3"}},
                {"field": "date", "code": "late", "message": "3 days late."},
            ])
        );
    }
}
