//! What a school's children lack, the same by school for an area, and the count of a state's own field.

use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use panjika_model::state_field::state_of;
use panjika_model::{AreaLevel, Scope};
use serde_json::{Value, json};

use crate::api::{Failure, Reply, each, encode, text};
use crate::page::{CurrentPage, Page};

pub(super) fn routes() -> Router {
    Router::new()
        .route("/completeness", get(by_school))
        .route("/schools/{code}/completeness", get(by_field))
        .route("/schools/{code}/completeness/children", get(by_child))
        .route("/fields/{name}/counts", get(field_counts))
}

/// A school, with its state's own fields for their labels.
pub(super) async fn school_data(page: &Page, code: &str) -> Reply<Value> {
    let school = page.api.get(&format!("schools/{}", encode(code))).await?;
    let state = text(&school["state_code"]);
    let route = format!("fields?built_in=false&kind=students&state={state}");
    // Without `national` a grid can still fill the built-in fields.
    let own = page.api.get(&route).await.unwrap_or_default();
    Ok(json!({"school": school, "state_fields": own["items"]}))
}

async fn by_field(Extension(page): CurrentPage, Path(code): Path<String>) -> Reply<Response> {
    let mut data = school_data(&page, &code).await?;
    let route = format!("schools/{}/completeness", encode(&code));
    data["figures"] = page.api.get(&route).await?;
    page.show("completeness.html", data)
}

async fn by_child(Extension(page): CurrentPage, Path(code): Path<String>) -> Reply<Response> {
    let mut data = school_data(&page, &code).await?;
    let route = format!(
        "schools/{}/completeness/children?lacking=true&limit=50{}",
        encode(&code),
        page.forwarded_query(&["field", "class", "section", "cursor"])
    );
    data["list"] = page.api.get(&route).await?;
    page.show("completeness_children.html", data)
}

/// Shows `route` as `figures`, for the query's area or else the person's own. A state is too wide,
/// so its officers are asked for an area, as is anyone who gave one that cannot be used.
async fn show_for_area(
    page: &Page,
    route: &str,
    template: &str,
    mut data: Value,
) -> Reply<Response> {
    let own: Scope = text(&page.me["scope"]).parse().map_err(Failure::internal)?;
    let area = match page.parameter("area") {
        "" if own.level() >= AreaLevel::State => return page.show(template, data),
        "" => own.to_string(),
        given => given.into(),
    };
    let cursor = page.forwarded_query(&["cursor"]);
    let route = format!("{route}area={}{cursor}", encode(&area));
    data["area"] = area.into();
    let mut status = StatusCode::OK;
    match page.api.get(&route).await {
        Ok(figures) => data["figures"] = figures,
        Err(failure) if matches!(failure.status.as_u16(), 400 | 404 | 422) => {
            status = failure.status;
            data["problem"] = json!({"fields": [{"field": "area", "code": "area_not_counted"}]});
        }
        Err(failure) => return Err(failure),
    }
    Ok((status, page.show(template, data)?).into_response())
}

async fn by_school(Extension(page): CurrentPage) -> Reply<Response> {
    let route = "completeness?limit=50&";
    show_for_area(&page, route, "completeness_schools.html", json!({})).await
}

async fn field_counts(Extension(page): CurrentPage, Path(name): Path<String>) -> Reply<Response> {
    let state = state_of(&name).ok_or_else(Failure::not_found)?;
    let route = format!("fields?built_in=false&state={state}");
    let own = page.api.get(&route).await?;
    let field = each(&own["items"]).find(|field| field["name"] == name);
    let data = json!({"field": field.ok_or_else(Failure::not_found)?});
    let route = format!("fields/{}/counts?", encode(&name));
    show_for_area(&page, &route, "field_counts.html", data).await
}
