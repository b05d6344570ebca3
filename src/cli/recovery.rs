//! The arguments of backups, moves and their leftovers.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use panjika_model::State;

use super::Installation;

pub(crate) const DEFAULT_JOBS: u8 = 4;

#[derive(Args)]
pub(crate) struct Jobs {
    /// How many databases to work on at once
    #[arg(long, global = true, value_name = "N", default_value_t = DEFAULT_JOBS, value_parser = clap::value_parser!(u8).range(1..=37))]
    jobs: u8,
}

impl Jobs {
    pub(crate) fn count(&self) -> usize {
        self.jobs.into()
    }
}

#[derive(Args)]
#[command(subcommand_negates_reqs = true, disable_help_subcommand = true)]
pub(crate) struct Backup {
    #[command(subcommand)]
    pub(crate) command: Option<BackupCommand>,
    #[command(flatten)]
    pub(crate) installation: Installation,
    /// A new or empty folder
    #[arg(required = true)]
    pub(crate) folder: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) jobs: Jobs,
}

#[derive(Subcommand)]
pub(crate) enum BackupCommand {
    /// Restore a backup into scratch databases, compare them with what was saved, and drop them. Exits 1 if one does not restore
    Verify {
        /// The backup's folder
        folder: PathBuf,
        /// The server for the scratch databases [default: each database's own]
        #[arg(long, value_name = "SERVER")]
        on: Option<String>,
    },
}

#[derive(Subcommand)]
pub(crate) enum Shard {
    /// Move a state to another server. Its writes pause meanwhile. Run it again to resume, or with the state's own server to call a move off
    Move {
        #[command(flatten)]
        installation: Installation,
        /// The state's letters, such as UP
        state: State,
        /// The server's name in the configuration
        #[arg(long, value_name = "SERVER")]
        to: String,
    },
    /// Start a state whose database is lost, and that has no backup, again with no records
    Recreate {
        #[command(flatten)]
        installation: Installation,
        /// The state's letters, such as UP
        state: State,
    },
}

#[derive(Subcommand)]
pub(crate) enum OldDatabases {
    /// List them, with their servers and sizes. Exits 1 if a server did not answer
    List {
        #[command(flatten)]
        installation: Installation,
    },
    /// Drop them for good. Exits 1 if one had to be kept
    Drop {
        #[command(flatten)]
        installation: Installation,
        /// Names from the list
        #[arg(required_unless_present = "all")]
        names: Vec<String>,
        /// Drop every one
        #[arg(long, conflicts_with = "names")]
        all: bool,
    },
}
