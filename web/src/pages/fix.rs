//! An upload's refused and held rows: correcting their cells, and saying whom each is about.
//!
//! A row's inputs start with its key, which is its sheet's position and its number: `0-12.gender`
//! is a cell, and `0-12` what to do with the row. So a form that comes back from the browser's
//! history still names the rows that it showed.

use std::collections::BTreeMap;

use axum::extract::Path;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Extension, Router};
use serde_json::{Map, Value, json};

use super::uploads;
use crate::api::{Reply, each, text};
use crate::forms::{self, Fields};
use crate::page::{CurrentPage, Page};

const ROWS: usize = 20;

pub(super) fn routes() -> Router {
    Router::new().route("/uploads/{id}/fix", get(show).post(save))
}

fn key(upload: &Value, row: &Value) -> String {
    let sheet = each(&upload["sheets"]).position(|sheet| sheet["name"] == row["sheet"]);
    format!("{}-{}", sheet.unwrap_or_default(), text(&row["row"]))
}

/// Gives a row an empty cell for each field at fault that the file has no column for.
fn add_missing_cells(row: &mut Value, fields: &[&str]) {
    let mut cells = Vec::from_iter(each(&row["cells"]).cloned());
    for field in each(&row["problems"]).filter_map(|problem| problem["field"].as_str()) {
        if fields.contains(&field) && !cells.iter().any(|cell| cell[0] == field) {
            cells.push(json!([field, ""]));
        }
    }
    row["cells"] = cells.into();
}

async fn list(page: &Page, upload: Value, problem: Value) -> Reply<Response> {
    let state = match page.parameter("state") {
        state @ ("held" | "fixed" | "set_aside") => state,
        _ => "open",
    };
    let route = format!(
        "{}/fixes?state={state}&limit={ROWS}{}",
        uploads::route(&upload),
        page.forwarded_query(&["cursor"])
    );
    render(page, upload, page.api.get(&route).await?, state, problem).await
}

async fn render(
    page: &Page,
    upload: Value,
    mut list: Value,
    state: &str,
    problem: Value,
) -> Reply<Response> {
    let state_fields = uploads::state_fields(page, &upload).await;
    let fields = uploads::fields(&upload, &state_fields);
    for row in list["items"].as_array_mut().into_iter().flatten() {
        row["key"] = key(&upload, row).into();
        add_missing_cells(row, &fields);
        let values = each(&row["cells"]).map(|cell| (text(&cell[0]), cell[1].clone()));
        row["values"] = Value::Object(values.collect());
    }
    let data = json!({"upload": upload, "list": list, "state": state, "problem": problem, "state_fields": state_fields});
    page.show("fix.html", data)
}

async fn show(Extension(page): CurrentPage, Path(id): Path<String>) -> Reply<Response> {
    list(&page, uploads::read(&page, &id).await?, Value::Null).await
}

/// The API's items for the rows of a posted form, in the file's order.
fn items(upload: &Value, form: &Fields) -> Vec<Value> {
    let mut rows = BTreeMap::<(usize, u32), (Map<String, Value>, &str)>::new();
    for (name, typed) in form {
        let (key, field) = name.split_once('.').unwrap_or((name, ""));
        let Some((Ok(sheet), Ok(row))) = key
            .split_once('-')
            .map(|(sheet, row)| (sheet.parse(), row.parse()))
        else {
            continue;
        };
        let (cells, choice) = rows.entry((sheet, row)).or_default();
        if field.is_empty() {
            *choice = typed;
        } else {
            cells.insert(field.into(), forms::as_sent(field, typed).into());
        }
    }
    let item = |((sheet, row), (cells, choice)): ((usize, u32), (_, &str))| {
        let mut item = json!({"sheet": upload["sheets"][sheet]["name"], "row": row});
        match choice.split_once(' ').unwrap_or((choice, "")) {
            (choice @ ("aside" | "reopen"), _) => {
                item["set_aside"] = (choice == "aside").into();
                return item;
            }
            ("new", _) => item["answer"] = "new".into(),
            ("same", id) => {
                item["answer"] = "same".into();
                if !id.is_empty() {
                    item["pen"] = id.into();
                }
            }
            _ => {}
        }
        item["cells"] = Value::Object(cells);
        item
    };
    rows.into_iter().map(item).collect()
}

