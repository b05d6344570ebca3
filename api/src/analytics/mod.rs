//! Enrolment and rankings, as JSON or as a file.

mod indicators;
mod subdistricts;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::marker::PhantomData;

use axum::Json;
use axum::response::{IntoResponse, Response};
use panjika_analytics::{Enrolment, Measure, Ranking};
use panjika_model::{Caller, DistrictCode, SchoolCode, Scope, State, Year};
use panjika_sheets::{TableCell, table};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::openapi::{self, Content, Ref, RefOr, ResponseBuilder};
use utoipa::{IntoParams, IntoResponses, ToSchema};
use utoipa_axum::routes;

use crate::error::Reply;
use crate::extract::{Auth, Id, Query};
use crate::reply::{File, Format, XLSX};
use crate::{App, AppState, Routes};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(school_summary))
        .routes(routes!(district_enrollment))
        .routes(routes!(state_enrollment))
        .routes(routes!(national_enrollment))
        .routes(routes!(rank_states))
        .routes(routes!(rank_all_districts))
        .routes(routes!(rank_districts))
        .merge(indicators::routes())
        .merge(subdistricts::routes())
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct FormatQuery {
    /// An academic year. Without it, enrolment is of those enrolled now, and indicators are this year's.
    #[param(value_type = Option<String>, example = "2025-26")]
    year: Option<Year>,
    /// `json` unless given.
    format: Option<Format>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct RankQuery {
    /// `total` unless given.
    by: Option<Measure>,
    /// An academic year. Without it, the ranking is of those enrolled now.
    #[param(value_type = Option<String>, example = "2025-26")]
    year: Option<Year>,
    /// `json` unless given.
    format: Option<Format>,
}

/// The figures as JSON, or as a table made from that JSON, so that the two cannot differ.
async fn answer(
    figures: impl Serialize,
    format: Option<Format>,
    stem: String,
    header: &'static [&str],
    rows: fn(&Value, &[&str]) -> Vec<Vec<TableCell>>,
) -> Reply<Response> {
    let Some(format) = format.and_then(Format::file) else {
        return Ok(Json(figures).into_response());
    };
    let rows = rows(&serde_json::json!(figures), header);
    Ok(File::build(move || table(format, "Figures", header, &rows))
        .await?
        .download(&stem, format))
}

fn cell(value: &Value) -> TableCell {
    match value {
        Value::Number(number) => TableCell::Number(number.as_f64().unwrap_or_default()),
        Value::Array(items) => TableCell::Text(
            items
                .iter()
                .filter_map(Value::as_str)
                .collect::<Vec<_>>()
                .join(" "),
        ),
        other => TableCell::Text(other.as_str().unwrap_or_default().to_owned()),
    }
}

/// A row for each figure: its name, the group that it is about, and its value.
fn figure_rows(figures: &Value, _header: &[&str]) -> Vec<Vec<TableCell>> {
    fn walk(path: &[&str], value: &Value, rows: &mut Vec<Vec<TableCell>>) {
        match (value.as_object(), path) {
            (Some(parts), _) => {
                let mut parts: Vec<_> = parts.iter().collect();
                parts.sort_by_key(|(name, part)| (part.is_object(), name.parse::<i16>().ok()));
                parts
                    .into_iter()
                    .for_each(|(name, part)| walk(&[path, &[name]].concat(), part, rows));
            }
            (None, [figure, group @ ..]) => {
                let group = if figure.starts_with("by_class") {
                    format!("class {}", group.join(" "))
                } else {
                    group.join(" ")
                };
                rows.push(vec![
                    TableCell::Text((*figure).to_owned()),
                    TableCell::Text(group),
                    cell(value),
                ]);
            }
            (None, []) => {}
        }
    }
    let mut rows = Vec::new();
    walk(&[], figures, &mut rows);
    rows
}

const RANKING: &[&str] = &[
    "rank",
    "code",
    "name",
    "total",
    "girls_percent",
    "cwsn_percent",
    "aadhaar_percent",
    "midday_meal_percent",
    "as_of",
    "missing_states",
];

/// A row for each item. A column that the items lack is taken from the answer around them.
fn item_rows(figures: &Value, header: &[&str]) -> Vec<Vec<TableCell>> {
    let row = |item: &Value| {
        header
            .iter()
            .map(|column| cell(item.get(column).unwrap_or(&figures[column])))
            .collect()
    };
    figures["items"]
        .as_array()
        .into_iter()
        .flatten()
        .map(row)
        .collect()
}

async fn enrolment(app: &App, caller: &Caller, area: Scope, query: FormatQuery) -> Reply<Response> {
    let figures = app
        .analytics
        .enrolment(caller.scope, area, query.year)
        .await?;
    let stem = format!("enrolment-{}", area.code().unwrap_or("national"));
    answer(
        figures,
        query.format,
        stem,
        &["figure", "group", "value"],
        figure_rows,
    )
    .await
}

/// For the OpenAPI document: the figures `T`, in any [`Format`].
struct InAnyFormat<T>(PhantomData<T>);

impl<T: ToSchema> IntoResponses for InAnyFormat<T> {
    fn responses() -> BTreeMap<String, RefOr<openapi::Response>> {
        let of = |schema: Cow<'_, str>| Content::new(Some(Ref::from_schema_name(schema)));
        let response = ResponseBuilder::new()
            .description("The figures.")
            .content("application/json", of(T::name()))
            .content("text/csv", of(File::name()))
            .content(XLSX, of(File::name()));
        BTreeMap::from([("200".to_owned(), response.build().into())])
    }
}

type EnrolmentReply = InAnyFormat<Enrolment>;
type RankingReply = InAnyFormat<Ranking>;

/// A school's enrolment, counted on its shard.
#[utoipa::path(get, path = "/analytics/school/{code}/summary", tag = "analytics", params(("code" = String, Path), FormatQuery), responses(EnrolmentReply))]
async fn school_summary(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<SchoolCode>,
    Query(query): Query<FormatQuery>,
) -> Reply<Response> {
    enrolment(&app, &caller, Scope::School(code), query).await
}

/// A district's enrolment.
#[utoipa::path(get, path = "/analytics/district/{code}/enrollment", tag = "analytics", params(("code" = String, Path), FormatQuery), responses(EnrolmentReply))]
async fn district_enrollment(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<DistrictCode>,
    Query(query): Query<FormatQuery>,
) -> Reply<Response> {
    enrolment(&app, &caller, Scope::District(code), query).await
}

/// A state's enrolment.
#[utoipa::path(get, path = "/analytics/state/{code}/enrollment", tag = "analytics", params(("code" = String, Path), FormatQuery), responses(EnrolmentReply))]
async fn state_enrollment(
    app: AppState,
    Auth(caller): Auth,
    Id(state): Id<State>,
    Query(query): Query<FormatQuery>,
) -> Reply<Response> {
    enrolment(&app, &caller, Scope::State(state), query).await
}

/// The nation's enrolment.
#[utoipa::path(
    get,
    path = "/analytics/national/enrollment",
    tag = "analytics",
    params(FormatQuery),
    responses(EnrolmentReply)
)]
async fn national_enrollment(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<FormatQuery>,
) -> Reply<Response> {
    enrolment(&app, &caller, Scope::National, query).await
}

