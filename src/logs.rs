//! Structured logs: one JSON object a line.

use std::fs::File;
use std::sync::Arc;

use anyhow::{Context, Result};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{EnvFilter, fmt};

/// Logs to standard error, or else to `file` with only errors repeated on standard error.
pub(crate) fn start(filter: &str, file: Option<File>) -> Result<()> {
    let filter = EnvFilter::try_new(filter).context("log: write a level, such as info or debug")?;
    let terminal = file.is_some().then(|| {
        fmt::layer()
            .with_ansi(false)
            .with_writer(std::io::stderr)
            .with_filter(LevelFilter::ERROR)
    });
    let writer = file.map_or_else(
        || BoxMakeWriter::new(std::io::stderr),
        |file| BoxMakeWriter::new(Arc::new(file)),
    );
    let json = fmt::layer()
        .json()
        .flatten_event(true)
        .with_span_list(false)
        .with_writer(writer);
    Ok(tracing_subscriber::registry()
        .with(filter)
        .with(json)
        .with(terminal)
        .try_init()?)
}
