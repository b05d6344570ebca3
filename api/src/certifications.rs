//! Certifying a year, and reopening it.

use axum::Json;
use axum::http::Uri;
use chrono::{DateTime, Utc};
use panjika_model::{Scope, Year, text};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::area_filter::{AreaFilters, FILTERS, Named};
use crate::body::Body;
use crate::error::Reply;
use crate::extract::{Auth, Query, only_known};
use crate::{AppState, Routes};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(read_certification, certify))
        .routes(routes!(reopen_year))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct AreaQuery {
    /// `school:09251234567`, `district:0925` or `state:UP`, and for reading also a block or a cluster;
    /// the token's own unless given.
    #[param(value_type = Option<String>)]
    area: Option<Scope>,
    #[param(value_type = String, example = "2025-26")]
    year: Year,
}

#[derive(Deserialize)]
struct YearQuery {
    year: Year,
}

#[derive(Serialize, ToSchema)]
struct Certification {
    area: String,
    year: String,
    certified: bool,
    /// The schools of a cluster, a block or a district, or the districts of a state, that have yet to certify.
    waiting_for: Vec<String>,
    /// Oldest first.
    log: Vec<LogEntry>,
}

#[derive(Serialize, ToSchema)]
struct LogEntry {
    /// `certified` or `reopened`.
    action: String,
    reason: Option<String>,
    by: String,
    at: DateTime<Utc>,
}

fn reply(
    panjika_registry::Certification {
        area,
        year,
        certified,
        waiting_for,
        log,
    }: panjika_registry::Certification,
) -> Json<Certification> {
    let entry = |panjika_registry::CertificationEntry {
                     action,
                     reason,
                     by,
                     at,
                 }| LogEntry {
        action,
        reason,
        by,
        at,
    };
    Json(Certification {
        area: area.to_string(),
        year: year.to_string(),
        certified,
        waiting_for,
        log: log.into_iter().map(entry).collect(),
    })
}

/// Whether an area has certified a year, whom it waits for, and who did what.
#[utoipa::path(get, path = "/certifications", tag = "school year", params(AreaQuery, AreaFilters), responses((status = 200, body = Certification)))]
async fn read_certification(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<YearQuery>,
    Named(area): Named,
    uri: Uri,
) -> Reply<Json<Certification>> {
    only_known(&uri, &[&FILTERS, &["area", "year"]])?;
    Ok(reply(
        app.registry
            .years()
            .certification(caller.scope, area, query.year)
            .await?,
    ))
}

/// Certifies a year, which freezes its figures. Schools go first, then districts, then the state.
#[utoipa::path(post, path = "/certifications", tag = "school year", params(AreaQuery), responses((status = 200, body = Certification)))]
async fn certify(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<AreaQuery>,
) -> Reply<Json<Certification>> {
    Ok(reply(
        app.registry
            .years()
            .certify(
                &caller,
                query.area.unwrap_or(caller.scope),
                query.year,
                None,
            )
            .await?,
    ))
}

/// Reopens a certified year. The state goes first, then the district, then the school.
#[utoipa::path(post, path = "/certifications/reopen", tag = "school year", params(AreaQuery),
    request_body(content = Object, example = json!({"reason": "A class was left out."})), responses((status = 200, body = Certification)))]
async fn reopen_year(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<AreaQuery>,
    mut body: Body,
) -> Reply<Json<Certification>> {
    let reason = body.text("reason", text::note);
    let reason = body.finish_with(&["reason"], reason)?;
    Ok(reply(
        app.registry
            .years()
            .certify(
                &caller,
                query.area.unwrap_or(caller.scope),
                query.year,
                Some(&reason),
            )
            .await?,
    ))
}
