//! Uploads: following one, answering its questions, and reading its results.

mod draft;
mod fixes;
mod json;
mod memory_budget;
mod receive;
mod review;
mod state_values;
mod undo;

use std::time::Duration;

use axum::Json;
use axum::http::StatusCode;
use axum::response::Response;
use panjika_ingest::{Defaults, RowFilter};
use panjika_model::{AreaLevel, Class, Outcome, Problem, SchoolCode, Year, message};
use panjika_registry::state_fields::in_use;
use panjika_sheets::{Answers, ExportFormat, Kind, template};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use crate::area_filter::{AreaFilters, Narrowed};
use crate::body::Body;
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, Id, PageQuery, Paged, Query, UuidId, flag};
use crate::guard::visit;
use crate::reply::{File, List};
use crate::{AppState, MAX_BODY_BYTES, Routes};
use json::{Upload, UploadRow};
pub(crate) use receive::{MAX_FORM_BYTES, UploadForm, receive_table};

const MAX_WAIT_SECONDS: u32 = 300;

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_uploads))
        .routes(routes!(read_upload))
        .routes(routes!(upload_rows))
        .routes(routes!(upload_result))
        .routes(routes!(answer_upload))
        .routes(routes!(upload_template))
        .routes(routes!(confirm_upload))
        .merge(draft::routes())
        .merge(fixes::routes())
        .merge(receive::routes())
        .merge(review::routes())
        .merge(state_values::routes())
        .merge(undo::routes())
}

