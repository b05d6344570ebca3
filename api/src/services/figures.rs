//! One route for the figures of every service, at every level.

use axum::Json;
use panjika_analytics::ServiceFigures;
use panjika_model::Topic;
use utoipa_axum::routes;

use super::MonthQuery;
use crate::area_filter::{AreaFilters, AreaQuery, Named};
use crate::error::Reply;
use crate::extract::{Auth, Id, Query};
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(service_figures))
}

/// The figures of `schools`, `teachers`, `attendance`, `meals`, `scholarships` or `verifications`.
#[utoipa::path(get, path = "/analytics/services/{topic}", tag = "analytics", params(("topic" = String, Path), AreaQuery, AreaFilters, MonthQuery),
    responses((status = 200, body = ServiceFigures)))]
async fn service_figures(
    app: AppState,
    Auth(caller): Auth,
    Id(topic): Id<Topic>,
    Named(area): Named,
    Query(MonthQuery { month }): Query<MonthQuery>,
) -> Reply<Json<ServiceFigures>> {
    Ok(Json(
        app.analytics
            .service(caller.scope, area, topic, month)
            .await?,
    ))
}
