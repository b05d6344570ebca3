//! The pages. Most are a template and the replies of the API that it shows.

mod absent;
mod areas;
mod columns;
mod completeness;
mod dictionary;
mod figures;
mod fix;
mod grid;
mod send;
mod services;
mod uploads;
mod values;

use std::collections::HashMap;

use axum::extract::Path;
use axum::http::header::CONTENT_DISPOSITION;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use panjika_model::text::tidy;
use panjika_model::{AreaLevel, Pen, SchoolCode, Scope, Year};
use serde_json::{Value, json};

use crate::api::{Failure, Reply, each, fill, text};
use crate::fields;
use crate::page::{self, CurrentPage, Page};

/// Something that a page shows, and the route that gives it.
struct Source {
    name: &'static str,
    /// A `{name}` is one of the page's variables, or else a parameter of its query.
    route: &'static str,
    /// Parameters of the page's query that go to the route.
    forwarded: &'static [&'static str],
    /// Without it there is no page. Otherwise it is left out for those who may not see it.
    required: bool,
}

const fn required(
    name: &'static str,
    route: &'static str,
    forwarded: &'static [&'static str],
) -> Source {
    Source {
        name,
        route,
        forwarded,
        required: true,
    }
}

const fn optional(
    name: &'static str,
    route: &'static str,
    forwarded: &'static [&'static str],
) -> Source {
    Source {
        name,
        route,
        forwarded,
        required: false,
    }
}

const SCHOOL: Source = required("school", "schools/{code}?", &[]);
const STUDENT: Source = required("student", "students/{pen}?", &[]);
const TEACHER: Source = required("teacher", "teachers/{id}?", &[]);

#[rustfmt::skip]
const PLAIN: &[(&str, &str, &[Source])] = &[
    ("/sign-in", "sign_in.html", &[]),
    ("/forgot", "forgot.html", &[]),
    ("/reset", "reset.html", &[]),
    ("/account", "account.html", &[]),
    ("/account/second-factor", "second_factor.html", &[]),
    ("/schools", "schools.html", &[required("list", "schools?limit=50", &["q", "state", "district", "block", "cluster", "gap", "reported", "cursor"])]),
    ("/schools/{code}/profile", "school_profile.html", &[required("school", "schools/{code}?", &["year"])]),
    ("/blocks", "areas.html", &[required("list", "blocks?limit=100", &["state", "district", "cursor"])]),
    ("/schools/{code}/teachers/new", "teacher_form.html", &[SCHOOL]),
    ("/teachers/{id}", "teacher.html", &[TEACHER, required("class", "teachers/{id}/class?", &[])]),
    ("/teachers/{id}/edit", "teacher_form.html", &[TEACHER]),
    ("/scholarships/{id}", "run.html", &[
        required("run", "scholarships/runs/{id}?", &[]),
        required("list", "scholarships/runs/{id}/children?limit=50", &["eligible", "cursor"]),
        required("failed", "scholarships/runs/{id}/payments?status=failed&limit=20", &[]),
    ]),
    ("/students/{pen}/checks", "student_checks.html", &[STUDENT, optional("check", "students/{pen}/verification?", &[])]),
    ("/digilocker", "digilocker.html", &[]),
    ("/schools/{code}", "school.html", &[
        SCHOOL,
        required("summary", "analytics/school/{code}/summary?", &["year"]),
        optional("list", "students?school={code}&limit=50&sort=current_class", &["year", "class", "status", "cursor"]),
    ]),
    ("/schools/{code}/admit", "student_form.html", &[SCHOOL]),
    ("/students/{pen}", "student.html", &[
        STUDENT,
        optional("history", "students/{pen}/history?limit=200", &[]),
        optional("enrolments", "students/{pen}/enrolments?", &[]),
        optional("warnings", "students/{pen}/warnings?", &[]),
    ]),
    ("/students/{pen}/edit", "student_form.html", &[STUDENT]),
    ("/students/{pen}/leaving", "student_leaving.html", &[STUDENT]),
    ("/students/{pen}/transfer", "student_transfer.html", &[STUDENT]),
    ("/students/{pen}/privacy", "student_privacy.html", &[
        STUDENT,
        optional("list", "students/{pen}/audit?limit=30", &["cursor"]),
    ]),
    ("/uploads", "uploads.html", &[required("list", "uploads?limit=20", &["block", "cluster", "cursor"])]),
    ("/uploads/{id}/rows", "upload_rows.html", &[
        required("upload", "uploads/{id}?", &[]),
        required("list", "uploads/{id}/rows?limit=100", &["outcome", "field", "problems", "cursor"]),
    ]),
    ("/transfers/{id}", "transfer.html", &[required("transfer", "transfers/{id}?", &[])]),
    ("/transfers", "transfers.html", &[required("list", "transfers?limit=30", &["status", "block", "cluster", "cursor"])]),
    ("/duplicates", "duplicates.html", &[required("list", "duplicates?limit=10", &["status", "block", "cluster", "cursor"])]),
    ("/checks", "checks.html", &[required("list", "reconciliations?limit=30", &["cursor"])]),
    ("/checks/{id}", "findings.html", &[
        required("run", "reconciliations/{id}?", &[]),
        required("list", "reconciliations/{id}/findings?limit=50", &["cursor"]),
    ]),
    ("/erasures", "erasures.html", &[required("list", "erasures?limit=30", &["cursor"])]),
    ("/accounts", "accounts.html", &[required("list", "accounts?limit=50", &["cursor"])]),
    ("/audit", "audit.html", &[required("list", "audit?limit=50", &["actor", "action", "cursor"])]),
    ("/status", "status.html", &[required("status", "status?", &[])]),
];

