//! Completeness in figures: a school's by field and class, and an area's by school.

use axum::Json;
use axum::response::{IntoResponse, Response};
use panjika_model::completeness::{FieldCount, Rule, Tally};
use panjika_model::{SchoolCode, Scope};
use panjika_registry::completeness::{AreaTallies, Completeness, SchoolTally};
use panjika_router::Paging;
use panjika_sheets::{TableCell, table};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::error::Reply;
use crate::extract::{Auth, Id, Paged, Query};
use crate::reply::{File, Format, List};
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(school_completeness))
        .routes(routes!(completeness_by_school))
}

#[derive(Serialize, ToSchema)]
struct ValueCounts {
    /// The values that are asked for: one for each field of each child that it applies to.
    expected: i64,
    /// Those of them that are not recorded.
    lacking: i64,
    /// Rounded down. Null when nothing is asked for.
    percent_filled: Option<f64>,
}

impl From<FieldCount> for ValueCounts {
    fn from(count: FieldCount) -> Self {
        Self {
            expected: count.expected,
            lacking: count.lacking,
            percent_filled: count.percent_filled(),
        }
    }
}

#[derive(Serialize, ToSchema)]
struct CompletenessTotals {
    /// Enrolled now.
    students: i64,
    /// The children who lack nothing.
    complete: i64,
    #[serde(flatten)]
    values: ValueCounts,
}

impl From<&Tally> for CompletenessTotals {
    fn from(tally: &Tally) -> Self {
        Self {
            students: tally.students,
            complete: tally.complete,
            values: tally.total().into(),
        }
    }
}

#[derive(Serialize, ToSchema)]
struct FieldInClass {
    class: i16,
    #[serde(flatten)]
    values: ValueCounts,
}

#[derive(Serialize, ToSchema)]
struct FieldCompleteness {
    field: &'static str,
    /// The state requires it of a new child.
    required: bool,
    #[serde(flatten)]
    values: ValueCounts,
    /// The classes that have a child of whom it is asked.
    classes: Vec<FieldInClass>,
}

#[derive(Serialize, ToSchema)]
struct SchoolCompleteness {
    udise_code: String,
    #[serde(flatten)]
    totals: CompletenessTotals,
    /// The fields that the state requires come first.
    fields: Vec<FieldCompleteness>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NoParameters {}

/// For each field, how many of a school's enrolled children lack it, in all and by class.
#[utoipa::path(get, path = "/schools/{code}/completeness", tag = "fields", params(("code" = String, Path)),
    responses((status = 200, body = SchoolCompleteness)))]
async fn school_completeness(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<SchoolCode>,
    _: Query<NoParameters>,
) -> Reply<Json<SchoolCompleteness>> {
    let completeness = Completeness(&app.registry);
    let counted = completeness.of_school(caller.scope, code).await?;
    let field = |(position, rule): (usize, &Rule)| {
        let classes = counted.classes.iter().map(|(class, tally)| FieldInClass {
            class: class.number(),
            values: tally.field(position).into(),
        });
        FieldCompleteness {
            field: rule.field.name,
            required: rule.field.required,
            values: counted.total.field(position).into(),
            classes: classes.filter(|class| class.values.expected > 0).collect(),
        }
    };
    Ok(Json(SchoolCompleteness {
        udise_code: counted.school.to_string(),
        totals: (&counted.total).into(),
        fields: counted.rules.iter().enumerate().map(field).collect(),
    }))
}

#[derive(Serialize, ToSchema)]
struct ListedCompleteness {
    udise_code: String,
    name: String,
    #[serde(flatten)]
    totals: CompletenessTotals,
}

impl From<SchoolTally> for ListedCompleteness {
    fn from(school: SchoolTally) -> Self {
        Self {
            udise_code: school.code.to_string(),
            name: school.name,
            totals: (&school.tally).into(),
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct AreaQuery {
    /// A district or less, such as `district:0925`. The token's own scope unless given.
    #[param(value_type = Option<String>)]
    area: Option<Scope>,
    /// `json` unless given, or `csv` or `xlsx`. A file is not paged, and has a column for each field.
    format: Option<Format>,
    /// The most schools on a page: 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    #[expect(dead_code, reason = "`Paged` reads it")]
    limit: Option<i64>,
    /// The `next_cursor` of the page before.
    #[expect(dead_code, reason = "`Paged` reads it")]
    cursor: Option<String>,
}

/// How complete the records of each of an area's open schools are.
#[utoipa::path(get, path = "/completeness", tag = "fields", params(AreaQuery),
    responses((status = 200, content((List<ListedCompleteness> = "application/json"), (File = "text/csv"),
        (File = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")))))]
async fn completeness_by_school(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<AreaQuery>,
    Paged(paging): Paged,
) -> Reply<Response> {
    let area = query.area.unwrap_or(caller.scope);
    let format = query.format.and_then(Format::file);
    let paging = format.map_or(paging, |_| Paging::ALL);
    let completeness = Completeness(&app.registry);
    let AreaTallies { rules, schools } =
        completeness.by_school(caller.scope, area, &paging).await?;
    let Some(format) = format else {
        return Ok(Json(List::<ListedCompleteness>::new(schools, &[])).into_response());
    };
    let file = File::build(move || {
        let names = rules.iter().map(|rule| rule.field.name);
        let header = Vec::from_iter(COLUMNS.into_iter().chain(names));
        let rows = Vec::from_iter(schools.items.iter().map(|school| row(school, rules.len())));
        table(format, "Completeness", &header, &rows)
    });
    let stem = format!("completeness-{}", area.to_string().replace(':', "-"));
    Ok(file.await?.download(&stem, format))
}

#[rustfmt::skip]
const COLUMNS: [&str; 7] = ["udise_code", "name", "students", "complete", "expected", "lacking", "percent_filled"];

/// A field's cell is the children who lack it. It is blank if it is asked of none.
fn row(school: &SchoolTally, fields: usize) -> Vec<TableCell> {
    let tally = &school.tally;
    let total = tally.total();
    let totals = [
        tally.students,
        tally.complete,
        total.expected,
        total.lacking,
    ];
    let lacking = (0..fields).map(|position| {
        let count = tally.field(position);
        (count.expected > 0).then_some(count.lacking as f64)
    });
    let numbers = totals.map(|count| Some(count as f64)).into_iter();
    let numbers = numbers.chain([total.percent_filled()]).chain(lacking);
    let cell =
        |number: Option<f64>| number.map_or(TableCell::Text(String::new()), TableCell::Number);
    let names = [school.code.to_string(), school.name.clone()].map(TableCell::Text);
    names.into_iter().chain(numbers.map(cell)).collect()
}
