//! What is unlikely in a record, though it has been saved.

use axum::Json;
use axum::response::Response;
use panjika_model::{Caller, Identifier, Problem};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{PenPath, Student};
use crate::error::Reply;
use crate::extract::{Auth, Id, Query};
use crate::guard::visit;
use crate::reply::versioned;
use crate::{App, AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(student_warnings))
}

async fn of(app: &App, caller: &Caller, student: &panjika_model::Student) -> Reply<Vec<Problem>> {
    let schools = app.registry.schools();
    Ok(student.cautions(&schools.get(caller.scope, student.school_udise_code).await?))
}

/// The reply to a write, which has succeeded even if the school cannot be read after it.
pub(super) async fn reply(app: &App, caller: &Caller, written: Student) -> Response {
    let warnings = of(app, caller, written.record()).await.unwrap_or_default();
    versioned(
        written.record().data_version,
        written.with_warnings(warnings),
    )
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NoParameters {}

#[derive(Serialize, ToSchema)]
struct StudentWarnings {
    #[schema(value_type = Vec<Object>)]
    items: Vec<Problem>,
}

/// The values of a record that are unlikely together, such as a stream below class 11.
#[utoipa::path(get, path = "/students/{pen}/warnings", tag = "students", params(PenPath),
    responses((status = 200, body = StudentWarnings)))]
async fn student_warnings(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<Identifier>,
    _: Query<NoParameters>,
) -> Reply<Json<StudentWarnings>> {
    let student = app.registry.students().get(caller.scope, id).await?;
    let items = of(&app, &caller, &student).await?;
    if !items.is_empty() {
        visit::show(student.pen);
    }
    Ok(Json(StudentWarnings { items }))
}
