//! Reading attendance: a month's register, the early-warning list, and schools whose marks are hard to believe.

use std::collections::BTreeMap;

use axum::Json;
use panjika_model::{Class, SchoolCode, Stated, Values, message, text};
use panjika_services::Attendance;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::MonthQuery;
use crate::area_filter::{AreaFilters, AreaQuery, Named};
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, Id, PageQuery, Paged, Query};
use crate::guard::visit;
use crate::reply::List;
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(read_register))
        .routes(routes!(list_at_risk))
        .routes(routes!(list_flags))
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Attended {
    school_udise_code: String,
    month: String,
    /// A letter for each day: P, A, L for leave, or a dash.
    #[schema(example = "PPAPPP-PPL")]
    marks: String,
    present: usize,
    absent: usize,
    leave: usize,
}

impl Attended {
    fn new(school_udise_code: String, month: String, marks: String) -> Self {
        let [present, absent, leave] = ['P', 'A', 'L'].map(|letter| marks.matches(letter).count());
        Self {
            school_udise_code,
            month,
            marks,
            present,
            absent,
            leave,
        }
    }
}

impl From<panjika_services::Attended> for Attended {
    fn from(attended: panjika_services::Attended) -> Self {
        Self::new(
            attended.school.to_string(),
            attended.month.to_string(),
            attended.marks,
        )
    }
}

/// A month as the copy of a child's record has it.
impl From<Values> for Attended {
    fn from(month: Values) -> Self {
        let text = |name| month.text(name).to_owned();
        Self::new(text("school_udise_code"), text("month"), text("marks"))
    }
}

#[derive(Serialize, ToSchema)]
struct Pupil {
    pen: String,
    full_name: String,
    current_class: i16,
    section: Option<String>,
}

impl From<panjika_model::Student> for Pupil {
    fn from(student: panjika_model::Student) -> Self {
        Self {
            pen: visit::show(student.pen),
            full_name: student.full_name,
            current_class: student.current_class.number(),
            section: student.section,
        }
    }
}

#[derive(Serialize, ToSchema)]
struct RegisterRow {
    #[serde(flatten)]
    pupil: Pupil,
    #[serde(flatten)]
    attended: Attended,
}

impl From<panjika_services::RegisterRow> for RegisterRow {
    fn from(row: panjika_services::RegisterRow) -> Self {
        Self {
            pupil: row.student.into(),
            attended: row.attended.into(),
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ClassQuery {
    #[param(value_type = Option<i16>)]
    class: Option<Class>,
    section: Option<String>,
}

/// A month's marks of the children who are in a school, a class or a section now, by name.
#[utoipa::path(get, path = "/schools/{code}/attendance", tag = "attendance", params(("code" = String, Path), MonthQuery, ClassQuery, PageQuery),
    responses((status = 200, body = List<RegisterRow>)))]
async fn read_register(
    app: AppState,
    Auth(caller): Auth,
    Id(school): Id<SchoolCode>,
    Query(MonthQuery { month }): Query<MonthQuery>,
    Query(query): Query<ClassQuery>,
    Paged(paging): Paged,
) -> Reply<Json<List<RegisterRow>>> {
    let class = (
        query.class,
        query.section.map(|section| text::tidy(&section)),
    );
    Ok(Json(List::new(
        Attendance(&app.registry)
            .register(caller.scope, (school, month), class, &paging)
            .await?,
        &[],
    )))
}

#[derive(Serialize, ToSchema)]
struct AtRisk {
    #[serde(flatten)]
    pupil: Pupil,
    school_udise_code: String,
    /// `long_absence` with its days, `falling_attendance` with its points, `over_age` with its years, and `repeating` with 1.
    reasons: BTreeMap<String, i64>,
}

impl From<panjika_services::AtRisk> for AtRisk {
    fn from(child: panjika_services::AtRisk) -> Self {
        Self {
            school_udise_code: child.student.school_udise_code.to_string(),
            pupil: child.student.into(),
            reasons: child
                .reasons
                .into_iter()
                .map(|(rule, size)| (rule.into(), size))
                .collect(),
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ReasonQuery {
    /// Only children with this reason.
    reason: Option<String>,
}

/// The children of a school or a district who meet a rule of early warning. The rules are stated ones, and no prediction.
#[utoipa::path(get, path = "/attendance/at-risk", tag = "attendance", params(AreaQuery, AreaFilters, ReasonQuery, PageQuery), responses((status = 200, body = List<AtRisk>)))]
async fn list_at_risk(
    app: AppState,
    Auth(caller): Auth,
    Named(area): Named,
    Query(ReasonQuery { reason }): Query<ReasonQuery>,
    Paged(paging): Paged,
) -> Reply<Json<List<AtRisk>>> {
    if reason.as_deref().is_some_and(|reason| {
        ![
            "long_absence",
            "falling_attendance",
            "over_age",
            "repeating",
        ]
        .contains(&reason)
    }) {
        return Err(ApiError::bad_parameter(
            "reason",
            message!(
                unknown_risk_reason,
                "Write long_absence, falling_attendance, over_age or repeating."
            ),
        ));
    }
    let page = Attendance(&app.registry)
        .at_risk(caller.scope, area, reason.as_deref(), &paging)
        .await?;
    Ok(Json(List::new(page, &[])))
}

#[derive(Serialize, ToSchema)]
struct Flag {
    school_udise_code: String,
    name: String,
    /// `always_present`, `same_every_day`, `marked_on_sundays` or `meals_over_attendance`.
    pattern: String,
    /// The days that show it.
    days: i64,
}

impl From<panjika_services::Flag> for Flag {
    fn from(flag: panjika_services::Flag) -> Self {
        Self {
            school_udise_code: flag.school.to_string(),
            name: flag.name,
            pattern: flag.pattern,
            days: flag.days,
        }
    }
}

/// The implausible patterns in a month of a school or a district.
#[utoipa::path(get, path = "/attendance/flags", tag = "attendance", params(AreaQuery, AreaFilters, MonthQuery, PageQuery), responses((status = 200, body = List<Flag>)))]
async fn list_flags(
    app: AppState,
    Auth(caller): Auth,
    Named(area): Named,
    Query(MonthQuery { month }): Query<MonthQuery>,
    Paged(paging): Paged,
) -> Reply<Json<List<Flag>>> {
    Ok(Json(List::new(
        Attendance(&app.registry)
            .flags(caller.scope, area, month, &paging)
            .await?,
        &[],
    )))
}
