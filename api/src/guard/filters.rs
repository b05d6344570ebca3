//! A read that cannot be narrowed to a block or a cluster refuses to be, since its whole answer would be a wrong one.

use panjika_model::message;

use crate::error::{ApiError, Reply};

/// The routes that take [`AreaFilters`](crate::area_filter::AreaFilters).
const NARROWED: &[&str] = &[
    "GET /accounts",
    "GET /analytics/services/{topic}",
    "GET /attendance/at-risk",
    "GET /attendance/flags",
    "GET /audit",
    "GET /blocks",
    "GET /certifications",
    "GET /clusters",
    "GET /duplicates",
    "GET /erasures",
    "GET /meals",
    "GET /meals/export",
    "GET /reconciliations/{id}/findings",
    "GET /scholarships/runs",
    "GET /schools",
    "GET /schools/export",
    "GET /schools/export.geojson",
    "GET /teachers/export",
    "GET /schools/nearby",
    "GET /search/students",
    "GET /students",
    "GET /students/export",
    "GET /teachers",
    "GET /transfers",
    "GET /uploads",
];

pub(super) fn refuse_unapplied(route: &str, query: Option<&str>) -> Reply<()> {
    let Some(query) = query.filter(|_| route.starts_with("GET") && !NARROWED.contains(&route))
    else {
        return Ok(());
    };
    match form_urlencoded::parse(query.as_bytes())
        .find(|(name, _)| name == "block" || name == "cluster")
    {
        Some((name, _)) => Err(ApiError::bad_parameter(
            &name,
            message!(
                area_filter_not_taken,
                "This route cannot be narrowed to a {name}. Leave it out, or see /api/v2/docs for the {name}'s own route.",
                name
            ),
        )),
        None => Ok(()),
    }
}
