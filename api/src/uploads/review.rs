//! Reviewing an upload: what it changes, and who is absent from its file.

use axum::Json;
use panjika_ingest::{Absentee, ChangedField, Decision, Sample, SchoolCounts, Whom};
use panjika_model::{Invalid, Pen};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::json::Finding;
use crate::body::Body;
use crate::error::Reply;
use crate::extract::{Auth, Id, PageQuery, Paged, Query, UuidId, flag};
use crate::guard::visit;
use crate::reply::List;
use crate::students::Student;
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(review_upload))
        .routes(routes!(list_absent, decide_absent))
}

#[derive(Serialize, ToSchema)]
struct UploadReview {
    /// Give it when confirming, to save only what this review shows.
    revision: String,
    /// Why the file looks like a mistake.
    warnings: Vec<Finding>,
    /// The academic years that its rows are about.
    years: Vec<String>,
    /// The commonest first.
    changes: Vec<ReviewedField>,
    /// The first 1,000, by code. Rows that name no school come last, with a null code.
    schools: Vec<ReviewedSchool>,
    school_count: usize,
    absent: usize,
    /// Those of the absent who are neither kept nor to be marked as left.
    absent_undecided: usize,
    /// The children whom this upload has marked as left, or will when the preview is confirmed.
    absent_leaving: usize,
    samples: Vec<ReviewedSample>,
}

#[derive(Serialize, ToSchema)]
struct ReviewedField {
    field: String,
    /// The rows that change it.
    count: usize,
    examples: Vec<ReviewedChange>,
}

#[derive(Serialize, ToSchema)]
struct ReviewedChange {
    sheet: String,
    row: u32,
    pen: Option<String>,
    full_name: Option<String>,
    from: Value,
    to: Value,
}

impl From<ChangedField> for ReviewedField {
    fn from(changed: ChangedField) -> Self {
        let examples = changed.examples.into_iter().filter_map(|example| {
            let mut changes = example.result.changes.into_iter();
            let change = changes.find(|change| change.field == changed.field)?;
            Some(ReviewedChange {
                sheet: example.sheet,
                row: example.row,
                pen: example.result.pen.map(visit::show),
                full_name: example.full_name,
                from: change.from,
                to: change.to,
            })
        });
        Self {
            examples: examples.collect(),
            field: changed.field,
            count: changed.count,
        }
    }
}

#[derive(Serialize, ToSchema)]
struct ReviewedSchool {
    school_udise_code: Option<String>,
    /// Null for a school that is not registered, or is outside the sender's scope.
    name: Option<String>,
    created: i32,
    updated: i32,
    unchanged: i32,
    rejected: i32,
    absent: usize,
}

impl From<SchoolCounts> for ReviewedSchool {
    fn from(school: SchoolCounts) -> Self {
        Self {
            school_udise_code: school.code.map(|code| code.to_string()),
            name: school.name,
            created: school.counts.created,
            updated: school.counts.updated,
            unchanged: school.counts.unchanged,
            rejected: school.counts.rejected,
            absent: school.absent,
        }
    }
}

#[derive(Serialize, ToSchema)]
struct ReviewedSample {
    sheet: String,
    row: u32,
    outcome: &'static str,
    /// The child's fields as the row leaves them, masked, and `academic_year`.
    #[schema(value_type = Object)]
    student: panjika_model::Values,
}

impl From<Sample> for ReviewedSample {
    fn from(sample: Sample) -> Self {
        if let Some(pen) = sample.pen {
            visit::show(pen);
        }
        Self {
            sheet: sample.sheet,
            row: sample.row,
            outcome: sample.outcome.as_str(),
            student: sample.student,
        }
    }
}

fn all<T, U: From<T>>(items: Vec<T>) -> Vec<U> {
    items.into_iter().map(U::from).collect()
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NoQuery {}

/// What an upload that is done changes, by field and by school, with a few children as they are stored.
#[utoipa::path(get, path = "/uploads/{id}/review", tag = "uploads", params(("id" = uuid::Uuid, Path)), responses((status = 200, body = UploadReview)))]
async fn review_upload(
    app: AppState,
    Auth(caller): Auth,
    Id(UuidId(id)): Id<UuidId>,
    Query(NoQuery {}): Query<NoQuery>,
) -> Reply<Json<UploadReview>> {
    visit::mark("read", Some(format!("the review of upload {id}")));
    let review = app.uploads.review(caller.scope, id).await?;
    Ok(Json(UploadReview {
        revision: review.revision,
        warnings: all(review.warnings),
        years: review.years.iter().map(ToString::to_string).collect(),
        changes: all(review.changes),
        schools: all(review.schools),
        school_count: review.school_count,
        absent: review.absent,
        absent_undecided: review.absent_undecided,
        absent_leaving: review.absent_leaving,
        samples: all(review.samples),
    }))
}

#[derive(Serialize, ToSchema)]
struct AbsentStudent {
    #[serde(flatten)]
    student: Student,
    /// `keep`, or on a preview `leave`.
    decision: Option<&'static str>,
}

impl From<Absentee> for AbsentStudent {
    fn from(Absentee { student, decision }: Absentee) -> Self {
        Self {
            student: student.into(),
            decision: decision.map(|decision| match decision {
                Decision::Keep => "keep",
                Decision::Leave(..) => "leave",
            }),
        }
    }
}

/// Refuses any parameter but those that `Paged` reads.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct OnlyPaging {
    #[serde(rename = "limit")]
    _limit: Option<String>,
    #[serde(rename = "cursor")]
    _cursor: Option<String>,
}

