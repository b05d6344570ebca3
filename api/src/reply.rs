//! The shapes that replies share: a page, a versioned record and a file.

use axum::Json;
use axum::body::Body;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE, ETAG, LOCATION};
use axum::response::{IntoResponse, Response};
use panjika_model::State;
use panjika_router::Page;
use panjika_sheets::{ExportFormat, Unreadable};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::BASE;
use crate::error::{ApiError, Reply};
use crate::guard::visit;

pub(crate) const XLSX: &str = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";

#[derive(Serialize, ToSchema)]
pub(crate) struct List<T> {
    items: Vec<T>,
    /// Null on the last page.
    next_cursor: Option<String>,
    /// States left out because their shards did not answer.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    missing_states: Vec<String>,
}

impl<T> List<T> {
    pub(crate) fn empty() -> Self {
        Self {
            items: Vec::new(),
            next_cursor: None,
            missing_states: Vec::new(),
        }
    }

    pub(crate) fn new<R: Into<T>>(page: Page<R>, missing: &[State]) -> Self {
        Self {
            items: page.items.into_iter().map(Into::into).collect(),
            next_cursor: page.next_cursor,
            missing_states: missing.iter().map(State::to_string).collect(),
        }
    }
}

pub(crate) fn versioned(version: i32, record: impl Serialize) -> Response {
    ([(ETAG, format!("\"{version}\""))], Json(record)).into_response()
}

/// `path` is the new resource's, below the API's base.
pub(crate) fn located(status: StatusCode, path: &str, reply: impl IntoResponse) -> Response {
    (status, [(LOCATION, format!("{BASE}/{path}"))], reply).into_response()
}

#[derive(Clone, Copy, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Format {
    Json,
    Csv,
    Xlsx,
}

impl Format {
    pub(crate) fn file(self) -> Option<ExportFormat> {
        match self {
            Self::Json => None,
            Self::Csv => Some(ExportFormat::Csv),
            Self::Xlsx => Some(ExportFormat::Xlsx),
        }
    }
}

/// A spreadsheet's bytes.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
pub(crate) struct File(pub(crate) Vec<u8>);

impl File {
    /// Builds the file off the async threads.
    pub(crate) async fn build(
        build: impl FnOnce() -> Result<Vec<u8>, Unreadable> + Send + 'static,
    ) -> Reply<Self> {
        Ok(Self(
            tokio::task::spawn_blocking(build)
                .await
                .map_err(|error| ApiError::internal(&error))??,
        ))
    }

    pub(crate) fn download(self, stem: &str, format: ExportFormat) -> Response {
        download(stem, format, self.0.into())
    }
}

/// `stem` is made of our own words and codes, never of a user's text.
pub(crate) fn download(stem: &str, format: ExportFormat, body: Body) -> Response {
    visit::mark("export", Some(stem.into()));
    let (content_type, extension) = match format {
        ExportFormat::Csv => ("text/csv; charset=utf-8", "csv"),
        ExportFormat::Xlsx => (XLSX, "xlsx"),
    };
    let disposition = format!("attachment; filename=\"{stem}.{extension}\"");
    let headers = [
        (CONTENT_TYPE, content_type),
        (CONTENT_DISPOSITION, &disposition),
    ];
    (headers, body).into_response()
}
