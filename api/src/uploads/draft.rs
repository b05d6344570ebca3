//! Receiving a file piece by piece.

use axum::Json;
use axum::body::{Body, to_bytes};
use axum::http::StatusCode;
use panjika_model::message;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::error::{ApiError, Reply};
use crate::extract::{Auth, Id, Query, UuidId};
use crate::reply::File;
use crate::{AppState, Routes};

const MAX_PIECE_BYTES: usize = 1024 * 1024;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(add_piece))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct PieceQuery {
    /// Where in the file the piece starts.
    offset: u32,
}

#[derive(Serialize, ToSchema)]
struct Draft {
    /// The bytes held so far. The next piece starts here.
    received: u32,
}

/// Adds up to 1 MiB to a draft, whose id is a UUID of the sender's choice. A piece that is empty, or
/// does not start where the draft ends, changes nothing. Upload the whole with `?draft=ID`.
#[utoipa::path(put, path = "/drafts/{id}", tag = "uploads", params(("id" = uuid::Uuid, Path), PieceQuery),
    request_body(content = File, content_type = "application/octet-stream"), responses((status = 200, body = Draft)))]
async fn add_piece(
    app: AppState,
    Auth(caller): Auth,
    Id(UuidId(id)): Id<UuidId>,
    Query(query): Query<PieceQuery>,
    body: Body,
) -> Reply<Json<Draft>> {
    let detail = message!(
        piece_too_large_or_incomplete,
        "The piece is over 1 MiB, or did not arrive whole. Send a smaller one."
    );
    let piece = to_bytes(body, MAX_PIECE_BYTES)
        .await
        .map_err(|_| ApiError::new(StatusCode::BAD_REQUEST, "bad_form", detail))?;
    Ok(Json(Draft {
        received: app
            .uploads
            .add_piece(&caller, id, query.offset, &piece)
            .await?,
    }))
}
