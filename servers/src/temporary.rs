//! A folder for servers that are kept in a `static`, which Rust never drops.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rand::distr::{Alphanumeric, SampleString};

use crate::{Error, Folder};

/// A new folder in the system's temporary one. When this process ends, however it ends, the servers
/// of its subfolders are stopped and it is removed.
pub struct TemporaryFolder {
    folder: Folder,
    /// Waits for its standard input to close.
    _cleaner: Child,
}

impl TemporaryFolder {
    pub fn create() -> Result<TemporaryFolder, Error> {
        let suffix = Alphanumeric.sample_string(&mut rand::rng(), 16);
        let folder = Folder::create(&std::env::temp_dir().join(format!("panjika-{suffix}")))?;
        // In a process group of its own, so that Ctrl-C does not end it first.
        let cleaner = Command::new("sh")
            .args(["-c", include_str!("clean_up.sh")])
            .arg(folder.path())
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .map_err(Error::io("run", Path::new("sh")))?;
        Ok(TemporaryFolder {
            folder,
            _cleaner: cleaner,
        })
    }

    pub fn subfolder(&self, name: &str) -> Result<Folder, Error> {
        self.folder.subfolder(name)
    }
}
