//! Receiving a file. It is held in memory, never on disk, until it is stored encrypted.

use axum::Json;
use axum::extract::multipart::{Field, MultipartError};
use axum::extract::{DefaultBodyLimit, FromRequest, Multipart, Request};
use axum::http::StatusCode;
use axum::http::header::CONTENT_LENGTH;
use axum::response::Response;
use panjika_ingest::UploadedFile;
use panjika_model::{Caller, Class, Message, Month, Problem, SchoolCode, Scope, Year, message};
use panjika_sheets::{Answers, Kind, MAX_FILE_BYTES};
use serde::Deserialize;

use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use uuid::Uuid;

use super::json::Upload;
use super::memory_budget::MemoryReservation;
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, Query, flag};
use crate::reply::{File, located};
use crate::{App, AppState, MAX_BODY_BYTES, Routes};

pub(crate) const MAX_FORM_BYTES: usize = MAX_FILE_BYTES + 2 * MAX_BODY_BYTES;

/// Unknown parameters are refused: a misspelt `dry_run` must not write.
#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct UploadQuery {
    /// For rows whose file names no school.
    #[param(value_type = Option<String>)]
    school: Option<SchoolCode>,
    /// For rows whose file names no class.
    #[param(value_type = Option<i16>)]
    class: Option<Class>,
    /// For a register that does not name its month.
    #[param(value_type = Option<String>, example = "2026-12")]
    month: Option<Month>,
    /// The academic year that the rows are enrolments of. Otherwise the file's own, or each child's open year.
    #[param(value_type = Option<String>, example = "2026-27")]
    year: Option<Year>,
    /// Report what would happen, and write nothing.
    #[serde(default, deserialize_with = "flag")]
    dry_run: bool,
    /// Register unknown schools as provisional. For a district or higher.
    #[serde(default, deserialize_with = "flag")]
    register_schools: bool,
    /// Gets a signed POST when the upload is done or has failed.
    callback_url: Option<String>,
    /// Takes the file from this draft, and not from the body. The same draft again gives the same upload.
    draft: Option<Uuid>,
    /// The name of the draft's file.
    file_name: Option<String>,
}

#[derive(ToSchema)]
pub(crate) struct UploadForm {
    #[schema(inline)]
    file: File,
    /// JSON, as `POST /uploads/{id}/mapping` takes it.
    #[schema(value_type = Option<String>)]
    mapping: Answers,
}

fn too_large() -> ApiError {
    let detail = message!(
        uploaded_file_too_large,
        "The file is over {megabytes} MB. Split it, or save it as xlsx, which is smaller.",
        megabytes = MAX_FILE_BYTES >> 20
    );
    ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", detail)
}

fn bad_form(message: Message) -> ApiError {
    ApiError::of(
        StatusCode::BAD_REQUEST,
        Problem::error("bad_form", message).on("file"),
    )
}

impl From<MultipartError> for ApiError {
    fn from(error: MultipartError) -> Self {
        if error.status() == StatusCode::PAYLOAD_TOO_LARGE {
            too_large()
        } else {
            bad_form(message!(
                form_incomplete,
                "The form did not arrive whole. Send one file as multipart/form-data, in a part named file: curl -F file=@roster.xlsx"
            ))
        }
    }
}

/// Allocates `expected` bytes at once, but counts them against the budget only as they arrive.
async fn read_part(
    mut part: Field<'_>,
    expected: usize,
    memory: &mut MemoryReservation,
) -> Reply<Vec<u8>> {
    let mut bytes = Vec::with_capacity(expected);
    while let Some(piece) = part.chunk().await? {
        if bytes.len() + piece.len() > MAX_FILE_BYTES {
            return Err(too_large());
        }
        memory.reserve(piece.len())?;
        bytes.extend_from_slice(&piece);
    }
    Ok(bytes)
}

async fn read_form(
    request: Request,
    memory: &mut MemoryReservation,
) -> Reply<(String, UploadForm)> {
    let length = request
        .headers()
        .get(CONTENT_LENGTH)
        .and_then(|length| length.to_str().ok()?.parse::<usize>().ok());
    if length.is_some_and(|length| length > MAX_FORM_BYTES) {
        return Err(too_large());
    }
    let mut parts = Multipart::from_request(request, &())
        .await
        .map_err(|_| bad_form(message!(request_not_a_form, "The request is not a form. Send one file as multipart/form-data, in a part named file: curl -F file=@roster.xlsx")))?;
    let mut file = None;
    let mut mapping = Answers::default();
    while let Some(part) = parts.next_field().await? {
        match part.name() {
            Some("file") if file.is_none() => {
                file = Some((
                    part.file_name().unwrap_or_default().to_owned(),
                    read_part(part, length.unwrap_or(0), memory).await?,
                ))
            }
            Some("mapping") => mapping = super::answers(&read_part(part, 0, memory).await?)?,
            _ => {
                return Err(bad_form(message!(
                    form_has_extra_part,
                    "The form has a second file, or a part other than file and mapping; options go in the query. Send one file as multipart/form-data, in a part named file: curl -F file=@roster.xlsx"
                )));
            }
        }
    }
    let (name, bytes) = file.ok_or_else(|| bad_form(message!(form_has_no_file, "The form has no file. Send one file as multipart/form-data, in a part named file: curl -F file=@roster.xlsx")))?;
    Ok((
        name,
        UploadForm {
            file: File(bytes),
            mapping,
        },
    ))
}

