//! Sending a file: in pieces from our script, or whole from a plain form. Either way it is
//! gathered as a draft, and first run as a preview.

use std::sync::atomic::Ordering;

use axum::body::{Body, Bytes};
use axum::extract::multipart::{MultipartError, MultipartRejection};
use axum::extract::{DefaultBodyLimit, Multipart, Path};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, put};
use axum::{Extension, Json, Router};
use serde_json::{Value, json};
use uuid::Uuid;

use crate::api::{Failure, Reply, encode, text};
use crate::forms::Fields;
use crate::page::{CurrentPage, Page};

const PIECE_BYTES: usize = 512 * 1024;

pub(super) fn routes() -> Router {
    let whole = get(async |Extension(page): CurrentPage| page.show("upload_new.html", json!({})))
        .post(whole);
    Router::new()
        .route(
            "/uploads/new",
            whole.layer(DefaultBodyLimit::max(
                panjika_sheets::MAX_FILE_BYTES + PIECE_BYTES,
            )),
        )
        .route("/send/{draft}", put(piece).post(finish))
}

async fn add(page: &Page, draft: &str, offset: &str, piece: impl Into<Body>) -> Reply<Value> {
    page.api
        .call(
            Method::PUT,
            &format!("drafts/{}?offset={}", encode(draft), encode(offset)),
            piece,
        )
        .await
}

/// `choices` are the fields of the form, and `file_name`.
async fn submit(page: &Page, draft: &str, choices: &Fields) -> Reply<Value> {
    let given = |name: &str| {
        choices
            .get(name)
            .map(|value| encode(value.trim()))
            .filter(|value| !value.is_empty())
    };
    let names = [
        "file_name",
        "school",
        "class",
        "month",
        "year",
        "register_schools",
    ];
    let query: String = names
        .iter()
        .filter_map(|name| Some(format!("&{name}={}", given(name)?)))
        .collect();
    let kind = given("kind").unwrap_or_else(|| "students".into());
    page.api
        .call(
            Method::POST,
            &format!(
                "{kind}/bulk-upload?draft={}&dry_run=true{query}",
                encode(draft)
            ),
            (),
        )
        .await
}

async fn piece(
    Extension(page): CurrentPage,
    Path(draft): Path<String>,
    piece: Body,
) -> Reply<Json<Value>> {
    add(&page, &draft, page.parameter("offset"), piece)
        .await
        .map(Json)
}

async fn finish(
    Extension(page): CurrentPage,
    Path(draft): Path<String>,
    choices: Bytes,
) -> Reply<Json<Value>> {
    let upload = submit(&page, &draft, &crate::forms::parse(&choices)).await?;
    Ok(Json(json!({"id": upload["id"]})))
}

fn broken(error: MultipartError) -> Failure {
    match error.status() {
        StatusCode::PAYLOAD_TOO_LARGE => Failure::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large"),
        _ => Failure::new(StatusCode::BAD_REQUEST, "bad_form"),
    }
}

/// Passes the file on as it arrives. The form's token comes before it.
async fn receive(page: &Page, mut form: Multipart, choices: &mut Fields) -> Reply<Value> {
    let draft = Uuid::new_v4().to_string();
    let mut sent = 0;
    while let Some(mut part) = form.next_field().await.map_err(broken)? {
        let name = part.name().unwrap_or_default().to_owned();
        let mut buffer = Vec::new();
        if choices.contains_key(&name) || choices.len() > 20 {
            return Err(Failure::new(StatusCode::BAD_REQUEST, "bad_form"));
        }
        choices.extend(
            part.file_name()
                .map(|name| ("file_name".into(), name.into())),
        );
        loop {
            let more = part.chunk().await.map_err(broken)?;
            buffer.extend_from_slice(more.as_deref().unwrap_or_default());
            while name == "file"
                && (buffer.len() >= PIECE_BYTES || (more.is_none() && !buffer.is_empty()))
            {
                let piece: Vec<u8> = buffer.drain(..buffer.len().min(PIECE_BYTES)).collect();
                let offset: usize = sent;
                sent = offset + piece.len();
                add(page, &draft, &offset.to_string(), piece).await?;
            }
            if name != "file" && buffer.len() > 1024 {
                return Err(Failure::new(StatusCode::BAD_REQUEST, "bad_form"));
            } else if more.is_none() {
                break;
            }
        }
        let value = String::from_utf8_lossy(&buffer).into_owned();
        if name == "_token" {
            page.api
                .trusted
                .store(page.form_key.accepts(&value), Ordering::Relaxed);
        }
        choices.insert(name, value);
    }
    if sent == 0 {
        return Err(Failure::new(StatusCode::UNPROCESSABLE_ENTITY, "empty_file"));
    }
    submit(page, &draft, choices).await
}

async fn whole(
    Extension(page): CurrentPage,
    form: Result<Multipart, MultipartRejection>,
) -> Reply<Response> {
    let form = form.map_err(|_| Failure::new(StatusCode::BAD_REQUEST, "bad_form"))?;
    let mut choices = Fields::new();
    Ok(match receive(&page, form, &mut choices).await {
        Ok(upload) => {
            Redirect::to(&format!("/uploads/{}/columns", text(&upload["id"]))).into_response()
        }
        Err(Failure { status, problem }) => (
            status,
            page.show(
                "upload_new.html",
                json!({"problem": problem, "form": choices}),
            )?,
        )
            .into_response(),
    })
}
