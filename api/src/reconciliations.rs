//! The nightly job's runs and findings.

use axum::Json;
use chrono::{DateTime, Utc};
use panjika_model::State;
use panjika_reconcile::Runs;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::area_filter::{AreaFilters, Narrowed};
use crate::error::Reply;
use crate::extract::{Auth, Id, Number, PageQuery, Paged};
use crate::reply::List;
use crate::{AppState, Routes};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_runs))
        .routes(routes!(read_run))
        .routes(routes!(list_findings))
}

/// For a state or a district, the figures are those of its state.
#[derive(Serialize, ToSchema)]
struct Run {
    id: i64,
    /// Null for a run over all states.
    state: Option<&'static str>,
    repair: bool,
    scheduled: bool,
    started_at: DateTime<Utc>,
    finished_at: Option<DateTime<Utc>>,
    /// It has finished, every step was done, and what it covered agrees or was repaired.
    clean: bool,
    /// `full` if it has finished and itself checked every record, and else `partial`.
    coverage: &'static str,
    /// Set for a run that checks what has changed, and a share of the rest that covers everything
    /// in this many nights.
    full_check_nights: Option<u32>,
    /// Every record has been checked at this time or later, by this run or earlier ones. Null if
    /// some have not been, or the run is unfinished.
    checked_since: Option<DateTime<Utc>>,
    differences: i64,
    repaired: i64,
    /// The steps that could not be done, such as `KL rollups`.
    not_checked: Vec<String>,
}

impl From<panjika_reconcile::Run> for Run {
    fn from(run: panjika_reconcile::Run) -> Self {
        let not_checked = run.steps.iter().filter(|step| step.not_checked.is_some());
        Self {
            id: run.id,
            state: run.state.map(State::as_str),
            repair: run.repair,
            scheduled: run.scheduled,
            started_at: run.started_at,
            finished_at: run.finished_at,
            clean: run.is_clean(),
            coverage: run.coverage(),
            full_check_nights: run.full_check_nights,
            checked_since: run.checked_since,
            differences: run.steps.iter().map(|step| step.differences).sum(),
            repaired: run.steps.iter().map(|step| step.repaired).sum(),
            not_checked: not_checked
                .map(|step| format!("{} {}", step.state.map_or("all", State::as_str), step.step))
                .collect(),
        }
    }
}

#[derive(Serialize, ToSchema)]
struct RunFinding {
    kind: String,
    /// The PEN, code or id that it is about.
    subject: String,
    detail: String,
    state: Option<&'static str>,
    district: Option<String>,
    /// True when stores disagree, and false for a doubt about the data itself.
    is_difference: bool,
    repaired: bool,
}

impl From<panjika_model::Finding> for RunFinding {
    fn from(
        panjika_model::Finding {
            kind,
            subject,
            detail,
            state,
            district,
            school: _,
            is_difference,
            repaired,
        }: panjika_model::Finding,
    ) -> Self {
        Self {
            kind,
            subject,
            detail,
            state: state.map(State::as_str),
            district: district.map(|code| code.to_string()),
            is_difference,
            repaired,
        }
    }
}

/// Lists the runs of the last 90 days, newest first. For a district or higher.
#[utoipa::path(get, path = "/reconciliations", tag = "reconciliation", params(PageQuery), responses((status = 200, body = List<Run>)))]
async fn list_runs(
    app: AppState,
    Auth(caller): Auth,
    Paged(paging): Paged,
) -> Reply<Json<List<Run>>> {
    Ok(Json(List::new(
        Runs(&app.registry).list(caller.scope, &paging).await?,
        &[],
    )))
}

/// Reads a run.
#[utoipa::path(get, path = "/reconciliations/{id}", tag = "reconciliation", params(("id" = i64, Path)), responses((status = 200, body = Run)))]
async fn read_run(
    app: AppState,
    Auth(caller): Auth,
    Id(Number(id)): Id<Number>,
) -> Reply<Json<Run>> {
    Ok(Json(
        Runs(&app.registry).get(caller.scope, id).await?.into(),
    ))
}

/// Lists a run's findings that lie in scope.
#[utoipa::path(get, path = "/reconciliations/{id}/findings", tag = "reconciliation", params(("id" = i64, Path), AreaFilters, PageQuery),
    responses((status = 200, body = List<RunFinding>)))]
async fn list_findings(
    app: AppState,
    Auth(caller): Auth,
    Narrowed(scope): Narrowed,
    Id(Number(id)): Id<Number>,
    Paged(paging): Paged,
) -> Reply<Json<List<RunFinding>>> {
    let Some(scope) = scope else {
        return Ok(Json(List::empty()));
    };
    Ok(Json(List::new(
        Runs(&app.registry)
            .findings((caller.scope, scope), id, &paging)
            .await?,
        &[],
    )))
}
