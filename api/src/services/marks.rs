//! Taking attendance: a class's day, and a device's batch.

use std::collections::{BTreeMap, HashMap};

use axum::Json;
use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use chrono::{DateTime, Datelike, NaiveDate, Utc};
use panjika_model::{
    Class, Invalid, Pen, Presence, Problem, SchoolCode, Scope, message, text, today,
};
use panjika_registry::Error;
use panjika_services::{Attendance, Mark, Marked, RollCall};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::body::Body;
use crate::error::{ApiError, Reply, reason_and_args};
use crate::extract::{Auth, Id, Query};
use crate::{AppState, Routes};

const MAX_MARKS: usize = 10_000;
const MAX_BATCH_BYTES: usize = 2 << 20;

pub(super) fn routes() -> Routes {
    let batch = Routes::new()
        .routes(routes!(mark_batch))
        .layer(DefaultBodyLimit::max(MAX_BATCH_BYTES));
    batch.routes(routes!(call_roll))
}

#[derive(Default, Serialize, ToSchema)]
struct MarksTaken {
    created: usize,
    updated: usize,
    unchanged: usize,
    /// Marks that were made before another, which stays.
    superseded: usize,
    rejected: usize,
    /// One for each rejected mark.
    problems: Vec<RefusedMark>,
}

#[derive(Serialize, ToSchema)]
struct RefusedMark {
    /// Its index in `marks`, from 0.
    index: usize,
    code: String,
    field: Option<String>,
    message: String,
    /// Names the sentence, for a translation. Absent if it has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    reason: Option<String>,
    /// The values in the sentence, by name. Given with `reason`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    args: Option<BTreeMap<String, String>>,
}

impl FromIterator<Marked> for MarksTaken {
    fn from_iter<I: IntoIterator<Item = Marked>>(marked: I) -> Self {
        let mut taken = Self::default();
        for (index, marked) in marked.into_iter().enumerate() {
            match marked {
                Marked::Created => taken.created += 1,
                Marked::Updated => taken.updated += 1,
                Marked::Unchanged => taken.unchanged += 1,
                Marked::Superseded => taken.superseded += 1,
                Marked::Refused(problem) => {
                    let (reason, args) = reason_and_args(problem.wording);
                    taken.problems.push(RefusedMark {
                        index,
                        code: problem.code,
                        field: problem.field,
                        message: problem.message,
                        reason,
                        args,
                    });
                }
            }
        }
        Self {
            rejected: taken.problems.len(),
            ..taken
        }
    }
}

fn moment(text: &str) -> Result<DateTime<Utc>, Invalid> {
    let moment = DateTime::parse_from_rfc3339(text).map(|moment| moment.to_utc());
    moment.map_err(|_| {
        Invalid::new(
            "not_a_time",
            "is not a time. Write it with its zone, as 2026-12-21T09:05:00+05:30.",
        )
    })
}

fn day(text: &str) -> Result<NaiveDate, Invalid> {
    let day = text
        .parse::<NaiveDate>()
        .ok()
        .filter(|day| (1900..2200).contains(&day.year()));
    day.ok_or(Invalid::new(
        "not_a_date",
        "is not a date. Write it as YYYY-MM-DD.",
    ))
}

/// Unknown parameters are refused: a misspelt `class` must not mark the whole school.
#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct CallQuery {
    /// Today unless given.
    #[serde(default = "today")]
    #[param(value_type = Option<NaiveDate>)]
    date: NaiveDate,
    /// With `section`, those who get the default. The whole school unless given.
    #[param(value_type = Option<i16>)]
    class: Option<Class>,
    section: Option<String>,
}

fn by_pen(marks: &Value) -> Result<HashMap<Pen, Presence>, Invalid> {
    let marks = marks.as_object().ok_or(Invalid::new(
        "not_an_object",
        "is not an object. Give each PEN with its mark.",
    ))?;
    let mark =
        |(pen, mark): (&String, &Value)| Some((pen.parse().ok()?, mark.as_str()?.parse().ok()?));
    let marks: Option<_> = marks.iter().map(mark).collect();
    marks.ok_or(Invalid::new(
        "holds_mistyped_pen",
        "has a mistyped PEN, or a mark other than present, absent, leave and unmarked.",
    ))
}

