//! Many students: a school's list, and a roster to download.

use axum::Json;
use axum::response::Response;
use panjika_model::{AreaLevel, Category, Class, Gender, Status, Year, message, text};
use panjika_registry::{Sort, StudentFilter};
use panjika_sheets::{ExportFormat, RosterLayout};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::Student;
use crate::area_filter::{AreaFilters, Named};
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, PageQuery, Paged, Query, flag, parsed};
use crate::reply::{File, Format, List};
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_students))
        .routes(routes!(export_students))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ListQuery {
    /// That year's roster, with that year's values: everyone whom its figures count.
    #[param(value_type = Option<String>, example = "2025-26")]
    year: Option<Year>,
    /// Any status that a student can have. With no `year` it is `active` unless given.
    #[param(value_type = Option<String>)]
    #[serde(default, deserialize_with = "parsed")]
    status: Option<Status>,
    #[param(value_type = Option<i16>)]
    #[serde(alias = "current_class")]
    class: Option<Class>,
    section: Option<String>,
    #[param(value_type = Option<String>)]
    gender: Option<Gender>,
    #[param(value_type = Option<String>)]
    category: Option<Category>,
    #[serde(default, deserialize_with = "flag")]
    cwsn: Option<bool>,
    /// `full_name` (the default), `current_class`, `admission_number`, `date_of_birth`,
    /// `updated_at` or `pen`. A `-` in front reverses it.
    #[param(value_type = Option<String>)]
    #[serde(default, deserialize_with = "parsed")]
    sort: Option<Sort>,
}

/// Lists the students of a school, a cluster or a block: the token's own unless given.
#[utoipa::path(get, path = "/students", tag = "students", params(ListQuery, AreaFilters, PageQuery), responses((status = 200, body = List<Student>)))]
async fn list_students(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<ListQuery>,
    Named(area): Named,
    Paged(paging): Paged,
) -> Reply<Json<List<Student>>> {
    let ListQuery {
        year,
        status,
        class,
        section,
        gender,
        category,
        cwsn,
        sort,
    } = query;
    if area.level() > AreaLevel::Block {
        return Err(ApiError::bad_parameter(
            "school",
            message!(list_needs_school, "Name the school, as school=CODE."),
        ));
    }
    let section = section.as_deref().map(text::tidy);
    let filter = StudentFilter {
        area,
        year,
        status,
        class,
        section,
        gender,
        category,
        cwsn,
    };
    Ok(Json(List::new(
        app.registry
            .students()
            .list(caller.scope, &filter, sort.unwrap_or_default(), &paging)
            .await?,
        &[],
    )))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ExportQuery {
    /// The children whom that year counts, with that year's values, in place of those enrolled now.
    #[param(value_type = Option<String>, example = "2025-26")]
    year: Option<Year>,
    /// `xlsx` unless given, or `csv`.
    format: Option<Format>,
    /// `udise` gives the official file's headers, order and codes.
    #[param(value_type = Option<String>)]
    layout: Option<RosterLayout>,
}

/// The enrolled students of a school, a cluster, a block or a district, as a file that uploads back unchanged.
#[utoipa::path(get, path = "/students/export", tag = "students", params(ExportQuery, AreaFilters),
    responses((status = 200, content((File = "text/csv"), (File = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")))))]
async fn export_students(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<ExportQuery>,
    Named(area): Named,
) -> Reply<Response> {
    if area.level() > AreaLevel::District {
        return Err(ApiError::bad_parameter(
            "school",
            message!(
                export_needs_school_or_district,
                "Name a school or a district, as school=CODE or district=CODE."
            ),
        ));
    }
    let format = query.format.map_or(Some(ExportFormat::Xlsx), Format::file);
    let format = format.ok_or_else(|| {
        ApiError::bad_parameter(
            "format",
            message!(
                roster_export_format,
                "Write xlsx or csv. For JSON, list the students."
            ),
        )
    })?;
    let layout = query.layout.unwrap_or_default();
    super::export::roster((app.0, caller), (area, query.year), (format, layout)).await
}
