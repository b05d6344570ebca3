//! Teachers.

use axum::Json;
use axum::response::Response;
use panjika_model::state_field::FieldKind;
use panjika_model::{Invalid, Shape, TeacherId, Values, catalogue, message, text, today};
use panjika_services::{Record, Teachers};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{SET_BY_SYSTEM, schema, status_of};
use crate::area_filter::{AreaFilters, AreaQuery, Named};
use crate::body::Body;
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, Id, IfMatch, PageQuery, Paged, Query};
use crate::guard::visit;
use crate::reply::{List, located, versioned};
use crate::students::Student;
use crate::{AppState, Routes, fields};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(add_teacher, list_teachers))
        .routes(routes!(read_teacher, patch_teacher))
        .routes(routes!(teacher_history))
        .routes(routes!(teachers_class))
        .routes(routes!(add_qualification))
        .routes(routes!(verify_qualification))
        .routes(routes!(add_training))
        .routes(routes!(transfer_teacher))
}

fn teacher_schema() -> utoipa::openapi::Object {
    let mut schema = schema(catalogue::TEACHER);
    // A reply may also say `moving`.
    schema.properties.insert(
        "service".into(),
        <String as utoipa::PartialSchema>::schema(),
    );
    schema
}

/// A reply also has `postings`. Its `qualifications` and `training` are objects with a `title`, and
/// a request may give titles alone. `service` is `serving`, `retired` or `left`, or `moving` between states.
#[derive(Serialize, ToSchema)]
struct Teacher {
    #[serde(flatten)]
    #[schema(schema_with = teacher_schema)]
    values: Values,
}

impl From<Record> for Teacher {
    fn from(teacher: Record) -> Self {
        Self {
            values: teacher.whole(),
        }
    }
}

fn reply(mut teacher: Record) -> Response {
    let warnings = panjika_model::profile::teacher::contradictions(&teacher.values);
    if !warnings.is_empty() {
        teacher
            .values
            .entry("warnings")
            .or_insert(serde_json::json!(warnings));
    }
    versioned(teacher.data_version, Teacher::from(teacher))
}

/// Registers a teacher. One whom the school has already, by employee code or by name and birth date, is updated: 200.
#[utoipa::path(post, path = "/teachers", tag = "teachers", request_body = Teacher, responses((status = 201, body = Teacher), (status = 200, body = Teacher)))]
async fn add_teacher(app: AppState, Auth(caller): Auth, mut body: Body) -> Reply<Response> {
    let state = body.state_of("school_udise_code");
    let mut values = body.values(catalogue::TEACHER, true);
    values.extend(
        fields::values_in(
            &app,
            (caller.scope, FieldKind::Teachers),
            &mut body,
            (state, true),
        )
        .await?,
    );
    body.finish()?;
    let (outcome, teacher) = Teachers(&app.registry).add(&caller, values).await?;
    Ok(located(
        status_of(outcome),
        &format!("teachers/{}", teacher.key),
        reply(teacher),
    ))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ServiceQuery {
    /// `serving` unless given, or `retired` or `left`.
    service: Option<String>,
}

/// Lists the teachers of a school, a district or a state, by id.
#[utoipa::path(get, path = "/teachers", tag = "teachers", params(AreaQuery, AreaFilters, ServiceQuery, PageQuery), responses((status = 200, body = List<Teacher>)))]
async fn list_teachers(
    app: AppState,
    Auth(caller): Auth,
    Named(area): Named,
    Query(query): Query<ServiceQuery>,
    Paged(paging): Paged,
) -> Reply<Json<List<Teacher>>> {
    let service = query.service.as_deref().unwrap_or("serving");
    if !["serving", "retired", "left"].contains(&service) {
        return Err(ApiError::bad_parameter(
            "service",
            message!(unknown_teacher_service, "Write serving, retired or left."),
        ));
    }
    visit::mark("read", Some(format!("the teachers of {area}")));
    Ok(Json(List::new(
        Teachers(&app.registry)
            .list(caller.scope, area, service, &paging)
            .await?,
        &[],
    )))
}

/// Reads a teacher, in whichever state they now are.
#[utoipa::path(get, path = "/teachers/{id}", tag = "teachers", params(("id" = String, Path)), responses((status = 200, body = Teacher)))]
async fn read_teacher(app: AppState, Auth(caller): Auth, Id(id): Id<TeacherId>) -> Reply<Response> {
    visit::mark("read", Some(id.to_string()));
    Ok(reply(Teachers(&app.registry).get(caller.scope, id).await?))
}

/// Changes the fields given; null empties one. A list replaces the stored one, whose entries keep their details.
#[utoipa::path(patch, path = "/teachers/{id}", tag = "teachers", request_body(content = Object, example = json!({"class_teacher_of": 6, "section": "A"})),
    params(("id" = String, Path), ("If-Match" = Option<String>, Header)), responses((status = 200, body = Teacher)))]
async fn patch_teacher(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<TeacherId>,
    IfMatch(seen): IfMatch,
    mut body: Body,
) -> Reply<Response> {
    let mut values = body.values(catalogue::TEACHER, false);
    let version = body.version();
    let stored = Teachers(&app.registry).get(caller.scope, id).await?;
    let state = Some(stored.school.state());
    values.extend(
        fields::values_in(
            &app,
            (caller.scope, FieldKind::Teachers),
            &mut body,
            (state, false),
        )
        .await?,
    );
    let stored = stored.whole();
    for fixed in ["teacher_id", "school_udise_code"] {
        if values
            .remove(fixed)
            .is_some_and(|given| given != stored[fixed])
        {
            body.refuse(
                fixed,
                "read_only",
                Invalid::new(
                    "cannot_be_edited",
                    "cannot be edited. A school changes by a transfer.",
                ),
            );
        }
    }
    body.ignore(&SET_BY_SYSTEM);
    body.ignore(&["postings", "warnings"]);
    let mut clear = body.finish_record(catalogue::TEACHER, false)?;
    clear.retain(|name| *name != "teacher_id");
    Ok(reply(
        Teachers(&app.registry)
            .edit(&caller, id, (values, clear), seen.or(version))
            .await?,
    ))
}

