//! The grid: one field of one class, with a row for each child.
//!
//! A row posts `value.PEN`, and beside it what the page showed: `was.PEN`, the record's version as
//! `seen.PEN`, and `lacks.PEN` if the child lacked the field. `all` is the value for those.

use axum::extract::Path;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Extension, Router};
use panjika_model::catalogue::STUDENT;
use panjika_model::completeness::{MAX_CELLS, can_fill, is_unique};
use serde_json::{Value, json};

use super::completeness::school_data;
use crate::api::{Failure, Reply, each, encode, text};
use crate::fields;
use crate::forms::Fields;
use crate::page::{CurrentPage, Page};

pub(super) fn routes() -> Router {
    Router::new().route("/schools/{code}/grid", get(show).post(save))
}

fn posted<'a>(form: &'a Fields, part: &str, pen: &str) -> &'a str {
    form.get(&format!("{part}.{pen}"))
        .map_or("", |typed| typed.trim())
}

fn is_edited(form: &Fields, pen: &str) -> bool {
    form.contains_key(&format!("value.{pen}"))
        && posted(form, "value", pen) != posted(form, "was", pen)
}

/// The rows that were changed, and those that take the value for all. No other is sent.
fn cells(form: &Fields) -> Vec<Value> {
    let for_all = form.get("all").map_or("", |typed| typed.trim());
    let cell = |pen: &str| {
        let value = if is_edited(form, pen) {
            posted(form, "value", pen)
        } else if !for_all.is_empty() && !posted(form, "lacks", pen).is_empty() {
            for_all
        } else {
            return None;
        };
        let seen = posted(form, "seen", pen).parse::<i32>().ok();
        Some(json!({"pen": pen, "data_version": seen, "value": value}))
    };
    let pens = form.keys().filter_map(|name| name.strip_prefix("seen."));
    pens.filter_map(cell).collect()
}

/// A stored value as its control posts it when it is left alone. Boxes are posted in the list's order.
fn as_typed(field: &Value, value: &Value) -> String {
    if field["type"] == "choices" {
        let listed = each(&field["values"]).map(|listed| &listed["value"]);
        let ticked = listed.filter(|word| each(value).any(|held| held == *word));
        Vec::from_iter(ticked.map(text)).join(",")
    } else if value.is_array() {
        Vec::from_iter(each(value).map(text)).join(", ")
    } else {
        text(value)
    }
}

/// The API's faults, with the `pen` and the `field` of each apart. A bad value for all is blamed on
/// its own control, and not on each child.
fn faults(form: &Fields, problem: &Value) -> Vec<Value> {
    let fault = |given: &Value| {
        let (pen, field) = given["field"].as_str()?.split_once('.')?;
        let is_for_all = given["code"] == "bad_value" && !is_edited(form, pen);
        let mut fault = given.clone();
        fault["pen"] = if is_for_all { "all" } else { pen }.into();
        fault["field"] = field.into();
        Some(fault)
    };
    let mut faults = Vec::from_iter(each(&problem["fields"]).filter_map(fault));
    faults.dedup();
    faults
}

/// A row that was edited keeps what was typed, and the version that it was typed over. Once a
/// conflict has been shown the row takes the present version, so that saving again overrules it.
fn row(form: &Fields, field: &Value, child: &Value, faults: &[Value]) -> Value {
    let pen = &text(&child["pen"]);
    let fault = faults.iter().find(|fault| fault["pen"] == **pen);
    let is_conflict = fault.is_some_and(|fault| fault["code"] == "stale_version");
    let stored = as_typed(field, &child["value"]);
    let mut row = json!({"child": child, "fault": fault, "stored": stored, "typed": stored, "was": stored, "seen": child["data_version"]});
    if is_edited(form, pen) {
        row["typed"] = posted(form, "value", pen).into();
        if !is_conflict {
            row["was"] = posted(form, "was", pen).into();
            row["seen"] = posted(form, "seen", pen).into();
        }
    }
    row
}

