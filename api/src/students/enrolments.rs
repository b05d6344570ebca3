//! A child's enrolments, year by year.

use axum::Json;
use chrono::NaiveDate;
use panjika_model::{Identifier, Owner, Values};
use panjika_registry::ListedEnrolment;
use panjika_router::Page;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::PenPath;
use crate::error::Reply;
use crate::extract::{Auth, Id, PageQuery, Paged, Query};
use crate::guard::visit;
use crate::reply::List;
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(student_enrolments))
}

/// Refuses any parameter but those of paging.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
#[expect(dead_code, reason = "`Paged` reads them")]
struct OnlyPaging {
    limit: Option<String>,
    cursor: Option<String>,
}

/// A child in a school and class for a year. It also has those of a student's fields that belong to
/// the school or the year, such as `section` and `midday_meal`, as they were.
#[derive(Serialize, ToSchema)]
pub(crate) struct StudentEnrolment {
    /// That of a merged record, for a year that only it has.
    pen: String,
    #[schema(example = "2025-26")]
    academic_year: String,
    school_udise_code: String,
    district_code: String,
    current_class: i16,
    repeater: bool,
    /// Null where the first release kept no date.
    started_on: Option<NaiveDate>,
    /// Null too while the child is enrolled.
    ended_on: Option<NaiveDate>,
    /// A reason for leaving. Null if none was given, or the child stayed to the end of the year.
    end_reason: Option<&'static str>,
    /// `promoted`, `repeating`, `passed_out` or `left`. Null while the child is enrolled.
    outcome: Option<&'static str>,
    /// Whether the year's figures count the child here. They count the last enrolment of the year.
    counted: bool,
    #[serde(flatten)]
    #[schema(ignore)]
    fields: Values,
}

impl StudentEnrolment {
    pub(crate) fn new(listed: ListedEnrolment, person: &panjika_model::Student) -> Self {
        let ListedEnrolment {
            enrolment,
            is_open,
            counted,
        } = listed;
        let mut then = enrolment.view(person);
        then.state_values.retain(visit::may_see());
        let fields = then
            .values()
            .filter(|(field, _)| field.owner != Owner::Person);
        Self {
            pen: visit::show(enrolment.pen),
            academic_year: enrolment.year.to_string(),
            school_udise_code: enrolment.school.to_string(),
            district_code: enrolment.district.to_string(),
            current_class: enrolment.class.number(),
            repeater: enrolment.repeater,
            started_on: enrolment.started_on,
            ended_on: enrolment.ended_on,
            end_reason: enrolment.end_reason.map(|reason| reason.as_str()),
            outcome: (!is_open).then_some(enrolment.outcome.as_str()),
            counted,
            fields: fields
                .map(|(field, value)| {
                    (field.name.into(), value.map(|value| value.to_json()).into())
                })
                .collect(),
        }
    }
}

/// Every enrolment of a child, in any state, oldest first.
#[utoipa::path(get, path = "/students/{pen}/enrolments", tag = "students", params(PenPath, PageQuery),
    responses((status = 200, body = List<StudentEnrolment>)))]
async fn student_enrolments(
    app: AppState,
    Auth(caller): Auth,
    Id(id): Id<Identifier>,
    _: Query<OnlyPaging>,
    Paged(paging): Paged,
) -> Reply<Json<List<StudentEnrolment>>> {
    let (student, enrolments, missing) =
        app.registry.students().enrolments(caller.scope, id).await?;
    let page = paging.page_of(enrolments, |listed| {
        let enrolment = &listed.enrolment;
        (
            enrolment.year,
            listed.counted,
            enrolment.pen,
            enrolment.data_version,
        )
    })?;
    let page = Page {
        items: page
            .items
            .into_iter()
            .map(|listed| StudentEnrolment::new(listed, &student))
            .collect::<Vec<_>>(),
        next_cursor: page.next_cursor,
    };
    Ok(Json(List::new(page, &missing)))
}
