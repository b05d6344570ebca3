//! `panjika upload` and `panjika map`: send, follow the job, report, and save the result workbook.

mod client;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use indicatif::{ProgressBar, ProgressStyle};
use panjika_ingest::{Failure, Status};
use panjika_model::Problem;
use panjika_sheets::{Question, SkippedSheet};
use reqwest::multipart::{Form, Part};
use reqwest::{Body, Method};
use serde::Deserialize;

use crate::cli::{self, Remote};
use crate::{check, exit_code, say};
use client::Client;

/// Rows printed of each kind. The result workbook has them all.
const SHOWN: usize = 20;

#[derive(Deserialize)]
struct Upload {
    id: String,
    status: Status,
    file_name: String,
    dry_run: bool,
    rows: u64,
    created: u64,
    updated: u64,
    unchanged: u64,
    rejected: u64,
    warned: u64,
    estimated_rows: Option<u64>,
    waiting_for: Vec<String>,
    error: Option<Failure>,
    skipped_sheets: Vec<SkippedSheet>,
    problems: Vec<Problem>,
    questions: Vec<Question>,
}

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

fn progress(length: u64, template: &str) -> Result<ProgressBar> {
    Ok(ProgressBar::new(length)
        .with_style(ProgressStyle::with_template(template)?)
        .with_finish(indicatif::ProgressFinish::AndClear))
}

pub(crate) async fn send(arguments: &cli::Upload) -> Result<ExitCode> {
    let source = &arguments.source;
    let bytes = check::read(&source.file)?;
    let client = Client::new(&arguments.remote)?;
    let length = bytes.len() as u64;
    let bar = progress(length, "sending {wide_bar} {bytes}/{total_bytes}")?;
    let pieces: Vec<Vec<u8>> = bytes.chunks(32 * 1024).map(<[u8]>::to_vec).collect();
    let pieces = pieces.into_iter().map(move |piece| {
        bar.inc(piece.len() as u64);
        Ok::<_, std::io::Error>(piece)
    });
    let name = source
        .file
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned();
    let file = Part::stream_with_length(
        Body::wrap_stream(futures_util::stream::iter(pieces)),
        length,
    )
    .file_name(name);
    let request = client
        .request(
            Method::POST,
            &format!("{}/bulk-upload", source.kind.as_str()),
        )
        .query(&[("school", source.school)])
        .query(&[("class", source.class)])
        .query(&[("month", source.month)])
        .query(&[("year", arguments.year)])
        .query(&[
            ("dry_run", arguments.dry_run),
            ("register_schools", arguments.register_schools),
        ])
        .multipart(
            Form::new()
                .text("mapping", serde_json::to_string(&source.mapping.answers())?)
                .part("file", file),
        );
    follow(&client, client.send(request).await?, &arguments.remote).await
}

pub(crate) async fn answer(arguments: &cli::Map) -> Result<ExitCode> {
    let client = Client::new(&arguments.remote)?;
    let request = client
        .request(
            Method::POST,
            &format!("uploads/{}/mapping", arguments.upload),
        )
        .json(&arguments.mapping.answers());
    follow(&client, client.send(request).await?, &arguments.remote).await
}

async fn follow(client: &Client, mut upload: Upload, remote: &Remote) -> Result<ExitCode> {
    say(format_args!("Upload {}", upload.id));
    let bar = progress(0, "loading {wide_bar} {human_pos} rows {msg}")?;
    while matches!(upload.status, Status::Queued | Status::Running) {
        upload = client
            .get(&format!("uploads/{}?wait=1", upload.id))
            .await?
            .json()
            .await?;
        bar.set_length(upload.estimated_rows.unwrap_or(0));
        bar.set_position(upload.rows);
        bar.set_message(
            upload
                .waiting_for
                .iter()
                .map(|state| format!("(waiting for {state}) "))
                .collect::<String>(),
        );
    }
    drop(bar);
    upload.skipped_sheets.iter().for_each(|sheet| {
        say(format_args!(
            "Left out the sheet \"{}\": {}",
            sheet.name, sheet.reason
        ))
    });
    if upload.status == Status::NeedsMapping {
        ask(&upload);
        return Ok(exit_code(true));
    }
    upload
        .problems
        .iter()
        .for_each(|problem| say(&problem.message));
    if let Some(failure) = &upload.error {
        bail!("{} ({} rows were handled)", failure.message, upload.rows);
    }
    report(client, &upload).await?;

    let stem = Path::new(&upload.file_name)
        .file_stem()
        .map_or("upload".into(), |stem| stem.to_string_lossy());
    let out = remote
        .out
        .clone()
        .unwrap_or_else(|| unused_name(stem.trim_end_matches(".result")));
    let workbook = client
        .get(&format!("uploads/{}/result.xlsx", upload.id))
        .await?
        .bytes()
        .await?;
    std::fs::write(&out, workbook).with_context(|| {
        format!(
            "the upload is done, but {} cannot be written",
            out.display()
        )
    })?;
    say(format_args!("Every row's result is in {}", out.display()));
    Ok(exit_code(upload.rejected > 0))
}

/// An earlier result may hold a clerk's corrections, so it is never overwritten unasked.
fn unused_name(stem: &str) -> PathBuf {
    let names = (1..).map(|number| {
        if number == 1 {
            format!("{stem}.result.xlsx")
        } else {
            format!("{stem}-{number}.result.xlsx")
        }
    });
    names
        .map(PathBuf::from)
        .find(|path| !path.exists())
        .unwrap_or_default()
}

fn ask(upload: &Upload) {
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
    }
    let answer = |question: &Question| match question.code.as_str() {
        "date_order" => " --date-order day_first|month_first".to_owned(),
        _ => format!(" --map COLUMN={}", question.field),
    };
    let answers: std::collections::BTreeSet<String> = upload.questions.iter().map(answer).collect();
    say(format_args!(
        "Nothing is loaded yet. Answer without sending the file again:\n  panjika map {}{}",
        upload.id,
        String::from_iter(answers)
    ));
}

async fn report(client: &Client, upload: &Upload) -> Result<()> {
    let rows = async |filter: &str| -> Result<Vec<Row>> {
        Ok(client
            .get(&format!(
                "uploads/{}/rows?limit={SHOWN}&{filter}",
                upload.id
            ))
            .await?
            .json::<Rows>()
            .await?
            .items)
    };
    if upload.rows <= SHOWN as u64 {
        for Row {
            sheet,
            row,
            outcome,
            pen,
            id,
            ..
        } in rows("").await?
        {
            say(format!(
                "  {sheet}, row {row:<3} {outcome:<9} {}",
                id.or(pen).unwrap_or_default()
            )
            .trim_end());
        }
    }
    let mut troubled = rows("outcome=rejected").await?;
    troubled.extend(
        rows("problems=true")
            .await?
            .into_iter()
            .filter(|row| row.outcome != "rejected"),
    );
    for problem in troubled.iter().take(SHOWN).flat_map(|row| &row.problems) {
        say(format_args!(
            "{}: {}",
            if problem.is_error() {
                "refused"
            } else {
                "warning"
            },
            problem.message
        ));
    }
    let Upload {
        rows,
        created,
        updated,
        unchanged,
        rejected,
        warned,
        ..
    } = upload;
    let dry = if upload.dry_run {
        " This was a dry run: nothing was written."
    } else {
        ""
    };
    say(format_args!(
        "{rows} rows: {created} created, {updated} updated, {unchanged} unchanged, {rejected} refused; {warned} with warnings.{dry}"
    ));
    Ok(())
}
