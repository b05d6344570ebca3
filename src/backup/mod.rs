//! `panjika backup`.

mod folder;
mod verify;

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result};
use chrono::Utc;
use futures_util::future::try_join_all;
use panjika_access::{Entry, KeyFile};
use panjika_router::{Database, Dumped, Snapshot};

use crate::cli::{self, Installation};
use crate::operate::operator;
use crate::system::System;
use crate::{say, unless_interrupted};
pub(crate) use folder::Backup;
use folder::Draft;

pub(crate) async fn run(arguments: &cli::Backup) -> Result<ExitCode> {
    let cli::Backup {
        installation, jobs, ..
    } = arguments;
    match (&arguments.command, &arguments.folder) {
        (Some(cli::BackupCommand::Verify { folder, on }), _) => {
            verify::run(installation, folder, on.as_deref(), jobs.count()).await
        }
        (None, folder) => {
            let folder = folder.as_deref().context("give the backup's folder")?;
            let saved = unless_interrupted(save(installation, folder, jobs.count())).await?;
            saved.context("interrupted. A backup that had not finished has been removed")
        }
    }
}

async fn save(installation: &Installation, folder: &Path, jobs: usize) -> Result<ExitCode> {
    let config = installation.config()?;
    let passphrase = folder::passphrase()?;
    let system = System::new(config)?;
    let app = &system.app;
    system.keys.check_against(&app.shards).await?;
    let draft = Draft::begin(folder)?;
    app.audit.record_later(Entry::new(&operator(), "backup"));
    app.audit.flush().await;
    let taken_at = Utc::now();
    let snapshots = app.shards.snapshots().await.context("nothing is saved")?;
    for (tool, server) in BTreeSet::from_iter(snapshots.iter().map(|one| one.versions)) {
        if tool != server {
            eprintln!(
                "panjika: warning: pg_dump is version {tool}, and the server is Postgres {server}. Restoring this backup will need postgresql-client-{tool} or later. Install postgresql-client-{server} to avoid that."
            );
        }
    }
    // Read after the snapshots, so that it has every key that they use.
    draft.write_keys(&KeyFile::load(&system.config.key_file)?.lock(&passphrase))?;
    let dumped = dump_all(&draft, snapshots, jobs).await?;
    for (database, one) in &dumped {
        say_left_out(*database, &one.left_out);
    }
    let contents = dumped.into_iter().map(|(name, one)| (name, one.contents));
    let megabytes = draft.finish(taken_at, contents)? as f64 / 1e6;
    say(format_args!(
        "{} holds all 37 databases and the keys: {megabytes:.1} MB.",
        folder.display()
    ));
    let recorded = app.shards.record_backup(taken_at).await;
    recorded.context("the backup is complete, but monitoring could not be told of it")?;
    Ok(ExitCode::SUCCESS)
}

/// A snapshot that waits holds vacuum back in its database, so the national one, whose queues need
/// vacuum most, and the small ones go first. One job starts with the largest, which takes longest.
async fn dump_all(
    draft: &Draft,
    mut snapshots: Vec<Snapshot<'_>>,
    jobs: usize,
) -> Result<BTreeMap<Database, Dumped>> {
    snapshots.sort_by_key(|one| (one.database() != Database::National, one.bytes));
    let waiting = &RefCell::new(VecDeque::from(snapshots));
    let work = |job: usize| async move {
        let next = || match job {
            1 => waiting.borrow_mut().pop_back(),
            _ => waiting.borrow_mut().pop_front(),
        };
        let mut done = Vec::new();
        while let Some(snapshot) = next() {
            let database = snapshot.database();
            let dumped = snapshot.dump(&draft.create_dump(database)?).await;
            let failed = || format!("cannot back up {database}, so nothing is saved");
            done.push((database, dumped.with_context(failed)?));
        }
        anyhow::Ok(done)
    };
    let done = try_join_all((0..jobs).map(work)).await?;
    Ok(done.into_iter().flatten().collect())
}

pub(crate) fn say_left_out(database: Database, left_out: &[String]) {
    if !left_out.is_empty() {
        say(format_args!(
            "{database}: left out, as an administrator's own: {}",
            left_out.join(", ")
        ));
    }
}
