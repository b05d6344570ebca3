//! `panjika check`: what an upload would make of a file, with no server.

use std::io::Read;
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use panjika_model::Problem;
use panjika_sheets::{MAX_FILE_BYTES, Options};
use serde_json::json;

use crate::cli::Check;
use crate::{exit_code, say, system};

pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes));
    read.with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(
        bytes.len() <= MAX_FILE_BYTES,
        "{} is over {} MB. Split it, or save it as xlsx, which is smaller.",
        path.display(),
        MAX_FILE_BYTES >> 20
    );
    Ok(bytes)
}

pub(crate) fn run(Check { source, json }: &Check) -> Result<ExitCode> {
    let options = Options {
        school: source.school,
        class: source.class,
        month: source.month,
        year: source.year,
        answers: source.mapping.answers(),
        isolate: Some(system::isolation()?),
        ..Options::new(source.kind)
    };
    options
        .answers
        .check(source.kind, &[])
        .map_err(anyhow::Error::msg)?;
    let report = panjika_sheets::check(read(&source.file)?, options).inspect_err(|unreadable| {
        if *json {
            say(json!({"sheets": [], "problems": [Problem::error(unreadable.code, unreadable.message.clone())], "rows": []}));
        }
    })?;
    if *json {
        say(serde_json::to_string_pretty(&report)?);
    } else {
        say(report.to_string().trim_end());
    }
    Ok(exit_code(report.refused()))
}
