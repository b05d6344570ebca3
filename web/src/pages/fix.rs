//! Correcting refused rows in the page. They are read from the result workbook and sent back as a
//! small one, so the page does exactly what a clerk would do in Excel.

use std::collections::BTreeMap;

use axum::extract::Path;
use axum::http::Method;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Extension, Router};
use panjika_sheets::{ExportFormat, TableCell, refused_rows, table};
use serde_json::json;

use super::{send, uploads};
use crate::api::{Failure, Reply, bytes, text};
use crate::forms::Fields;
use crate::page::CurrentPage;

const ROWS: usize = 20;

pub(super) fn routes() -> Router {
    Router::new().route("/uploads/{id}/fix", get(show).post(resend))
}

async fn show(Extension(page): CurrentPage, Path(id): Path<String>) -> Reply<Response> {
    let upload = uploads::read(&page, &id).await?;
    let route = format!("uploads/{}", text(&upload["id"]));
    let mut list = page
        .api
        .get(&format!(
            "{route}/rows?outcome=rejected&limit={ROWS}{}",
            page.forwarded_query(&["cursor"])
        ))
        .await?;
    let workbook = bytes(
        page.api
            .send(Method::GET, &format!("{route}/result.xlsx"), ())
            .await?,
    )
    .await?;
    let mut rows = list["items"].as_array().cloned().unwrap_or_default();
    let first = rows
        .first()
        .map(|row| [text(&row["sheet"]), text(&row["row"])])
        .unwrap_or_default();
    let read = tokio::task::spawn_blocking(move || refused_rows(&workbook, &first, ROWS));
    let cells = read
        .await
        .map_err(Failure::internal)?
        .map_err(Failure::internal)?;
    rows.iter_mut()
        .zip(cells)
        .for_each(|(row, cells)| row["cells"] = json!(cells));
    list["items"] = rows.into();
    page.show("fix.html", json!({"upload": upload, "list": list}))
}

async fn resend(Extension(page): CurrentPage, Path(id): Path<String>) -> Reply<Response> {
    let upload = uploads::read(&page, &id).await?;
    // A cell's field is named by the row's index and its column, as in `3.gender`.
    let mut rows = BTreeMap::<usize, BTreeMap<&str, &str>>::new();
    for (name, typed) in &page.form {
        if let Some((Ok(row_index), column)) = name
            .split_once('.')
            .map(|(row_index, column)| (row_index.parse(), column))
            && !page.form.contains_key(&format!("skip-{row_index}"))
        {
            rows.entry(row_index).or_default().insert(column, typed);
        }
    }
    let header: Vec<&str> = rows
        .values()
        .next()
        .into_iter()
        .flat_map(BTreeMap::keys)
        .copied()
        .collect();
    if header.is_empty() {
        return Ok(Redirect::to(&format!("/uploads/{}", text(&upload["id"]))).into_response());
    }
    let cells = |row: &BTreeMap<&str, &str>| {
        header
            .iter()
            .map(|column| TableCell::Text(row.get(column).copied().unwrap_or_default().into()))
            .collect()
    };
    let rows: Vec<Vec<TableCell>> = rows.values().take(ROWS).map(cells).collect();
    let file =
        table(ExportFormat::Xlsx, "Corrections", &header, &rows).map_err(Failure::internal)?;
    let mut choices: Fields = ["kind", "year", "register_schools"]
        .map(|name| (name.into(), text(&upload[name])))
        .into();
    choices.insert(
        "file_name".into(),
        format!("{} (2)", text(&upload["file_name"])),
    );
    let sent = send::upload_file(&page, file, &choices).await?;
    Ok(Redirect::to(&format!("/uploads/{}", text(&sent["id"]))).into_response())
}
