//! The data dictionary, and the forms with which a state adds to it.

use axum::extract::Path;
use axum::response::Response;
use axum::routing::get;
use axum::{Extension, Router};
use panjika_model::state_field::{FieldKind, MAX_ACTIVE, state_of};
use panjika_model::{Scope, State};
use serde_json::json;

use super::values;
use crate::api::{Failure, Reply, each, text};
use crate::page::{CurrentPage, Page};

pub(super) fn routes() -> Router {
    Router::new()
        .route("/fields", get(list))
        .route("/fields/new", get(define).post(define))
        .route("/fields/{name}", get(change).post(change))
}

fn kind(page: &Page) -> FieldKind {
    page.parameter("kind")
        .parse()
        .unwrap_or(FieldKind::Students)
}

async fn list(Extension(page): CurrentPage) -> Reply<Response> {
    let kind = kind(&page);
    let state = values::state_of(&page);
    let in_state = state.map(|state| format!("&state={state}"));
    let route = format!("fields?kind={kind}{}", in_state.unwrap_or_default());
    let list = page.api.get(&route).await?;
    page.show(
        "fields.html",
        json!({"kind": kind, "state": state, "list": list}),
    )
}

/// The API would refuse anyone else, but only once they had filled the form in.
fn administered(page: &Page, state: Option<State>) -> Reply<State> {
    let scope = text(&page.me["scope"]).parse::<Scope>();
    let holds = |state: &State| scope.is_ok_and(|scope| scope.holds_state(*state));
    let state = state.filter(|state| page.me["role"] == "administrator" && holds(state));
    state.ok_or_else(Failure::not_found)
}

async fn define(Extension(page): CurrentPage) -> Reply<Response> {
    let state = administered(&page, values::state_of(&page))?;
    page.show(
        "field_form.html",
        json!({"kind": kind(&page), "state": state, "limit": MAX_ACTIVE}),
    )
}

async fn change(Extension(page): CurrentPage, Path(name): Path<String>) -> Reply<Response> {
    let state = administered(&page, state_of(&name))?;
    let list = page
        .api
        .get(&format!("fields?built_in=false&state={state}"))
        .await?;
    let field = each(&list["items"]).find(|field| field["name"] == name);
    let field = field.ok_or_else(Failure::not_found)?;
    page.show(
        "field_form.html",
        json!({"kind": field["kind"], "state": state, "field": field}),
    )
}
