//! An upload's page: its columns, its preview, its progress and its result.

use std::collections::BTreeMap;

use axum::extract::Path;
use axum::http::Method;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Extension, Router};
use serde_json::{Value, json};

use crate::api::{Reply, encode, text};
use crate::forms::Fields;
use crate::page::{CurrentPage, Page};

/// Below this confidence a person should look at the column.
const SURE_CONFIDENCE: f64 = 0.85;
const ROWS_PER_CAUSE: usize = 5;

pub(super) fn routes() -> Router {
    Router::new()
        .route("/uploads/{id}", get(show).post(show))
        .route("/uploads/{id}/columns", get(columns).post(answer))
}

fn each(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// Small files are done within the wait, so nobody sees a progress bar for them.
pub(super) async fn read(page: &Page, id: &str) -> Reply<Value> {
    page.api
        .get(&format!("uploads/{}?wait=2", encode(id)))
        .await
}

/// The problems of `rows` by their cause, refusals first and then the commonest.
fn causes(rows: &Value) -> Vec<Value> {
    let mut causes = BTreeMap::<_, Vec<Value>>::new();
    for (row, problem) in each(&rows["items"])
        .flat_map(|row| each(&row["problems"]).map(move |problem| (row, problem)))
    {
        let cause = ["severity", "code", "field"].map(|part| text(&problem[part]));
        let occurrence = json!({"row": row["row"], "problem": problem});
        causes.entry(cause).or_default().push(occurrence);
    }
    let mut causes = Vec::from_iter(causes);
    causes
        .sort_by_key(|([severity, ..], rows)| (severity != "error", std::cmp::Reverse(rows.len())));
    let cause = |([severity, code, field], rows): ([String; 3], Vec<Value>)| json!({"severity": severity, "code": code, "field": field, "count": rows.len(), "rows": rows[..rows.len().min(ROWS_PER_CAUSE)]});
    causes.into_iter().map(cause).collect()
}

async fn show(Extension(page): CurrentPage, Path(id): Path<String>) -> Reply<Response> {
    let upload = read(&page, &id).await?;
    let route = format!("uploads/{}", text(&upload["id"]));
    if upload["status"] == "needs_mapping" {
        return Ok(Redirect::to(&format!("/{route}/columns")).into_response());
    }
    let has_problems = upload["status"] == "done"
        && upload["expired"] == false
        && (upload["rejected"] != 0 || upload["warned"] != 0);
    let rows = if has_problems {
        page.api
            .get(&format!("{route}/rows?problems=true&limit=1000"))
            .await?
    } else {
        Value::Null
    };
    page.show(
        "upload.html",
        json!({"upload": upload, "causes": causes(&rows), "more": !rows["next_cursor"].is_null()}),
    )
}

/// Every column of every sheet, each with the name of its field in the form, doubtful ones first.
fn all_columns(upload: &Value) -> Vec<Value> {
    let mut columns = Vec::new();
    for (number, sheet) in each(&upload["sheets"]).enumerate() {
        let questions =
            || each(&upload["questions"]).filter(|question| question["sheet"] == sheet["name"]);
        for column in each(&sheet["columns"]) {
            let in_question = |question: &&Value| {
                each(&question["candidates"]).any(|other| other["column"] == column["column"])
            };
            let mut column = column.clone();
            let asked = questions()
                .find(in_question)
                .filter(|question| question["code"] != "date_order");
            let (doubt, order) = match (asked, column["field"].is_null()) {
                (Some(_), _) => ("asked", 0),
                (None, false) if column["confidence"].as_f64() < Some(SURE_CONFIDENCE) => {
                    ("unsure", 1)
                }
                (None, true) => ("unmapped", 2),
                (None, false) => ("sure", 3),
            };
            let more = json!({"sheet": sheet["name"], "doubt": doubt, "maybe": asked.map(|question| &question["field"]), "order": order, "input": format!("column-{number}-{}", text(&column["column"]))});
            column
                .as_object_mut()
                .into_iter()
                .for_each(|column| column.extend(more.as_object().cloned().unwrap_or_default()));
            columns.push(column);
        }
    }
    columns.sort_by_key(|column| column["order"].as_u64());
    columns
}

fn show_columns(page: &Page, upload: Value, problem: Value) -> Reply<Response> {
    let fields = serde_json::from_value(upload["kind"].clone())
        .map(panjika_sheets::Kind::fields)
        .unwrap_or_default();
    page.show("columns.html", json!({"columns": all_columns(&upload), "upload": upload, "fields": fields, "problem": problem}))
}

fn can_be_mapped(upload: &Value) -> bool {
    upload["status"] == "needs_mapping"
        || (upload["status"] == "done" && upload["dry_run"] == true && upload["expired"] == false)
}

async fn columns(Extension(page): CurrentPage, Path(id): Path<String>) -> Reply<Response> {
    let upload = read(&page, &id).await?;
    match upload["status"].as_str() {
        Some("queued" | "running") => page.show("upload.html", json!({"upload": upload})),
        _ if can_be_mapped(&upload) => show_columns(&page, upload, Value::Null),
        _ => Ok(Redirect::to(&format!("/uploads/{}", text(&upload["id"]))).into_response()),
    }
}

/// The answers for the columns that were changed or asked about.
fn answers(upload: &Value, form: &Fields) -> Vec<Value> {
    let answer = |column: Value| {
        let chosen = form.get(&text(&column["input"]))?;
        let answer = json!({"sheet": column["sheet"], "column": column["column"], "field": Some(chosen).filter(|field| !field.is_empty())});
        (*chosen != text(&column["field"]) || column["doubt"] == "asked").then_some(answer)
    };
    all_columns(upload).into_iter().filter_map(answer).collect()
}

async fn answer(Extension(page): CurrentPage, Path(id): Path<String>) -> Reply<Response> {
    let upload = read(&page, &id).await?;
    let route = format!("uploads/{}", text(&upload["id"]));
    let answers = answers(&upload, &page.form);
    let given = |name: &str| {
        page.form
            .get(name)
            .map(|value| value.trim())
            .filter(|value| !value.is_empty())
    };
    let query: String = ["school", "class"]
        .iter()
        .filter_map(|name| Some(format!("&{name}={}", encode(given(name)?))))
        .collect();
    if upload["status"] == "needs_mapping" || !answers.is_empty() || given("date_order").is_some() {
        let body = json!({"columns": answers, "date_order": given("date_order")}).to_string();
        if let Err(failure) = page
            .api
            .call(Method::POST, &format!("{route}/mapping?{query}"), body)
            .await
        {
            return Ok((
                failure.status,
                show_columns(&page, upload, failure.problem)?,
            )
                .into_response());
        }
    }
    Ok(Redirect::to(&format!("/{route}")).into_response())
}
