//! How a file is read: what each column holds, and the answers to its questions.

use axum::extract::Path;
use axum::http::Method;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Extension, Router};
use serde_json::{Value, json};

use super::uploads::{self, read};
use super::values;
use crate::api::{Reply, each, encode, text};
use crate::forms::Fields;
use crate::page::{CurrentPage, Page};

/// Below this confidence a person should look at the column.
const SURE_CONFIDENCE: f64 = 0.85;

pub(super) fn routes() -> Router {
    Router::new().route("/uploads/{id}/columns", get(columns).post(answer))
}

/// Whether a column is a result workbook's own, which needs no field.
fn is_of_report(sheet: &Value, column: &Value) -> bool {
    let has = |header: &str| each(&sheet["columns"]).any(|other| other["header"] == header);
    let own = [
        "outcome",
        "problems",
        "source_sheet",
        "source_row",
        "candidates",
        "answer",
        "origin",
    ];
    column["field"].is_null()
        && own.iter().any(|header| column["header"] == *header)
        && has("outcome")
        && has("source_row")
}

/// Every column of every sheet, each with the name of its field in the form, doubtful ones first.
fn all_columns(upload: &Value) -> Vec<Value> {
    let mut columns = Vec::new();
    for (number, sheet) in each(&upload["sheets"]).enumerate() {
        let questions =
            || each(&upload["questions"]).filter(|question| question["sheet"] == sheet["name"]);
        for column in each(&sheet["columns"]).filter(|column| !is_of_report(sheet, column)) {
            let in_question = |question: &&Value| {
                each(&question["candidates"]).any(|other| other["column"] == column["column"])
            };
            let mut column = column.clone();
            let is_about_columns = |question: &&Value| question["code"] == "doubtful_column";
            let asked = questions().filter(is_about_columns).find(in_question);
            let (doubt, order) = match (asked, column["field"].is_null()) {
                (Some(_), _) => ("asked", 0),
                (None, false) if column["confidence"].as_f64() < Some(SURE_CONFIDENCE) => {
                    ("unsure", 1)
                }
                (None, true) if !column["joined_to"].is_null() => ("joined", 3),
                (None, true) => ("unmapped", 2),
                (None, false) => ("sure", 3),
            };
            // Leaving out a field's only candidate must be a choice, and not what happens by default.
            let must_choose = column["field"].is_null()
                && asked.is_some_and(|question| each(&question["candidates"]).count() == 1);
            let more = json!({"sheet": sheet["name"], "doubt": doubt, "must_choose": must_choose, "maybe": asked.map(|question| &question["field"]), "order": order, "input": format!("column-{number}-{}", text(&column["column"]))});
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

async fn show_columns(page: &Page, upload: Value, problem: Value) -> Reply<Response> {
    let state_fields = uploads::state_fields(page, &upload).await;
    let mut fields = uploads::fields(&upload, &state_fields);
    // The nation's file may hold any state's field, which must stay chosen.
    let mapped = each(&upload["sheets"]).flat_map(|sheet| each(&sheet["columns"]));
    for field in mapped.filter_map(|column| column["field"].as_str()) {
        if !fields.contains(&field) {
            fields.push(field);
        }
    }
    let has_decisions = uploads::has_decisions(page, &upload).await?;
    page.show("columns.html", json!({"columns": all_columns(&upload), "coded": values::of_upload(&upload), "upload": upload, "fields": fields, "state_fields": state_fields, "has_decisions": has_decisions, "problem": problem}))
}

fn can_be_mapped(upload: &Value) -> bool {
    let is_preview = uploads::has_results(upload) && upload["dry_run"] == true;
    upload["status"] == "needs_mapping" || (is_preview && upload["undoes"].is_null())
}

async fn columns(Extension(page): CurrentPage, Path(id): Path<String>) -> Reply<Response> {
    let upload = read(&page, &id).await?;
    match upload["status"].as_str() {
        Some("queued" | "running") => page.show("upload.html", json!({"upload": upload})),
        _ if can_be_mapped(&upload) => show_columns(&page, upload, Value::Null).await,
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

/// Runs the file again with what the form changes, if it changes anything.
pub(super) async fn send_answers(page: &Page, upload: &Value) -> Reply<()> {
    let answers = answers(upload, &page.form);
    let values = values::answers(upload, &page.form);
    let given = |name: &str| {
        page.form
            .get(name)
            .map(|value| value.trim())
            .filter(|value| !value.is_empty())
    };
    let query: String = ["school", "class", "year"]
        .iter()
        .filter_map(|name| Some(format!("&{name}={}", encode(given(name)?))))
        .collect();
    let differs = |name: &str| {
        let is_not_in_use = |value: &str| {
            each(&upload["sheets"]).any(|sheet| text(&sheet["in_use"][name]) != value)
        };
        given(name).is_some_and(is_not_in_use)
    };
    let changes = !answers.is_empty()
        || !values.is_empty()
        || ["school", "class", "year", "date_order"]
            .into_iter()
            .any(differs);
    if changes || upload["status"] == "needs_mapping" {
        let body = json!({"columns": answers, "values": values, "date_order": given("date_order")})
            .to_string();
        let route = format!("{}/mapping?{query}", uploads::route(upload));
        page.api.call(Method::POST, &route, body).await?;
    }
    Ok(())
}

async fn answer(Extension(page): CurrentPage, Path(id): Path<String>) -> Reply<Response> {
    let upload = read(&page, &id).await?;
    Ok(match send_answers(&page, &upload).await {
        Ok(()) => Redirect::to(&format!("/{}", uploads::route(&upload))).into_response(),
        Err(failure) => (
            failure.status,
            show_columns(&page, upload, failure.problem).await?,
        )
            .into_response(),
    })
}
