//! Telling a process from a later one that was given the same id.

use std::fmt;
use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use crate::Error;

const KILL_TIMEOUT: Duration = Duration::from_secs(20);

/// A process id with that process's start time.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ProcessId {
    pid: i32,
    started: String,
}

impl ProcessId {
    /// `None` once the process has ended, even if nobody has reaped it.
    pub(crate) fn of(pid: i32) -> Option<ProcessId> {
        table::row(pid).map(|(identity, _)| identity)
    }

    /// Reads what `Display` wrote.
    pub(crate) fn parse(line: &str) -> Option<ProcessId> {
        let (pid, started) = line.split_once(' ')?;
        Some(ProcessId {
            pid: pid.parse().ok().filter(|&pid| pid > 0)?,
            started: started.to_owned(),
        })
    }

    fn is_running(&self) -> bool {
        ProcessId::of(self.pid).as_ref() == Some(self)
    }

    pub(crate) fn signal(&self, signal: Signal) {
        if let Some(pid) = Pid::from_raw(self.pid)
            && self.is_running()
        {
            // It may end by itself at any moment; callers wait for the outcome they need.
            let _ = kill_process(pid, signal);
        }
    }

    /// This process and its descendants. A process group would miss Postgres's backends, each of
    /// which starts a session of its own.
    pub(crate) fn tree(&self) -> Vec<ProcessId> {
        if !self.is_running() {
            return Vec::new();
        }
        let rows = table::rows();
        let mut tree = vec![self.clone()];
        let mut next = 0;
        while let Some(pid) = tree.get(next).map(|member| member.pid) {
            let children = rows.iter().filter(|(_, parent)| *parent == pid);
            tree.extend(children.map(|(child, _)| child.clone()));
            next += 1;
        }
        tree
    }

    /// Sends SIGKILL to the process and its descendants and waits until they have released their files and ports.
    pub(crate) fn kill_tree(&self) -> Result<(), Error> {
        // Stop it first, so that it cannot fork a child that the list would miss.
        self.signal(Signal::STOP);
        let tree = self.tree();
        for member in &tree {
            member.signal(Signal::KILL);
        }
        let deadline = Instant::now() + KILL_TIMEOUT;
        while let Some(member) = tree.iter().find(|member| member.is_running()) {
            if Instant::now() > deadline {
                return Err(Error::Unkillable(member.pid));
            }
            sleep(Duration::from_millis(5));
        }
        Ok(())
    }
}

impl fmt::Display for ProcessId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.pid, self.started)
    }
}

/// Running processes, each with its parent's id.
#[cfg(target_os = "linux")]
mod table {
    use std::fs;
    use std::sync::LazyLock;

    use super::ProcessId;

    /// Start times count from boot, so they only mean something within one boot.
    static BOOT: LazyLock<String> =
        LazyLock::new(|| fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default());

    pub(super) fn row(pid: i32) -> Option<(ProcessId, i32)> {
        let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
        let stat = String::from_utf8_lossy(&stat);
        // The second field is the program's name, which may hold spaces and brackets.
        let fields: Vec<&str> = stat.rsplit_once(") ")?.1.split(' ').collect();
        let field = |number: usize| fields.get(number - 3).copied();
        let state = field(3)?;
        let parent = field(4)?;
        let threads = field(20)?;
        let ticks = field(22)?;
        // A zombie's other threads may still hold its files.
        if matches!(state, "Z" | "X") && matches!(threads, "0" | "1") {
            return None;
        }
        let started = format!("{}/{ticks}", BOOT.trim());
        Some((ProcessId { pid, started }, parent.parse().ok()?))
    }

    pub(super) fn rows() -> Vec<(ProcessId, i32)> {
        let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
        entries
            .filter_map(|entry| row(entry.file_name().to_str()?.parse().ok()?))
            .collect()
    }
}

/// Running processes, each with its parent's id.
#[cfg(not(target_os = "linux"))]
mod table {
    use std::process::Command;

    use super::ProcessId;

    pub(super) fn row(pid: i32) -> Option<(ProcessId, i32)> {
        ps(&["-p", &pid.to_string()]).pop()
    }

    pub(super) fn rows() -> Vec<(ProcessId, i32)> {
        ps(&["-A"])
    }

    fn ps(selection: &[&str]) -> Vec<(ProcessId, i32)> {
        let output = Command::new("ps")
            .args(selection)
            .args(["-o", "pid=", "-o", "ppid=", "-o", "stat=", "-o", "lstart="])
            .envs([("LC_ALL", "C"), ("TZ", "UTC")])
            .output();
        let text = output.map(|output| output.stdout).unwrap_or_default();
        let parse = |line: &str| {
            let mut fields = line.split_whitespace();
            let pid = fields.next()?.parse().ok()?;
            let parent = fields.next()?.parse().ok()?;
            let running = !fields.next()?.starts_with('Z');
            let started = fields.collect::<Vec<_>>().join(" ");
            running.then_some((ProcessId { pid, started }, parent))
        };
        String::from_utf8_lossy(&text)
            .lines()
            .filter_map(parse)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    #[test]
    fn a_reused_id_is_left_alone() {
        let mut child = Command::new("sleep").arg("60").spawn().unwrap();
        let current = ProcessId::of(child.id() as i32).unwrap();
        let earlier = ProcessId::parse(&format!("{} another-time", child.id())).unwrap();

        earlier.kill_tree().unwrap();
        assert!(current.is_running());

        let recorded = ProcessId::parse(&current.to_string()).unwrap();
        recorded.kill_tree().unwrap();
        assert!(!child.wait().unwrap().success());
    }
}
