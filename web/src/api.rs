//! Calling the API on behalf of the person who asked for a page.

use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::body::{Body, Bytes, to_bytes};
use axum::http::header::{AUTHORIZATION, RETRY_AFTER};
use axum::http::{Extensions, Method, Request, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Router};
use serde_json::{Value, json};
use tower::ServiceExt;

/// On a request to the API: its page has been counted against the rate limit already.
#[derive(Clone)]
pub struct SamePage;

/// A refusal, as the API's problem details.
#[derive(Clone)]
pub(crate) struct Failure {
    pub(crate) status: StatusCode,
    pub(crate) problem: Value,
}

pub(crate) type Reply<T> = Result<T, Failure>;

impl Failure {
    pub(crate) fn new(status: StatusCode, code: &str) -> Self {
        Self {
            status,
            problem: json!({"code": code}),
        }
    }

    pub(crate) fn internal(cause: impl std::fmt::Display) -> Self {
        tracing::error!("a page failed: {cause:#}");
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal")
    }

    pub(crate) fn not_found() -> Self {
        Self::new(StatusCode::NOT_FOUND, "no_such_route")
    }
}

/// The page middleware renders it as an error page.
impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.status, Extension(self)).into_response()
    }
}

pub(crate) struct Api {
    router: Router,
    pub(crate) token: Option<String>,
    /// The client's.
    address: Option<IpAddr>,
    counted: AtomicBool,
    /// The request is known to come from one of our pages. Until then it can only read.
    pub(crate) trusted: AtomicBool,
}

impl Api {
    pub(crate) fn new(router: Router, token: Option<String>, extensions: &Extensions) -> Self {
        // Only the client's address is copied: the other extensions hold the page's own route and its variables.
        let address = extensions.get::<IpAddr>().copied();
        Self {
            router,
            token,
            address,
            counted: false.into(),
            trusted: false.into(),
        }
    }

    /// `path` is below the API's base, with its variable parts encoded.
    pub(crate) async fn send(
        &self,
        method: Method,
        path: &str,
        body: impl Into<Body>,
    ) -> Reply<Response> {
        if method != Method::GET && !self.trusted.load(Ordering::Relaxed) {
            return Err(Failure::new(StatusCode::FORBIDDEN, "stale_form"));
        }
        let mut request = Request::builder()
            .method(method)
            .uri(format!("/api/v2/{path}"));
        if let Some(token) = &self.token {
            request = request.header(AUTHORIZATION, format!("Bearer {token}"));
        }
        let mut request = request
            .body(body.into())
            .map_err(|_| Failure::not_found())?;
        if let Some(address) = self.address {
            request.extensions_mut().insert(address);
        }
        if self.counted.load(Ordering::Relaxed) {
            request.extensions_mut().insert(SamePage);
        }
        let Ok(response) = self.router.clone().oneshot(request).await;
        let status = response.status();
        // Only a successful call exempts the page's later calls from the rate limit.
        if status.is_success() {
            self.counted.store(true, Ordering::Relaxed);
            return Ok(response);
        }
        let wait = response
            .headers()
            .get(RETRY_AFTER)
            .and_then(|wait| wait.to_str().ok())
            .map(str::to_owned);
        let Ok(Value::Object(mut problem)) = serde_json::from_slice(&bytes(response).await?) else {
            return Err(Failure::not_found());
        };
        problem.insert("wait".into(), wait.into());
        Err(Failure {
            status,
            problem: problem.into(),
        })
    }

    pub(crate) async fn call(
        &self,
        method: Method,
        path: &str,
        body: impl Into<Body>,
    ) -> Reply<Value> {
        Ok(
            serde_json::from_slice(&bytes(self.send(method, path, body).await?).await?)
                .unwrap_or_default(),
        )
    }

    pub(crate) async fn get(&self, path: &str) -> Reply<Value> {
        self.call(Method::GET, path, ()).await
    }

    /// Null if this person may not see it.
    pub(crate) async fn get_if_allowed(&self, path: &str) -> Reply<Value> {
        match self.get(path).await {
            Err(Failure {
                status: StatusCode::FORBIDDEN | StatusCode::NOT_FOUND,
                ..
            }) => Ok(Value::Null),
            reply => reply,
        }
    }
}

pub(crate) async fn bytes(response: Response) -> Reply<Bytes> {
    to_bytes(response.into_body(), usize::MAX)
        .await
        .map_err(Failure::internal)
}

/// Text as one part of a path, or one value of a query.
pub(crate) fn encode(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes())
        .collect::<String>()
        .replace('+', "%20")
}

/// Puts the encoded value of each `{name}` in its place.
pub(crate) fn fill(pattern: &str, mut value: impl FnMut(&str) -> String) -> String {
    let mut parts = pattern.split(['{', '}']);
    let mut filled = parts.next().unwrap_or_default().to_owned();
    while let Some(name) = parts.next() {
        filled += &encode(&value(name));
        filled += parts.next().unwrap_or_default();
    }
    filled
}

/// The members of a JSON list, and none of anything else.
pub(crate) fn each(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// A JSON string without its quotes, nothing for null, and anything else as it is written.
pub(crate) fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => String::new(),
        other => other.to_string(),
    }
}
