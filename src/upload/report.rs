//! What the command line prints about a job that has stopped.

use anyhow::Result;
use panjika_model::Problem;
use panjika_sheets::{Kind, Question};
use serde::Deserialize;

use super::Upload;
use super::client::Client;
use crate::say;

/// Rows printed of each kind. The result workbook has them all.
const SHOWN: usize = 20;

#[derive(Deserialize)]
struct Rows {
    items: Vec<Row>,
}

#[derive(Deserialize)]
struct Row {
    sheet: String,
    row: u32,
    outcome: String,
    pen: Option<String>,
    id: Option<String>,
    problems: Vec<Problem>,
}

#[derive(Deserialize)]
struct Review {
    changes: Vec<ChangedField>,
    absent: u64,
}

#[derive(Deserialize)]
struct ChangedField {
    field: String,
    count: u64,
}

pub(super) fn questions(upload: &Upload) {
    for question in &upload.questions {
        say(&question.message);
        for candidate in &question.candidates {
            say(format_args!(
                "  {:<3} \"{}\": {}",
                candidate.column,
                candidate.header,
                candidate.samples.join(", ")
            ));
        }
        for found in &question.values {
            say(format_args!("      \"{}\" ({})", found.value, found.count));
        }
    }
    let answer = |question: &Question| match question.code.as_str() {
        "date_order" => " --date-order day_first|month_first".to_owned(),
        "year" => {
            let years: Vec<String> = question.years.iter().map(ToString::to_string).collect();
            format!(" --year {}", years.join("|"))
        }
        "unknown_values" => format!(
            " --value {}:VALUE={}",
            question.field,
            question.meanings.join("|")
        ),
        _ => format!(" --map COLUMN={}", question.field),
    };
    let answers: std::collections::BTreeSet<String> = upload.questions.iter().map(answer).collect();
    say(format_args!(
        "Nothing is loaded yet. Answer without sending the file again:\n  panjika map {}{}",
        upload.id,
        String::from_iter(answers)
    ));
}

async fn rows(client: &Client, job: &Upload, filter: &str) -> Result<Vec<Row>> {
    let path = format!("uploads/{}/rows?limit={SHOWN}&{filter}", job.id);
    Ok(client.get(&path).await?.json::<Rows>().await?.items)
}

/// Prints the first problems, errors first, each after the word for it.
async fn problems(client: &Client, job: &Upload, word_for_error: &str) -> Result<()> {
    let mut troubled = rows(client, job, "outcome=rejected").await?;
    let warned = rows(client, job, "problems=true").await?.into_iter();
    troubled.extend(warned.filter(|row| row.outcome != "rejected"));
    for problem in troubled.iter().take(SHOWN).flat_map(|row| &row.problems) {
        let word = match problem.is_error() {
            true if ["doubtful_match", "doubtful_area"].contains(&problem.code.as_str()) => "held",
            true => word_for_error,
            false => "warning",
        };
        say(format_args!("{word}: {}", problem.message));
    }
    Ok(())
}

async fn review(client: &Client, job: &Upload) -> Result<()> {
    let path = format!("uploads/{}/review", job.id);
    let Review { changes, absent } = client.get(&path).await?.json().await?;
    if !changes.is_empty() {
        let counted = |changed: &ChangedField| format!("{} {}", changed.field, changed.count);
        let counts: Vec<String> = changes.iter().map(counted).collect();
        say(format_args!("Changes by field: {}.", counts.join(", ")));
    }
    if absent > 0 {
        say(format_args!(
            "Enrolled in these classes, but absent from the file: {absent}. See them in the portal, or at /api/v2/uploads/{}/absent.",
            job.id
        ));
    }
    Ok(())
}

fn dry_run_note(job: &Upload) -> &'static str {
    if job.dry_run {
        " This was a dry run: nothing was written."
    } else {
        ""
    }
}

pub(super) async fn upload(client: &Client, upload: &Upload) -> Result<()> {
    if upload.rows <= SHOWN as u64 {
        for row in rows(client, upload, "").await? {
            let id = row.id.or(row.pen).unwrap_or_default();
            let line = format!(
                "  {}, row {:<3} {:<9} {id}",
                row.sheet, row.row, row.outcome
            );
            say(line.trim_end());
        }
    }
    problems(client, upload, "refused").await?;
    let Upload {
        rows,
        created,
        updated,
        unchanged,
        rejected,
        warned,
        held,
        ..
    } = upload;
    say(format_args!(
        "{rows} rows: {created} created, {updated} updated, {unchanged} unchanged, {rejected} refused; {warned} with warnings.{}",
        dry_run_note(upload)
    ));
    if *held > 0 {
        say(format_args!(
            "Refused rows that are held for an answer: {held}. Write same or new in the result workbook's answer column, and upload it."
        ));
    }
    // The rows are loaded whether or not the review can be read.
    if upload.kind == Kind::Students
        && let Err(error) = review(client, upload).await
    {
        say(format_args!("The absent could not be counted: {error:#}"));
    }
    Ok(())
}

pub(super) async fn undo(client: &Client, job: &Upload) -> Result<()> {
    problems(client, job, "left alone").await?;
    say(format_args!(
        "{} rows: {} undone, {} with nothing to undo, {} left alone; {} with warnings.{}",
        job.rows,
        job.updated,
        job.unchanged,
        job.rejected,
        job.warned,
        dry_run_note(job)
    ));
    Ok(())
}
