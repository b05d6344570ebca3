//! Structured logs: one JSON object a line.
//!
//! Routine lines are gathered and written by a thread of their own, so that a request neither pays
//! for a write nor waits for a slow disk. A warning is written at once, with all that came before it.

use std::fs::File;
use std::io::{self, Write};
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use anyhow::{Context, Result};
use tracing::{Level, Metadata};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{EnvFilter, fmt};

const WRITE_EVERY: Duration = Duration::from_millis(100);
/// When more than this is buffered, the logging thread writes it out itself. No line is dropped.
const MOST_WAITING_BYTES: usize = 1 << 20;

static LOG: OnceLock<Log> = OnceLock::new();

struct Log {
    waiting: Mutex<Vec<u8>>,
    out: Mutex<Box<dyn Write + Send>>,
}

impl Log {
    fn new(out: Box<dyn Write + Send>) -> Self {
        Self {
            waiting: Mutex::default(),
            out: Mutex::new(out),
        }
    }

    fn flush(&self) -> io::Result<()> {
        let mut out = self.out.lock().expect("never poisoned");
        let lines = std::mem::take(&mut *self.waiting.lock().expect("never poisoned"));
        out.write_all(&lines)
    }
}

/// Takes one whole line in each write.
struct Line<'a> {
    log: &'a Log,
    urgent: bool,
}

impl Write for Line<'_> {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut waiting = self.log.waiting.lock().expect("never poisoned");
        waiting.extend_from_slice(line);
        if self.urgent || waiting.len() > MOST_WAITING_BYTES {
            drop(waiting);
            self.log.flush()?;
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.log.flush()
    }
}

impl<'a> MakeWriter<'a> for &'static Log {
    type Writer = Line<'a>;

    fn make_writer(&'a self) -> Line<'a> {
        Line {
            log: self,
            urgent: true,
        }
    }

    fn make_writer_for(&'a self, event: &Metadata<'_>) -> Line<'a> {
        Line {
            log: self,
            urgent: *event.level() <= Level::WARN,
        }
    }
}

/// Logs to standard error, or else to `file` with only errors repeated on standard error.
pub(crate) fn start(filter: &str, file: Option<File>) -> Result<()> {
    let filter = EnvFilter::try_new(filter).context("log: write a level, such as info or debug")?;
    let terminal = file.is_some().then(|| {
        fmt::layer()
            .with_ansi(false)
            .with_writer(io::stderr)
            .with_filter(LevelFilter::ERROR)
    });
    let log = LOG.get_or_init(|| match file {
        Some(file) => Log::new(Box::new(file)),
        None => Log::new(Box::new(io::stderr())),
    });
    std::thread::spawn(|| {
        loop {
            std::thread::sleep(WRITE_EVERY);
            flush();
        }
    });
    let json = fmt::layer()
        .json()
        .flatten_event(true)
        .with_span_list(false)
        .with_writer(log);
    Ok(tracing_subscriber::registry()
        .with(filter)
        .with(json)
        .with(terminal)
        .try_init()?)
}

/// Writes the lines that wait. There is nowhere to report that this failed.
pub(crate) fn flush() {
    let _ = LOG.get().map(Log::flush);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn routine_lines_wait_until_a_warning_or_until_they_are_many() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let log: &Log = Box::leak(Log::new(Box::new(file.reopen().unwrap())).into());
        let written = || std::fs::read_to_string(&file).unwrap();
        let plain = fmt().without_time().with_level(false).with_target(false);
        let _logging = plain.with_ansi(false).with_writer(log).set_default();

        tracing::info!("one");
        assert_eq!(written(), "");
        tracing::warn!("two");
        assert_eq!(written(), "one\ntwo\n");
        let half = "x".repeat(MOST_WAITING_BYTES / 2);
        for _ in 0..3 {
            tracing::info!("{half}");
        }
        assert_eq!(written().lines().count(), 4);
        log.flush().unwrap();
        assert_eq!(written().lines().count(), 5);
    }
}
