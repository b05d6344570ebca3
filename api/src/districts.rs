//! The districts that have been given names, and renaming or splitting one.

use axum::Json;
use panjika_model::{DistrictCode, State, text, today};
use panjika_registry::DistrictSplit;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::body::Body;
use crate::error::Reply;
use crate::extract::{Auth, Id, NoQuery, PageQuery, Paged, Query};
use crate::reply::List;
use crate::{AppState, Routes};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_districts))
        .routes(routes!(rename_district))
        .routes(routes!(split_district))
}

#[derive(Serialize, ToSchema)]
struct District {
    district_code: String,
    name: String,
    state_code: &'static str,
}

impl From<panjika_model::District> for District {
    fn from(
        panjika_model::District {
            district_code,
            name,
        }: panjika_model::District,
    ) -> Self {
        Self {
            district_code: district_code.to_string(),
            name,
            state_code: district_code.state().as_str(),
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ListQuery {
    #[param(value_type = Option<String>)]
    state: Option<State>,
}

/// Lists the districts of the states that the scope lies in, by code.
#[utoipa::path(get, path = "/districts", tag = "schools", params(ListQuery, PageQuery), responses((status = 200, body = List<District>)))]
async fn list_districts(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<ListQuery>,
    Paged(paging): Paged,
) -> Reply<Json<List<District>>> {
    let (districts, missing) = app
        .registry
        .areas()
        .districts(caller.scope, query.state)
        .await?;
    let page = paging.page_of(districts, |district| district.district_code)?;
    Ok(Json(List::new(page, &missing)))
}

/// Renames a district from a `date`, which is today unless given. Earlier years keep the old name.
#[utoipa::path(post, path = "/districts/{code}/rename", tag = "areas", params(("code" = String, Path)),
    request_body(content = Object, example = json!({"name": "Prayagraj", "date": "2026-04-01"})), responses((status = 200, body = District)))]
async fn rename_district(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<DistrictCode>,
    _: NoQuery,
    mut body: Body,
) -> Reply<Json<District>> {
    let name = body.text("name", text::place);
    let date = body.date("date");
    let name = body.finish_with(&["name"], name)?;
    let district = app
        .registry
        .areas()
        .rename_district(&caller, code, &name, date)
        .await?;
    Ok(Json(district.into()))
}

/// Moves whole `blocks`, and `schools` that have none, to the district `district_code`, from a `date`
/// that is today unless given. A new district needs a `name`. For the state or higher.
#[utoipa::path(post, path = "/districts/{code}/split", tag = "areas", params(("code" = String, Path)),
    request_body(content = Object, example = json!({"district_code": "3335", "name": "Tenkasi", "blocks": ["332901"], "date": "2026-04-01"})),
    responses((status = 200, body = District)))]
async fn split_district(
    app: AppState,
    Auth(caller): Auth,
    Id(from): Id<DistrictCode>,
    _: NoQuery,
    mut body: Body,
) -> Reply<Json<District>> {
    let to = body.text("district_code", str::parse);
    let split = DistrictSplit {
        from,
        name: body.text("name", text::place),
        blocks: body.codes("blocks"),
        schools: body.codes("schools"),
        date: body.date("date").unwrap_or_else(today),
        to: body.finish_with(&["district_code"], to)?,
    };
    let district = app.registry.areas().split_district(&caller, split).await?;
    Ok(Json(district.into()))
}
