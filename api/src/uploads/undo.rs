//! Undoing an upload.

use axum::Json;
use axum::http::StatusCode;
use axum::response::Response;
use panjika_ingest::UndoRun;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::json::Upload;
use crate::error::Reply;
use crate::extract::{Auth, Id, Query, UuidId, flag};
use crate::reply::located;
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(undo_upload))
}

/// Unknown parameters are refused: a misspelt `dry_run` must not write.
#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct UndoQuery {
    /// Report what would be undone, and write nothing. `/uploads/{id}/confirm` then runs it.
    #[serde(default, deserialize_with = "flag")]
    dry_run: bool,
    /// Try the rows that the undo left alone as edited, as after undoing a later upload. It has no preview.
    #[serde(default, deserialize_with = "flag")]
    again: bool,
}

/// Takes back what an upload wrote, and leaves alone what has been edited since.
/// The answer is a job, followed like any upload. Asking again gives the same job.
#[utoipa::path(post, path = "/uploads/{id}/undo", tag = "uploads", params(("id" = uuid::Uuid, Path), UndoQuery),
    responses((status = 202, body = Upload)))]
async fn undo_upload(
    app: AppState,
    Auth(caller): Auth,
    Id(UuidId(id)): Id<UuidId>,
    Query(query): Query<UndoQuery>,
) -> Reply<Response> {
    let run = match query {
        UndoQuery { dry_run: true, .. } => UndoRun::Preview,
        UndoQuery { again: true, .. } => UndoRun::Again,
        _ => UndoRun::Real,
    };
    let job = app.uploads.undo(&caller, id, run).await?;
    let path = format!("uploads/{}", job.id);
    Ok(located(
        StatusCode::ACCEPTED,
        &path,
        Json(Upload::from(job)),
    ))
}
