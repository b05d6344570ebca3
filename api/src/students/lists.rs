//! Many students: a school's list, and a roster to download.

use axum::Json;
use axum::http::StatusCode;
use axum::response::Response;
use panjika_model::{AreaLevel, Category, Class, Gender, Status, Year, message, text};
use panjika_registry::{Sort, StudentFilter};
use panjika_sheets::{ExportFormat, RosterWriter};
use serde::Deserialize;
use tokio::sync::Semaphore;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::Student;
use crate::area_filter::{AreaFilters, Named};
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, PageQuery, Paged, Query, flag, parsed};
use crate::guard::visit;
use crate::reply::{File, Format, List};
use crate::{AppState, Routes};

/// An export holds whole mobile numbers, so it is built in memory, and these two limit the memory used.
const MAX_EXPORT_ROWS: usize = 100_000;
static EXPORTS: Semaphore = Semaphore::const_new(2);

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
    let permit = EXPORTS.acquire().await.expect("never closed");
    let register = app.registry.students();
    let limit = MAX_EXPORT_ROWS as i64 + 1;
    let students = match query.year {
        Some(year) => {
            register
                .roster_of_year(caller.scope, area, year, limit)
                .await?
        }
        None => register.roster(caller.scope, area, limit).await?,
    };
    if students.len() > MAX_EXPORT_ROWS {
        let detail = message!(
            roster_export_too_large,
            "An export holds at most {limit} students. Export school by school.",
            limit = MAX_EXPORT_ROWS
        );
        return Err(ApiError::new(
            StatusCode::UNPROCESSABLE_ENTITY,
            "too_many_rows",
            detail,
        ));
    }
    students
        .iter()
        .for_each(|student| drop(visit::show(student.pen)));
    let whole_mobiles = visit::may_see_mobiles();
    let file = File::build(move || {
        let _permit = permit;
        let mut roster = RosterWriter::new(format, whole_mobiles)?;
        for student in students {
            roster.push(
                &student.fields(),
                student.aadhaar.map(|aadhaar| aadhaar.last_four),
                student.academic_year,
            )?;
        }
        roster.finish()
    });
    Ok(file.await?.download(
        &format!("students-{}", area.code().unwrap_or_default()),
        format,
    ))
}
