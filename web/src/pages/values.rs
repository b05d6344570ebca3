//! What a file's words and codes mean: for one upload, and for all the schools of a state.

use axum::http::Method;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Extension, Router};
use panjika_model::{Scope, State};
use panjika_sheets::{CodedField, Kind};
use serde_json::{Value, json};

use crate::api::{Reply, each, text};
use crate::forms::Fields;
use crate::page::{CurrentPage, Page};

/// The choice that a value is none of its field's.
const NO_MEANING: &str = "-";

pub(super) fn routes() -> Router {
    Router::new().route("/values", get(of_state).post(change))
}

/// The form's field is named by the value, since the list's order changes with each answer.
fn input(found: &Value) -> String {
    format!("value:{}:{}", text(&found["field"]), text(&found["value"]))
}

/// What the value's menu shows until a person changes it.
fn shown(found: &Value) -> String {
    match found["meaning"].as_str() {
        None if found["source"] != "unknown" => NO_MEANING.into(),
        meaning => meaning.unwrap_or_default().into(),
    }
}

/// An upload's values by field, each with its part of the form.
pub(super) fn of_upload(upload: &Value) -> Vec<Value> {
    let group = |field: CodedField| {
        let found = each(&upload["values"]).filter(|found| found["field"] == field.name);
        let values = Vec::from_iter(
            found
                .map(|found| json!({"found": found, "input": input(found), "shown": shown(found)})),
        );
        (!values.is_empty())
            .then(|| json!({"field": field.name, "meanings": field.meanings, "values": values}))
    };
    let kind: Option<Kind> = serde_json::from_value(upload["kind"].clone()).ok();
    CodedField::of(kind.as_slice())
        .into_iter()
        .filter_map(group)
        .collect()
}

/// The answers for the values that were changed. A guess that was seen and left is confirmed.
pub(super) fn answers(upload: &Value, form: &Fields) -> Vec<Value> {
    let answer = |found: &Value| {
        let chosen = form
            .get(&input(found))
            .filter(|chosen| !chosen.is_empty())?;
        let meaning = Some(chosen).filter(|chosen| *chosen != NO_MEANING);
        // Another tab may have changed an answer that this one left alone.
        let was = form.get(&format!("was:{}", input(found))).cloned();
        (*chosen != was.unwrap_or_else(|| shown(found)) || found["source"] == "guess")
            .then(|| json!({"field": found["field"], "value": found["value"], "meaning": meaning}))
    };
    each(&upload["values"]).filter_map(answer).collect()
}

pub(super) fn state_of(page: &Page) -> Option<State> {
    let scope: Scope = text(&page.me["scope"]).parse().ok()?;
    scope.state().or(page.parameter("state").parse().ok())
}

async fn show(page: &Page, problem: Value) -> Reply<Response> {
    let mut data = json!({"problem": problem});
    if let Some(state) = state_of(page) {
        data["state"] = state.as_str().into();
        data["list"] = page
            .api
            .get(&format!("states/{}/values", state.as_str()))
            .await?;
    }
    page.show("values.html", data)
}

async fn of_state(Extension(page): CurrentPage) -> Reply<Response> {
    show(&page, Value::Null).await
}

async fn change(Extension(page): CurrentPage) -> Reply<Response> {
    let state = state_of(&page).map_or("", State::as_str);
    let sent = |name: &str| page.form.get(name).map_or("", String::as_str);
    let body = match (
        sent("remove").split_once(':'),
        sent("meaning").split_once(':').unwrap_or_default(),
    ) {
        (Some((field, value)), _) => json!({"remove": [{"field": field, "value": value}]}),
        (None, (field, meaning)) => {
            json!({"set": [{"field": field, "value": sent("value"), "meaning": meaning}]})
        }
    };
    let route = format!("states/{state}/values");
    Ok(
        match page.api.call(Method::PATCH, &route, body.to_string()).await {
            Ok(_) => Redirect::to(&format!("/values?state={state}")).into_response(),
            Err(failure) => (failure.status, show(&page, failure.problem).await?).into_response(),
        },
    )
}