fn answers(json: &[u8]) -> Reply<Answers> {
    let refuse = |message| {
        ApiError::of(
            StatusCode::UNPROCESSABLE_ENTITY,
            Problem::error("bad_mapping", message).on("mapping"),
        )
    };
    if json.len() > MAX_BODY_BYTES {
        return Err(refuse(message!(
            mapping_too_long,
            r#"The mapping cannot be read: it is too long. Write it as {{"columns": [{{"column": "C", "field": "full_name"}}]}}."#
        )));
    }
    serde_json::from_slice(json).map_err(|why| {
        refuse(message!(mapping_unreadable, r#"The mapping cannot be read: {why}. Write it as {{"columns": [{{"column": "C", "field": "full_name"}}]}}."#, why))
    })
}

/// Lists the uploads sent from the token's own scope, newest first. Given an area, it lists all those
/// sent from inside that.
#[utoipa::path(get, path = "/uploads", tag = "uploads", params(AreaFilters, PageQuery), responses((status = 200, body = List<Upload>)))]
async fn list_uploads(
    app: AppState,
    Auth(caller): Auth,
    Query(filters): Query<AreaFilters>,
    Narrowed(area): Narrowed,
    Paged(paging): Paged,
) -> Reply<Json<List<Upload>>> {
    visit::mark("read", None);
    let page = match area {
        _ if filters.areas().is_empty() => app.uploads.list(caller.scope, &paging).await?,
        Some(area) if area.level() > AreaLevel::District => {
            let detail = message!(
                uploads_listed_below_a_state,
                "Uploads are listed a district at a time. Give a district, a block, a cluster or a school."
            );
            return Err(ApiError::bad_parameter("state", detail));
        }
        Some(area) => app.uploads.list_within(area, &paging).await?,
        None => return Ok(Json(List::empty())),
    };
    Ok(Json(List::new(page, &[])))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct WaitQuery {
    /// Seconds to wait for the upload to stop running. More than 300 counts as 300.
    #[serde(default)]
    wait: u32,
}

/// Reads an upload's status and counts.
#[utoipa::path(get, path = "/uploads/{id}", tag = "uploads", params(("id" = uuid::Uuid, Path), WaitQuery), responses((status = 200, body = Upload)))]
async fn read_upload(
    app: AppState,
    Auth(caller): Auth,
    Id(UuidId(id)): Id<UuidId>,
    Query(query): Query<WaitQuery>,
) -> Reply<Json<Upload>> {
    // Audited, because its columns come with sample values.
    visit::mark("read", Some(format!("upload {id}")));
    let timeout = Duration::from_secs(query.wait.min(MAX_WAIT_SECONDS).into());
    Ok(Json(
        app.uploads.wait(caller.scope, id, timeout).await?.into(),
    ))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct RowsQuery {
    /// Only rows that were `created`, `updated`, `unchanged` or `rejected`.
    #[param(value_type = Option<String>)]
    outcome: Option<Outcome>,
    /// Only rows with a warning or an error.
    #[serde(default, deserialize_with = "flag")]
    problems: bool,
    /// Only rows that change this field.
    field: Option<String>,
    /// Only rows that wait for the answer "same child" or "new child", or only those that do not.
    #[serde(default, deserialize_with = "flag")]
    held: Option<bool>,
}

/// What became of each row, in the file's order.
#[utoipa::path(get, path = "/uploads/{id}/rows", tag = "uploads", params(("id" = uuid::Uuid, Path), RowsQuery, PageQuery),
    responses((status = 200, body = List<UploadRow>)))]
async fn upload_rows(
    app: AppState,
    Auth(caller): Auth,
    Id(UuidId(id)): Id<UuidId>,
    Query(query): Query<RowsQuery>,
    Paged(paging): Paged,
) -> Reply<Json<List<UploadRow>>> {
    visit::mark("read", Some(format!("the rows of upload {id}")));
    let filter = RowFilter {
        outcome: query.outcome,
        with_problems: query.problems,
        field: query.field,
        held: query.held,
    };
    let page = app.uploads.rows(caller.scope, id, &filter, &paging).await?;
    Ok(Json(List::new(page, &[])))
}

/// Each row with its PEN or its problem, as a workbook that can be corrected and uploaded again.
#[utoipa::path(get, path = "/uploads/{id}/result.xlsx", tag = "uploads", params(("id" = uuid::Uuid, Path)),
    responses((status = 200, body = File, content_type = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")))]
async fn upload_result(
    app: AppState,
    Auth(caller): Auth,
    Id(UuidId(id)): Id<UuidId>,
) -> Reply<Response> {
    let workbook = File(app.uploads.result_workbook(caller.scope, id).await?);
    Ok(workbook.download(&format!("result-{id}"), ExportFormat::Xlsx))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct DefaultsQuery {
    /// For rows whose file names no school.
    #[param(value_type = Option<String>)]
    school: Option<SchoolCode>,
    /// For rows whose file names no class.
    #[param(value_type = Option<i16>)]
    class: Option<Class>,
    /// The academic year of the rows. It answers the question `year`.
    #[param(value_type = Option<String>, example = "2026-27")]
    year: Option<Year>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ConfirmQuery {
    /// From the review. If the preview has changed since, the answer is 409 and nothing is saved.
    revision: Option<String>,
}

/// Runs a dry run that is done for real, under the same id.
#[utoipa::path(post, path = "/uploads/{id}/confirm", tag = "uploads", params(("id" = uuid::Uuid, Path), ConfirmQuery), responses((status = 202, body = Upload)))]
async fn confirm_upload(
    app: AppState,
    Auth(caller): Auth,
    Id(UuidId(id)): Id<UuidId>,
    Query(ConfirmQuery { revision }): Query<ConfirmQuery>,
) -> Reply<(StatusCode, Json<Upload>)> {
    let upload = app
        .uploads
        .confirm(&caller, id, revision.as_deref())
        .await?;
    Ok((StatusCode::ACCEPTED, Json(upload.into())))
}

/// Answers an upload that is in `needs_mapping`, or corrects a dry run that is done, and runs it again.
/// Once the upload runs for real, the answer is remembered for this layout and the sender's scope.
#[utoipa::path(post, path = "/uploads/{id}/mapping", tag = "uploads", params(("id" = uuid::Uuid, Path), DefaultsQuery),
    request_body(content = Object, example = json!({"columns": [{"column": "C", "field": "date_of_birth"}], "date_order": "day_first", "values": [{"field": "category", "value": "BC-1", "meaning": "OBC"}]})),
    responses((status = 202, body = Upload)))]
async fn answer_upload(
    app: AppState,
    Auth(caller): Auth,
    Id(UuidId(id)): Id<UuidId>,
    Query(DefaultsQuery {
        school,
        class,
        year,
    }): Query<DefaultsQuery>,
    body: Body,
) -> Reply<(StatusCode, Json<Upload>)> {
    let upload = app
        .uploads
        .answer(
            &caller,
            id,
            answers(body.json().to_string().as_bytes())?,
            Defaults {
                school,
                class,
                year,
            },
        )
        .await?;
    Ok((StatusCode::ACCEPTED, Json(upload.into())))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct TemplateQuery {
    /// `students` unless given, or `schools`, `districts`, `teachers`, `attendance`, `meals` or `payments`.
    #[param(value_type = Option<String>)]
    kind: Option<Kind>,
}

/// An empty workbook to fill in, with dropdowns, and with id columns typed as text.
#[utoipa::path(get, path = "/uploads/template.xlsx", tag = "uploads", params(TemplateQuery),
    responses((status = 200, body = File, content_type = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")))]
async fn upload_template(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<TemplateQuery>,
) -> Reply<Response> {
    let kind = query.kind.unwrap_or(Kind::Students);
    let of_state = match caller.scope.state().zip(kind.with_state_fields()) {
        Some((state, kind)) => in_use(&app.registry.state_fields().all(state).await?, kind),
        None => Vec::new(),
    };
    Ok(File::build(move || template(kind, &of_state))
        .await?
        .download(&format!("{}-template", kind.as_str()), ExportFormat::Xlsx))
}
