//! Meals served.

use axum::Json;
use axum::response::{IntoResponse, Response};
use chrono::NaiveDate;
use panjika_model::{Values, catalogue, today};
use panjika_services::Record;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::export::{ExportQuery, export};
use super::{MonthQuery, SET_BY_SYSTEM, schema, status_of};
use crate::area_filter::{AreaFilters, AreaQuery, Named};
use crate::body::Body;
use crate::error::Reply;
use crate::extract::{Auth, PageQuery, Paged, Query};
use crate::reply::{File, List};
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(serve_meals, list_meals))
        .routes(routes!(export_meals))
}

fn meals_schema() -> utoipa::openapi::Object {
    schema(catalogue::MEALS)
}

/// A reply also has the children `present` that day, and a `check`: `ok`, `over_attendance` or `no_attendance`.
#[derive(Serialize, ToSchema)]
struct Meals {
    #[serde(flatten)]
    #[schema(schema_with = meals_schema)]
    values: Values,
}

impl From<Record> for Meals {
    fn from(meals: Record) -> Self {
        Self {
            values: meals.whole(),
        }
    }
}

/// Records a school's day, or corrects it: 200.
#[utoipa::path(post, path = "/meals", tag = "meals", request_body = Meals, responses((status = 201, body = Meals), (status = 200, body = Meals)))]
async fn serve_meals(app: AppState, Auth(caller): Auth, mut body: Body) -> Reply<Response> {
    let values = body.values(catalogue::MEALS, true);
    body.ignore(&SET_BY_SYSTEM);
    body.ignore(&["present", "check", "data_version"]);
    body.finish()?;
    let (outcome, meals) = panjika_services::Meals(&app.registry)
        .serve(&caller, values)
        .await?;
    Ok((status_of(outcome), Json(Meals::from(meals))).into_response())
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct DayQuery {
    /// One day. An export is of today unless given.
    date: Option<NaiveDate>,
}

/// Lists a month's or a day's meals in a school, a district or a state, by day and school.
#[utoipa::path(get, path = "/meals", tag = "meals", params(AreaQuery, AreaFilters, MonthQuery, DayQuery, PageQuery), responses((status = 200, body = List<Meals>)))]
async fn list_meals(
    app: AppState,
    Auth(caller): Auth,
    Named(area): Named,
    Query(MonthQuery { month }): Query<MonthQuery>,
    Query(DayQuery { date }): Query<DayQuery>,
    Paged(paging): Paged,
) -> Reply<Json<List<Meals>>> {
    let when = date.map_or((month.first_day(), true), |day| (day, false));
    Ok(Json(List::new(
        panjika_services::Meals(&app.registry)
            .list(caller.scope, area, when, &paging)
            .await?,
        &[],
    )))
}

/// A day's meals as a spreadsheet.
#[utoipa::path(get, path = "/meals/export", tag = "meals", params(AreaQuery, AreaFilters, DayQuery, ExportQuery),
    responses((status = 200, content((File = "text/csv"), (File = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")))))]
async fn export_meals(
    app: AppState,
    Auth(caller): Auth,
    Named(area): Named,
    Query(DayQuery { date }): Query<DayQuery>,
    format: Query<ExportQuery>,
) -> Reply<Response> {
    let day = date.unwrap_or_else(today);
    let columns = &[
        "date",
        "school_udise_code",
        "district_code",
        "meals_served",
        "present",
        "check",
        "menu",
    ];
    let registry = &app.registry;
    let page = |paging| async move {
        panjika_services::Meals(registry)
            .list(caller.scope, area, (day, false), &paging)
            .await
    };
    export(&format!("meals-{day}"), format, columns, page).await
}
