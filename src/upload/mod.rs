//! `panjika upload`, `map` and `undo`: send, follow the job, report, and save the result workbook.

mod client;
mod report;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use indicatif::{ProgressBar, ProgressStyle};
use panjika_ingest::{Failure, Status};
use panjika_model::Problem;
use panjika_sheets::{Kind, Question, SKIPPED_DATA, SkippedSheet};
use reqwest::multipart::{Form, Part};
use reqwest::{Body, Method};
use serde::Deserialize;

use crate::cli::{self, Remote};
use crate::{check, exit_code, say};
use client::Client;

#[derive(Deserialize)]
struct Upload {
    id: String,
    kind: Kind,
    status: Status,
    file_name: String,
    dry_run: bool,
    rows: u64,
    created: u64,
    updated: u64,
    unchanged: u64,
    rejected: u64,
    warned: u64,
    /// An older server does not give it.
    #[serde(default)]
    held: u64,
    estimated_rows: Option<u64>,
    waiting_for: Vec<String>,
    error: Option<Failure>,
    skipped_sheets: Vec<SkippedSheet>,
    problems: Vec<Problem>,
    questions: Vec<Question>,
}

fn progress(length: u64, template: &str) -> Result<ProgressBar> {
    Ok(ProgressBar::new(length)
        .with_style(ProgressStyle::with_template(template)?)
        .with_finish(indicatif::ProgressFinish::AndClear))
}

pub(crate) async fn send(arguments: &cli::Upload) -> Result<ExitCode> {
    let source = &arguments.source;
    let bytes = check::read(&source.file)?;
    let client = Client::new(&arguments.remote.server)?;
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
        .query(&[("year", source.year)])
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
    let client = Client::new(&arguments.remote.server)?;
    let request = client
        .request(
            Method::POST,
            &format!("uploads/{}/mapping", arguments.upload),
        )
        .query(&[("school", arguments.school)])
        .query(&[("class", arguments.class)])
        .query(&[("year", arguments.year)])
        .json(&arguments.mapping.answers());
    follow(&client, client.send(request).await?, &arguments.remote).await
}

pub(crate) async fn undo(arguments: &cli::Undo) -> Result<ExitCode> {
    let client = Client::new(&arguments.server)?;
    let request = client
        .request(Method::POST, &format!("uploads/{}/undo", arguments.upload))
        .query(&[("dry_run", arguments.dry_run), ("again", arguments.again)]);
    let job: Upload = client.send(request).await?;
    say(format_args!("Undo {}", job.id));
    let job = wait(&client, job).await?;
    if let Some(failure) = &job.error {
        bail!("{} ({} rows were handled)", failure.message, job.rows);
    }
    report::undo(&client, &job).await?;
    Ok(exit_code(job.rejected + job.warned > 0))
}

async fn wait(client: &Client, mut upload: Upload) -> Result<Upload> {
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
    Ok(upload)
}

async fn follow(client: &Client, upload: Upload, remote: &Remote) -> Result<ExitCode> {
    say(format_args!("Upload {}", upload.id));
    let upload = wait(client, upload).await?;
    upload.skipped_sheets.iter().for_each(|sheet| {
        say(format_args!(
            "Left out the sheet \"{}\": {}",
            sheet.name, sheet.reason
        ))
    });
    if upload.status == Status::NeedsMapping {
        report::questions(&upload);
        return Ok(exit_code(true));
    }
    upload
        .problems
        .iter()
        .for_each(|problem| say(&problem.message));
    if let Some(failure) = &upload.error {
        bail!("{} ({} rows were handled)", failure.message, upload.rows);
    }
    report::upload(client, &upload).await?;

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
    let skips_data = upload
        .problems
        .iter()
        .any(|problem| problem.code == SKIPPED_DATA);
    Ok(exit_code(upload.rejected > 0 || skips_data))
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
