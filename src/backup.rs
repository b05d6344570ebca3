//! `panjika backup`, and the form of its folder: a dump of each database, the keys under a
//! passphrase, and a manifest, which is written last.

use std::collections::BTreeMap;
use std::fs::{DirBuilder, File};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use chrono::{DateTime, Utc};
use panjika_access::{Entry, KeyFile};
use panjika_router::Database;
use serde::{Deserialize, Serialize};

use crate::cli::Installation;
use crate::operate::operator;
use crate::say;
use crate::system::System;

const FORMAT: u32 = 1;
const MANIFEST: &str = "backup.json";
const KEYS: &str = "keys.locked";

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u32,
    taken_at: DateTime<Utc>,
    /// The size of each dump.
    bytes: BTreeMap<String, u64>,
}

fn dump_name(database: Database) -> String {
    format!("{database}.dump").to_lowercase()
}

/// Only from a variable: a command line shows in the list of processes.
fn passphrase() -> Result<String> {
    let given = std::env::var("PANJIKA_BACKUP_PASSPHRASE").ok();
    given.filter(|text| text.chars().count() >= 16).context(
        "set PANJIKA_BACKUP_PASSPHRASE to 16 or more characters. It protects the keys in the backup, so keep it elsewhere.",
    )
}

pub(crate) async fn run(installation: &Installation, folder: &Path) -> Result<ExitCode> {
    let passphrase = passphrase()?;
    let system = System::new(installation.config()?)?;
    system.keys.check_against(&system.app.shards).await?;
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
    let create = |name: &str| {
        let path = folder.join(name);
        let file = File::options()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&path);
        file.with_context(|| format!("cannot write {}", path.display()))
    };
    let write = |name: &str, bytes: &[u8]| -> Result<()> {
        let mut file = create(name)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        Ok(File::open(folder)?.sync_all()?)
    };

    system
        .app
        .audit
        .record_later(Entry::new(&operator(), "backup"));
    system.app.audit.flush().await;
    let taken_at = Utc::now();
    let mut bytes = BTreeMap::new();
    let mut snapshots = system.app.shards.snapshots().await?;
    // Read after the snapshots, so that it has every key that they use.
    write(
        KEYS,
        &KeyFile::load(&system.config.key_file)?.lock(&passphrase),
    )?;
    for database in Database::all() {
        let file = create(&dump_name(database))?;
        let dumped = snapshots.dump(database, file.try_clone()?).await;
        dumped.with_context(|| format!("cannot back up {database}"))?;
        file.sync_all()?;
        bytes.insert(dump_name(database), file.metadata()?.len());
    }
    let megabytes = bytes.values().sum::<u64>() as f64 / 1e6;
    let manifest = Manifest {
        format: FORMAT,
        taken_at,
        bytes,
    };
    write(MANIFEST, &serde_json::to_vec_pretty(&manifest)?)?;
    say(format_args!(
        "{} holds all 37 databases and the keys: {megabytes:.1} MB.",
        folder.display()
    ));
    let recorded = system.app.shards.record_backup(taken_at).await;
    recorded.context("the backup is complete, but monitoring could not be told of it")?;
    Ok(ExitCode::SUCCESS)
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

    pub(crate) fn dump(&self, database: Database) -> Result<File> {
        let name = dump_name(database);
        let path = self.folder.join(dump_name(database));
        let file = File::open(&path).with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(
            self.manifest.bytes.get(&name) == Some(&file.metadata()?.len()),
            "{} is not the size that it was written at. Copy it again, or use another backup.",
            path.display()
        );
        Ok(file)
    }
}
