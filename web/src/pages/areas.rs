//! A district, a block or a cluster with what lies in it, and a school's place in them.

use std::collections::HashMap;

use axum::extract::Path;
use axum::response::Response;
use axum::routing::get;
use axum::{Extension, Router};
use panjika_model::DistrictCode;
use serde_json::Value;

use super::{SCHOOL, Source, fetch_sources, figures, required};
use crate::api::{Failure, Reply, each, text};
use crate::page::{CurrentPage, Page};

type Variables = Path<HashMap<String, String>>;

pub(super) fn routes() -> Router {
    Router::new()
        .route("/districts/{code}", get(district).post(district))
        .route("/blocks/{code}", get(block).post(block))
        .route("/clusters/{code}", get(cluster).post(cluster))
        .route("/schools/{code}/area", get(school).post(school))
}

async fn district(Extension(page): CurrentPage, Path(variables): Variables) -> Reply<Response> {
    let code: DistrictCode = variables["code"]
        .parse()
        .map_err(|_| Failure::not_found())?;
    let sources = [
        // It is refused unless the caller holds the district.
        required("figures", "analytics/district/{code}/enrollment?", &[]),
        required("parts", "blocks?district={code}&limit=1000", &[]),
    ];
    let mut data = fetch_sources(&page, &variables, &sources).await?;
    data["code"] = code.as_str().into();
    data["name"] = figures::name_of(&page, &format!("district/{code}")).await?;
    page.show("district.html", data)
}

/// `siblings` is the route of the others that it can give schools to, less its parent's code.
async fn subdistrict(
    page: &Page,
    variables: &HashMap<String, String>,
    sources: &[Source],
    (siblings, parent): (&str, &str),
) -> Reply<Response> {
    let mut data = fetch_sources(page, variables, sources).await?;
    let area = &data["area"];
    let siblings = page
        .api
        .get(&format!("{siblings}{}&limit=1000", text(&area[parent])))
        .await?;
    let others = each(&siblings["items"]).filter(|other| other["code"] != area["code"]);
    data["others"] = Value::from_iter(others.cloned());
    page.show("area.html", data)
}

async fn block(Extension(page): CurrentPage, Path(variables): Variables) -> Reply<Response> {
    let sources = [
        required("area", "blocks/{code}?", &[]),
        required("parts", "clusters?block={code}&limit=1000", &[]),
        required("schools", "schools?block={code}&limit=1000", &[]),
    ];
    subdistrict(
        &page,
        &variables,
        &sources,
        ("blocks?district=", "district_code"),
    )
    .await
}

async fn cluster(Extension(page): CurrentPage, Path(variables): Variables) -> Reply<Response> {
    let sources = [
        required("area", "clusters/{code}?", &[]),
        required("schools", "schools?cluster={code}&limit=1000", &[]),
    ];
    subdistrict(
        &page,
        &variables,
        &sources,
        ("clusters?block=", "block_code"),
    )
    .await
}

async fn school(Extension(page): CurrentPage, Path(variables): Variables) -> Reply<Response> {
    let mut data = fetch_sources(&page, &variables, &[SCHOOL]).await?;
    let district = text(&data["school"]["district_code"]);
    for level in ["blocks", "clusters"] {
        data[level] = page
            .api
            .get(&format!("{level}?district={district}&limit=1000"))
            .await?;
    }
    page.show("school_area.html", data)
}
