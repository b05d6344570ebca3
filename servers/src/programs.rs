//! Finding installed programs.

use std::env;
use std::path::{self, PathBuf};

/// Every `name` on the PATH, in order. Paths are absolute, as children run in other folders.
pub fn on_path(name: &str) -> Vec<PathBuf> {
    env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .filter_map(|folder| path::absolute(folder.join(name)).ok())
        .filter(|program| program.is_file())
        .collect()
}
