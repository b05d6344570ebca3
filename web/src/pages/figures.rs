//! The dashboard of the nation, or of any area in it.

use std::hash::{DefaultHasher, Hash, Hasher};

use axum::Extension;
use axum::extract::Path;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use panjika_model::{AreaLevel, Scope, Year};
use serde_json::{Value, json};

use crate::api::{Failure, Reply, text};
use crate::page::{CurrentPage, Page};
use crate::templates::clock;

/// A square for each state, roughly where it lies. It shows no borders.
const MAP: [&str; 8] = [
    ".. JK LA .. .. .. .. .. ..",
    "CH PB HP UK .. .. .. .. AR",
    "RJ HR DL UP BR SK .. AS NL",
    "GJ MP CG JH WB .. ML TR MN",
    "DH MH TS OD .. .. .. .. MZ",
    "GA KA AP .. .. .. .. .. ..",
    ".. KL TN PY .. .. AN .. ..",
    "LD .. .. .. .. .. .. .. ..",
];

/// `area` is a scope with `/` for its colon.
pub(super) fn enrolment_route(area: &str) -> String {
    format!(
        "analytics/{area}/{}",
        if area.starts_with("school") {
            "summary"
        } else {
            "enrollment"
        }
    )
}

/// The name of a district, or of an area in one, if it has one.
pub(super) async fn name_of(page: &Page, area: &str) -> Reply<Value> {
    Ok(match area.replace('/', ":").parse() {
        Ok(Scope::School(code)) => {
            page.api.get_if_allowed(&format!("schools/{code}")).await?["name"].take()
        }
        Ok(area @ (Scope::Block(_) | Scope::Cluster(_))) => {
            let route = format!("{}s/{}", area.role(), area.code().unwrap_or_default());
            page.api.get_if_allowed(&route).await?["name"].take()
        }
        Ok(Scope::District(code)) => {
            let districts = page
                .api
                .get(&format!("districts?limit=1000&state={}", code.state()))
                .await?;
            let mut districts = districts["items"].as_array().into_iter().flatten();
            districts
                .find(|district| district["district_code"] == code.as_str())
                .map_or(Value::Null, |district| district["name"].clone())
        }
        _ => Value::Null,
    })
}

/// Each state's square, with a shade from 1 to 5 by its rank, or 0 if it has no figure.
fn tiles(ranking: &Value) -> Vec<Value> {
    let states = ranking["items"].as_array().map_or(&[][..], Vec::as_slice);
    let by = text(&ranking["by"]);
    let counted = states
        .iter()
        .filter(|state| state["total"] != 0)
        .count()
        .max(1) as u64;
    let squares = MAP.iter().enumerate().flat_map(|(y, row)| {
        row.split(' ')
            .enumerate()
            .map(move |(x, code)| (x, y, code))
    });
    let tile = |(x, y, code): (usize, usize, &str)| {
        let state = states.iter().find(|state| state["code"] == code)?;
        let shade = if state["total"] == 0 {
            0
        } else {
            5 - ((state["rank"].as_u64()? - 1) * 5 / counted).min(4)
        };
        Some(json!({"x": x, "y": y, "code": code, "shade": shade, "value": state[&by]}))
    };
    squares.filter_map(tile).collect()
}

pub(super) async fn show(
    Extension(page): CurrentPage,
    Path(area): Path<String>,
    headers: HeaderMap,
) -> Reply<Response> {
    let scope: Scope = area
        .replace('/', ":")
        .parse()
        .map_err(|_| Failure::not_found())?;
    let area = scope.to_string().replace(':', "/");
    let year = page.parameter("year").parse::<Year>().ok();
    let of_year = year.map(|year| format!("year={year}&")).unwrap_or_default();
    let route = format!("{}?{of_year}", enrolment_route(&area));
    let mut figures = page.api.get(&route).await?;

    // An open page asks every few seconds, and is told only the time unless the figures have changed.
    let as_of = clock(&text(&figures["as_of"].take()));
    let mut hasher = DefaultHasher::new();
    figures.to_string().hash(&mut hasher);
    let version = hasher.finish().to_string();
    if headers.get("x-seen").is_some_and(|seen| *seen == version) {
        return Ok((StatusCode::NO_CONTENT, [("x-as-of", as_of)]).into_response());
    }

    let by = page.forwarded_query(&["by"]);
    // Counting a district by block reads all its children, so that waits until it is asked for.
    let ranked = match (scope, page.parameter("of")) {
        (Scope::District(_), "blocks") => Some("blocks"),
        (Scope::Block(_), "schools") | (Scope::Cluster(_), _) => Some("schools"),
        (Scope::Block(_), _) => Some("clusters"),
        _ => None,
    };
    let ranking_route = ranked.map(|parts| format!("analytics/{area}/{parts}?{of_year}"));
    let ranking = ranking_route
        .as_ref()
        .map(|route| ("ranking", format!("{route}{by}")));
    let mut parts = match scope {
        Scope::National => vec![(
            "ranking",
            format!("analytics/national/states?{of_year}{by}"),
        )],
        Scope::State(_) => vec![(
            "ranking",
            format!("analytics/{area}/districts?{of_year}{by}"),
        )],
        Scope::District(code) => vec![
            ("schools", format!("schools?district={code}&limit=20")),
            (
                "unreported",
                format!("schools?district={code}&reported=false&limit=20"),
            ),
        ],
        Scope::Block(_) | Scope::Cluster(_) | Scope::School(_) => Vec::new(),
    };
    parts.extend(ranking);
    let latest = year.unwrap_or_else(Year::current);
    let years = [("last_year", latest.previous()), ("this_year", latest)];
    let years = years.map(|(name, year)| (name, format!("{}?year={year}", enrolment_route(&area))));
    let rates = (scope.level() > AreaLevel::School)
        .then(|| ("rates", format!("analytics/{area}/dropout-rate?{of_year}")));
    let mut data = json!({
        "area": area,
        "level": scope.role(),
        "code": scope.code(),
        "state": scope.state(),
        "name": name_of(&page, &area).await?,
        "figures": figures,
        "enrolment_route": route,
        "ranked": ranked,
        "ranking_route": ranking_route,
        "year": year,
        "years": [latest.previous(), latest],
        "as_of": as_of,
        "version": version,
    });
    for (name, route) in parts.into_iter().chain(years).chain(rates) {
        data[name] = page.api.get(&route).await?;
    }
    if scope == Scope::National {
        data["tiles"] = tiles(&data["ranking"]).into();
    }
    page.show("figures.html", data)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_map_has_each_state_once() {
        let map = super::MAP.join(" ");
        assert!(panjika_model::State::all().all(|state| map.matches(state.as_str()).count() == 1));
    }
}
