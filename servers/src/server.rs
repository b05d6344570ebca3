//! One service's life: start until it answers, kill, restart, stop.

use std::io;
use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::folder::Folder;
use crate::process::{POLL, Process};
use crate::{Cancelled, Error, ports};

/// Long enough for crash recovery, or for a JVM on a busy machine.
const START_TIMEOUT: Duration = Duration::from_secs(300);
const STOP_TIMEOUT: Duration = Duration::from_secs(20);
const PID_FILE_INTERVAL: Duration = Duration::from_millis(250);
const ATTEMPTS: usize = 10;
const RETRY_PAUSE: Duration = Duration::from_millis(500);

/// Failures that a retry cures: a port taken since it was chosen, or a backend of a killed Postgres
/// that has not exited yet.
const TRANSIENT_FAILURES: [&str; 2] =
    ["Address already in use", "pre-existing shared memory block"];

/// What differs from one service to the next. Clients connect to the first port.
pub trait ServerKind: Send + Sync {
    /// What messages call it.
    fn name(&self) -> &'static str;

    fn port_count(&self) -> usize {
        1
    }

    /// Writes the configuration and returns the command that runs the server in the foreground.
    fn command(&self, ports: &[u16]) -> Result<Command, Error>;

    /// What the server logs once it holds its ports. Until then another program might be listening.
    fn ready_line(&self) -> &'static str;

    fn is_ready(&self, port: u16) -> io::Result<bool>;

    fn stop_signal(&self) -> Signal {
        Signal::TERM
    }

    fn url(&self, port: u16) -> String;
}

pub struct Server {
    folder: Folder,
    kind: Box<dyn ServerKind>,
    ports: Vec<u16>,
    /// `None` after a deliberate kill.
    process: Mutex<Option<Process>>,
}

impl Server {
    pub fn start(
        folder: Folder,
        kind: Box<dyn ServerKind>,
        cancelled: Cancelled,
    ) -> Result<Server, Error> {
        let mut server = Server {
            folder,
            kind,
            ports: Vec::new(),
            process: Mutex::new(None),
        };
        let process = retry(|| {
            server.ports = ports::choose(&server.folder, server.kind.port_count())?;
            server.launch(cancelled)
        })?;
        *server.process() = Some(process);
        Ok(server)
    }

    pub fn url(&self) -> String {
        self.kind.url(self.ports[0])
    }

    pub fn kill(&self) -> Result<(), Error> {
        let mut slot = self.process();
        slot.take()
            .map_or(Ok(()), |mut process| process.wait_or_kill(Instant::now()))
    }

    pub fn signal(&self, signal: Signal) {
        if let Some(process) = &*self.process() {
            process.signal_tree(signal);
        }
    }

    pub fn restart(&self) -> Result<(), Error> {
        let mut slot = self.process();
        self.stop(&mut slot)?;
        *slot = Some(retry(|| self.launch(&|| false))?);
        Ok(())
    }

    pub fn has_exited(&self) -> bool {
        // Whoever holds the lock is killing or restarting it on purpose.
        let Ok(mut slot) = self.process.try_lock() else {
            return false;
        };
        slot.as_mut().and_then(Process::exit_status).is_some()
    }

    fn process(&self) -> MutexGuard<'_, Option<Process>> {
        self.process.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn stop(&self, slot: &mut Option<Process>) -> Result<(), Error> {
        let Some(mut process) = slot.take() else {
            return Ok(());
        };
        process.signal(self.kind.stop_signal());
        process.wait_or_kill(Instant::now() + STOP_TIMEOUT)
    }

    fn launch(&self, cancelled: Cancelled) -> Result<Process, FailedLaunch> {
        let mut process = Process::spawn(self.kind.command(&self.ports)?, &self.folder)?;
        let deadline = Instant::now() + START_TIMEOUT;
        let mut recorded = Instant::now();
        let service = self.kind.name();
        loop {
            let status = process.exit_status();
            let output = process.output();
            if let Some(status) = status {
                return Err(FailedLaunch {
                    error: process.failure(format!("{service} ended while starting ({status})")),
                    is_transient: TRANSIENT_FAILURES.iter().any(|text| output.contains(text)),
                });
            }
            if output.contains(self.kind.ready_line())
                && self.kind.is_ready(self.ports[0]).unwrap_or(false)
            {
                process.write_pid_file()?;
                return Ok(process);
            }
            // Elasticsearch's server is a child of its launcher, and may outlive it while starting.
            if recorded.elapsed() > PID_FILE_INTERVAL {
                process.write_pid_file()?;
                recorded = Instant::now();
            }
            if cancelled() {
                return Err(Error::Cancelled.into());
            }
            if Instant::now() > deadline {
                let problem = format!("{service} did not answer within {START_TIMEOUT:?}");
                return Err(process.failure(problem).into());
            }
            sleep(POLL);
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.stop(&mut self.process());
    }
}

/// A launch that failed.
struct FailedLaunch {
    error: Error,
    is_transient: bool,
}

impl From<Error> for FailedLaunch {
    fn from(error: Error) -> FailedLaunch {
        FailedLaunch {
            error,
            is_transient: false,
        }
    }
}

fn retry(mut launch: impl FnMut() -> Result<Process, FailedLaunch>) -> Result<Process, Error> {
    for _ in 1..ATTEMPTS {
        match launch() {
            Err(attempt) if attempt.is_transient => sleep(RETRY_PAUSE),
            outcome => return outcome.map_err(|attempt| attempt.error),
        }
    }
    launch().map_err(|attempt| attempt.error)
}