async fn fetch_sources(
    page: &Page,
    variables: &HashMap<String, String>,
    sources: &[Source],
) -> Reply<Value> {
    let mut data = json!({});
    for source in sources {
        let route = fill(source.route, |name| {
            variables
                .get(name)
                .map_or(page.parameter(name), String::as_str)
                .into()
        });
        let route = route + &page.forwarded_query(source.forwarded);
        data[source.name] = if source.required {
            page.api.get(&route).await?
        } else {
            page.api.get_if_allowed(&route).await?
        };
    }
    if let Some(pen) = data["student"]["pen"].as_str().map(str::to_owned) {
        let school = format!("schools/{}", text(&data["student"]["school_udise_code"]));
        data["school"] = page.api.get_if_allowed(&school).await?;
        data["transfers"] = page.api.get(&format!("transfers?pen={pen}")).await?;
    }
    if let Some(pen) = data["transfer"]["pen"].as_str().map(str::to_owned)
        && may_hold_child(page, &data["transfer"])
    {
        data["student"] = page.api.get_if_allowed(&format!("students/{pen}")).await?;
    }
    if let Some(failure) = page.failure() {
        data["candidates"] = candidates(page, &failure.problem).await?.into();
    }
    Ok(data)
}

/// The state's own fields, for a template that shows a record or its form.
async fn state_fields(page: &Page, template: &str, data: &Value) -> Value {
    let kind = match template {
        "student.html" | "student_form.html" => "students",
        "school_profile.html" => "schools",
        "teacher.html" | "teacher_form.html" => "teachers",
        "upload_rows.html" => return uploads::state_fields(page, &data["upload"]).await,
        _ => return Value::Null,
    };
    let mut states = ["student", "teacher", "school"]
        .map(|record| text(&data[record]["state_code"]))
        .into_iter();
    match states.find_map(|state| state.parse().ok()) {
        Some(state) => fields::of_state(&page.api, kind, state).await,
        None => Value::Null,
    }
}

/// Whether a transfer leaves its child in the caller's state. If not, another state would be asked in vain.
fn may_hold_child(page: &Page, transfer: &Value) -> bool {
    let has_moved = transfer["status"] == "completed";
    let school = &transfer[if has_moved {
        "to_school"
    } else {
        "from_school"
    }];
    let school = text(school).parse::<SchoolCode>().ok();
    let scope = text(&page.me["scope"]).parse::<Scope>().ok();
    scope
        .zip(school)
        .is_some_and(|(scope, school)| scope.touches(school.state()))
}

/// The children whom a refused admission may be about.
async fn candidates(page: &Page, problem: &Value) -> Reply<Vec<Value>> {
    let mut students = Vec::new();
    for pen in each(&problem["candidates"]) {
        let route = format!("students/{}", text(pen));
        students.push(page.api.get_if_allowed(&route).await?);
    }
    students.retain(|student| !student.is_null());
    Ok(students)
}

pub(crate) fn routes() -> Router {
    let mut router = Router::new();
    for &(path, template, sources) in PLAIN {
        let show = move |Extension(page): CurrentPage,
                         Path(variables): Path<HashMap<String, String>>| async move {
            let mut data = fetch_sources(&page, &variables, sources).await?;
            data["state_fields"] = state_fields(&page, template, &data).await;
            page.show(template, data)
        };
        router = router.route(path, get(show).post(show));
    }
    router
        .route("/", get(home))
        .route("/search", get(search))
        .route(
            "/schools/{code}/progression",
            get(progression).post(progression),
        )
        .route("/certification", get(certification).post(certification))
        .route("/figures/{*area}", get(figures::show))
        .route("/download/{*route}", get(download))
        .route("/sign-out", post(page::sign_out))
        .merge(areas::routes())
        .merge(uploads::routes())
        .merge(values::routes())
        .merge(dictionary::routes())
        .merge(send::routes())
        .merge(services::routes())
        .merge(columns::routes())
        .merge(completeness::routes())
        .merge(grid::routes())
        .merge(fix::routes())
        .merge(absent::routes())
        .fallback(async || Failure::not_found())
}

