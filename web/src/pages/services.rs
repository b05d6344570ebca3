//! The dashboards of the services beyond enrolment, the day's roll call, and schools near a point.

use std::collections::HashMap;

use axum::extract::Path;
use axum::response::Response;
use axum::routing::get;
use axum::{Extension, Router};
use chrono::{Datelike, NaiveDate};
use panjika_model::{AreaLevel, Month, Scope, Topic, Year, today};
use serde_json::json;

use super::{SCHOOL, Source, fetch_sources, figures, optional, required};
use crate::api::{Failure, Reply, text};
use crate::page::CurrentPage;

pub(super) fn routes() -> Router {
    Router::new()
        .route("/services/{topic}", get(dashboard).post(dashboard))
        .route("/schools/{code}/attendance", get(roll_call).post(roll_call))
        .route("/schools/nearby", get(nearby))
}

/// What a dashboard lists under its figures. Lists of records begin at the district.
fn lists(topic: Topic, area: Scope) -> Vec<Source> {
    let lists_records = area.level() <= AreaLevel::District;
    match topic {
        Topic::Teachers if lists_records => vec![optional(
            "list",
            "teachers?area={area}&limit=50",
            &["service", "cursor"],
        )],
        Topic::Attendance if lists_records => vec![
            optional(
                "list",
                "attendance/at-risk?area={area}&limit=50",
                &["reason", "cursor"],
            ),
            required(
                "flags",
                "attendance/flags?area={area}&month={month}&limit=50",
                &[],
            ),
        ],
        Topic::Meals if area.level() == AreaLevel::School => {
            vec![required("list", "meals?area={area}&month={month}", &[])]
        }
        Topic::Scholarships => {
            let runs = area.state().map(|_| {
                optional(
                    "list",
                    "scholarships/runs?area={area}&limit=20",
                    &["cursor"],
                )
            });
            runs.into_iter()
                .chain([required("schemes", "scholarships/schemes?limit=1000", &[])])
                .collect()
        }
        _ => Vec::new(),
    }
}

async fn dashboard(Extension(page): CurrentPage, Path(topic): Path<String>) -> Reply<Response> {
    let topic: Topic = topic.parse().map_err(|_| Failure::not_found())?;
    let area = Some(page.parameter("area").to_owned()).filter(|area| !area.is_empty());
    let area: Scope = area
        .unwrap_or_else(|| text(&page.me["scope"]))
        .parse()
        .map_err(|_| Failure::not_found())?;
    let month = page
        .parameter("month")
        .parse()
        .unwrap_or_else(|_| Month::current());
    let variables = [
        ("topic", topic.to_string()),
        ("area", area.to_string()),
        ("month", month.to_string()),
    ];
    let variables = HashMap::from(variables.map(|(name, value)| (name.to_owned(), value)));
    let mut sources = vec![required(
        "figures",
        "analytics/services/{topic}?area={area}&month={month}",
        &[],
    )];
    sources.extend(lists(topic, area));
    let mut data = fetch_sources(&page, &variables, &sources).await?;
    if let Scope::State(state) = area {
        let districts = page
            .api
            .get(&format!("districts?limit=1000&state={state}"))
            .await?;
        let districts = districts["items"].as_array().into_iter().flatten();
        data["names"] = districts
            .map(|district| (text(&district["district_code"]), district["name"].clone()))
            .collect();
    }
    let earlier = |month: &Month| Some(Month::of(month.first_day().pred_opt()?));
    let more = json!({
        "topic": topic, "area": area, "level": area.role(), "code": area.code(), "month": month,
        "months": Vec::from_iter(std::iter::successors(Some(Month::current()), earlier).take(24)),
        "name": figures::name_of(&page, &area.to_string()).await?, "today": today(), "year": Year::current(),
    });
    for (name, value) in more.as_object().into_iter().flatten() {
        data[name] = value.clone();
    }
    match topic {
        Topic::Verifications => page.show("service.html", data),
        _ => page.show(&format!("service_{topic}.html"), data),
    }
}

async fn roll_call(
    Extension(page): CurrentPage,
    Path(mut variables): Path<HashMap<String, String>>,
) -> Reply<Response> {
    // A date that cannot be read lists nobody, so that today is never marked by mistake.
    let day = match page.parameter("date") {
        "" => Some(today()),
        typed => typed.parse::<NaiveDate>().ok(),
    };
    let mut sources = vec![SCHOOL];
    if let Some(day) = day.filter(|_| !page.parameter("class").is_empty()) {
        variables.insert("month".into(), Month::of(day).to_string());
        sources.push(required(
            "list",
            "schools/{code}/attendance?month={month}&limit=1000",
            &["class", "section"],
        ));
    }
    let mut data = fetch_sources(&page, &variables, &sources).await?;
    data["day"] = json!(day);
    data["day_index"] = json!(day.map(|day| day.day0()));
    page.show("roll_call.html", data)
}

async fn nearby(Extension(page): CurrentPage) -> Reply<Response> {
    if page.parameter("latitude").is_empty() {
        return page.show("nearby.html", json!({}));
    }
    let route = format!(
        "schools/nearby?{}",
        page.forwarded_query(&["latitude", "longitude", "radius_km"])
    );
    match page.api.get(&route).await {
        Err(failure) if failure.status.as_u16() == 400 => {
            page.show("nearby.html", json!({"problem": failure.problem}))
        }
        found => page.show("nearby.html", json!({"list": found?})),
    }
}
