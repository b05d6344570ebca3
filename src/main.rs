//! The command line, and the wiring of the crates into one program.

mod accounts;
mod backup;
mod check;
mod cli;
mod config;
mod demo;
mod dev;
mod doctor;
mod generate;
mod jobs;
mod keys;
mod logs;
mod old_databases;
mod operate;
mod reconcile;
mod restore;
mod sample;
mod serve;
mod shard_move;
mod status;
mod system;
mod troubles;
mod upload;

use std::io::Write;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;

use crate::cli::Command;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The command did its work, and found something wrong: refused rows, or a service down.
const FOUND_FAULTS: u8 = 1;
/// The command could not do its work.
const COULD_NOT_RUN: u8 = 2;

fn main() -> ExitCode {
    // A parser's panic may quote the cell that it choked on.
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("{}", panjika_model::text::redact(&panic.to_string()))
    }));
    let outcome = match Command::parse() {
        Command::Check(arguments) => check::run(&arguments),
        Command::ReadCells => panjika_sheets::serve_isolated()
            .map(|()| ExitCode::SUCCESS)
            .map_err(Into::into),
        Command::Dev(arguments) => block_on(dev::run(arguments)),
        Command::Serve { config, roles } => block_on(serve::run(&config, roles)),
        Command::Token(arguments) => operate::token(&arguments),
        Command::Upload(arguments) => block_on(upload::send(&arguments)),
        Command::Map(arguments) => block_on(upload::answer(&arguments)),
        Command::Undo(arguments) => block_on(upload::undo(&arguments)),
        Command::Status { installation, json } => block_on(status::run(&installation, json)),
        Command::Doctor { installation, json } => block_on(doctor::run(&installation, json)),
        Command::Migrate {
            installation,
            create,
        } => block_on(operate::migrate(&installation, create)),
        Command::Keys(command) => block_on(keys::run(command)),
        Command::Accounts(command) => block_on(accounts::run(command)),
        Command::Audit(cli::Audit::Verify { installation, json }) => {
            block_on(keys::verify_audit(&installation, json))
        }
        Command::Reconcile(arguments) => block_on(reconcile::run(&arguments)),
        Command::Backup(arguments) => block_on(backup::run(&arguments)),
        Command::Restore {
            installation,
            folder: Some(folder),
            state,
            jobs,
            ..
        } => block_on(async {
            let restore = restore::run(&installation, &folder, &state, jobs.count());
            unless_interrupted(restore)
                .await?
                .context("interrupted. Run it again, or see `panjika status` for what it has left")
        }),
        Command::Restore { installation, .. } => block_on(restore::finish(&installation)),
        Command::Shard(cli::Shard::Move {
            installation,
            state,
            to,
        }) => block_on(shard_move::run(&installation, state, &to)),
        Command::Shard(cli::Shard::Recreate {
            installation,
            state,
        }) => block_on(restore::recreate(&installation, state)),
        Command::OldDatabases(command) => block_on(old_databases::run(&command)),
        Command::Generate(what) => generate::run(what),
        Command::Reindex { installation } => block_on(operate::reindex(&installation)),
        Command::Recount {
            installation,
            state,
        } => block_on(operate::recount(&installation, state)),
    };
    logs::flush();
    outcome.unwrap_or_else(|error| {
        eprintln!("panjika: {error:#}");
        ExitCode::from(COULD_NOT_RUN)
    })
}

fn block_on(work: impl Future<Output = Result<ExitCode>>) -> Result<ExitCode> {
    // Two TLS providers are linked in, so the Redis client must be told which to use.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(work);
    // A thread that is still reading an abandoned file must not keep the process alive.
    runtime.shutdown_background();
    outcome
}

/// `None` after Ctrl-C or SIGTERM. The work has then been dropped, and so has stopped its programs.
async fn unless_interrupted<T>(work: impl Future<Output = Result<T>>) -> Result<Option<T>> {
    let stop = serve::stop_on_signal(&[])?;
    stop.run_until_cancelled(Box::pin(work)).await.transpose()
}

/// Prints a line. A reader that has gone, as `head` does, is no error.
fn say(text: impl std::fmt::Display) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

fn exit_code(faults: bool) -> ExitCode {
    if faults {
        ExitCode::from(FOUND_FAULTS)
    } else {
        ExitCode::SUCCESS
    }
}
