//! Manual pages and shell completions, for packagers.

use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::CommandFactory;

use crate::cli::{Command, Generate};

pub(crate) fn run(what: Generate) -> Result<ExitCode> {
    match what {
        Generate::Man { folder } => std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(Command::command(), &folder))
            .with_context(|| format!("cannot write in {}", folder.display()))?,
        Generate::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "panjika", &mut script);
            crate::say(String::from_utf8(script)?);
        }
    }
    Ok(ExitCode::SUCCESS)
}
