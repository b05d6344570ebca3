//! The children whom a file does not list: marking them as left, or keeping them.

use axum::extract::Path;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Extension, Router};
use serde_json::{Value, json};

use super::uploads;
use crate::api::{Failure, Reply, each};
use crate::forms::Fields;
use crate::page::{CurrentPage, Page};

pub(super) fn routes() -> Router {
    Router::new().route("/uploads/{id}/absent", get(show).post(decide))
}

/// `data` holds the upload, and what became of a posted form.
async fn list(page: &Page, mut data: Value) -> Reply<Response> {
    let route = uploads::route(&data["upload"]);
    let cursor = page.forwarded_query(&["cursor"]);
    data["list"] = page
        .api
        .get(&format!("{route}/absent?limit=100{cursor}"))
        .await?;
    data["review"] = page.api.get(&format!("{route}/review")).await?;
    page.show("absent.html", data)
}

async fn show(Extension(page): CurrentPage, Path(id): Path<String>) -> Reply<Response> {
    list(&page, json!({"upload": uploads::read(&page, &id).await?})).await
}

/// The API's body for a posted form, or `None` if it chooses nobody.
fn decision(form: &Fields) -> Option<Value> {
    let mut body = json!({"action": form.get("action")});
    let ticked = Vec::from_iter(form.keys().filter_map(|name| name.strip_prefix("pen.")));
    if form.get("whom").is_some_and(|whom| whom == "all") {
        body["all"] = true.into();
    } else if ticked.is_empty() {
        return None;
    } else {
        body["pens"] = ticked.into();
    }
    if body["action"] == "leave" {
        for name in ["left_on", "leaving_reason"] {
            body[name] = json!(form.get(name).filter(|typed| !typed.is_empty()));
        }
    }
    Some(body)
}

async fn decide(Extension(page): CurrentPage, Path(id): Path<String>) -> Reply<Response> {
    let upload = uploads::read(&page, &id).await?;
    let route = format!("{}/absent", uploads::route(&upload));
    let decided = match decision(&page.form) {
        Some(body) => page.api.call(Method::POST, &route, body.to_string()).await,
        None => Err(Failure::new(
            StatusCode::UNPROCESSABLE_ENTITY,
            "nobody_ticked",
        )),
    };
    let decided = match decided {
        Ok(decided) => decided,
        Err(failure) => {
            let again = list(&page, json!({"upload": upload, "problem": failure.problem})).await?;
            return Ok((failure.status, again).into_response());
        }
    };
    let (refused, done): (Vec<_>, Vec<_>) =
        each(&decided["items"]).partition(|item| item["outcome"] == "rejected");
    let leaving = page
        .form
        .get("action")
        .is_some_and(|action| action == "leave");
    let notice = match (leaving, upload["dry_run"] == true) {
        (true, true) => "will-leave",
        (true, false) => "left",
        (false, _) => "kept",
    };
    if refused.is_empty() {
        let next = format!("/{route}?done={notice}&counts={}", done.len());
        return Ok(Redirect::to(&next).into_response());
    }
    let partly = json!({"notice": notice, "done": done.len(), "count": refused.len(), "refused": refused[..refused.len().min(50)]});
    list(&page, json!({"upload": upload, "partly": partly})).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_decision_is_about_the_ticked_children_or_all() {
        for (form, expected) in [
            ("action=keep&whom=ticked", None),
            (
                "action=keep&whom=ticked&pen.A=on&pen.B=on&left_on=1/2/2026",
                Some(json!({"action": "keep", "pens": ["A", "B"]})),
            ),
            (
                "action=leave&whom=all&pen.A=on&left_on=1/2/2026&leaving_reason=",
                Some(
                    json!({"action": "leave", "all": true, "left_on": "2026-02-01", "leaving_reason": null}),
                ),
            ),
        ] {
            assert_eq!(
                decision(&crate::forms::parse(form.as_bytes())),
                expected,
                "{form}"
            );
        }
    }
}
