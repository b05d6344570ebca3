//! The search box.

use axum::Json;
use chrono::NaiveDate;
use panjika_model::Identifier;
use panjika_search::{Filters, Source};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::area_filter::AreaFilters;
use crate::error::Reply;
use crate::extract::{Auth, PageQuery, Paged, Query};
use crate::guard::{costly, visit};
use crate::reply::List;
use crate::students::Student;
use crate::{AppState, Routes};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(search_students))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct SearchQuery {
    /// A PEN, an 11-digit UDISE+ PEN, an APAAR id, the state's student id, or a name in any Indian script.
    #[param(example = "Lakshmi")]
    q: String,
    date_of_birth: Option<NaiveDate>,
}

#[derive(Serialize, ToSchema)]
struct Found {
    #[serde(flatten)]
    list: List<Student>,
    /// What answered: `elasticsearch` or `postgres`.
    engine: &'static str,
    /// Says that a PEN looks mistyped, or that the engine is down.
    notice: Option<String>,
    /// More names match than one search can list. Add a word, a birth date or a school.
    truncated: bool,
}

/// Finds students in scope, the best match first.
#[utoipa::path(get, path = "/search/students", tag = "search", params(SearchQuery, AreaFilters, PageQuery), responses((status = 200, body = Found)))]
async fn search_students(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<SearchQuery>,
    Query(areas): Query<AreaFilters>,
    Paged(paging): Paged<20>,
) -> Reply<Json<Found>> {
    let SearchQuery { q, date_of_birth } = query;
    let filters = Filters {
        areas: areas.areas(),
        date_of_birth,
    };
    let search = app.search.students(caller.scope, &q, filters, &paging);
    let answer = if q.trim().parse::<Identifier>().is_ok() {
        search.await?
    } else {
        costly::in_turn(&caller, search).await??
    };
    // The query is not audited: it would keep a name in the log after its erasure.
    visit::mark("search", None);
    let engine = match answer.source {
        Source::Engine => "elasticsearch",
        Source::Shards => "postgres",
    };
    Ok(Json(Found {
        list: List::new(answer.page, &answer.missing),
        engine,
        notice: answer.notice,
        truncated: answer.truncated,
    }))
}
