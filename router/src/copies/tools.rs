//! Finding the `pg_dump` and `pg_restore` that suit a server, and running them.

use std::path::PathBuf;
use std::process::Stdio;

use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::sync::OnceCell;

use super::DatabaseCopy;
use crate::Error;
use crate::address::Address;

/// Where packages put each major version: a folder, and how the names in it begin.
const INSTALLATIONS: [(&str, &str); 2] = [("/usr/lib/postgresql", ""), ("/usr", "pgsql-")];

/// One installed version of Postgres's client programs.
pub(crate) struct Tools {
    /// Empty for those on the PATH.
    folder: PathBuf,
    pub(crate) major: u32,
}

impl Tools {
    pub(super) fn program(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }
}

/// Every installed version, the one that suits a server best first.
pub(crate) struct Toolbox {
    pub(crate) server_major: u32,
    pub(super) tools: Vec<Tools>,
}

impl Toolbox {
    /// The server's own version, then newer ones, then older ones, each nearest first.
    fn new(server_major: u32, mut tools: Vec<Tools>) -> Self {
        tools.sort_by_key(|one| (one.major < server_major, one.major.abs_diff(server_major)));
        Self {
            server_major,
            tools,
        }
    }

    async fn find(address: &Address, server_major: u32) -> Self {
        let mut folders = vec![PathBuf::new()];
        for (parent, prefix) in INSTALLATIONS {
            let entries = std::fs::read_dir(parent).into_iter().flatten().flatten();
            let versions =
                entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
            folders.extend(versions.map(|entry| entry.path().join("bin")));
        }
        let mut tools = Vec::new();
        for folder in folders {
            // With the server's variables, by which Debian's wrapper chooses a version.
            let mut ask = address.tool(&folder.join("pg_dump"));
            let said = ask.arg("--version").output().await;
            let major = said
                .ok()
                .and_then(|said| major_version(&String::from_utf8_lossy(&said.stdout)));
            tools.extend(major.map(|major| Tools { folder, major }));
        }
        Self::new(server_major, tools)
    }

    /// `pg_dump` refuses a server that is newer than itself.
    pub(crate) fn for_dumping(&self) -> Result<&Tools, Error> {
        let server = self.server_major;
        let found = match self.tools.first() {
            Some(tools) if tools.major >= server => return Ok(tools),
            Some(tools) => format!("pg_dump is version {}", tools.major),
            None => "pg_dump is not installed".into(),
        };
        Err(Error::Setup(format!(
            "{found}, and the server is Postgres {server}. Install postgresql-client-{server}"
        )))
    }
}

/// From `pg_dump (PostgreSQL) 15.18 (Debian 15.18-0+deb12u1)`.
fn major_version(said: &str) -> Option<u32> {
    let version = said.split_whitespace().nth(2)?;
    let major = version.split(|c: char| !c.is_ascii_digit()).next()?;
    major.parse().ok()
}

impl DatabaseCopy<'_> {
    pub(crate) async fn toolbox(&self) -> Result<&Toolbox, Error> {
        let find = async || {
            let version = "SELECT current_setting('server_version_num')::integer / 10000 AS major";
            let row = self.server().await?.query_one(version, &[]).await?;
            let major = row.try_get::<_, i32>("major")?.unsigned_abs();
            Ok(Toolbox::find(self.address, major).await)
        };
        OnceCell::get_or_try_init(&self.address.toolbox, find).await
    }
}

/// One of the programs, running.
pub(crate) struct Running {
    name: String,
    child: Child,
}

impl Running {
    pub(crate) fn start(mut command: Command) -> Result<Self, Error> {
        let name = command.as_std().get_program().display().to_string();
        let child = command.stderr(Stdio::piped()).spawn().map_err(|error| {
            Error::Setup(format!(
                "cannot run {name}: {error}. Install postgresql-client, of the server's version"
            ))
        })?;
        Ok(Self { name, child })
    }

    pub(super) fn input(&mut self) -> ChildStdin {
        self.child.stdin.take().expect("it is piped")
    }

    pub(crate) fn output(&mut self) -> ChildStdout {
        self.child.stdout.take().expect("it is piped")
    }

    /// Returns what it printed, unless its output was taken.
    pub(crate) async fn finish(self) -> Result<Vec<u8>, Error> {
        let failed = |why: &str| Error::Setup(format!("{} failed: {why}", self.name));
        let output = self.child.wait_with_output().await;
        let output = output.map_err(|error| failed(&error.to_string()))?;
        if output.status.success() {
            return Ok(output.stdout);
        }
        // The lines after the error may quote a row.
        let said = String::from_utf8_lossy(&output.stderr);
        let error = said
            .lines()
            .find(|line| line.to_lowercase().contains("error:"));
        Err(failed(
            error.or(said.lines().next()).unwrap_or("it was stopped"),
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_version_that_is_new_enough_dumps() {
        for (installed, expected) in [
            (&[17, 16, 15][..], Ok(16)),
            (&[15, 18, 17], Ok(17)),
            (&[14, 15], Err("pg_dump is version 15, and the server is")),
            (&[], Err("not installed, and the server is Postgres 16")),
        ] {
            let tools = installed.iter().map(|&major| Tools {
                folder: PathBuf::new(),
                major,
            });
            let toolbox = Toolbox::new(16, tools.collect());
            match (toolbox.for_dumping(), expected) {
                (Ok(tools), Ok(major)) => assert_eq!(tools.major, major),
                (Err(error), Err(text)) => assert!(error.to_string().contains(text), "{error}"),
                _ => panic!("{installed:?}"),
            }
        }
    }

    #[test]
    fn versions_are_read_as_the_tools_print_them() {
        for (said, major) in [
            ("pg_dump (PostgreSQL) 15.18 (Debian 15.18-0+deb12u1)\n", 15),
            ("pg_dump (PostgreSQL) 18beta1\n", 18),
        ] {
            assert_eq!(major_version(said), Some(major));
        }
        assert_eq!(major_version(""), None);
    }
}
