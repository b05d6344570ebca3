//! An upload's page: its preview, its progress and its result. An undo is shown the same way.

use std::collections::BTreeMap;

use axum::extract::Path;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Extension, Router};
use serde_json::{Value, json};

use super::columns;
use crate::api::{Reply, each, encode, text};
use crate::page::{CurrentPage, Page};

const ROWS_PER_CAUSE: usize = 5;
const SCHOOLS_PER_PAGE: usize = 100;

pub(super) fn routes() -> Router {
    Router::new()
        .route("/uploads/{id}", get(show).post(change))
        .route("/uploads/{id}/schools", get(schools))
}

/// Small files are done within the wait, so nobody sees a progress bar for them.
pub(super) async fn read(page: &Page, id: &str) -> Reply<Value> {
    page.api
        .get(&format!("uploads/{}?wait=2", encode(id)))
        .await
}

pub(super) fn route(upload: &Value) -> String {
    format!("uploads/{}", text(&upload["id"]))
}

/// The fields that a file of this upload's kind can have.
pub(super) fn fields<'f>(upload: &Value, state_fields: &'f Value) -> Vec<&'f str> {
    let kind = serde_json::from_value(upload["kind"].clone());
    let built_in = kind.map(panjika_sheets::Kind::fields).unwrap_or_default();
    let in_use = each(state_fields).filter(|field| field["retired"] == false);
    let mut fields: Vec<&str> = built_in;
    fields.extend(in_use.filter_map(|field| field["name"].as_str()));
    fields
}

/// The own fields of the person's state, if an upload of this kind can have them.
pub(super) async fn state_fields(page: &Page, upload: &Value) -> Value {
    let kind = text(&upload["kind"]).parse::<panjika_model::state_field::FieldKind>();
    match kind.ok().zip(super::values::state_of(page)) {
        Some((kind, state)) => crate::fields::of_state(&page.api, kind.as_str(), state).await,
        None => Value::Null,
    }
}

pub(super) fn has_results(upload: &Value) -> bool {
    upload["status"] == "done" && upload["expired"] == false
}

/// The problems of `rows` by their cause, refusals first and then the commonest.
fn causes(rows: &Value) -> Vec<Value> {
    let mut causes = BTreeMap::<_, Vec<Value>>::new();
    for (row, problem) in each(&rows["items"])
        .flat_map(|row| each(&row["problems"]).map(move |problem| (row, problem)))
    {
        let cause = ["severity", "code", "field"].map(|part| text(&problem[part]));
        let occurrence = json!({"row": row["row"], "pen": row["pen"], "full_name": row["full_name"], "problem": problem});
        causes.entry(cause).or_default().push(occurrence);
    }
    let mut causes = Vec::from_iter(causes);
    causes
        .sort_by_key(|([severity, ..], rows)| (severity != "error", std::cmp::Reverse(rows.len())));
    let cause = |([severity, code, field], rows): ([String; 3], Vec<Value>)| json!({"severity": severity, "code": code, "field": field, "count": rows.len(), "rows": rows[..rows.len().min(ROWS_PER_CAUSE)]});
    causes.into_iter().map(cause).collect()
}

/// `fixed` or `set_aside`, if the upload has such rows to look at again.
async fn first_settled_state(page: &Page, route: &str) -> Reply<Option<&'static str>> {
    for state in ["fixed", "set_aside"] {
        let rows = format!("{route}/fixes?state={state}&limit=1");
        if !page.api.get(&rows).await?["items"][0].is_null() {
            return Ok(Some(state));
        }
    }
    Ok(None)
}

/// Whether a person has fixed rows of a preview, or decided about its absent children.
pub(super) async fn has_decisions(page: &Page, upload: &Value) -> Reply<bool> {
    if !has_results(upload) {
        return Ok(false);
    }
    let route = route(upload);
    if first_settled_state(page, &route).await?.is_some() {
        return Ok(true);
    }
    let review = page.api.get(&format!("{route}/review")).await?;
    Ok(review["absent"] != review["absent_undecided"])
}

/// `data` holds the upload, and the problem of a form that was not the API's own.
async fn render(page: &Page, mut data: Value) -> Reply<Response> {
    let upload = data["upload"].clone();
    let route = route(&upload);
    let is_undo = !upload["undoes"].is_null();
    if let Some(undo) = upload["undone_by"].as_str() {
        data["undo"] = page.api.get(&format!("uploads/{undo}")).await?;
    } else if has_results(&upload) {
        data["review"] = page.api.get(&format!("{route}/review")).await?;
        data["state_fields"] = state_fields(page, &upload).await;
        if !is_undo {
            data["was_fixed"] = json!(first_settled_state(page, &route).await?);
        }
        if upload["rejected"] != 0 || upload["warned"] != 0 {
            let limit = if is_undo { 50 } else { 1000 };
            let rows = format!("{route}/rows?problems=true&limit={limit}");
            let rows = page.api.get(&rows).await?;
            data["more"] = (!rows["next_cursor"].is_null()).into();
            if is_undo {
                data["left_alone"] = rows;
            } else {
                data["causes"] = causes(&rows).into();
            }
        }
    }
    page.show(if is_undo { "undo.html" } else { "upload.html" }, data)
}

async fn show(Extension(page): CurrentPage, Path(id): Path<String>) -> Reply<Response> {
    let upload = read(&page, &id).await?;
    if upload["status"] == "needs_mapping" {
        return Ok(Redirect::to(&format!("/{}/columns", route(&upload))).into_response());
    }
    render(&page, json!({"upload": upload})).await
}

/// Changes a preview's school, class, year or date order. A refused `_call` comes here too.
async fn change(Extension(page): CurrentPage, Path(id): Path<String>) -> Reply<Response> {
    let upload = read(&page, &id).await?;
    if page.form.contains_key("_call") {
        return render(&page, json!({"upload": upload})).await;
    }
    Ok(match columns::send_answers(&page, &upload).await {
        Ok(()) => Redirect::to(&format!("/{}", route(&upload))).into_response(),
        Err(failure) => {
            let data = json!({"upload": upload, "problem": failure.problem});
            (failure.status, render(&page, data).await?).into_response()
        }
    })
}

/// The review gives every school at once, and a state's file has too many for one page.
async fn schools(Extension(page): CurrentPage, Path(id): Path<String>) -> Reply<Response> {
    let upload = read(&page, &id).await?;
    let review = page.api.get(&format!("{}/review", route(&upload))).await?;
    let start: usize = page.parameter("cursor").parse().unwrap_or_default();
    let mut schools = each(&review["schools"]).skip(start);
    let items = Vec::from_iter(schools.by_ref().take(SCHOOLS_PER_PAGE));
    let next = schools.next().map(|_| start + SCHOOLS_PER_PAGE);
    let cut_short = review["school_count"].as_u64() > Some(each(&review["schools"]).count() as u64);
    let list = json!({"items": items, "next_cursor": next});
    page.show(
        "upload_schools.html",
        json!({"upload": upload, "list": list, "cut_short": cut_short}),
    )
}
