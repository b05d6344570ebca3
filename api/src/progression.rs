//! Closing a school's year, and taking that back.

use std::collections::{BTreeMap, HashMap};

use axum::Json;
use axum::extract::{DefaultBodyLimit, Request};
use panjika_model::{Class, Invalid, Passage, Passed, Pen, Progression, SchoolCode, Year};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::body::Body;
use crate::error::Reply;
use crate::extract::{Auth, Id, Query, flag};
use crate::guard::visit;
use crate::uploads::{MAX_FORM_BYTES, UploadForm, receive_table};
use crate::{AppState, Routes};

pub(crate) fn routes() -> Routes {
    let upload = Routes::new()
        .routes(routes!(upload_progression))
        .layer(DefaultBodyLimit::max(MAX_FORM_BYTES));
    upload
        .routes(routes!(progress))
        .routes(routes!(undo_progression))
}

/// Unknown parameters are refused: a misspelt `dry_run` must not write.
#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct YearQuery {
    /// The year that is ending.
    #[param(value_type = String, example = "2025-26")]
    year: Year,
    /// Only this class of that year.
    #[param(value_type = Option<i16>)]
    class: Option<Class>,
    /// A preview: report what would happen, and write nothing.
    #[serde(default, deserialize_with = "flag")]
    dry_run: bool,
}

#[derive(Serialize, ToSchema)]
struct Progressed {
    year: String,
    dry_run: bool,
    /// Children by outcome.
    counts: BTreeMap<String, usize>,
    items: Vec<Child>,
}

#[derive(Serialize, ToSchema)]
struct Child {
    pen: String,
    full_name: String,
    /// `promoted`, `repeating`, `passed_out` or `left`.
    outcome: &'static str,
    class: i16,
    next_class: Option<i16>,
}

fn reply(query: &YearQuery, passed: Vec<Passed>) -> Json<Progressed> {
    let count = |outcome: &Passage| {
        (
            outcome.to_string(),
            passed
                .iter()
                .filter(|child| child.outcome == *outcome)
                .count(),
        )
    };
    let counts = Passage::ALL.iter().map(count).collect();
    let child = |Passed {
                     pen,
                     full_name,
                     outcome,
                     class,
                     next_class,
                 }| Child {
        pen: visit::show(pen),
        full_name,
        outcome: outcome.as_str(),
        class: class.number(),
        next_class: next_class.map(Class::number),
    };
    Json(Progressed {
        year: query.year.to_string(),
        dry_run: query.dry_run,
        counts,
        items: passed.into_iter().map(child).collect(),
    })
}

/// Closes the year for a school or a class. Children in `outcomes` get theirs, and the others get
/// `default`; with no default they stay as they are. Promotion from class 12 is passing out.
#[utoipa::path(post, path = "/schools/{code}/progression", tag = "school year", params(("code" = String, Path), YearQuery),
    request_body(content = Object, example = json!({"default": "promoted", "outcomes": {"UP-2026-1A2B3C4D": "repeating"}})),
    responses((status = 200, body = Progressed)))]
async fn progress(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<SchoolCode>,
    Query(query): Query<YearQuery>,
    mut body: Body,
) -> Reply<Json<Progressed>> {
    let wrong = Invalid::new(
        "not_pens_and_outcomes",
        "is not an object of PENs and outcomes. Check each PEN, and write promoted, repeating, passed_out or left.",
    );
    let outcomes = body.value("outcomes", |value| {
        HashMap::<Pen, Passage>::deserialize(value).map_err(|_| wrong)
    });
    let default = body.text("default", str::parse);
    body.require(&["default"], outcomes.is_none());
    body.finish()?;
    let progression = Progression {
        year: query.year,
        class: query.class,
        default,
        outcomes: outcomes.unwrap_or_default(),
        dry_run: query.dry_run,
    };
    Ok(reply(
        &query,
        app.registry
            .years()
            .progress(&caller, code, &progression)
            .await?,
    ))
}

/// Closes the year for the children in a spreadsheet with the columns PEN and Outcome.
#[utoipa::path(post, path = "/schools/{code}/progression/upload", tag = "school year", params(("code" = String, Path), YearQuery),
    request_body(content = UploadForm, content_type = "multipart/form-data"), responses((status = 200, body = Progressed)))]
async fn upload_progression(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<SchoolCode>,
    Query(query): Query<YearQuery>,
    request: Request,
) -> Reply<Json<Progressed>> {
    app.registry.schools().get(caller.scope, code).await?;
    let outcomes = receive_table(caller.scope, request, |file| {
        app.uploads.read_outcomes(file)
    })
    .await?;
    let progression = Progression {
        year: query.year,
        class: query.class,
        default: None,
        outcomes,
        dry_run: query.dry_run,
    };
    Ok(reply(
        &query,
        app.registry
            .years()
            .progress(&caller, code, &progression)
            .await?,
    ))
}

/// Takes a progression back, until the year is certified: for the school, a class, or only `pens`.
/// A child who has since been transferred stays as they are.
#[utoipa::path(post, path = "/schools/{code}/progression/undo", tag = "school year", params(("code" = String, Path), YearQuery),
    request_body(content = Object, example = json!({"pens": ["UP-2026-1A2B3C4D"]})), responses((status = 200, body = Progressed)))]
async fn undo_progression(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<SchoolCode>,
    Query(query): Query<YearQuery>,
    mut body: Body,
) -> Reply<Json<Progressed>> {
    let wrong = Invalid::new(
        "not_a_list_of_pens",
        "is not a list of PENs. Check each one, or leave the list out to undo for all.",
    );
    let pens = body.value("pens", |value| {
        Vec::<Pen>::deserialize(value)
            .ok()
            .filter(|pens| !pens.is_empty())
            .ok_or(wrong)
    });
    body.finish()?;
    let only = (query.class, pens.as_deref().unwrap_or_default());
    Ok(reply(
        &query,
        app.registry
            .years()
            .undo_progression(&caller, code, query.year, only, query.dry_run)
            .await?,
    ))
}
