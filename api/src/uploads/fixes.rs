//! Fixing an upload's refused rows, and answering its held ones.

use std::collections::BTreeMap;

use axum::Json;
use panjika_ingest::{FixAnswer, FixReport, FixRequest, FixState};
use panjika_model::{Answer, Invalid, Pen, TeacherId};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use uuid::Uuid;

use super::json::Finding;
use crate::body::Body;
use crate::error::Reply;
use crate::extract::{Auth, Id, PageQuery, Paged, Query, UuidId};
use crate::guard::visit;
use crate::reply::List;
use crate::students::Student;
use crate::{AppState, Routes};

const MAX_ITEMS: usize = 100;
const MAX_CELL_CHARS: usize = 2000;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list_fixes, fix_rows))
}

#[derive(Serialize, ToSchema)]
struct Fix {
    sheet: String,
    row: u32,
    /// `to_fix`, `held`, `fixed` or `set_aside`.
    #[schema(value_type = String)]
    state: FixState,
    /// In a reply to a fix, `rejected` beside the state `fixed` means that the earlier fix stands.
    outcome: &'static str,
    pen: Option<String>,
    /// A teacher's id, a payment's reference, or a day of meals as `DATE/SCHOOL`.
    id: Option<String>,
    problems: Vec<Finding>,
    /// The students or teachers whom the row might have been about when it was held.
    #[schema(value_type = Vec<Object>)]
    candidates: Vec<Value>,
    /// `same` or `new`, if an answer fixed the row.
    answer: Option<&'static str>,
    /// Pairs of a field and its text. Aadhaar and mobile numbers are masked.
    #[schema(value_type = Vec<Vec<String>>)]
    cells: Vec<(&'static str, String)>,
    /// The later upload that loaded the row, from this one's result workbook.
    fixed_in: Option<Uuid>,
}

impl From<FixReport> for Fix {
    fn from(report: FixReport) -> Self {
        let students = report
            .students
            .into_iter()
            .map(|child| json!(Student::from(child)));
        let teachers = report
            .teachers
            .into_iter()
            .map(|teacher| json!(teacher.whole()));
        Self {
            sheet: report.sheet,
            row: report.row,
            state: report.state,
            outcome: report.result.outcome.as_str(),
            pen: report.result.pen.map(|pen| pen.to_string()),
            id: report.result.id,
            problems: report
                .result
                .problems
                .into_iter()
                .map(Finding::from)
                .collect(),
            candidates: students.chain(teachers).collect(),
            answer: report.answer.map(|answer| match answer {
                Answer::Same(_) => "same",
                Answer::New => "new",
            }),
            cells: report.cells,
            fixed_in: report.fixed_in,
        }
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum StateFilter {
    Open,
    ToFix,
    Held,
    Fixed,
    SetAside,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct FixesQuery {
    /// Only rows that are `to_fix`, `held`, `fixed` or `set_aside`. `open` is the first two.
    #[param(value_type = Option<String>)]
    state: Option<StateFilter>,
}

/// The rows that were refused or held, each as it stands now, in the file's order.
#[utoipa::path(get, path = "/uploads/{id}/fixes", tag = "uploads", params(("id" = uuid::Uuid, Path), FixesQuery, PageQuery),
    responses((status = 200, body = List<Fix>)))]
async fn list_fixes(
    app: AppState,
    Auth(caller): Auth,
    Id(UuidId(id)): Id<UuidId>,
    Query(query): Query<FixesQuery>,
    Paged(paging): Paged,
) -> Reply<Json<List<Fix>>> {
    use FixState::{Fixed, Held, SetAside, ToFix};
    visit::mark("read", Some(format!("the fixes of upload {id}")));
    let states: &[FixState] = match query.state {
        None => &[ToFix, Held, Fixed, SetAside],
        Some(StateFilter::Open) => &[ToFix, Held],
        Some(StateFilter::ToFix) => &[ToFix],
        Some(StateFilter::Held) => &[Held],
        Some(StateFilter::Fixed) => &[Fixed],
        Some(StateFilter::SetAside) => &[SetAside],
    };
    let page = app.uploads.list_fixes(caller.scope, id, states, &paging);
    Ok(Json(List::new(page.await?, &[])))
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Said {
    Same,
    New,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RowFix {
    sheet: String,
    row: u32,
    /// Text by field. Cells that are left out, or sent as they were shown, stay as they are.
    #[serde(default)]
    cells: BTreeMap<String, String>,
    /// `same` or `new`, for a row that was held.
    #[schema(value_type = Option<String>)]
    answer: Option<Said>,
    /// With `same`: the candidate's PEN or teacher id, if there are several.
    pen: Option<String>,
    /// False takes the row up again.
    set_aside: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
struct RowFixes {
    /// Up to 100.
    items: Vec<RowFix>,
}

const NOT_FIXES: Invalid = Invalid::new(
    "not_a_list_of_fixes",
    "is not a list of 1 to 100 fixes. Each has a sheet and a row, and may have cells (text by field), \
     an answer (same or new), a pen and set_aside.",
);
const NOT_A_CHOICE: Invalid = Invalid::new(
    "pen_is_not_a_choice",
    "has a pen that chooses no candidate. Give a candidate's id, with the answer same.",
);
const CELL_TOO_LONG: Invalid = Invalid::new(
    "fixed_cell_too_long",
    "has a cell of over 2,000 characters. Shorten it.",
);

impl TryFrom<RowFix> for FixRequest {
    type Error = Invalid;

    fn try_from(fix: RowFix) -> Result<Self, Invalid> {
        let candidate = |text: String| {
            let teacher = |_| text.parse().map(|TeacherId(serial)| serial);
            text.parse::<Pen>()
                .or_else(teacher)
                .map_err(|_| NOT_A_CHOICE)
        };
        let answer = match (fix.answer, fix.pen.map(candidate).transpose()?) {
            (Some(Said::Same), chosen) => Some(FixAnswer::Same(chosen)),
            (Some(Said::New), None) => Some(FixAnswer::New),
            (None, None) => None,
            (_, Some(_)) => return Err(NOT_A_CHOICE),
        };
        if fix
            .cells
            .values()
            .any(|text| text.chars().count() > MAX_CELL_CHARS)
        {
            return Err(CELL_TOO_LONG);
        }
        Ok(Self {
            sheet: fix.sheet,
            row: fix.row,
            cells: fix.cells,
            answer,
            set_aside: fix.set_aside,
        })
    }
}

fn requests(items: &Value) -> Result<Vec<FixRequest>, Invalid> {
    let RowFixes { items } =
        serde_json::from_value(json!({"items": items})).map_err(|_| NOT_FIXES)?;
    if !(1..=MAX_ITEMS).contains(&items.len()) {
        return Err(NOT_FIXES);
    }
    items.into_iter().map(FixRequest::try_from).collect()
}

/// Corrects, answers or sets aside rows, as part of their upload. A row that is fixed again corrects
/// the record that it made. A preview's fixes are tried, and carried out when it is confirmed.
#[utoipa::path(post, path = "/uploads/{id}/fixes", tag = "uploads", params(("id" = uuid::Uuid, Path)),
    request_body = RowFixes, responses((status = 200, body = List<Fix>)))]
async fn fix_rows(
    app: AppState,
    Auth(caller): Auth,
    Id(UuidId(id)): Id<UuidId>,
    mut body: Body,
) -> Reply<Json<List<Fix>>> {
    let items = body.value("items", requests);
    let items = body.finish_with(&["items"], items)?;
    let page = panjika_router::Page {
        items: app.uploads.fix(&caller, id, items).await?,
        next_cursor: None,
    };
    Ok(Json(List::new(page, &[])))
}
