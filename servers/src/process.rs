//! A child process: logged to a file, recorded for the next start, and never left behind.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::LazyLock;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::folder::{Folder, open_private};
use crate::pid::ProcessId;
use crate::{Cancelled, Error};

pub const POLL: Duration = Duration::from_millis(20);
const PID_FILE: &str = "pids";
const LOG: &str = "log";
const TAIL_LINES: usize = 20;

/// At most one runs for a folder at a time.
pub struct Process {
    child: Child,
    /// `None` if it ended before it could be looked at.
    identity: Option<ProcessId>,
    folder: Folder,
    log: PathBuf,
    /// Where this process's part of the log begins.
    log_start: u64,
}

impl Process {
    pub(crate) fn spawn(mut command: Command, folder: &Folder) -> Result<Process, Error> {
        let log = folder.join(LOG);
        let stdout = open_private(&log, OpenOptions::new().append(true))?;
        let stderr = stdout.try_clone().map_err(Error::io("open", &log))?;
        let log_start = stdout.metadata().map_err(Error::io("read", &log))?.len();
        // In a group of its own, it does not hear the terminal's Ctrl-C before its clients stop.
        command
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(stdout)
            .stderr(stderr);
        let program = PathBuf::from(command.get_program());
        let child = spawn_on_long_lived_thread(command).map_err(Error::io("run", &program))?;
        let process = Process {
            identity: ProcessId::of(child.id() as i32),
            child,
            folder: folder.clone(),
            log,
            log_start,
        };
        process.write_pid_file()?;
        Ok(process)
    }

    /// Runs a preparatory step to its end. `task` completes "could not …".
    pub fn run(
        command: Command,
        folder: &Folder,
        task: &str,
        cancelled: Cancelled,
    ) -> Result<(), Error> {
        let mut process = Process::spawn(command, folder)?;
        loop {
            match process.exit_status() {
                Some(status) if status.success() => return Ok(()),
                Some(_) => return Err(process.failure(format!("could not {task}"))),
                None if cancelled() => return Err(Error::Cancelled),
                None => sleep(POLL),
            }
        }
    }

    /// Notes the process and its present descendants for [`kill_leftovers`].
    pub(crate) fn write_pid_file(&self) -> Result<(), Error> {
        let tree = self.identity.iter().flat_map(ProcessId::tree);
        let lines: String = tree.map(|member| format!("{member}\n")).collect();
        // After it dies, its orphaned children can be found only in this file, so keep it.
        if lines.is_empty() || self.folder.read(PID_FILE)?.as_ref() == Some(&lines) {
            return Ok(());
        }
        self.folder.write(PID_FILE, &lines)
    }

    pub(crate) fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        if let Some(identity) = &self.identity {
            identity.signal(signal);
        }
    }

    pub(crate) fn signal_tree(&self, signal: Signal) {
        // The parent first, so that it forks no child that the list would miss.
        self.signal(signal);
        for member in self.identity.iter().flat_map(ProcessId::tree) {
            member.signal(signal);
        }
    }

    /// Gives the process until `deadline` to end by itself, then kills it.
    pub(crate) fn wait_or_kill(&mut self, deadline: Instant) -> Result<(), Error> {
        while self.exit_status().is_none() && Instant::now() < deadline {
            sleep(POLL);
        }
        if let Some(identity) = &self.identity {
            identity.kill_tree()?;
        }
        let _ = self.child.wait();
        kill_leftovers(&self.folder)
    }

    /// What this process has logged so far.
    pub(crate) fn output(&self) -> String {
        read_from(&self.log, self.log_start).unwrap_or_else(|e| format!("(unreadable: {e})"))
    }

    pub(crate) fn failure(&self, problem: String) -> Error {
        let output = self.output();
        // Java's stack frames would crowd out the line that gives the reason.
        let lines: Vec<&str> = output
            .lines()
            .filter(|line| !line.trim().is_empty() && !line.starts_with("\tat "))
            .collect();
        Error::Failed {
            problem,
            log: self.log.clone(),
            tail: lines[lines.len().saturating_sub(TAIL_LINES)..].join("\n"),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // On failure the record stays, and the next start tries again.
        let _ = self.wait_or_kill(Instant::now());
    }
}

/// Kills the processes recorded in `folder` that are still the ones that were started.
pub fn kill_leftovers(folder: &Folder) -> Result<(), Error> {
    let record = folder.read(PID_FILE)?.unwrap_or_default();
    for identity in record.lines().filter_map(ProcessId::parse) {
        identity.kill_tree()?;
    }
    folder.remove(PID_FILE)
}

fn read_from(path: &Path, start: u64) -> io::Result<String> {
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(start))?;
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// Linux sends the parent-death signal when the spawning *thread* ends, so every child is spawned
/// by one thread that lasts as long as this process.
fn spawn_on_long_lived_thread(command: Command) -> io::Result<Child> {
    type Request = (Command, Sender<io::Result<Child>>);
    static SPAWNER: LazyLock<Sender<Request>> = LazyLock::new(|| {
        let (sender, requests) = mpsc::channel::<Request>();
        thread::spawn(move || {
            for (mut command, reply) in requests {
                let _ = reply.send(command.spawn());
            }
        });
        sender
    });
    let (reply, child) = mpsc::channel();
    SPAWNER.send((command, reply)).map_err(io::Error::other)?;
    child.recv().map_err(io::Error::other)?
}