/// The versions written in the teacher's present state, with who, when, and from which upload.
#[utoipa::path(get, path = "/teachers/{id}/history", tag = "teachers", params(("id" = String, Path), PageQuery), responses((status = 200, body = List<Teacher>)))]
async fn teacher_history(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<TeacherId>,
    Paged(paging): Paged,
) -> Reply<Json<List<Teacher>>> {
    visit::mark("read", Some(id.to_string()));
    Ok(Json(List::new(
        Teachers(&app.registry)
            .history(caller.scope, id, &paging)
            .await?,
        &[],
    )))
}

#[derive(Serialize, ToSchema)]
struct TeachersClass {
    /// Null for a teacher who has charge of none.
    class: Option<i64>,
    section: Option<String>,
    count: usize,
    pupils: Vec<Student>,
}

/// The class that a teacher has charge of, with its pupils as they are now.
#[utoipa::path(get, path = "/teachers/{id}/class", tag = "teachers", params(("id" = String, Path)), responses((status = 200, body = TeachersClass)))]
async fn teachers_class(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<TeacherId>,
) -> Reply<Json<TeachersClass>> {
    let (Record { values, .. }, pupils) = Teachers(&app.registry).class(caller.scope, id).await?;
    Ok(Json(TeachersClass {
        class: values
            .get("class_teacher_of")
            .and_then(|class| class.as_i64()),
        section: values
            .get("section")
            .and_then(|section| section.as_str())
            .map(Into::into),
        count: pupils.len(),
        pupils: pupils.into_iter().map(Student::from).collect(),
    }))
}

/// A title with its optional details.
fn entry(mut body: Body, details: [(&'static str, Shape); 2]) -> Reply<Values> {
    let title = body.text("title", |title| {
        text::person(title).and_then(|title| {
            (!title.contains([',', ';']))
                .then_some(title)
                .ok_or(Invalid::new(
                    "holds_separator",
                    "has a comma or a semicolon. Give one title, without them.",
                ))
        })
    });
    let mut entry: Values = details
        .into_iter()
        .filter_map(|(name, shape)| {
            Some((name.into(), body.value(name, |value| shape.read(value))?))
        })
        .collect();
    entry.insert("title".into(), body.finish_with(&["title"], title)?.into());
    Ok(entry)
}

/// Adds a qualification, or changes the details of the one with this title, which is then no longer verified.
#[utoipa::path(post, path = "/teachers/{id}/qualifications", tag = "teachers", params(("id" = String, Path)),
    request_body(content = Object, example = json!({"title": "B.Ed", "institution": "Agra University", "awarded_on": "2012-06-30"})),
    responses((status = 200, body = Teacher)))]
async fn add_qualification(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<TeacherId>,
    body: Body,
) -> Reply<Response> {
    let entry = entry(
        body,
        [("institution", Shape::Person), ("awarded_on", Shape::Date)],
    )?;
    Ok(reply(
        Teachers(&app.registry)
            .add_credential(&caller, id, "qualifications", entry)
            .await?,
    ))
}

/// Records that the caller has seen proof of a qualification.
#[utoipa::path(post, path = "/teachers/{id}/qualifications/verify", tag = "teachers", params(("id" = String, Path)),
    request_body(content = Object, example = json!({"title": "B.Ed"})), responses((status = 200, body = Teacher)))]
async fn verify_qualification(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<TeacherId>,
    mut body: Body,
) -> Reply<Response> {
    let title = body.text("title", text::person);
    Ok(reply(
        Teachers(&app.registry)
            .verify_qualification(&caller, id, &body.finish_with(&["title"], title)?)
            .await?,
    ))
}

/// Adds a completed training, or changes the details of the one with this title.
#[utoipa::path(post, path = "/teachers/{id}/training", tag = "teachers", params(("id" = String, Path)),
    request_body(content = Object, example = json!({"title": "Early reading", "hours": 20, "completed_on": "2026-06-30"})),
    responses((status = 200, body = Teacher)))]
async fn add_training(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<TeacherId>,
    body: Body,
) -> Reply<Response> {
    let entry = entry(
        body,
        [("hours", Shape::Count), ("completed_on", Shape::Date)],
    )?;
    Ok(reply(
        Teachers(&app.registry)
            .add_credential(&caller, id, "training", entry)
            .await?,
    ))
}

/// Posts a teacher to another school, in any state, `on` a day that is today unless given. The scope must hold both schools.
#[utoipa::path(post, path = "/teachers/{id}/transfers", tag = "teachers", params(("id" = String, Path)),
    request_body(content = Object, example = json!({"to_school": "09251234567"})), responses((status = 200, body = Teacher)))]
async fn transfer_teacher(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<TeacherId>,
    mut body: Body,
) -> Reply<Response> {
    let to = body.text("to_school", str::parse);
    let on = body.date("on").unwrap_or_else(today);
    Ok(reply(
        Teachers(&app.registry)
            .transfer(&caller, id, body.finish_with(&["to_school"], to)?, on)
            .await?,
    ))
}
