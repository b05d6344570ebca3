//! The one error format: RFC 9457 problem details.

use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use panjika_model::Problem;
use panjika_registry::Error;
use panjika_router::Database;
use serde::Serialize;
use utoipa::ToSchema;

use crate::observe::request_id;

#[derive(Debug)]
pub(crate) struct ApiError {
    status: StatusCode,
    code: String,
    detail: String,
    problems: Vec<Problem>,
    retry_after: u64,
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
    request_id: String,
    /// The fields at fault.
    fields: Vec<FieldFault>,
}

#[derive(Serialize, ToSchema)]
struct FieldFault {
    field: String,
    code: String,
    message: String,
}

impl ApiError {
    pub(crate) fn new(status: StatusCode, code: &str, detail: impl Into<String>) -> Self {
        Self {
            status,
            code: code.into(),
            detail: detail.into(),
            problems: Vec::new(),
            retry_after: 5,
        }
    }

    pub(crate) fn of(status: StatusCode, problem: Problem) -> Self {
        let error = Self::new(status, &problem.code, &problem.message);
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

    pub(crate) fn bad_parameter(name: &str, message: impl Into<panjika_model::Message>) -> Self {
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
            "The register has a fault. Give the operator this request id.",
        )
    }
}

impl From<panjika_router::Error> for ApiError {
    fn from(error: panjika_router::Error) -> Self {
        if !error.is_outage() && !error.is_race() {
            return Self::internal(&error);
        }
        if matches!(error, panjika_router::Error::Overloaded(_)) {
            metrics::counter!("panjika_shed_total").increment(1);
            let detail = "The register is too busy just now. Try again shortly.";
            return Self::new(StatusCode::SERVICE_UNAVAILABLE, "overloaded", detail);
        }
        tracing::warn!(%error, "a database is unavailable");
        let what = match error {
            panjika_router::Error::Unavailable {
                database: Database::Shard(state),
                ..
            } => format!("The records of {} ({state})", state.name()),
            _ => "These records".to_owned(),
        };
        Self::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "shard_unavailable",
            format!("{what} cannot be reached just now. Try again shortly."),
        )
    }
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        match error {
            Error::NotFound(what) => Self::new(
                StatusCode::NOT_FOUND,
                "not_found",
                format!("There is no such {what} within your scope."),
            ),
            Error::Forbidden(problem) => Self::of(StatusCode::FORBIDDEN, problem),
            Error::Conflict(problem) => Self::of(StatusCode::CONFLICT, problem),
            Error::Invalid(problems) => {
                let detail = problems
                    .iter()
                    .map(|problem| problem.message.as_str())
                    .collect::<Vec<_>>()
                    .join(" ");
                Self {
                    problems,
                    ..Self::new(StatusCode::UNPROCESSABLE_ENTITY, "invalid", detail)
                }
            }
            Error::Stale(version) => {
                let detail = format!(
                    "The record has changed, and is now at version {version}. Read it again and repeat your edit."
                );
                Self::new(StatusCode::PRECONDITION_FAILED, "stale_version", detail)
            }
            Error::Gone(problem) => Self::of(StatusCode::GONE, problem),
            Error::Busy(detail) => Self::new(StatusCode::TOO_MANY_REQUESTS, "busy", detail),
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
            Access::Unproven(problem) => Self::of(StatusCode::UNAUTHORIZED, problem),
            Access::Forbidden(problem) => Error::Forbidden(problem).into(),
            Access::Invalid(problem) => Error::Invalid(vec![problem]).into(),
            Access::Conflict(problem) => Error::Conflict(problem).into(),
            Access::Wait(seconds) => Self::new(
                StatusCode::TOO_MANY_REQUESTS,
                "too_many_attempts",
                error.to_string(),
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
            Some(FieldFault {
                field: problem.field?,
                code: problem.code,
                message: problem.message,
            })
        };
        let body = ProblemDetails {
            r#type: "about:blank",
            title: self.status.canonical_reason().unwrap_or_default(),
            status: self.status.as_u16(),
            code: self.code.clone(),
            detail: self.detail,
            request_id: request_id(),
            fields: self.problems.into_iter().filter_map(fault).collect(),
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
