//! Scholarship schemes.

use std::str::FromStr;

use axum::Json;
use panjika_model::{Caller, Frequency, Invalid, Shape, text};
use panjika_services::Scholarships;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::body::Body;
use crate::error::Reply;
use crate::extract::{Auth, PageQuery, Paged};
use crate::reply::List;
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(save_scheme, list_schemes))
}

/// `code`, `name` and `amount` are required. A rule that is left out admits everyone.
#[derive(Serialize, ToSchema)]
#[schema(value_type = Object, example = json!({"code": "SC-GIRLS", "name": "For girls", "amount": "1500.50", "frequency": "yearly",
    "states": ["UP"], "categories": ["SC"], "genders": ["F"], "lowest_class": 6, "highest_class": 8, "cwsn_only": false, "least_attendance": 75}))]
pub(super) struct Scheme(panjika_model::Scheme);

impl From<panjika_model::Scheme> for Scheme {
    fn from(scheme: panjika_model::Scheme) -> Self {
        Self(scheme)
    }
}

fn set_of<T: FromStr<Err = Invalid> + Ord>(value: &Value) -> Result<Vec<T>, Invalid> {
    let words = Shape::List.read(value)?;
    let words = words
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(Value::as_str);
    let mut set: Vec<T> = words
        .map(|word| word.to_uppercase().parse())
        .collect::<Result<_, _>>()?;
    set.sort();
    set.dedup();
    Ok(set)
}

fn read(mut body: Body, caller: &Caller) -> Reply<panjika_model::Scheme> {
    let class = |value: &Value| Shape::Class.read(value)?.as_i64().unwrap_or(0).try_into();
    let percent = |value: &Value| {
        let percent = Shape::Count
            .read(value)
            .ok()
            .and_then(|count| count.as_i64());
        percent
            .filter(|percent| *percent <= 100)
            .ok_or(Invalid::new(
                "not_a_percentage",
                "is not a percentage. Write a whole number from 0 to 100.",
            ))
    };
    let code = body.text("code", panjika_model::Scheme::parse_code);
    let name = body.text("name", text::place);
    let amount = body.text("amount", str::parse);
    let scheme = panjika_model::Scheme {
        code: code.unwrap_or_default(),
        name: name.unwrap_or_default(),
        amount: amount.unwrap_or_default(),
        frequency: body
            .text("frequency", str::parse)
            .unwrap_or(Frequency::Yearly),
        states: body.value("states", set_of).unwrap_or_default(),
        categories: body.value("categories", set_of).unwrap_or_default(),
        genders: body.value("genders", set_of).unwrap_or_default(),
        lowest_class: body.value("lowest_class", class),
        highest_class: body.value("highest_class", class),
        cwsn_only: body.value("cwsn_only", |value| Shape::Flag.read(value)) == Some(true.into()),
        least_attendance: body.value("least_attendance", percent),
        owner: caller.scope,
    };
    body.ignore(&["owner"]);
    body.finish_with(&["code", "name", "amount"], Some(scheme))
}

/// Creates a scheme, or replaces the one with its code. For a state or the nation.
#[utoipa::path(post, path = "/scholarships/schemes", tag = "scholarships", request_body = Scheme, responses((status = 200, body = Scheme)))]
async fn save_scheme(app: AppState, Auth(caller): Auth, body: Body) -> Reply<Json<Scheme>> {
    Ok(Json(
        Scholarships(&app.registry)
            .save_scheme(&caller, read(body, &caller)?)
            .await?
            .into(),
    ))
}

/// Lists the schemes that run in the scope's state, by code.
#[utoipa::path(get, path = "/scholarships/schemes", tag = "scholarships", params(PageQuery), responses((status = 200, body = List<Scheme>)))]
async fn list_schemes(
    app: AppState,
    Auth(caller): Auth,
    Paged(paging): Paged,
) -> Reply<Json<List<Scheme>>> {
    let schemes = Scholarships(&app.registry).schemes(caller.scope).await?;
    Ok(Json(List::new(
        paging.page_of(schemes, |scheme| scheme.code.clone())?,
        &[],
    )))
}
