//! A paged list of records as one spreadsheet.

use axum::response::Response;
use panjika_model::{Stated, message};
use panjika_registry::Error;
use panjika_router::{Page, Paging};
use panjika_services::Record;
use panjika_sheets::{ExportFormat, TableCell, table};
use serde::Deserialize;
use serde_json::Value;
use tokio::sync::Semaphore;
use utoipa::IntoParams;

use crate::error::{ApiError, Reply};
use crate::extract::Query;
use crate::guard::visit;
use crate::reply::{File, Format};

/// More than any state has schools.
const MAX_ROWS: usize = 500_000;
/// Files are built in memory.
static EXPORTS: Semaphore = Semaphore::const_new(1);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct ExportQuery {
    /// `csv` unless given, or `xlsx`.
    format: Option<Format>,
}

pub(super) async fn export<F>(
    stem: &str,
    Query(query): Query<ExportQuery>,
    columns: &'static [&str],
    page: impl Fn(Paging) -> F,
) -> Reply<Response>
where
    F: Future<Output = Result<Page<Record>, Error>>,
{
    let format = query.format.map_or(Some(ExportFormat::Csv), Format::file);
    let format = format.ok_or_else(|| {
        ApiError::bad_parameter(
            "format",
            message!(
                list_export_format,
                "Write csv or xlsx. For JSON, read the list."
            ),
        )
    })?;
    let permit = EXPORTS.acquire().await.expect("never closed");
    let mut rows = Vec::new();
    let mut cursor = None;
    loop {
        let Page { items, next_cursor } = page(Paging {
            limit: 2000,
            cursor,
        })
        .await?;
        for values in items.iter().map(Record::whole) {
            values.parsed("pen").map(visit::show);
            let cell = |name: &&str| match values.get(*name).and_then(Value::as_f64) {
                Some(number) => TableCell::Number(number),
                None => TableCell::Text(values.text(name).into()),
            };
            rows.push(columns.iter().map(cell).collect());
        }
        if rows.len() > MAX_ROWS {
            let message = message!(
                list_export_too_large,
                "A file holds at most 500,000 rows. Read the list page by page."
            );
            return Err(Error::invalid("too_many_rows", "format", message).into());
        }
        cursor = next_cursor;
        if cursor.is_none() {
            break;
        }
    }
    let title = stem.to_owned();
    let file = File::build(move || {
        let _permit = permit;
        table(format, &title, columns, &rows)
    });
    Ok(file.await?.download(stem, format))
}
