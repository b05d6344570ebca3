//! An upload and its rows in JSON.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use panjika_ingest::{Failure, RowReport, Status};
use panjika_model::{FieldChange, Problem};
use panjika_sheets::Survey;
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::error::reason_and_args;
use crate::guard::visit;
use crate::students::Student;

#[derive(Serialize, ToSchema)]
pub(super) struct Upload {
    id: Uuid,
    /// `students`, `schools` or `districts`.
    kind: &'static str,
    /// `queued`, `running`, `needs_mapping`, `done` or `failed`.
    #[schema(value_type = String)]
    status: Status,
    file_name: String,
    uploaded_by: String,
    dry_run: bool,
    register_schools: bool,
    /// The academic year that was asked for.
    year: Option<String>,
    /// Its file, results and sample values have been deleted.
    expired: bool,
    /// Rows handled so far: the sum of the next four.
    rows: i32,
    created: i32,
    updated: i32,
    unchanged: i32,
    rejected: i32,
    /// Rows that loaded with a warning.
    warned: i32,
    /// Refused rows that wait for the answer "same child" or "new child".
    held: i32,
    /// Refused rows that are neither fixed nor set aside, held ones included.
    to_fix: i32,
    /// The upload that this job undoes.
    undoes: Option<Uuid>,
    /// The job that is undoing this upload, or has undone it.
    undone_by: Option<Uuid>,
    can_undo: bool,
    /// About how many rows the file has.
    estimated_rows: Option<i32>,
    /// States whose shards are down. Their rows load when they return.
    waiting_for: Vec<&'static str>,
    /// Why the upload failed: a `code` and a `message`, with `reason` and `args` if it has them.
    #[schema(value_type = Option<Object>)]
    error: Option<Failure>,
    created_at: DateTime<Utc>,
    finished_at: Option<DateTime<Utc>>,
    /// Each roster sheet, with its columns' fields, confidences and reasons, and its skipped rows.
    #[schema(value_type = Vec<Object>)]
    sheets: serde_json::Value,
    #[schema(value_type = Vec<Object>)]
    skipped_sheets: serde_json::Value,
    /// Findings about the file as a whole. Signs that it is the wrong file come first.
    #[schema(value_type = Vec<Finding>)]
    problems: serde_json::Value,
    /// What must be answered while the status is `needs_mapping`.
    #[schema(value_type = Vec<Object>)]
    questions: serde_json::Value,
    /// The words and codes that are not standard: each a `field`, `value`, `count`, `meaning` and `source`.
    #[schema(value_type = Vec<Object>)]
    values: serde_json::Value,
}

impl From<panjika_ingest::Upload> for Upload {
    fn from(upload: panjika_ingest::Upload) -> Self {
        let part = |pick: fn(&Survey) -> serde_json::Value| {
            upload.survey.as_ref().map_or(serde_json::json!([]), pick)
        };
        Self {
            id: upload.id,
            kind: upload.kind.as_str(),
            status: upload.status,
            dry_run: upload.is_dry_run(),
            expired: upload.expired,
            register_schools: upload.request().register_schools,
            year: upload.request().year.map(|year| year.to_string()),
            rows: upload.counts.rows(),
            created: upload.counts.created,
            updated: upload.counts.updated,
            unchanged: upload.counts.unchanged,
            rejected: upload.counts.rejected,
            warned: upload.counts.warned,
            held: upload.held(),
            to_fix: upload.to_fix(),
            can_undo: upload.can_undo(),
            undoes: upload.undoes,
            undone_by: upload.undone_by,
            estimated_rows: upload.estimated_rows,
            waiting_for: upload
                .waiting_for
                .iter()
                .map(|state| state.as_str())
                .collect(),
            created_at: upload.created_at,
            finished_at: upload.finished_at,
            sheets: part(|survey| serde_json::json!(survey.sheets)),
            skipped_sheets: part(|survey| serde_json::json!(survey.skipped_sheets)),
            problems: part(|survey| serde_json::json!(survey.problems)),
            questions: part(|survey| serde_json::json!(survey.questions)),
            values: part(|survey| serde_json::json!(survey.values)),
            file_name: upload.file_name,
            uploaded_by: upload.sender.name,
            error: upload.failure,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct Finding {
    code: String,
    /// `warning` or `error`. An error refuses its row.
    #[schema(value_type = String)]
    severity: panjika_model::Severity,
    field: Option<String>,
    /// The column's letters.
    column: Option<String>,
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

impl From<Problem> for Finding {
    fn from(problem: Problem) -> Self {
        let (reason, args) = reason_and_args(problem.wording);
        Self {
            code: problem.code,
            severity: problem.severity,
            field: problem.field,
            column: problem.column,
            message: problem.message,
            reason,
            args,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct UploadRow {
    sheet: String,
    /// The number that a spreadsheet shows.
    row: u32,
    /// `created`, `updated`, `unchanged` or `rejected`.
    outcome: &'static str,
    /// Null for a refused row, and for a new child in a dry run.
    pen: Option<String>,
    /// A teacher's id, a payment's reference, or a day of meals as `DATE/SCHOOL`.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<String>,
    problems: Vec<Finding>,
    /// The record's name or, where there is no record, the row's.
    full_name: Option<String>,
    /// The academic year that a student's row was about.
    year: Option<String>,
    /// What an updated row changes. Aadhaar and mobile numbers are masked.
    changes: Vec<RowChange>,
    /// The children that a held row may be about, the likeliest first.
    candidates: Vec<Student>,
    /// The same for a teacher's row, by id.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    candidate_ids: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct RowChange {
    field: String,
    from: serde_json::Value,
    to: serde_json::Value,
}

impl From<RowReport> for UploadRow {
    fn from(report: RowReport) -> Self {
        let result = report.result;
        let changes = result.changes.into_iter();
        let changes = changes.map(|FieldChange { field, from, to }| RowChange { field, from, to });
        let problems = result.problems.into_iter().map(Finding::from).collect();
        Self {
            sheet: report.sheet,
            row: report.row,
            outcome: result.outcome.as_str(),
            id: result.id,
            pen: result.pen.map(visit::show),
            problems,
            full_name: report.full_name,
            year: result.year.map(|year| year.to_string()),
            changes: changes.collect(),
            candidates: report.candidates.into_iter().map(Student::from).collect(),
            candidate_ids: result.candidate_ids,
        }
    }
}
