//! Private folders, and the small files that are kept in them.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rand::distr::{Alphanumeric, SampleString};

use crate::Error;

/// A folder that exists, by its absolute path.
#[derive(Clone)]
pub struct Folder(PathBuf);

impl Folder {
    /// Creates what is missing with mode 0700; an existing folder keeps its mode.
    pub fn create(path: &Path) -> Result<Folder, Error> {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(path)
            .and_then(|()| path.canonicalize())
            .map(Folder)
            .map_err(Error::io("create the folder", path))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn join(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub fn subfolder(&self, name: &str) -> Result<Folder, Error> {
        Folder::create(&self.join(name))
    }

    /// A subfolder without whatever an interrupted run left in it.
    pub fn empty_subfolder(&self, name: &str) -> Result<Folder, Error> {
        self.remove(name)?;
        self.subfolder(name)
    }

    /// Removes a file or a whole subfolder, if it is there.
    pub fn remove(&self, name: &str) -> Result<(), Error> {
        let path = self.join(name);
        let removed = if path.is_dir() {
            fs::remove_dir_all(&path)
        } else {
            fs::remove_file(&path)
        };
        match removed {
            Err(e) if e.kind() == ErrorKind::NotFound => Ok(()),
            other => other.map_err(Error::io("remove", &path)),
        }
    }

    pub fn rename(&self, from: &str, to: &str) -> Result<(), Error> {
        let target = self.join(to);
        fs::rename(self.join(from), &target)
            .and_then(|()| File::open(&self.0)?.sync_all())
            .map_err(Error::io("move into place", &target))
    }

    pub fn read(&self, name: &str) -> Result<Option<String>, Error> {
        let path = self.join(name);
        match fs::read_to_string(&path) {
            Err(e) if e.kind() == ErrorKind::NotFound => Ok(None),
            other => other.map(Some).map_err(Error::io("read", &path)),
        }
    }

    /// Replaces a file, mode 0600, so that a crash leaves either the old text or the new.
    pub fn write(&self, name: &str, text: &str) -> Result<(), Error> {
        let draft = format!("{name}.new");
        let path = self.join(&draft);
        let mut file = open_private(&path, OpenOptions::new().write(true).truncate(true))?;
        file.write_all(text.as_bytes())
            .and_then(|()| file.sync_all())
            .map_err(Error::io("write", &path))?;
        self.rename(&draft, name)
    }

    /// Random letters and digits, drawn on first use and the same ever after.
    pub fn token(&self, name: &str, length: usize) -> Result<String, Error> {
        if let Some(token) = self.read(name)? {
            return Ok(token.trim().to_owned());
        }
        let token = Alphanumeric.sample_string(&mut rand::rng(), length);
        self.write(name, &token)?;
        Ok(token)
    }

    /// `None` while someone else holds the lock. The kernel frees it when its holder dies.
    pub fn try_lock(&self, name: &str) -> Result<Option<Lock>, Error> {
        let path = self.join(name);
        let file = open_private(&path, OpenOptions::new().write(true))?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Lock(file))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(e)) => Err(Error::io("lock", &path)(e)),
        }
    }
}

pub(crate) fn open_private(path: &Path, options: &mut OpenOptions) -> Result<File, Error> {
    options
        .create(true)
        .mode(0o600)
        .open(path)
        .map_err(Error::io("open", path))
}

pub struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough: a child that another thread has just forked shares the descriptor.
        let _ = self.0.unlock();
    }
}
