//! The Java runtime that Kafka and Elasticsearch run on.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use panjika_servers::{Account, Error, ParentDeathSignal, programs};

const OLDEST: u32 = 17;

/// Options meant for the user's own programs, which could override a heap size or open a port.
const FOREIGN_OPTIONS: [&str; 4] = [
    "JAVA_TOOL_OPTIONS",
    "JDK_JAVA_OPTIONS",
    "_JAVA_OPTIONS",
    "ES_JAVA_OPTS",
];

/// The JVMs of a debug build are those of tests, which start many that live for a minute or two.
pub(crate) const SHORT_LIVED: &[&str] = if cfg!(debug_assertions) {
    &[
        "-XX:TieredStopAtLevel=1",
        "-XX:+UnlockDiagnosticVMOptions",
        "-XX:-BytecodeVerificationRemote",
        "-XX:-AlwaysPreTouch",
        "-XX:-UseG1GC",
        "-XX:+UseSerialGC",
    ]
} else {
    &[]
};

pub(crate) struct Java(PathBuf);

impl Java {
    /// The first that is new enough, in JAVA_HOME or on the PATH.
    pub(crate) fn find() -> Result<Java, Error> {
        let home = env::var_os("JAVA_HOME").map(|home| Path::new(&home).join("bin/java"));
        home.filter(|java| java.is_absolute())
            .into_iter()
            .chain(programs::on_path("java"))
            .find(|java| major_version(java).is_some_and(|major| major >= OLDEST))
            .map(Java)
            .ok_or_else(|| Error::Missing {
                what: format!("Java {OLDEST} or later, which Kafka and Elasticsearch need,"),
                cure: "Install it (on Debian, default-jre-headless), or set JAVA_HOME.".into(),
            })
    }

    pub(crate) fn command(&self, account: Account) -> Command {
        let mut command = account.command(&self.0, ParentDeathSignal::Kill);
        for name in FOREIGN_OPTIONS {
            command.env_remove(name);
        }
        // Messages in English, since some are looked for, and file names in any script.
        command.env("LC_ALL", "C.UTF-8").arg("-XX:-UsePerfData");
        command.args(SHORT_LIVED);
        command
    }
}

/// From `openjdk version "17.0.15" 2025-04-15`.
fn major_version(java: &Path) -> Option<u32> {
    let output = Command::new(java).arg("-version").output().ok()?;
    let text = String::from_utf8_lossy(&output.stderr);
    let version = text.split_once(" version \"")?.1;
    let major = version.split(|c: char| !c.is_ascii_digit()).next()?;
    major.parse().ok()
}