/// The enrolled children who are not in the file, though it lists their school and their class:
/// their next class, if it is a later year's file.
#[utoipa::path(get, path = "/uploads/{id}/absent", tag = "uploads", params(("id" = uuid::Uuid, Path), PageQuery),
    responses((status = 200, body = List<AbsentStudent>)))]
async fn list_absent(
    app: AppState,
    Auth(caller): Auth,
    Id(UuidId(id)): Id<UuidId>,
    _: Query<OnlyPaging>,
    Paged(paging): Paged,
) -> Reply<Json<List<AbsentStudent>>> {
    visit::mark("read", Some(format!("the absent of upload {id}")));
    let page = app.uploads.absent(caller.scope, id, &paging).await?;
    Ok(Json(List::new(page, &[])))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct DecideQuery {
    /// Report what would happen, and write nothing.
    #[serde(default, deserialize_with = "flag")]
    dry_run: bool,
}

#[derive(Serialize, ToSchema)]
struct AbsentOutcomes {
    items: Vec<AbsentOutcome>,
}

#[derive(Serialize, ToSchema)]
struct AbsentOutcome {
    pen: String,
    /// `updated` for a child who is marked as left, `unchanged` or `rejected`.
    outcome: &'static str,
    problems: Vec<Finding>,
}

const NOT_PENS: Invalid = Invalid::new(
    "not_a_list_of_absent_pens",
    "is not a list of PENs. Take them from the list of absent children.",
);
const NOT_AN_ACTION: Invalid = Invalid::new(
    "not_an_action_on_the_absent",
    "is not an action. Write leave or keep.",
);
const PENS_OR_ALL: Invalid = Invalid::new(
    "pens_or_all",
    "must name the children, unless all is true. Give one of the two.",
);

fn pens(list: &Value) -> Result<Vec<Pen>, Invalid> {
    let pens = list.as_array().ok_or(NOT_PENS)?.iter();
    pens.map(|pen| pen.as_str().ok_or(NOT_PENS)?.parse())
        .collect()
}

fn read_decision(mut body: Body) -> Reply<(Whom, Decision)> {
    let whom = match (body.value("pens", pens), body.flag("all") == Some(true)) {
        (Some(pens), false) => Some(Whom::Named(pens)),
        (None, true) => Some(Whom::Undecided),
        _ => {
            body.refuse("pens", "bad_value", PENS_OR_ALL);
            None
        }
    };
    let leaves = body.text("action", |word| match word {
        "leave" => Ok(true),
        "keep" => Ok(false),
        _ => Err(NOT_AN_ACTION),
    });
    let left_on = body.date("left_on");
    let reason = body.text("leaving_reason", str::parse);
    if leaves == Some(true) {
        let decision = (left_on.zip(reason)).map(|(on, reason)| Decision::Leave(on, reason));
        body.finish_with(&["left_on", "leaving_reason"], whom.zip(decision))
    } else {
        body.finish_with(&["action"], whom.zip(Some(Decision::Keep)))
    }
}

/// Marks absent children as left, or keeps them: those in `pens` or, with `all`, every undecided one.
/// On a preview the decision is stored, and carried out when the preview is confirmed.
#[utoipa::path(post, path = "/uploads/{id}/absent", tag = "uploads", params(("id" = uuid::Uuid, Path), DecideQuery),
    request_body(content = Object, example = json!({"all": true, "action": "leave", "left_on": "2026-03-31", "leaving_reason": "migrated"})),
    responses((status = 200, body = AbsentOutcomes)))]
async fn decide_absent(
    app: AppState,
    Auth(caller): Auth,
    Id(UuidId(id)): Id<UuidId>,
    Query(query): Query<DecideQuery>,
    body: Body,
) -> Reply<Json<AbsentOutcomes>> {
    let (whom, decision) = read_decision(body)?;
    let outcomes = app
        .uploads
        .decide_absent(&caller, id, whom, decision, query.dry_run)
        .await?;
    let items = outcomes.into_iter().map(|(pen, result)| AbsentOutcome {
        pen: pen.to_string(),
        outcome: result.outcome.as_str(),
        problems: all(result.problems),
    });
    Ok(Json(AbsentOutcomes {
        items: items.collect(),
    }))
}