/// Marks a class's day, whole or not at all. It stands over earlier marks; with `marked_at`, only over those made before then.
#[utoipa::path(put, path = "/schools/{code}/attendance", tag = "attendance", params(("code" = String, Path), CallQuery),
    request_body(content = Object, example = json!({"default": "present", "marks": {"UP-2026-2C387F9F": "absent"}})),
    responses((status = 200, body = MarksTaken)))]
async fn call_roll(
    app: AppState,
    Auth(caller): Auth,
    Id(school): Id<SchoolCode>,
    Query(query): Query<CallQuery>,
    mut body: Body,
) -> Reply<Json<MarksTaken>> {
    let call = RollCall {
        school,
        day: query.date,
        class: query.class,
        section: query
            .section
            .map(|section| text::tidy(&section))
            .filter(|section| !section.is_empty()),
        default: body.text("default", str::parse),
        marks: body.value("marks", by_pen).unwrap_or_default(),
        at: body.text("marked_at", moment),
    };
    body.finish()?;
    Ok(Json(
        Attendance(&app.registry)
            .call_roll(&caller, call)
            .await?
            .into_iter()
            .collect(),
    ))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct MarkBatch {
    /// Up to 10,000.
    marks: Vec<SentMark>,
}

/// Read as text, so that one bad value costs one mark and not the batch.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct SentMark {
    pen: String,
    /// The token's own school unless given.
    school_udise_code: Option<String>,
    #[schema(example = "2026-12-21")]
    date: String,
    /// `present`, `absent`, `leave`, or `unmarked` to take a mark back.
    status: String,
    /// When the mark was made, which a repeat must keep.
    #[schema(example = "2026-12-21T09:05:00+05:30")]
    marked_at: String,
}

impl SentMark {
    fn read(&self, scope: Scope) -> Result<Mark, Problem> {
        fn field<T>(name: &str, read: Result<T, Invalid>) -> Result<T, Problem> {
            read.map_err(|why| Problem::error("bad_value", why.about(name)).on(name))
        }
        let own = || {
            scope
                .default_school()
                .ok_or(Invalid::new("value_required", "is required. Give a value."))
        };
        Ok(Mark {
            pen: field("pen", self.pen.parse())?,
            school: field(
                "school_udise_code",
                self.school_udise_code
                    .as_deref()
                    .map_or_else(own, str::parse),
            )?,
            day: field("date", day(&self.date))?,
            presence: field("status", self.status.parse())?,
            at: Some(field("marked_at", moment(&self.marked_at))?),
        })
    }
}

/// Takes marks of any days and schools in scope, in any order. Sending them again changes nothing.
/// Also for a token of the role `device`, which can do nothing else.
#[utoipa::path(post, path = "/attendance/batch", tag = "attendance", request_body = MarkBatch, responses((status = 200, body = MarksTaken)))]
async fn mark_batch(
    app: AppState,
    Auth(caller): Auth,
    body: Result<axum::body::Bytes, axum::extract::rejection::BytesRejection>,
) -> Reply<Json<MarksTaken>> {
    let too_large = || {
        ApiError::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            "too_large",
            message!(
                mark_batch_too_large,
                "A batch is at most 10,000 marks and 2 MB. Split it."
            ),
        )
    };
    let unreadable = |message| ApiError::from(Error::invalid("bad_json", "marks", message));
    let body = body.map_err(|rejection| {
        if rejection.status() == StatusCode::PAYLOAD_TOO_LARGE {
            too_large()
        } else {
            unreadable(message!(mark_batch_incomplete, r#"The body is not {{"marks": [...]}}, with text for pen, date, status and marked_at."#))
        }
    })?;
    let MarkBatch { marks } = serde_json::from_slice(&body).map_err(|error| {
        unreadable(message!(mark_batch_unreadable, r#"The body is not {{"marks": [...]}}, with text for pen, date, status and marked_at: see line {line}, column {column}."#, line = error.line(), column = error.column()))
    })?;
    if marks.len() > MAX_MARKS {
        return Err(too_large());
    }
    let read: Vec<_> = marks.iter().map(|mark| mark.read(caller.scope)).collect();
    let readable: Vec<Mark> = read.iter().flatten().copied().collect();
    let mut marked = Attendance(&app.registry)
        .mark(&caller, &readable)
        .await?
        .into_iter();
    let outcomes = read.into_iter().filter_map(|mark| {
        mark.map_or_else(|problem| Some(Marked::Refused(problem)), |_| marked.next())
    });
    Ok(Json(outcomes.collect()))
}
