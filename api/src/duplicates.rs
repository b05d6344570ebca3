//! The review queue of records that may be one child.

use axum::Json;
use panjika_model::{Caller, message};
use panjika_registry::Decision;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::area_filter::{AreaFilters, Narrowed};
use crate::body::Body;
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, Id, Number, PageQuery, Paged, Query};
use crate::reply::List;
use crate::students::Student;
use crate::{App, AppState, Routes};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_duplicates))
        .routes(routes!(read_duplicate))
        .routes(routes!(merge_duplicate))
        .routes(routes!(dismiss_duplicate))
        .routes(routes!(undo_duplicate))
}

#[derive(Serialize, ToSchema)]
struct Duplicate {
    id: i64,
    /// `open`, `merged` or `distinct`.
    status: String,
    evidence: Vec<String>,
    /// The two records as they are now.
    students: Vec<Student>,
    /// The PEN that a merge kept.
    kept: Option<String>,
    decided_by: Option<String>,
}

impl From<panjika_registry::Duplicate> for Duplicate {
    fn from(
        panjika_registry::Duplicate {
            id,
            status,
            evidence,
            students,
            kept,
            decided_by,
        }: panjika_registry::Duplicate,
    ) -> Self {
        Self {
            id,
            status,
            evidence,
            students: students.map(Student::from).into(),
            kept: kept.map(|pen| pen.to_string()),
            decided_by,
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ListQuery {
    /// `open` unless given, or `merged` or `distinct`.
    status: Option<String>,
}

/// Lists the pairs of which the scope holds both records.
#[utoipa::path(get, path = "/duplicates", tag = "duplicates", params(ListQuery, AreaFilters, PageQuery), responses((status = 200, body = List<Duplicate>)))]
async fn list_duplicates(
    app: AppState,
    Narrowed(scope): Narrowed,
    Query(query): Query<ListQuery>,
    Paged(paging): Paged,
) -> Reply<Json<List<Duplicate>>> {
    let status = query.status.as_deref().unwrap_or("open");
    if !["open", "merged", "distinct"].contains(&status) {
        return Err(ApiError::bad_parameter(
            "status",
            message!(
                unknown_duplicate_status,
                "Write the status as open, merged or distinct."
            ),
        ));
    }
    let Some(scope) = scope else {
        return Ok(Json(List::empty()));
    };
    let (page, missing) = app
        .registry
        .duplicates()
        .list(scope, status, &paging)
        .await?;
    Ok(Json(List::new(page, &missing)))
}

/// Reads a pair.
#[utoipa::path(get, path = "/duplicates/{id}", tag = "duplicates", params(("id" = i64, Path)), responses((status = 200, body = Duplicate)))]
async fn read_duplicate(
    app: AppState,
    Auth(caller): Auth,
    Id(Number(id)): Id<Number>,
) -> Reply<Json<Duplicate>> {
    Ok(Json(
        app.registry
            .duplicates()
            .get(caller.scope, id)
            .await?
            .into(),
    ))
}

async fn decide(app: &App, caller: &Caller, id: i64, decision: Decision) -> Reply<Json<Duplicate>> {
    Ok(Json(
        app.registry
            .duplicates()
            .decide(caller, id, decision)
            .await?
            .into(),
    ))
}

/// Merges the pair. The other record is no longer counted, and its PEN leads to the one in `keep`.
#[utoipa::path(post, path = "/duplicates/{id}/merge", tag = "duplicates", params(("id" = i64, Path)),
    request_body(content = Object, example = json!({"keep": "UP-2026-1A2B3C4D"})), responses((status = 200, body = Duplicate)))]
async fn merge_duplicate(
    app: AppState,
    Auth(caller): Auth,
    Id(Number(id)): Id<Number>,
    mut body: Body,
) -> Reply<Json<Duplicate>> {
    let keep = body.text("keep", str::parse);
    decide(
        &app,
        &caller,
        id,
        Decision::Merge {
            keep: body.finish_with(&["keep"], keep)?,
        },
    )
    .await
}

/// Marks the pair as two children. It is not raised again.
#[utoipa::path(post, path = "/duplicates/{id}/dismiss", tag = "duplicates", params(("id" = i64, Path)), responses((status = 200, body = Duplicate)))]
async fn dismiss_duplicate(
    app: AppState,
    Auth(caller): Auth,
    Id(Number(id)): Id<Number>,
) -> Reply<Json<Duplicate>> {
    decide(&app, &caller, id, Decision::Distinct).await
}

/// Takes a merge or a dismissal back.
#[utoipa::path(post, path = "/duplicates/{id}/undo", tag = "duplicates", params(("id" = i64, Path)), responses((status = 200, body = Duplicate)))]
async fn undo_duplicate(
    app: AppState,
    Auth(caller): Auth,
    Id(Number(id)): Id<Number>,
) -> Reply<Json<Duplicate>> {
    decide(&app, &caller, id, Decision::Reopen).await
}
