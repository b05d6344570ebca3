//! The districts that have been given names.

use axum::Json;
use panjika_model::State;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::error::Reply;
use crate::extract::{Auth, PageQuery, Paged, Query};
use crate::reply::List;
use crate::{AppState, Routes};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(list_districts))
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