/// Ranks the states.
#[utoipa::path(
    get,
    path = "/analytics/national/states",
    tag = "analytics",
    params(RankQuery),
    responses(RankingReply)
)]
async fn rank_states(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<RankQuery>,
) -> Reply<Response> {
    let ranking = app
        .analytics
        .rank_states(caller.scope, query.by.unwrap_or_default(), query.year)
        .await?;
    answer(ranking, query.format, "states".into(), RANKING, item_rows).await
}

/// Ranks the nation's districts.
#[utoipa::path(
    get,
    path = "/analytics/national/districts",
    tag = "analytics",
    params(RankQuery),
    responses(RankingReply)
)]
async fn rank_all_districts(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<RankQuery>,
) -> Reply<Response> {
    let ranking = app
        .analytics
        .rank_districts(caller.scope, None, query.by.unwrap_or_default(), query.year)
        .await?;
    answer(
        ranking,
        query.format,
        "districts".into(),
        RANKING,
        item_rows,
    )
    .await
}

/// Ranks a state's districts.
#[utoipa::path(get, path = "/analytics/state/{code}/districts", tag = "analytics", params(("code" = String, Path), RankQuery), responses(RankingReply))]
async fn rank_districts(
    app: AppState,
    Auth(caller): Auth,
    Id(state): Id<State>,
    Query(query): Query<RankQuery>,
) -> Reply<Response> {
    let ranking = app
        .analytics
        .rank_districts(
            caller.scope,
            Some(state),
            query.by.unwrap_or_default(),
            query.year,
        )
        .await?;
    answer(
        ranking,
        query.format,
        format!("districts-{state}"),
        RANKING,
        item_rows,
    )
    .await
}
