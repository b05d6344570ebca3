//! A backup's folder: a dump of each database, the keys under a passphrase, and a manifest, which
//! is written last.

use std::collections::BTreeMap;
use std::fs::{DirBuilder, File};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use chrono::{DateTime, Utc};
use panjika_access::KeyFile;
use panjika_router::{Contents, Database, Dump};
use serde::{Deserialize, Serialize};

const FORMAT: u32 = 1;
const MANIFEST: &str = "backup.json";
const KEYS: &str = "keys.locked";

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u32,
    taken_at: DateTime<Utc>,
    /// The size of each dump.
    bytes: BTreeMap<String, u64>,
    /// What each dump's tables held. The first release did not write this.
    #[serde(default)]
    contents: BTreeMap<String, Contents>,
}

fn dump_name(database: Database) -> String {
    format!("{database}.dump").to_lowercase()
}

/// Only from a variable: a command line shows in the list of processes.
pub(super) fn passphrase() -> Result<String> {
    let given = std::env::var("PANJIKA_BACKUP_PASSPHRASE").ok();
    given.filter(|text| text.chars().count() >= 16).context(
        "set PANJIKA_BACKUP_PASSPHRASE to 16 or more characters. It protects the keys in the backup, so keep it elsewhere.",
    )
}

/// A backup that is being written. Unless it is finished, its files are removed.
pub(super) struct Draft {
    folder: PathBuf,
    is_kept: bool,
}

impl Draft {
    /// Writing the keys' file claims the folder, so that two backups cannot share one.
    pub(super) fn begin(folder: &Path) -> Result<Self> {
        DirBuilder::new()
            .mode(0o700)
            .recursive(true)
            .create(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        ensure!(
            folder.read_dir()?.next().is_none(),
            "{} is not empty. Give each backup a new folder.",
            folder.display()
        );
        create(&folder.join(KEYS))?;
        Ok(Self {
            folder: folder.into(),
            is_kept: false,
        })
    }

    pub(super) fn write_keys(&self, locked: &[u8]) -> Result<()> {
        let mut file = File::options().write(true).open(self.folder.join(KEYS))?;
        file.write_all(locked)?;
        Ok(file.sync_all()?)
    }

    pub(super) fn create_dump(&self, database: Database) -> Result<File> {
        create(&self.folder.join(dump_name(database)))
    }

    /// Returns the size of all the dumps.
    pub(super) fn finish(
        mut self,
        taken_at: DateTime<Utc>,
        dumped: impl Iterator<Item = (Database, Contents)>,
    ) -> Result<u64> {
        let mut manifest = Manifest {
            format: FORMAT,
            taken_at,
            bytes: BTreeMap::new(),
            contents: BTreeMap::new(),
        };
        for (database, contents) in dumped {
            let name = dump_name(database);
            let file = File::open(self.folder.join(&name))?;
            file.sync_all()?;
            manifest.bytes.insert(name.clone(), file.metadata()?.len());
            manifest.contents.insert(name, contents);
        }
        let mut file = create(&self.folder.join(MANIFEST))?;
        file.write_all(&serde_json::to_vec_pretty(&manifest)?)?;
        file.sync_all()?;
        File::open(&self.folder)?.sync_all()?;
        self.is_kept = true;
        Ok(manifest.bytes.values().sum())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.is_kept {
            let others = [MANIFEST, KEYS].map(String::from);
            for name in Database::all().map(dump_name).chain(others) {
                let _ = std::fs::remove_file(self.folder.join(name));
            }
        }
    }
}

fn create(path: &Path) -> Result<File> {
    let file = File::options()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path);
    file.with_context(|| format!("cannot write {}", path.display()))
}

/// A finished backup.
pub(crate) struct Backup {
    folder: PathBuf,
    manifest: Manifest,
}

impl Backup {
    pub(crate) fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(MANIFEST);
        let read =
            || Ok::<Manifest, anyhow::Error>(serde_json::from_slice(&std::fs::read(&path)?)?);
        let manifest = read().with_context(|| {
            format!(
                "cannot read {}. Give the folder of a backup that finished",
                path.display()
            )
        })?;
        ensure!(
            manifest.format <= FORMAT,
            "a newer Panjika made this backup. Restore it with that version."
        );
        Ok(Self {
            folder: folder.into(),
            manifest,
        })
    }

    pub(crate) fn taken_at(&self) -> DateTime<Utc> {
        self.manifest.taken_at
    }

    pub(crate) fn keys(&self) -> Result<KeyFile> {
        let path = self.folder.join(KEYS);
        let locked =
            std::fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
        KeyFile::unlock(&locked, &passphrase()?).with_context(|| {
            format!("PANJIKA_BACKUP_PASSPHRASE does not open {}. Give the one that the backup was made with.", path.display())
        })
    }

    /// The largest first, since that one decides when the last of them ends.
    pub(crate) fn sort(&self, databases: &mut [Database]) {
        let bytes = |database: &Database| self.manifest.bytes.get(&dump_name(*database));
        databases.sort_by_key(|database| std::cmp::Reverse(bytes(database)));
    }

    pub(crate) fn dump(&self, database: Database) -> Result<Dump<'_>> {
        let name = dump_name(database);
        let path = self.folder.join(&name);
        let file = File::open(&path).with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(
            self.manifest.bytes.get(&name) == Some(&file.metadata()?.len()),
            "{} is not the size that it was written at. Copy it again, or use another backup",
            path.display()
        );
        Ok(Dump {
            file,
            contents: self.manifest.contents.get(&name),
        })
    }
}
