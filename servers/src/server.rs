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
const RECORD_INTERVAL: Duration = Duration::from_millis(250);
const ATTEMPTS: usize = 10;
const RETRY_PAUSE: Duration = Duration::from_millis(500);

/// Failures that pass: a port taken since it was chosen, or a backend of a killed Postgres that
/// has yet to notice.
const PASSING: [&str; 2] = ["Address already in use", "pre-existing shared memory block"];

/// What differs from one service to the next. Clients connect to the first port.
pub trait Recipe: Send + Sync {
    /// What messages call it.
    fn name(&self) -> &'static str;

    fn port_count(&self) -> usize {
        1
    }

    /// Writes the configuration and returns the command that runs the server in the foreground.
    fn command(&self, ports: &[u16]) -> Result<Command, Error>;

    /// What the server logs once it holds its ports. Until then a stranger might be listening.
    fn ready_line(&self) -> &'static str;

    fn answers(&self, port: u16) -> io::Result<bool>;

    fn stop_signal(&self) -> Signal {
        Signal::TERM
    }

    fn url(&self, port: u16) -> String;
}

pub struct Server {
    folder: Folder,
    recipe: Box<dyn Recipe>,
    ports: Vec<u16>,
    /// `None` after a deliberate kill.
    process: Mutex<Option<Process>>,
}

impl Server {
    pub fn start(
        folder: Folder,
        recipe: Box<dyn Recipe>,
        cancelled: Cancelled,
    ) -> Result<Server, Error> {
        let mut server = Server {
            folder,
            recipe,
            ports: Vec::new(),
            process: Mutex::new(None),
        };
        let process = retry(|| {
            server.ports = ports::choose(&server.folder, server.recipe.port_count())?;
            server.launch(cancelled)
        })?;
        *server.process() = Some(process);
        Ok(server)
    }

    pub fn url(&self) -> String {
        self.recipe.url(self.ports[0])
    }

    pub fn kill(&self) -> Result<(), Error> {
        let mut slot = self.process();
        slot.take()
            .map_or(Ok(()), |mut process| process.end_by(Instant::now()))
    }

    pub fn signal(&self, signal: Signal) {
        if let Some(process) = &*self.process() {
            process.signal_family(signal);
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
        process.signal(self.recipe.stop_signal());
        process.end_by(Instant::now() + STOP_TIMEOUT)
    }

    fn launch(&self, cancelled: Cancelled) -> Result<Process, Attempt> {
        let mut process = Process::spawn(self.recipe.command(&self.ports)?, &self.folder)?;
        let deadline = Instant::now() + START_TIMEOUT;
        let mut recorded = Instant::now();
        let service = self.recipe.name();
        loop {
            let status = process.exit_status();
            let output = process.output();
            if let Some(status) = status {
                return Err(Attempt {
                    error: process.failure(format!("{service} ended while starting ({status})")),
                    may_pass: PASSING.iter().any(|text| output.contains(text)),
                });
            }
            if output.contains(self.recipe.ready_line())
                && self.recipe.answers(self.ports[0]).unwrap_or(false)
            {
                process.record()?;
                return Ok(process);
            }
            // Elasticsearch's server is a child of its launcher, and may outlive it while starting.
            if recorded.elapsed() > RECORD_INTERVAL {
                process.record()?;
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
struct Attempt {
    error: Error,
    may_pass: bool,
}

impl From<Error> for Attempt {
    fn from(error: Error) -> Attempt {
        Attempt {
            error,
            may_pass: false,
        }
    }
}

fn retry(mut launch: impl FnMut() -> Result<Process, Attempt>) -> Result<Process, Error> {
    for _ in 1..ATTEMPTS {
        match launch() {
            Err(attempt) if attempt.may_pass => sleep(RETRY_PAUSE),
            outcome => return outcome.map_err(|attempt| attempt.error),
        }
    }
    launch().map_err(|attempt| attempt.error)
}
