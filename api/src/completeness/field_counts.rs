//! Counting by a state's own field.

use axum::Json;
use axum::extract::Path;
use axum::extract::rejection::PathRejection;
use panjika_model::Scope;
use panjika_services::FieldCounts;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::error::Reply;
use crate::extract::{Auth, Query};
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(count_field))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct CountQuery {
    /// A district or less, such as `district:0925`. The token's own scope unless given.
    #[param(value_type = Option<String>)]
    area: Option<Scope>,
}

#[derive(Serialize, ToSchema)]
struct CountOfValue {
    value: Value,
    count: i64,
}

#[derive(Serialize, ToSchema)]
struct StateFieldCounts {
    field: String,
    /// `students`, `schools` or `teachers`.
    kind: &'static str,
    area: String,
    total: i64,
    stated: i64,
    not_stated: i64,
    /// Null unless the field is a list or a flag.
    values: Option<Vec<CountOfValue>>,
}

/// Counts an area's enrolled students, serving teachers or open schools by one of its state's own fields.
#[utoipa::path(get, path = "/fields/{name}/counts", tag = "fields",
    params(("name" = String, Path, example = "up_house"), CountQuery),
    responses((status = 200, body = StateFieldCounts)))]
async fn count_field(
    app: AppState,
    Auth(caller): Auth,
    name: Result<Path<String>, PathRejection>,
    Query(query): Query<CountQuery>,
) -> Reply<Json<StateFieldCounts>> {
    // What is not text names no field, and so is a 404.
    let name = name.map(|Path(name)| name).unwrap_or_default();
    let area = query.area.unwrap_or(caller.scope);
    let counts = FieldCounts(&app.registry);
    let counted = counts.count(caller.scope, area, &name).await?;
    let count_of = |(value, count)| CountOfValue { value, count };
    Ok(Json(StateFieldCounts {
        field: name,
        kind: counted.field.kind.as_str(),
        area: counted.area.to_string(),
        total: counted.stated + counted.not_stated,
        stated: counted.stated,
        not_stated: counted.not_stated,
        values: (counted.values).map(|values| values.into_iter().map(count_of).collect()),
    }))
}
