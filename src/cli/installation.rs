//! Which installation an operator's command is about.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use clap::Args;

use super::DEFAULT_DATA;
use crate::config::{Config, DEV_CONFIG, UnknownVariable};

#[derive(Args)]
pub(crate) struct Installation {
    /// The data folder of `panjika dev`
    #[arg(long, global = true, env = "PANJIKA_DATA", value_name = "DIR", default_value = DEFAULT_DATA)]
    data: PathBuf,
    /// The configuration file of `panjika serve`, in place of --data
    #[arg(long, global = true, env = "PANJIKA_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Installation {
    pub(crate) fn config(&self) -> Result<Config> {
        if let Some(file) = &self.config {
            return Config::load(file);
        }
        let file = self.data.join(DEV_CONFIG);
        if !file.exists() {
            UnknownVariable::print_all();
            bail!(
                "`panjika dev` has not run in {}. Start it there, give --data DIR or --config FILE, or set PANJIKA_CONFIG.",
                self.data.display()
            );
        }
        Config::load(&file)
    }

    /// A command line for this installation, to be pasted into a shell.
    pub(crate) fn command(&self, words: &str) -> String {
        match &self.config {
            Some(file) => format!("panjika {words} --config {}", quoted(file)),
            None => format!("panjika {words} --data {}", quoted(&self.data)),
        }
    }
}

/// A path as one word of a shell.
pub(crate) fn quoted(path: &Path) -> String {
    let path = path.display().to_string();
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "/._-:+".contains(c);
    if path.chars().all(is_plain) {
        return path;
    }
    format!("'{}'", path.replace('\'', r"'\''"))
}
