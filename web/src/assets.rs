//! The files that are the same for everyone. An address holds their version, so it is cached for good.

use std::sync::LazyLock;

use axum::Router;
use axum::extract::{Path, RawQuery};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use rust_embed::RustEmbed;

#[derive(RustEmbed)]
#[folder = "static"]
struct Static;

static VERSION: LazyLock<String> = LazyLock::new(|| {
    let hashes = Static::iter()
        .filter_map(|name| Static::get(&name))
        .map(|file| file.metadata.sha256_hash());
    format!(
        "{:08x}",
        hashes.fold(0, |all, [a, b, c, d, ..]| all
            ^ u32::from_be_bytes([a, b, c, d]))
    )
});

pub(crate) fn address(name: &str) -> String {
    // A service worker controls only what lies below its own address.
    format!(
        "{}/{name}?{}",
        if name == "worker.js" { "" } else { "/static" },
        *VERSION
    )
}

fn serve(name: &str, version: Option<String>) -> Response {
    let Some(file) = Static::get(name) else {
        return StatusCode::NOT_FOUND.into_response();
    };
    let kind = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml; charset=utf-8",
        _ => "application/manifest+json",
    };
    let caching = if version.as_ref() == Some(&VERSION) {
        "public, max-age=31536000, immutable"
    } else {
        "no-cache"
    };
    ([(CONTENT_TYPE, kind), (CACHE_CONTROL, caching)], file.data).into_response()
}

pub(crate) fn routes() -> Router {
    Router::new()
        .route(
            "/static/{name}",
            get(async |Path(name): Path<String>, RawQuery(version)| serve(&name, version)),
        )
        .route(
            "/worker.js",
            get(async |RawQuery(version)| serve("worker.js", version)),
        )
}
