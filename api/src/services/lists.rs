//! An area's schools or teachers as a file, which is sent while it is read.

use std::sync::Arc;

use axum::body::Body;
use axum::response::Response;
use futures_util::{StreamExt, stream};
use panjika_model::state_field::StateField;
use panjika_model::{Scope, Values, message};
use panjika_registry::{Area, Error, SchoolFilter};
use panjika_router::{Database, Paging};
use panjika_services::{Record, Teachers};
use panjika_sheets::{ExportFormat, Kind, ListWriter};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use crate::area_filter::{AreaFilters, AreaQuery, Named};
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, Query};
use crate::reply::{File, Format, download};
use crate::{App, AppState, Routes};

const RECORDS_AT_ONCE: u32 = 1000;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(download_schools))
        .routes(routes!(download_teachers))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
#[expect(dead_code, reason = "`Named` reads the areas")]
struct FileQuery {
    /// `xlsx` unless given, or `csv`.
    format: Option<Format>,
    #[param(ignore)]
    area: Option<String>,
    #[param(ignore)]
    state: Option<String>,
    #[param(ignore)]
    district: Option<String>,
    #[param(ignore)]
    block: Option<String>,
    #[param(ignore)]
    cluster: Option<String>,
    #[param(ignore)]
    school: Option<String>,
}

/// The open schools of a state or less, with their latest profiles, as a file that uploads back unchanged.
#[utoipa::path(get, path = "/schools/export", tag = "schools", params(FileQuery, AreaQuery, AreaFilters),
    responses((status = 200, content((File = "text/csv"), (File = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")))))]
async fn download_schools(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<FileQuery>,
    Named(area): Named,
) -> Reply<Response> {
    start(app.0, (caller.scope, area), Kind::Schools, query.format).await
}

/// The serving teachers of a state or less, as a file that uploads back unchanged.
#[utoipa::path(get, path = "/teachers/export", tag = "teachers", params(FileQuery, AreaQuery, AreaFilters),
    responses((status = 200, content((File = "text/csv"), (File = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")))))]
async fn download_teachers(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<FileQuery>,
    Named(area): Named,
) -> Reply<Response> {
    start(app.0, (caller.scope, area), Kind::Teachers, query.format).await
}

struct Export {
    app: Arc<App>,
    scope: Scope,
    area: Area,
    kind: Kind,
    cursor: Option<String>,
    /// `None` once the file is whole.
    writer: Option<ListWriter>,
}

async fn start(
    app: Arc<App>,
    (scope, area): (Scope, Scope),
    kind: Kind,
    format: Option<Format>,
) -> Reply<Response> {
    let format = format
        .map_or(Some(ExportFormat::Xlsx), Format::file)
        .ok_or_else(|| {
            let message = message!(
                list_export_format,
                "Write csv or xlsx. For JSON, read the list."
            );
            ApiError::bad_parameter("format", message)
        })?;
    let area = app.registry.areas().resolve(scope, area).await?;
    let mut defined = app.registry.state_fields().all(area.state).await?;
    defined.retain(|field| Some(field.kind) == kind.with_state_fields());
    let of_state = Vec::from_iter(defined.iter().map(StateField::field));
    let mut export = Export {
        writer: Some(ListWriter::new(format, kind, &of_state)?),
        cursor: None,
        app,
        scope,
        area,
        kind,
    };
    // A fault in the first part is an ordinary refusal. A later one breaks the download off.
    let first = export.next_part().await?.unwrap_or_default();
    let rest = stream::try_unfold(export, async |mut export| {
        let part = panjika_router::as_costly_read(export.next_part()).await;
        let part =
            part.map_err(|_| std::io::Error::other("the list could not be read to its end"))?;
        Ok::<_, std::io::Error>(part.map(|bytes| (bytes, export)))
    });
    let stem = format!(
        "{}-{}",
        kind.as_str(),
        area.scope.code().unwrap_or_default()
    );
    let body = Body::from_stream(stream::iter([Ok(first)]).chain(rest));
    Ok(download(&stem, format, body))
}

impl Export {
    async fn next_part(&mut self) -> Reply<Option<Vec<u8>>> {
        let Some(mut writer) = self.writer.take() else {
            return Ok(None);
        };
        let records = self.next_records().await?;
        let is_last = self.cursor.is_none();
        let write = move || -> Reply<_> {
            let bytes = writer.push(&records)?;
            Ok(match is_last {
                true => ([bytes, writer.finish()?].concat(), None),
                false => (bytes, Some(writer)),
            })
        };
        let written = tokio::task::spawn_blocking(write).await;
        let (bytes, writer) = written.map_err(|error| ApiError::internal(&error))??;
        self.writer = writer;
        Ok(Some(bytes))
    }

    async fn next_records(&mut self) -> Result<Vec<Values>, Error> {
        let registry = &self.app.registry;
        let paging = Paging {
            limit: RECORDS_AT_ONCE as _,
            cursor: self.cursor.take(),
        };
        if self.kind == Kind::Teachers {
            let page = Teachers(registry)
                .list(self.scope, self.area.scope, "serving", &paging)
                .await?;
            self.cursor = page.next_cursor;
            return Ok(page.items.iter().map(Record::whole).collect());
        }
        let filter = SchoolFilter {
            areas: vec![self.area.scope],
            ..SchoolFilter::default()
        };
        let (page, missing) = registry
            .schools()
            .list(self.scope, &filter, &paging)
            .await?;
        if let Some(&state) = missing.first() {
            let database = Database::Shard(state);
            let reason = "it did not answer an export".into();
            return Err(panjika_router::Error::Unavailable { database, reason }.into());
        }
        self.cursor = page.next_cursor;
        let open = page.items.iter().filter(|school| !school.closed);
        Ok(open.map(panjika_model::School::as_listed).collect())
    }
}
