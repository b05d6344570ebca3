//! Dropout and the other indicators, the children behind them, and the population that they need.

use axum::Json;
use axum::extract::{DefaultBodyLimit, Request};
use axum::response::Response;
use panjika_analytics::{Dropout, Indicators};
use panjika_model::{Caller, DistrictCode, Scope, State, Year};
use panjika_router::Paging;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{FormatQuery, InAnyFormat, answer, item_rows};
use crate::error::Reply;
use crate::extract::{Auth, Id, PageQuery, Paged, Query};
use crate::guard::visit;
use crate::reply::List;
use crate::uploads::{MAX_FORM_BYTES, UploadForm, receive_table};
use crate::{App, AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(upload_population))
        .layer(DefaultBodyLimit::max(MAX_FORM_BYTES))
        .routes(routes!(district_indicators))
        .routes(routes!(state_indicators))
        .routes(routes!(national_indicators))
        .routes(routes!(list_dropouts))
}

pub(super) type IndicatorsReply = InAnyFormat<Indicators>;

const COLUMNS: &[&str] = &[
    "year",
    "level",
    "gender",
    "enrolment",
    "previous_enrolment",
    "promotion_rate",
    "repetition_rate",
    "dropout_rate",
    "tracked_dropouts",
    "tracked_dropout_rate",
    "transition_rate",
    "ger",
    "gpi",
    "note",
    "as_of",
    "missing_states",
];

pub(super) async fn indicators(
    app: &App,
    caller: &Caller,
    area: Scope,
    query: FormatQuery,
) -> Reply<Response> {
    let figures = app
        .analytics
        .indicators(caller.scope, area, query.year.unwrap_or_else(Year::current))
        .await?;
    answer(
        figures,
        query.format,
        format!("indicators-{}", area.code().unwrap_or("national")),
        COLUMNS,
        item_rows,
    )
    .await
}

/// A district's dropout, promotion, repetition and transition rates, GER and GPI.
#[utoipa::path(get, path = "/analytics/district/{code}/dropout-rate", tag = "analytics", params(("code" = String, Path), FormatQuery), responses(IndicatorsReply))]
async fn district_indicators(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<DistrictCode>,
    Query(query): Query<FormatQuery>,
) -> Reply<Response> {
    indicators(&app, &caller, Scope::District(code), query).await
}

/// A state's dropout, promotion, repetition and transition rates, GER and GPI.
#[utoipa::path(get, path = "/analytics/state/{code}/dropout-rate", tag = "analytics", params(("code" = String, Path), FormatQuery), responses(IndicatorsReply))]
async fn state_indicators(
    app: AppState,
    Auth(caller): Auth,
    Id(state): Id<State>,
    Query(query): Query<FormatQuery>,
) -> Reply<Response> {
    indicators(&app, &caller, Scope::State(state), query).await
}

/// The nation's dropout, promotion, repetition and transition rates, GER and GPI.
#[utoipa::path(
    get,
    path = "/analytics/national/dropout-rate",
    tag = "analytics",
    params(FormatQuery),
    responses(IndicatorsReply)
)]
async fn national_indicators(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<FormatQuery>,
) -> Reply<Response> {
    indicators(&app, &caller, Scope::National, query).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct YearQuery {
    /// The year in which they are missing; the present one unless given.
    #[param(value_type = Option<String>)]
    year: Option<Year>,
}

/// The district's children of the year before who are now enrolled nowhere in the country.
#[utoipa::path(get, path = "/analytics/district/{code}/dropouts", tag = "analytics", params(("code" = String, Path), YearQuery, PageQuery),
    responses((status = 200, body = List<Dropout>)))]
async fn list_dropouts(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<DistrictCode>,
    Query(query): Query<YearQuery>,
    Paged(paging): Paged,
) -> Reply<Json<List<Dropout>>> {
    dropouts(&app, &caller, Scope::District(code), query, &paging).await
}

pub(super) async fn dropouts(
    app: &App,
    caller: &Caller,
    area: Scope,
    query: YearQuery,
    paging: &Paging,
) -> Reply<Json<List<Dropout>>> {
    let (page, missing) = app
        .analytics
        .dropouts(
            caller.scope,
            area,
            query.year.unwrap_or_else(Year::current),
            paging,
        )
        .await?;
    page.items
        .iter()
        .for_each(|dropout| drop(visit::show(dropout.pen)));
    Ok(Json(List::new(page, &missing)))
}

#[derive(Serialize, ToSchema)]
struct Stored {
    rows: usize,
}

/// Stores a spreadsheet with the columns Area, Year, Level, Boys and Girls: the children of each level's ages.
#[utoipa::path(post, path = "/analytics/population", tag = "analytics",
    request_body(content = UploadForm, content_type = "multipart/form-data"), responses((status = 200, body = Stored)))]
async fn upload_population(
    app: AppState,
    Auth(caller): Auth,
    request: Request,
) -> Reply<Json<Stored>> {
    let rows = receive_table(caller.scope, request, |file| {
        app.uploads.read_population(file)
    })
    .await?;
    app.analytics.set_population(&caller, &rows).await?;
    Ok(Json(Stored { rows: rows.len() }))
}
