//! One Postgres cluster with one superuser.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::process::Signal;

use crate::account::{Account, ParentDeathSignal};
use crate::folder::Folder;
use crate::process::Process;
use crate::server::ServerKind;
use crate::{Cancelled, Error, ports, programs};

const USER: &str = "panjika";

const SETTINGS: [&str; 7] = [
    "listen_addresses=127.0.0.1",
    "unix_socket_directories=",
    "max_connections=200",
    "max_wal_size=4GB",
    "jit=off",
    // These two keep the values of failed statements, a child's details, out of the log.
    "log_error_verbosity=terse",
    "log_min_error_statement=panic",
];

/// Where packages put each major version: a folder, and how the names in it begin.
const INSTALLATIONS: [(&str, &str); 4] = [
    ("/usr/lib/postgresql", ""),
    ("/usr", "pgsql-"),
    ("/opt/homebrew/opt", "postgresql"),
    ("/usr/local/opt", "postgresql"),
];

/// The one message that a server answers before a login.
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];

/// Whether the data must outlive a crash of the machine.
#[derive(Clone, Copy, PartialEq)]
pub enum Durability {
    Durable,
    /// Nothing is flushed to disk or vacuumed, so it starts and copies databases faster.
    Disposable,
}

impl Durability {
    fn settings(self) -> &'static [&'static str] {
        match self {
            Durability::Durable => &["fsync=on"],
            Durability::Disposable => &["fsync=off", "full_page_writes=off", "autovacuum=off"],
        }
    }
}

pub struct Postgres {
    durability: Durability,
    folder: Folder,
    bin: PathBuf,
    account: Account,
    password: String,
}

impl Postgres {
    pub const NAME: &str = "Postgres";

    pub fn prepare(
        folder: &Folder,
        durability: Durability,
        cancelled: Cancelled,
    ) -> Result<Postgres, Error> {
        let version = folder.read("data/PG_VERSION")?;
        let postgres = Postgres {
            durability,
            folder: folder.clone(),
            bin: find_bin(version.as_deref().map(str::trim), folder)?,
            account: Account::unprivileged(Self::NAME, folder)?,
            password: folder.token("password", 32)?,
        };
        if version.is_none() {
            postgres.create_cluster(cancelled)?;
        }
        postgres.account.take_ownership(&folder.join("data"))?;
        Ok(postgres)
    }

    /// Built aside and then renamed, so that an interrupted `initdb` is never taken for a cluster.
    fn create_cluster(&self, cancelled: Cancelled) -> Result<(), Error> {
        let draft = self.folder.empty_subfolder("data.new")?;
        self.account.take_ownership(draft.path())?;
        let mut initdb = self.program("initdb", ParentDeathSignal::Kill);
        initdb
            .args(["--username", USER, "--auth", "scram-sha-256"])
            .args(["--encoding", "UTF8", "--locale", "C"])
            .arg("--pwfile")
            .arg(self.folder.join("password"))
            .arg("--pgdata")
            .arg(draft.path());
        if self.durability == Durability::Disposable {
            initdb.arg("--no-sync");
        }
        Process::run(initdb, &self.folder, "create a Postgres cluster", cancelled)?;
        self.folder.rename("data.new", "data")
    }

    fn program(&self, name: &str, on_parent_death: ParentDeathSignal) -> Command {
        let mut command = self.account.command(self.bin.join(name), on_parent_death);
        command.current_dir("/").env("LC_ALL", "C");
        command
    }
}

impl ServerKind for Postgres {
    fn name(&self) -> &'static str {
        Self::NAME
    }

    fn command(&self, ports: &[u16]) -> Result<Command, Error> {
        // The last server has ended, but Postgres would mistake a zombie or a reused id for it. Its
        // shared memory check still keeps a second server out, and frees a segment left behind.
        self.folder.remove("data/postmaster.pid")?;
        // On SIGQUIT it ends its backends and frees its shared memory, without a checkpoint.
        let mut command = self.program("postgres", ParentDeathSignal::Quit);
        let buffers = std::env::var("PANJIKA_DEV_POSTGRES_BUFFERS").unwrap_or("256MB".into());
        let settings = SETTINGS.iter().chain(self.durability.settings());
        command
            .arg("-D")
            .arg(self.folder.join("data"))
            .args(["-p", &ports[0].to_string()])
            .args(["-c", &format!("shared_buffers={buffers}")])
            .args(settings.flat_map(|setting| ["-c", setting]));
        Ok(command)
    }

    fn ready_line(&self) -> &'static str {
        // A primary's line ends "connections", and a standby's "read-only connections".
        "database system is ready to accept"
    }

    fn is_ready(&self, port: u16) -> io::Result<bool> {
        let mut reply = [0];
        ports::send(port, &SSL_REQUEST)?.read_exact(&mut reply)?;
        Ok(matches!(&reply, b"N" | b"S"))
    }

    /// The fast shutdown; SIGTERM would wait for every client to leave.
    fn stop_signal(&self) -> Signal {
        Signal::INT
    }

    fn url(&self, port: u16) -> String {
        format!("postgresql://{USER}:{}@127.0.0.1:{port}", self.password)
    }
}

/// The programs of a major version, or else of the newest one installed.
pub fn postgres_programs(wanted: Option<&str>) -> Option<PathBuf> {
    let found = candidates()
        .into_iter()
        .filter(|bin| bin.join("initdb").is_file())
        .filter_map(|bin| Some((major_version(&bin)?, bin)))
        .filter(|(major, _)| wanted.is_none_or(|wanted| wanted == major.to_string()))
        .min_by_key(|(major, _)| std::cmp::Reverse(*major));
    found.map(|(_, bin)| bin)
}

/// `wanted` is the major version that wrote the data, if there is any.
fn find_bin(wanted: Option<&str>, folder: &Folder) -> Result<PathBuf, Error> {
    postgres_programs(wanted).ok_or_else(|| match wanted {
        Some(major) => Error::Missing {
            what: format!("Postgres {major}, which wrote {},", folder.path().display()),
            cure: format!("Install postgresql-{major}, or choose a new data folder."),
        },
        None => Error::Missing {
            what: "The Postgres server".into(),
            cure: "Install postgresql, or put its `postgres` and `initdb` on the PATH.".into(),
        },
    })
}

fn candidates() -> Vec<PathBuf> {
    let mut bins: Vec<PathBuf> = programs::on_path("postgres")
        .iter()
        .filter_map(|program| Some(program.canonicalize().ok()?.parent()?.to_owned()))
        .collect();
    bins.extend(output_of(Path::new("pg_config"), "--bindir").map(|bin| bin.trim().into()));
    for (parent, prefix) in INSTALLATIONS {
        let entries = fs::read_dir(parent).into_iter().flatten().flatten();
        let versions = entries.filter(|e| e.file_name().to_string_lossy().starts_with(prefix));
        bins.extend(versions.map(|entry| entry.path().join("bin")));
    }
    bins
}

/// From `postgres (PostgreSQL) 15.18 (Debian 15.18-0+deb12u1)`.
fn major_version(bin: &Path) -> Option<u32> {
    let output = output_of(&bin.join("postgres"), "--version")?;
    let version = output.split_whitespace().nth(2)?;
    let major = version.split(|c: char| !c.is_ascii_digit()).next()?;
    major.parse().ok()
}

fn output_of(program: &Path, argument: &str) -> Option<String> {
    let output = Command::new(program).arg(argument).output().ok()?;
    String::from_utf8(output.stdout)
        .ok()
        .filter(|_| output.status.success())
}
