//! Consent, a copy of a child's whole record, and erasure.

use std::collections::BTreeMap;

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::CONTENT_DISPOSITION;
use axum::response::IntoResponse;
use chrono::{DateTime, Utc};
use panjika_model::{Identifier, Topic, Values, message, text};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use uuid::Uuid;

use crate::area_filter::{AreaFilters, Narrowed};
use crate::audit::AuditEntry;
use crate::body::Body;
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, Id, Number, PageQuery, Paged, Query};
use crate::guard::visit;
use crate::reply::List;
use crate::services::{Attended, Payment, Verification};
use crate::students::Student;
use crate::students::enrolments::StudentEnrolment;
use crate::transfers::Transfer;
use crate::{AppState, Routes};

const AUDIT_ENTRIES: i64 = 10_000;

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(record_consent))
        .routes(routes!(export_record))
        .routes(routes!(request_erasure))
        .routes(routes!(list_erasures))
        .routes(routes!(approve_erasure))
        .routes(routes!(reject_erasure))
}

/// Records that consent was given or withdrawn. `purpose` is `record`, `aadhaar`, `contact` or
/// `benefits`, and `by` is `father`, `mother`, `guardian` or `student`.
#[utoipa::path(post, path = "/students/{pen}/consents", tag = "privacy", params(("pen" = String, Path)),
    request_body(content = Object, example = json!({"purpose": "aadhaar", "by": "mother", "given": true})),
    responses((status = 200, body = Student)))]
async fn record_consent(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<Identifier>,
    mut body: Body,
) -> Reply<Json<Student>> {
    let consent = body
        .text("purpose", str::parse)
        .zip(body.text("by", str::parse))
        .zip(body.flag("given"));
    let (about, given) = body.finish_with(&["purpose", "by", "given"], consent)?;
    Ok(Json(
        app.registry
            .privacy()
            .set_consent(&caller, id, about, given)
            .await?
            .into(),
    ))
}

#[derive(Serialize, ToSchema)]
struct WholeRecord {
    student: Option<Student>,
    /// The earlier versions, oldest first.
    history: Vec<Student>,
    closed_years: Vec<ClosedYear>,
    enrolments: Vec<StudentEnrolment>,
    transfers: Vec<Transfer>,
    attendance: Vec<Attended>,
    payments: Vec<Payment>,
    verifications: Vec<Verification>,
    /// Any other kind of record, under its topic.
    #[serde(flatten)]
    #[schema(ignore, value_type = Object)]
    other_records: BTreeMap<Topic, Vec<Values>>,
    /// The latest 10,000 entries.
    audit: Vec<AuditEntry>,
    /// States that the child has been in, and that did not answer.
    missing_states: Vec<String>,
}

fn take<T: From<Values>>(records: &mut BTreeMap<Topic, Vec<Values>>, topic: Topic) -> Vec<T> {
    records
        .remove(&topic)
        .into_iter()
        .flatten()
        .map(T::from)
        .collect()
}

#[derive(Serialize, ToSchema)]
struct ClosedYear {
    year: String,
    school_udise_code: String,
    class: i16,
    outcome: String,
}

/// All that the register holds about a child.
#[utoipa::path(get, path = "/students/{pen}/export", tag = "privacy", params(("pen" = String, Path)),
    responses((status = 200, body = WholeRecord)))]
async fn export_record(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<Identifier>,
) -> Reply<impl IntoResponse> {
    let mut record = app
        .registry
        .privacy()
        .whole_record(caller.scope, id)
        .await?;
    let (pen, (entries, _)) = app
        .registry
        .privacy()
        .trail(caller.scope, id, Uuid::max(), AUDIT_ENTRIES)
        .await?;
    // A merged record's years are listed with the record that was kept.
    let mut enrolments = Vec::new();
    if record
        .versions
        .last()
        .is_some_and(|student| student.merged_into.is_none())
    {
        let (person, listed, _) = app.registry.students().enrolments(caller.scope, id).await?;
        enrolments.extend(
            listed
                .into_iter()
                .map(|listed| StudentEnrolment::new(listed, &person)),
        );
    }
    let year = |closed: panjika_registry::ClosedYear| ClosedYear {
        year: closed.year.to_string(),
        school_udise_code: closed.school,
        class: closed.class,
        outcome: closed.outcome,
    };
    visit::mark("export", None);
    let as_file = [(
        CONTENT_DISPOSITION,
        format!("attachment; filename=\"{pen}.json\""),
    )];
    Ok((
        as_file,
        Json(WholeRecord {
            student: record.versions.pop().map(Student::from),
            history: record.versions.into_iter().map(Student::from).collect(),
            closed_years: record.years.into_iter().map(year).collect(),
            enrolments,
            transfers: record.transfers.into_iter().map(Transfer::from).collect(),
            attendance: take(&mut record.records, Topic::Attendance),
            payments: take(&mut record.records, Topic::Scholarships),
            verifications: take(&mut record.records, Topic::Verifications),
            other_records: record.records,
            audit: entries
                .into_iter()
                .take(AUDIT_ENTRIES as usize)
                .map(AuditEntry::from)
                .collect(),
            missing_states: record.missing.iter().map(ToString::to_string).collect(),
        }),
    ))
}