/// A district, or anything in one, starts with what waits for it, and everyone else with their figures.
async fn home(Extension(page): CurrentPage) -> Reply<Response> {
    let area = text(&page.me["area"]);
    let scope: Scope = text(&page.me["scope"]).parse().map_err(Failure::internal)?;
    if page.me["role"] == "viewer" || scope.level() > AreaLevel::District {
        return Ok(Redirect::to(&format!("/figures/{area}")).into_response());
    }
    let sources = [
        required("uploads", "uploads?limit=5", &[]),
        required("requests", "transfers?status=requested&limit=99", &[]),
        required("released", "transfers?status=released&limit=99", &[]),
        required("pairs", "duplicates?limit=20", &[]),
    ];
    let mut data = fetch_sources(&page, &HashMap::new(), &sources).await?;
    data["figures"] = page
        .api
        .get_if_allowed(&figures::enrolment_route(&area))
        .await?;
    data["name"] = figures::name_of(&page, &area).await?;
    page.show("home.html", data)
}

async fn search(Extension(page): CurrentPage) -> Reply<Response> {
    if page.parameter("q").is_empty() {
        return page.show("search.html", json!({}));
    }
    let route = format!(
        "search/students?{}",
        page.forwarded_query(&[
            "q",
            "state",
            "block",
            "cluster",
            "school",
            "date_of_birth",
            "cursor"
        ])
    );
    match page.api.get(&route).await {
        Err(failure) if matches!(failure.status.as_u16(), 400 | 422) => {
            page.show("search.html", json!({"problem": failure.problem}))
        }
        found => {
            let mistyped_pen = tidy(page.parameter("q")).parse::<Pen>() == Err(Pen::MISTYPED);
            page.show(
                "search.html",
                json!({"list": found?, "mistyped_pen": mistyped_pen}),
            )
        }
    }
}

/// The year in the query, or else this one.
fn year(page: &Page) -> Year {
    page.parameter("year")
        .parse()
        .unwrap_or_else(|_| Year::current())
}

/// The year that was chosen, or else the earliest in which the school still has children. A year
/// that has not begun cannot be closed.
fn year_to_close(chosen: &str, school: &Value, current: Year) -> Year {
    let open = ["earliest_open_year", "open_year"].map(|name| text(&school[name]).parse().ok());
    let open = open.into_iter().flatten().chain([current]).min();
    chosen.parse().ok().or(open).unwrap_or(current)
}

async fn progression(
    Extension(page): CurrentPage,
    Path(variables): Path<HashMap<String, String>>,
) -> Reply<Response> {
    let class = [
        SCHOOL,
        required("list", "students?school={code}&limit=1000", &["class"]),
    ];
    let mut data = fetch_sources(
        &page,
        &variables,
        &class[..if page.parameter("class").is_empty() {
            1
        } else {
            2
        }],
    )
    .await?;
    data["year"] = json!(year_to_close(
        page.parameter("year"),
        &data["school"],
        Year::current()
    ));
    page.show("progression.html", data)
}

async fn certification(Extension(page): CurrentPage) -> Reply<Response> {
    if page.me["level"] == "national" && page.parameter("area").is_empty() {
        return page.show("certification.html", json!({"year": year(&page)}));
    }
    let state = page
        .api
        .get(&format!(
            "certifications?year={}{}",
            year(&page),
            page.forwarded_query(&["area"])
        ))
        .await?;
    page.show(
        "certification.html",
        json!({"year": year(&page), "certification": state}),
    )
}

/// Hands on a file that the API makes. Another site's link cannot start a download.
async fn download(Extension(page): CurrentPage, uri: Uri, headers: HeaderMap) -> Reply<Response> {
    if headers
        .get("sec-fetch-site")
        .is_some_and(|site| site == "cross-site")
    {
        return Err(Failure::new(StatusCode::FORBIDDEN, "stale_form"));
    }
    let route = uri
        .path_and_query()
        .and_then(|route| route.as_str().strip_prefix("/download/"));
    let file = page
        .api
        .send(Method::GET, route.unwrap_or_default(), ())
        .await?;
    if file.headers().contains_key(CONTENT_DISPOSITION) {
        Ok(file)
    } else {
        Err(Failure::not_found())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_year_to_close_is_the_earliest_that_is_open_and_has_begun() {
        for (chosen, earliest, most, expected) in [
            ("", "2025-26", "2026-27", "2025-26"),
            ("", "2027-28", "2027-28", "2026-27"),
            ("", "", "", "2026-27"),
            ("2024-25", "2025-26", "2025-26", "2024-25"),
        ] {
            let school = json!({"earliest_open_year": earliest, "open_year": most});
            let year = year_to_close(chosen, &school, Year::starting(2026));
            assert_eq!(year.to_string(), expected);
        }
    }
}
