//! A request id, a log line and a metric for every request.
//!
//! Only the route's pattern is logged. A path or a query may hold a name or a mistyped secret.

use std::time::Instant;

use axum::extract::{MatchedPath, Request};
use axum::http::HeaderValue;

use axum::response::Response;
use tracing::Instrument;
use uuid::Uuid;

tokio::task_local! {
    static REQUEST_ID: String;
}

pub(crate) fn request_id() -> String {
    REQUEST_ID.try_with(String::clone).unwrap_or_default()
}

pub(crate) async fn observe<F: Future<Output = Response>>(
    request: Request,
    serve: impl FnOnce(Request) -> F,
) -> Response {
    let started = Instant::now();
    // A proxy's id is kept only if it is a UUID, so that nothing else reaches the log this way.
    let given = request
        .headers()
        .get("x-request-id")
        .and_then(|id| Uuid::try_parse_ascii(id.as_bytes()).ok());
    let id = given.unwrap_or_else(Uuid::now_v7).to_string();
    let route = request
        .extensions()
        .get::<MatchedPath>()
        .map_or("unknown", MatchedPath::as_str)
        .to_owned();
    let method = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"]
        .into_iter()
        .find(|name| request.method() == *name)
        .unwrap_or("other");

    let span = tracing::info_span!("request", request_id = id);
    let mut response = REQUEST_ID
        .scope(id.clone(), serve(request))
        .instrument(span)
        .await;

    let status = response.status().as_u16();
    let seconds = started.elapsed().as_secs_f64();
    tracing::info!(request_id = id, method, route, status, seconds, "request");
    metrics::histogram!("panjika_request_seconds", "method" => method, "route" => route, "status" => status.to_string()).record(seconds);
    response.headers_mut().insert(
        "x-request-id",
        HeaderValue::try_from(id).expect("a UUID is a valid header"),
    );

    response
}
