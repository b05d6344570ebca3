//! Schools on the map: near a point, and as GeoJSON.

use axum::Json;
use axum::body::Body;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use panjika_model::{Shape, message};
use panjika_registry::Error;
use panjika_router::{Page, Paging};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::area_filter::{AreaFilters, Narrowed};
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, Paged, Query};
use crate::guard::visit;
use crate::reply::List;
use crate::schools::{ListQuery, School};
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(nearby_schools))
        .routes(routes!(export_schools))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct NearQuery {
    latitude: f64,
    longitude: f64,
    /// 5 unless given, and at most 100.
    radius_km: Option<f64>,
}

#[derive(Serialize, ToSchema)]
struct NearbySchool {
    #[serde(flatten)]
    school: School,
    distance_km: f64,
}

/// The open schools in scope that are nearest to a point, nearest first. The list has one page.
#[utoipa::path(get, path = "/schools/nearby", tag = "schools", params(NearQuery, AreaFilters, ("limit" = Option<u16>, Query, description = "20 unless given.")),
    responses((status = 200, body = List<NearbySchool>)))]
async fn nearby_schools(
    app: AppState,
    Narrowed(scope): Narrowed,
    Query(query): Query<NearQuery>,
    Paged(paging): Paged<20>,
) -> Reply<Json<List<NearbySchool>>> {
    for (name, shape, degrees) in [
        ("latitude", Shape::Latitude, query.latitude),
        ("longitude", Shape::Longitude, query.longitude),
    ] {
        shape
            .read(&degrees.to_string().into())
            .map_err(|why| ApiError::bad_parameter(name, why.about(name)))?;
    }
    let radius =
        Some(query.radius_km.unwrap_or(5.0)).filter(|radius| (0.001..=100.0).contains(radius));
    let radius = radius.ok_or_else(|| {
        ApiError::bad_parameter(
            "radius_km",
            message!(
                radius_out_of_range,
                "radius_km is out of range. Write 0.001 to 100."
            ),
        )
    })?;
    let Some(scope) = scope else {
        return Ok(Json(List::empty()));
    };
    let (found, missing) = app
        .registry
        .schools()
        .near(
            scope,
            [query.latitude, query.longitude],
            radius,
            paging.limit,
        )
        .await?;
    let nearby = |(school, distance): (panjika_model::School, f64)| NearbySchool {
        school: school.into(),
        distance_km: (distance * 1000.0).round() / 1000.0,
    };
    let page = Page {
        items: found.into_iter().map(nearby).collect(),
        next_cursor: None,
    };
    Ok(Json(List::new(page, &missing)))
}

/// GeoJSON puts the longitude first.
fn feature(school: panjika_model::School) -> String {
    let geometry = school.position().map(
        |[latitude, longitude]| json!({"type": "Point", "coordinates": [longitude, latitude]}),
    );
    json!({"type": "Feature", "id": school.udise_code, "geometry": geometry, "properties": School::from(school)}).to_string()
}

/// The schools of a list as GeoJSON. One with no position has a null geometry.
#[utoipa::path(get, path = "/schools/export.geojson", tag = "schools", params(ListQuery, AreaFilters),
    responses((status = 200, body = Object, content_type = "application/geo+json")))]
async fn export_schools(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<ListQuery>,
    Query(areas): Query<AreaFilters>,
) -> Reply<Response> {
    let filter = query.filter(&areas)?;
    let page = move |cursor: Option<String>| {
        let app = app.clone();
        let filter = filter.clone();
        async move {
            app.registry
                .schools()
                .list(
                    caller.scope,
                    &filter,
                    &Paging {
                        limit: 1000,
                        cursor,
                    },
                )
                .await
        }
    };
    // The first page is read before the reply begins, so that a refusal has its status. A later failure breaks the reply off.
    let first = Some((page(None).await?, true, Vec::new()));
    let pieces = stream::try_unfold(first, move |next| {
        let page = page.clone();
        async move {
            let Some(((Page { items, next_cursor }, down), is_first, mut missing)) = next else {
                return Ok::<_, Error>(None);
            };
            missing.extend(down);
            let comma = if is_first || items.is_empty() {
                ""
            } else {
                ","
            };
            let piece = format!(
                "{comma}{}",
                items.into_iter().map(feature).collect::<Vec<_>>().join(",")
            );
            Ok(Some(match next_cursor {
                Some(cursor) => (piece, Some((page(Some(cursor)).await?, false, missing))),
                None => (
                    format!(
                        "{piece}],\"missing_states\":{}}}",
                        json!(std::collections::BTreeSet::from_iter(missing))
                    ),
                    None,
                ),
            }))
        }
    });
    let start = stream::iter([Ok(r#"{"type":"FeatureCollection","features":["#.to_owned())]);
    visit::mark("export", Some("schools".into()));
    let headers = [
        (CONTENT_TYPE, "application/geo+json"),
        (
            CONTENT_DISPOSITION,
            "attachment; filename=\"schools.geojson\"",
        ),
    ];
    Ok((headers, Body::from_stream(start.chain(pieces))).into_response())
}