/// Receives a short table, and parses it with `read`.
pub(crate) async fn receive_table<T, F>(
    scope: Scope,
    request: Request,
    read: impl FnOnce(Vec<u8>) -> F,
) -> Reply<T>
where
    F: Future<Output = Result<T, panjika_ingest::Error>>,
{
    let mut memory = MemoryReservation::new(scope);
    let (_, form) = read_form(request, &mut memory).await?;
    Ok(read(form.file.0).await?)
}

async fn receive(
    app: &App,
    caller: &Caller,
    kind: Kind,
    query: UploadQuery,
    request: Request,
) -> Reply<Response> {
    let UploadQuery {
        school,
        class,
        month,
        year,
        dry_run,
        register_schools,
        callback_url,
        draft,
        file_name,
    } = query;
    let mut options = panjika_ingest::Request {
        school,
        class,
        month,
        year,
        dry_run,
        register_schools,
        answers: Answers::default(),
    };
    app.uploads
        .admit(caller, kind, &options, callback_url.as_deref())?;
    let mut memory = MemoryReservation::new(caller.scope);
    let upload = match draft {
        None => {
            let (name, form) = read_form(request, &mut memory).await?;
            options.answers = form.mapping;
            let sent = UploadedFile {
                name: &name,
                file: form.file.0,
                draft,
            };
            app.uploads
                .submit(caller, kind, sent, options, callback_url.as_deref())
                .await?
        }
        Some(id) => match app.uploads.upload_from_draft(caller, id).await? {
            Some(upload) => upload,
            None => {
                memory.reserve(MAX_FILE_BYTES)?;
                let submit = async {
                    let sent = UploadedFile {
                        name: &file_name.unwrap_or_default(),
                        file: app.uploads.draft_file(caller, id).await?,
                        draft,
                    };
                    app.uploads
                        .submit(caller, kind, sent, options, callback_url.as_deref())
                        .await
                };
                match submit.await {
                    Ok(upload) => upload,
                    // A page and its service worker may both send the draft, and only one of them makes the upload.
                    Err(error) => app
                        .uploads
                        .upload_from_draft(caller, id)
                        .await?
                        .ok_or(error)?,
                }
            }
        },
    };
    Ok(located(
        StatusCode::ACCEPTED,
        &format!("uploads/{}", upload.id),
        Json(Upload::from(upload)),
    ))
}

macro_rules! upload_routes {
    ($(#[doc = $about:literal] $name:ident $path:tt $kind:ident,)+) => {
        $(
            #[doc = $about]
            /// The answer comes once the file and its job are durable.
            #[utoipa::path(post, path = $path, tag = "uploads", params(UploadQuery),
                request_body(content = UploadForm, content_type = "multipart/form-data"), responses((status = 202, body = Upload)))]
            async fn $name(app: AppState, Auth(caller): Auth, Query(query): Query<UploadQuery>, request: Request) -> Reply<Response> {
                receive(&app, &caller, Kind::$kind, query, request).await
            }
        )+

        pub(super) fn routes() -> Routes {
            Routes::new()$(.routes(routes!($name)))+.layer(DefaultBodyLimit::max(MAX_FORM_BYTES))
        }
    };
}

upload_routes! {
    /// Uploads a roster.
    upload_students "/students/bulk-upload" Students,
    /// Uploads a list of schools, with their profiles and facilities.
    upload_schools "/schools/bulk-upload" Schools,
    /// Uploads a list of districts, by code and name.
    upload_districts "/districts/bulk-upload" Districts,
    /// Uploads a list of teachers.
    upload_teachers "/teachers/bulk-upload" Teachers,
    /// Uploads a month's register: a row for each child, and a column for each day.
    upload_attendance "/attendance/bulk-upload" Attendance,
    /// Uploads meals served: a row for each school and day.
    upload_meals "/meals/bulk-upload" Meals,
    /// Uploads a bank's results: a row for each payment.
    upload_payments "/payments/bulk-upload" Payments,
}
