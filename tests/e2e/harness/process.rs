use std::fs::File;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};

pub(crate) fn panjika() -> Command {
    // A benchmark can measure another build, such as a release's. Tests always run this one.
    let other = std::env::var_os("PANJIKA_BENCH_BINARY").filter(|_| !cfg!(debug_assertions));
    let mut command = Command::new(other.unwrap_or(env!("CARGO_BIN_EXE_panjika").into()));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("PANJIKA_")) {
        command.env_remove(name);
    }
    // Otherwise the nightly job could repair a difference that a test has planted.
    command.env("PANJIKA_RECONCILE_AT", "off");
    // The rate limiter runs, with a limit that no test reaches.
    command.env("PANJIKA_RATE_LIMIT_PER_MINUTE", "100000000");
    command
}

/// A child that is killed when this is dropped, or when the test process ends without dropping it.
pub(crate) struct Process {
    child: Child,
    reaper: Child,
}

impl Process {
    pub(crate) fn start(command: &mut Command, log: &Path) -> Self {
        let log = File::options().create(true).append(true).open(log).unwrap();
        let child = command
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn()
            .unwrap();
        let reaper = Command::new("sh")
            .args(["-c", "read -r _; kill -9 \"$0\"", &child.id().to_string()])
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        Self { child, reaper }
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub(crate) fn signal(&self, signal: &str) {
        Command::new("sh")
            .args([
                "-c",
                "kill -s \"$0\" \"$1\"",
                signal,
                &self.id().to_string(),
            ])
            .status()
            .unwrap();
    }

    pub(crate) fn stop(mut self, signal: &str) -> ExitStatus {
        self.signal(signal);
        self.child.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        for process in [&mut self.reaper, &mut self.child] {
            let _ = process.kill();
            let _ = process.wait();
        }
    }
}
