//! One student: create, read, replace, patch, archive, restore and history.

pub(crate) mod enrolments;
mod export;
mod json;
mod lists;
mod request;
mod schema;
mod warnings;

use axum::Json;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use panjika_model::state_field::FieldKind;
use panjika_model::{Caller, Identifier, message};
use panjika_registry::{Idempotency, InDoubt};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use crate::body::Body;
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, Id, IfMatch, PageQuery, Paged, Query, flag};
use crate::reply::{List, located, versioned};
use crate::{App, AppState, Routes, fields};
pub(crate) use json::Student;

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_student))
        .routes(routes!(read_student, replace_student, patch_student))
        .routes(routes!(archive_student))
        .routes(routes!(restore_student))
        .routes(routes!(student_history))
        .merge(enrolments::routes())
        .merge(lists::routes())
        .merge(warnings::routes())
}

#[derive(IntoParams)]
#[into_params(names("pen"), parameter_in = Path)]
struct PenPath(
    /// Our PEN, or an 11-digit UDISE+ PEN.
    #[expect(dead_code, reason = "it only describes the parameter")]
    String,
);

fn reply(student: panjika_model::Student) -> Response {
    versioned(student.data_version, Student::from(student))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct CreateQuery {
    /// For a child whom the school may have. `false` refuses them with `doubtful_match` and
    /// `candidates`, and `true` says that they are none of those. With neither they are registered,
    /// and the reply has `possible_duplicates`.
    #[serde(default, deserialize_with = "flag")]
    new_child: Option<bool>,
}

/// Registers a child in the school's open year, and issues a PEN. A child whom the school already
/// has is a 409.
#[utoipa::path(post, path = "/students", tag = "students", request_body = Student,
    params(CreateQuery, ("Idempotency-Key" = Option<String>, Header, description = "The same key and body again give the same student.")),
    responses((status = 201, body = Student)))]
async fn create_student(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<CreateQuery>,
    headers: HeaderMap,
    mut body: Body,
) -> Reply<Response> {
    let key = match headers.get("idempotency-key").map(|key| key.to_str()) {
        Some(Ok(key)) if (1..=255).contains(&key.len()) => Some(key),
        Some(_) => {
            return Err(ApiError::bad_parameter(
                "Idempotency-Key",
                message!(
                    idempotency_key_malformed,
                    "Write the Idempotency-Key as 1 to 255 ASCII characters."
                ),
            ));
        }
        None => None,
    };
    let request_json = body.json().to_string();
    let year = body.text("academic_year", str::parse);
    let once = key.map(|key| Idempotency {
        key,
        request: request_json.as_bytes(),
    });
    let in_doubt = match query.new_child {
        Some(true) => InDoubt::IsNew,
        Some(false) => InDoubt::Ask,
        None => InDoubt::Warn,
    };
    let state = body.state_of("school_udise_code");
    let of_state = fields::in_body(&app, (caller.scope, FieldKind::Students), &body, state).await?;
    let mut fields = request::read(body, (true, true), &of_state)?.0.set;
    fields.follow_benefits(|_| true);
    let students = app.registry.students();
    let admitted = students
        .admit(&caller, &fields, (year, in_doubt), once)
        .await?;
    let path = format!("students/{}", admitted.student.pen);
    let reply = warnings::reply(&app, &caller, admitted.into()).await;
    Ok(located(StatusCode::CREATED, &path, reply))
}

/// Reads a student.
#[utoipa::path(get, path = "/students/{pen}", tag = "students", params(PenPath), responses((status = 200, body = Student)))]
async fn read_student(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<Identifier>,
) -> Reply<Response> {
    Ok(reply(app.registry.students().get(caller.scope, id).await?))
}

/// Replaces a student's details. Optional fields of the first release that are left out are emptied.
#[utoipa::path(put, path = "/students/{pen}", tag = "students", request_body = Student,
    params(PenPath, ("If-Match" = Option<String>, Header)), responses((status = 200, body = Student)))]
async fn replace_student(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<Identifier>,
    IfMatch(seen): IfMatch,
    body: Body,
) -> Reply<Response> {
    edit(&app, &caller, (id, seen), body, true).await
}

async fn edit(
    app: &App,
    caller: &Caller,
    (id, seen): (Identifier, Option<i32>),
    body: Body,
    whole: bool,
) -> Reply<Response> {
    let of_state = fields::in_body(app, (caller.scope, FieldKind::Students), &body, None).await?;
    let masks = request::masks(&body);
    let (edit, version) = request::read(body, (whole, false), &of_state)?;
    let students = app.registry.students();
    let seen = seen.or(version);
    if !masks.is_empty() {
        let stored = students.get(caller.scope, id).await?;
        // The masks of an older version may differ. The edit refuses that as a conflict.
        if seen.is_none_or(|seen| seen == stored.data_version) {
            request::ensure_unchanged(&masks, &stored)?;
        }
    }
    let student = students.edit(caller, id, &edit, seen).await?;
    Ok(warnings::reply(app, caller, student.into()).await)
}

/// Changes the fields given, which are any of a student's. Null empties a field.
/// `left_on` records that the child left, and null there takes that back.
#[utoipa::path(patch, path = "/students/{pen}", tag = "students", request_body(content = Object, example = json!({"section": "B"})),
    params(PenPath, ("If-Match" = Option<String>, Header)), responses((status = 200, body = Student)))]
async fn patch_student(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<Identifier>,
    IfMatch(seen): IfMatch,
    body: Body,
) -> Reply<Response> {
    edit(&app, &caller, (id, seen), body, false).await
}

/// Archives a student, who is then no longer counted or listed. The PEN is never reused.
#[utoipa::path(delete, path = "/students/{pen}/archive", tag = "students",
    params(PenPath, ("If-Match" = Option<String>, Header)), responses((status = 200, body = Student)))]
async fn archive_student(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<Identifier>,
    IfMatch(seen): IfMatch,
) -> Reply<Response> {
    Ok(reply(
        app.registry.students().archive(&caller, id, seen).await?,
    ))
}

/// Brings an archived student back.
#[utoipa::path(post, path = "/students/{pen}/restore", tag = "students",
    params(PenPath, ("If-Match" = Option<String>, Header)), responses((status = 200, body = Student)))]
async fn restore_student(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<Identifier>,
    IfMatch(seen): IfMatch,
) -> Reply<Response> {
    Ok(reply(
        app.registry.students().restore(&caller, id, seen).await?,
    ))
}

/// Every version of a student, oldest first, with who wrote it, when, and from which upload.
#[utoipa::path(get, path = "/students/{pen}/history", tag = "students", params(PenPath, PageQuery),
    responses((status = 200, body = List<Student>)))]
async fn student_history(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<Identifier>,
    Paged(paging): Paged,
) -> Reply<Json<List<Student>>> {
    Ok(Json(List::new(
        app.registry
            .students()
            .history(caller.scope, id, &paging)
            .await?,
        &[],
    )))
}