/// `outcome` is that of the posted form: a preview, or a refusal.
async fn grid(page: &Page, code: &str, outcome: Reply<Value>) -> Reply<Response> {
    let mut data = school_data(page, code).await?;
    let described = fields::of_students();
    let mut built_in = Vec::from_iter(STUDENT.iter().filter(|field| can_fill(field)));
    built_in.sort_by_key(|field| field.group);
    let own = each(&data["state_fields"]).filter(|field| field["retired"] != true);
    let offered = own.chain(built_in.iter().map(|field| &described[field.name]));
    let offered = Vec::from_iter(offered.cloned());
    let name = page.parameter("field");
    let field = offered.iter().find(|field| field["name"] == name);
    data["offered"] = offered.iter().map(|field| field["name"].clone()).collect();

    let (status, faults) = match outcome {
        Ok(preview) => {
            data["preview"] = preview;
            (StatusCode::OK, Vec::new())
        }
        Err(Failure { status, problem }) => {
            let faults = faults(&page.form, &problem);
            data["problem"] = match status {
                StatusCode::PAYLOAD_TOO_LARGE => json!({"code": "grid_too_large"}),
                _ if faults.is_empty() => problem,
                _ => json!({"code": "grid_refused"}),
            };
            (status, faults)
        }
    };
    if !name.is_empty() && !page.parameter("class").is_empty() {
        let route = format!(
            "schools/{}/completeness/children?limit={MAX_CELLS}{}",
            encode(code),
            page.forwarded_query(&["field", "class", "section", "cursor"])
        );
        let list = page.api.get(&route).await?;
        let field = field.ok_or_else(Failure::not_found)?;
        let rows = each(&list["items"]).map(|child| row(&page.form, field, child, &faults));
        data["rows"] = rows.collect();
        data["list"] = list;
        data["field"] = field.clone();
        let mut unique = built_in.iter().filter(|field| is_unique(field));
        data["is_unique"] = unique.any(|field| field.name == name).into();
    }
    data["faults"] = faults.into();
    Ok((status, page.show("grid.html", data)?).into_response())
}

async fn show(Extension(page): CurrentPage, Path(code): Path<String>) -> Reply<Response> {
    grid(&page, &code, Ok(Value::Null)).await
}

async fn save(Extension(page): CurrentPage, Path(code): Path<String>) -> Reply<Response> {
    let dry_run = page.form.contains_key("_preview");
    let path = format!("schools/{}/grid", encode(&code));
    let route = format!(
        "{path}?dry_run={dry_run}{}",
        page.forwarded_query(&["field"])
    );
    let body = json!({"cells": cells(&page.form)}).to_string();
    match page.api.call(Method::PATCH, &route, body).await {
        Ok(saved) if !dry_run => {
            let warned = each(&saved["changes"]).filter(|change| change["warnings"].is_array());
            let next = format!(
                "/{path}?done=grid&counts={},{},{}{}",
                saved["updated"],
                saved["unchanged"],
                warned.count(),
                page.forwarded_query(&["field", "class", "section", "cursor"])
            );
            Ok(Redirect::to(&next).into_response())
        }
        outcome => grid(&page, &code, outcome).await,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::forms::parse;

    #[test]
    fn only_changed_rows_and_those_that_take_the_value_for_all_are_sent() {
        for (form, sent) in [
            ("value.A=x&was.A=x", None),
            ("value.A=y&was.A=x", Some("y")),
            ("value.A=&was.A=x", Some("")),
            ("value.A=x&was.A=x&all=z", None),
            ("value.A=&was.A=&all=z", None),
            ("value.A=&was.A=&lacks.A=1&all=+", None),
            ("value.A=&was.A=&lacks.A=1&all=z", Some("z")),
            ("value.A=y&was.A=&lacks.A=1&all=z", Some("y")),
            ("value.A=3/4/2021&was.A=2021-04-03&_dates[]=value.A", None),
            ("value.A[]=&value.A[]=a&value.A[]=b&was.A=a,b", None),
        ] {
            let cell = |value| json!({"pen": "A", "data_version": 3, "value": value});
            let posted = parse(format!("seen.A=3&{form}").as_bytes());
            assert_eq!(cells(&posted), Vec::from_iter(sent.map(cell)), "{form}");
        }
    }

    #[test]
    fn a_row_takes_the_present_version_only_when_nothing_unseen_would_be_overwritten() {
        let child = json!({"pen": "A", "data_version": 4, "value": "new"});
        let conflict = [json!({"pen": "A", "code": "stale_version"})];
        for (typed, faults, expected) in [
            ("old", &[][..], ["new", "new", "4"]),
            ("mine", &[], ["mine", "old", "3"]),
            ("mine", &conflict, ["mine", "new", "4"]),
        ] {
            let form = parse(format!("seen.A=3&was.A=old&value.A={typed}").as_bytes());
            let row = row(&form, &Value::Null, &child, faults);
            assert_eq!(
                ["typed", "was", "seen"].map(|part| text(&row[part])),
                expected
            );
        }
    }
}
