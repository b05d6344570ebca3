//! Scholarship runs: the preview and its approval.

use axum::Json;
use axum::http::StatusCode;
use axum::response::Response;
use chrono::{DateTime, Utc};
use panjika_model::{Caller, RunId, Scheme as Rules, text};
use panjika_services::Scholarships;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::schemes::Scheme;
use crate::area_filter::{AreaFilters, AreaQuery, Named};
use crate::body::Body;
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, Id, PageQuery, Paged, Query, flag};
use crate::guard::visit;
use crate::reply::{List, located};
use crate::{App, AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(preview_run, list_runs))
        .routes(routes!(read_run))
        .routes(routes!(run_children))
        .routes(routes!(approve_run))
}

#[derive(Serialize, ToSchema)]
pub(super) struct ScholarshipRun {
    id: String,
    /// As it was at the preview.
    scheme: Scheme,
    period: String,
    area: String,
    /// `preview`, `approving` or `approved`. Approving again finishes one that is `approving`.
    status: String,
    prepared_by: String,
    approved_by: Option<String>,
    created_at: DateTime<Utc>,
    /// Null in a list.
    totals: Option<RunTotals>,
}

#[derive(Serialize, ToSchema)]
struct RunTotals {
    considered: i64,
    eligible: i64,
    /// Rupees, for all who are eligible.
    amount: String,
    pending: i64,
    paid: i64,
    failed: i64,
    /// Those of `failed` that an erasure or a merge has stopped. They are not tried again.
    withdrawn: i64,
}

impl From<panjika_services::ScholarshipRun> for ScholarshipRun {
    fn from(run: panjika_services::ScholarshipRun) -> Self {
        Self {
            id: run.id.to_string(),
            scheme: run.scheme.into(),
            period: run.period,
            area: run.area.to_string(),
            status: run.status,
            prepared_by: run.prepared_by.name,
            approved_by: run.approved_by,
            created_at: run.created_at,
            totals: None,
        }
    }
}

pub(super) async fn with_totals(
    app: &App,
    caller: &Caller,
    id: RunId,
) -> Reply<Json<ScholarshipRun>> {
    let (
        run,
        panjika_services::RunTotals {
            considered,
            eligible,
            amount,
            pending,
            paid,
            failed,
            withdrawn,
        },
    ) = Scholarships(&app.registry).run(caller.scope, id).await?;
    let totals = Some(RunTotals {
        considered,
        eligible,
        amount: amount.to_string(),
        pending,
        paid,
        failed,
        withdrawn,
    });
    Ok(Json(ScholarshipRun {
        totals,
        ..run.into()
    }))
}

/// Previews a scheme for a period, over a school or a district. Nobody is paid until it is approved.
#[utoipa::path(post, path = "/scholarships/runs", tag = "scholarships",
    request_body(content = Object, example = json!({"scheme": "SC-GIRLS", "period": "2026-27", "area": "district:0925"})),
    responses((status = 201, body = ScholarshipRun)))]
async fn preview_run(app: AppState, Auth(caller): Auth, mut body: Body) -> Reply<Response> {
    let scheme = body.text("scheme", Rules::parse_code);
    let period = body.text("period", text::label);
    let area = body.text("area", str::parse).unwrap_or(caller.scope);
    let (scheme, period) = body.finish_with(&["scheme", "period"], scheme.zip(period))?;
    let id = Scholarships(&app.registry)
        .preview_run(&caller, area, &scheme, &period)
        .await?;
    Ok(located(
        StatusCode::CREATED,
        &format!("scholarships/runs/{id}"),
        with_totals(&app, &caller, id).await?,
    ))
}

/// Lists the runs in a school, a district or a state, newest first.
#[utoipa::path(get, path = "/scholarships/runs", tag = "scholarships", params(AreaQuery, AreaFilters, PageQuery), responses((status = 200, body = List<ScholarshipRun>)))]
async fn list_runs(
    app: AppState,
    Auth(caller): Auth,
    Named(area): Named,
    Paged(paging): Paged,
) -> Reply<Json<List<ScholarshipRun>>> {
    Ok(Json(List::new(
        Scholarships(&app.registry)
            .runs(caller.scope, area, &paging)
            .await?,
        &[],
    )))
}

/// Reads a run, with its totals.
#[utoipa::path(get, path = "/scholarships/runs/{id}", tag = "scholarships", params(("id" = String, Path)), responses((status = 200, body = ScholarshipRun)))]
async fn read_run(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<RunId>,
) -> Reply<Json<ScholarshipRun>> {
    with_totals(&app, &caller, id).await
}

#[derive(Serialize, ToSchema)]
struct RunChild {
    pen: String,
    /// Null once the child has left the scope.
    full_name: Option<String>,
    school_udise_code: String,
    eligible: bool,
    /// Why not: the rules that are not met, `consent_withdrawn`, `already_paid` or `left_school`.
    reasons: Vec<String>,
    /// Only if the scheme asks for attendance.
    attendance_percent: Option<i16>,
}

impl From<panjika_services::Line> for RunChild {
    fn from(line: panjika_services::Line) -> Self {
        Self {
            pen: visit::show(line.pen),
            full_name: line.full_name,
            school_udise_code: line.school.to_string(),
            eligible: line.reasons.is_empty(),
            reasons: line.reasons,
            attendance_percent: line.attendance,
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ChildrenQuery {
    #[serde(default, deserialize_with = "flag")]
    eligible: Option<bool>,
}

/// Each child whom a run considered, with the reasons.
#[utoipa::path(get, path = "/scholarships/runs/{id}/children", tag = "scholarships", params(("id" = String, Path), ChildrenQuery, PageQuery),
    responses((status = 200, body = List<RunChild>)))]
async fn run_children(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<RunId>,
    Query(query): Query<ChildrenQuery>,
    Paged(paging): Paged,
) -> Reply<Json<List<RunChild>>> {
    Ok(Json(List::new(
        Scholarships(&app.registry)
            .run_lines(caller.scope, id, query.eligible, &paging)
            .await?,
        &[],
    )))
}

/// Makes a payment for each eligible child who is still there and unpaid. For a second person, of the district or higher.
#[utoipa::path(post, path = "/scholarships/runs/{id}/approve", tag = "scholarships", params(("id" = String, Path)), responses((status = 200, body = ScholarshipRun)))]
async fn approve_run(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<RunId>,
) -> Reply<Json<ScholarshipRun>> {
    // Spawned, so that a client that disconnects does not cancel it half way.
    let registry = app.registry.clone();
    let approver = caller.clone();
    let approval =
        tokio::spawn(async move { Scholarships(&registry).approve_run(&approver, id).await });
    approval
        .await
        .map_err(|error| ApiError::internal(&error))??;
    with_totals(&app, &caller, id).await
}
