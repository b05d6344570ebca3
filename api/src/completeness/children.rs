//! Which of a school's children lack which fields.

use axum::Json;
use panjika_model::{Class, Problem, SchoolCode};
use panjika_registry::StudentFilter;
use panjika_registry::completeness::{ChildGaps, Completeness};
use panjika_router::Page;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::error::Reply;
use crate::extract::{Auth, Id, Paged, Query, flag};
use crate::guard::visit;
use crate::reply::List;
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(children_lacking))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct ChildrenQuery {
    /// Looks at this field alone, and gives each child's value. It may be an optional one.
    #[param(example = "blood_group")]
    field: Option<String>,
    #[param(value_type = Option<i16>)]
    class: Option<Class>,
    section: Option<String>,
    /// `true` lists only the children who lack something, and `false` only the others.
    #[serde(default, deserialize_with = "flag")]
    lacking: Option<bool>,
    /// The most children on a page: 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    #[expect(dead_code, reason = "`Paged` reads it")]
    limit: Option<i64>,
    /// The `next_cursor` of the page before.
    #[expect(dead_code, reason = "`Paged` reads it")]
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct ChildCompleteness {
    pen: String,
    full_name: String,
    /// The father's, or else the mother's or the guardian's. It tells namesakes apart.
    parent_name: Option<String>,
    current_class: i16,
    section: Option<String>,
    roll_number: Option<String>,
    data_version: i32,
    /// The fields that are asked of this child and have no value.
    lacks: Vec<&'static str>,
    /// Only with `field`. A secret is masked as it is in the child's record.
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<Value>,
    /// Only with `field`: why its value is unlikely.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<Object>, required = false)]
    warnings: Vec<Problem>,
}

impl ChildCompleteness {
    fn new(child: ChildGaps, field: Option<&str>) -> Self {
        let student = child.student;
        Self {
            value: field.map(|field| super::shown(&student, field)),
            pen: visit::show(student.pen),
            full_name: student.full_name,
            parent_name: (student.father_name)
                .or(student.mother_name)
                .or(student.guardian_name),
            current_class: student.current_class.number(),
            section: student.section,
            roll_number: student.roll_number,
            data_version: student.data_version,
            lacks: child.lacks.iter().map(|field| field.name).collect(),
            warnings: child.warnings,
        }
    }
}

/// A school's enrolled children by class, section and name, each with the fields that they lack.
#[utoipa::path(get, path = "/schools/{code}/completeness/children", tag = "fields",
    params(("code" = String, Path), ChildrenQuery), responses((status = 200, body = List<ChildCompleteness>)))]
async fn children_lacking(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<SchoolCode>,
    Query(query): Query<ChildrenQuery>,
    Paged(paging): Paged,
) -> Reply<Json<List<ChildCompleteness>>> {
    let filter = StudentFilter::enrolled(code, query.class, query.section);
    let field = query.field.as_deref();
    let Page { items, next_cursor } = Completeness(&app.registry)
        .children(caller.scope, &filter, (field, query.lacking), &paging)
        .await?;
    let items = items.into_iter();
    let items = Vec::from_iter(items.map(|child| ChildCompleteness::new(child, field)));
    Ok(Json(List::new(Page { items, next_cursor }, &[])))
}
