//! The words and codes that a state has explained for all its schools' files.

use axum::Json;
use axum::http::StatusCode;
use panjika_model::{Problem, State, message};
use panjika_sheets::{CodedField, Kind, ValueAnswer};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::body::Body;
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, Id};
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(read_state_values, change_state_values))
}

#[derive(Serialize, ToSchema)]
struct StateValues {
    /// Each a `field`, a `value` as files have it, and its `meaning`.
    #[schema(value_type = Vec<Object>)]
    values: Vec<ValueAnswer>,
    /// The fields whose values can be mapped: each a `name` and its `meanings`.
    #[schema(value_type = Vec<Object>)]
    fields: Vec<CodedField>,
}

fn reply(values: Vec<ValueAnswer>) -> Json<StateValues> {
    let fields = CodedField::of(&Kind::ALL);
    Json(StateValues { values, fields })
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Change {
    set: Vec<ValueAnswer>,
    remove: Vec<ValueAnswer>,
}

/// Lists what a state's own words and codes mean in its schools' files.
#[utoipa::path(get, path = "/states/{code}/values", tag = "uploads", params(("code" = String, Path)),
    responses((status = 200, body = StateValues)))]
async fn read_state_values(
    app: AppState,
    Auth(caller): Auth,
    Id(state): Id<State>,
) -> Reply<Json<StateValues>> {
    Ok(reply(app.uploads.state_values(caller.scope, state).await?))
}

/// Sets or removes some of those meanings. Files that were sent earlier are read as they were.
#[utoipa::path(patch, path = "/states/{code}/values", tag = "uploads", params(("code" = String, Path)),
    request_body(content = Object, example = json!({"set": [{"field": "category", "value": "BC-1", "meaning": "OBC"}], "remove": [{"field": "gender", "value": "K"}]})),
    responses((status = 200, body = StateValues)))]
async fn change_state_values(
    app: AppState,
    Auth(caller): Auth,
    Id(state): Id<State>,
    body: Body,
) -> Reply<Json<StateValues>> {
    let Change { set, remove } = serde_json::from_value(body.json()).map_err(|why| {
        let message = message!(
            state_values_unreadable,
            r#"The change cannot be read: {why}. Write it as {{"set": [{{"field": "category", "value": "BC-1", "meaning": "OBC"}}]}}."#,
            why
        );
        ApiError::of(StatusCode::UNPROCESSABLE_ENTITY, Problem::error("bad_mapping", message))
    })?;
    let values = app
        .uploads
        .change_state_values(&caller, state, set, &remove);
    Ok(reply(values.await?))
}