async fn save(Extension(page): CurrentPage, Path(id): Path<String>) -> Reply<Response> {
    let upload = uploads::read(&page, &id).await?;
    let route = uploads::route(&upload);
    let body = json!({"items": items(&upload, &page.form)}).to_string();
    let saved = page
        .api
        .call(Method::POST, &format!("{route}/fixes"), body)
        .await;
    let saved = match saved {
        Ok(saved) => saved,
        Err(failure) => {
            let again = list(&page, upload, failure.problem).await?;
            return Ok((failure.status, again).into_response());
        }
    };
    let count = |states: &[&str]| {
        let rows = each(&saved["items"]);
        rows.filter(|row| states.iter().any(|state| row["state"] == *state))
            .count()
    };
    let open = count(&["to_fix", "held"]);
    // A fixed row whose second fix is refused keeps the first, so only the form has what was typed.
    let refused = |row: &&Value| row["state"] == "fixed" && row["outcome"] == "rejected";
    let refused = Vec::from_iter(each(&saved["items"]).filter(refused));
    if !refused.is_empty() {
        let list = json!({"items": refused});
        let problem = json!({"code": "fix_refused"});
        let again = render(&page, upload, list, "fixed", problem).await?;
        return Ok((StatusCode::UNPROCESSABLE_ENTITY, again).into_response());
    }
    let upload = uploads::read(&page, &id).await?;
    let next = match (upload["to_fix"] == 0, page.parameter("state")) {
        (true, _) => "?".into(),
        (false, "" | "open" | "held") if open > 0 => {
            format!("/fix?{}&", page.forwarded_query(&["state", "cursor"]))
        }
        (false, _) => "/fix?".into(),
    };
    let next = format!(
        "/{route}{next}done=fixes&counts={},{},{}",
        count(&["fixed"]),
        count(&["set_aside"]),
        upload["to_fix"]
    );
    Ok(Redirect::to(&next).into_response())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_form_becomes_one_item_for_each_row_that_it_showed() {
        let upload = json!({"sheets": [{"name": "VI. A"}, {"name": "VII"}]});
        let form = forms::parse(
            b"_token=x&0-10.date_of_birth=3/4/2015&0-10.section=3/4/2015&0-9.full_name=Ira&0-9=same+UP-1\
              &1-2.full_name=Om&1-2=new&1-3.full_name=Total&1-3=aside&1-4.date_of_birth=31/04/2015&1-4=",
        );
        assert_eq!(
            Value::from(items(&upload, &form)),
            json!([
                {"sheet": "VI. A", "row": 9, "answer": "same", "pen": "UP-1", "cells": {"full_name": "Ira"}},
                {"sheet": "VI. A", "row": 10, "cells": {"date_of_birth": "2015-04-03", "section": "3/4/2015"}},
                {"sheet": "VII", "row": 2, "answer": "new", "cells": {"full_name": "Om"}},
                {"sheet": "VII", "row": 3, "set_aside": true},
                {"sheet": "VII", "row": 4, "cells": {"date_of_birth": "31/04/2015"}},
            ])
        );
    }

    #[test]
    fn a_field_that_the_file_lacks_can_be_filled_in() {
        let problems =
            json!([{"field": "gender"}, {"field": "full_name"}, {"field": "status"}, {}]);
        let mut row = json!({"cells": [["full_name", "1"]], "problems": problems});
        add_missing_cells(&mut row, &["full_name", "gender"]);
        assert_eq!(row["cells"], json!([["full_name", "1"], ["gender", ""]]));
    }
}