#[derive(Serialize, ToSchema)]
struct Erasure {
    id: i64,
    pen: String,
    school_udise_code: String,
    /// `requested`, `rejected`, `approved` (and waiting for a shard or an upload) or `done`.
    status: String,
    /// Null once the child is erased.
    reason: Option<String>,
    requested_by: String,
    decided_by: Option<String>,
    created_at: DateTime<Utc>,
    updated_at: DateTime<Utc>,
}

impl From<panjika_registry::Erasure> for Erasure {
    fn from(erasure: panjika_registry::Erasure) -> Self {
        Self {
            id: erasure.id,
            pen: erasure.pen.to_string(),
            school_udise_code: erasure.school.to_string(),
            status: erasure.status,
            reason: erasure.reason,
            requested_by: erasure.requested_by,
            decided_by: erasure.decider.map(|decider| decider.name),
            created_at: erasure.created_at,
            updated_at: erasure.updated_at,
        }
    }
}

/// Asks for a child's details to be erased. Nothing happens until a second person approves.
#[utoipa::path(post, path = "/students/{pen}/erasure", tag = "privacy", params(("pen" = String, Path)),
    request_body(content = Object, example = json!({"reason": "The guardian asked in writing."})),
    responses((status = 201, body = Erasure)))]
async fn request_erasure(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<Identifier>,
    mut body: Body,
) -> Reply<(StatusCode, Json<Erasure>)> {
    let reason = body.text("reason", text::note);
    let erasure = app
        .registry
        .privacy()
        .request_erasure(&caller, id, &body.finish_with(&["reason"], reason)?)
        .await?;
    Ok((StatusCode::CREATED, Json(erasure.into())))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ListQuery {
    /// Only those that are `requested`, `rejected`, `approved` or `done`.
    status: Option<String>,
}

/// Lists the requests for erasure in scope, newest first.
#[utoipa::path(get, path = "/erasures", tag = "privacy", params(ListQuery, AreaFilters, PageQuery), responses((status = 200, body = List<Erasure>)))]
async fn list_erasures(
    app: AppState,
    Narrowed(scope): Narrowed,
    Query(query): Query<ListQuery>,
    Paged(paging): Paged,
) -> Reply<Json<List<Erasure>>> {
    let status = query.status.as_deref();
    if status.is_some_and(|status| !["requested", "rejected", "approved", "done"].contains(&status))
    {
        return Err(ApiError::bad_parameter(
            "status",
            message!(
                unknown_erasure_status,
                "Write the status as requested, rejected, approved or done."
            ),
        ));
    }
    let Some(scope) = scope else {
        return Ok(Json(List::empty()));
    };
    Ok(Json(List::new(
        app.registry
            .privacy()
            .erasures(scope, status, &paging)
            .await?,
        &[],
    )))
}

/// Erases the child, for good. For an administrator of the district or more, who did not ask for it.
#[utoipa::path(post, path = "/erasures/{id}/approve", tag = "privacy", params(("id" = i64, Path)), responses((status = 200, body = Erasure)))]
async fn approve_erasure(
    app: AppState,
    Auth(caller): Auth,
    Id(Number(id)): Id<Number>,
) -> Reply<Json<Erasure>> {
    Ok(Json(app.uploads.approve_erasure(&caller, id).await?.into()))
}

/// Rejects a request for erasure.
#[utoipa::path(post, path = "/erasures/{id}/reject", tag = "privacy", params(("id" = i64, Path)), responses((status = 200, body = Erasure)))]
async fn reject_erasure(
    app: AppState,
    Auth(caller): Auth,
    Id(Number(id)): Id<Number>,
) -> Reply<Json<Erasure>> {
    Ok(Json(
        app.registry
            .privacy()
            .decide_erasure(&caller, id, false)
            .await?
            .into(),
    ))
}
