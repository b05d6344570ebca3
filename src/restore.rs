//! `panjika restore`: its order of steps. Run again, it goes on from where it stopped.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result};
use panjika_access::Entry;
use panjika_model::State;
use panjika_router::Database;
use panjika_stream::Consumer;

use crate::backup::Backup;
use crate::cli::Installation;
use crate::operate::operator;
use crate::system::System;
use crate::{reconcile, say};

/// Restores the databases that are missing, and the states in `replaced` whatever they hold.
pub(crate) async fn run(
    installation: &Installation,
    folder: &Path,
    replaced: &[State],
) -> Result<ExitCode> {
    let backup = Backup::open(folder)?;
    let config = installation.config()?;
    let rotated_since = backup.keys()?.restore_to(&config.key_file)?;
    let system = System::new(config)?;
    let shards = &system.app.shards;
    let mut restored = 0;
    for database in Database::all() {
        let asked_for = replaced.iter().any(|state| database == (*state).into());
        if shards.is_missing(database).await? || asked_for {
            let outcome = restore_database(&system, &backup, database).await;
            outcome.with_context(|| format!("cannot restore {database}"))?;
            restored += 1;
        }
        if database == Database::National {
            system.keys.check_against(shards).await?;
        }
    }
    shards.record_backup(backup.taken_at()).await?;
    if restored == 0 {
        say("No database is missing. To take a state back to this backup, name it with --state.");
    }
    if rotated_since {
        system.keys.reopen_rotation(shards).await?;
        say(
            "The keys have been rotated since this backup. Give every host the key file, and run `panjika keys rotate`.",
        );
    }
    Box::pin(rebuild_derived(&system)).await.context(
        "the databases are restored, and the other stores do not yet agree with them. Run this again without --state",
    )?;
    reconcile::repair_all(&system).await
}

async fn restore_database(system: &System, backup: &Backup, database: Database) -> Result<()> {
    let app = &system.app;
    let taken_at = backup.taken_at();
    let copy = app.shards.restore(database, backup.dump(database)?).await?;
    if let Some(name) = copy.set_old_aside().await? {
        say(format_args!(
            "{database}: what it held is kept, read-only, as the database {name}"
        ));
    }
    // This must follow setting the old database aside, after which it issues no more PENs,
    // positions or audit entries.
    if let Database::Shard(state) = database {
        panjika_reconcile::Restores(&app.registry)
            .prepare(&copy.client, state, taken_at)
            .await?;
        panjika_stream::advance_position(&copy.client).await?;
    }
    let mut subject = format!("{database} to {}", taken_at.format("%F %T UTC"));
    if let Some(reached) = app.audit.forget_position(database).await? {
        subject += &format!("; its audit log had reached entry {reached}");
    }
    copy.put_in_use().await?;
    say(format_args!("Restored {subject}"));
    // A pool whose connection was just refused waits before it tries again.
    app.shards.wait_for(database).await?;
    app.audit
        .record_later(Entry::new(&operator(), "restore").about(subject));
    app.audit.flush().await;
    Ok(())
}

async fn rebuild_derived(system: &System) -> Result<()> {
    let registry = &system.app.registry;
    let restored = panjika_reconcile::Restores(registry).unmended().await?;
    panjika_reconcile::Restores(registry)
        .mend(&restored)
        .await?;
    if let (Some(engine), Some(indexer)) = (&system.app.engine, &system.indexer)
        && !engine.is_ready().await
    {
        indexer.reindex().await?;
    }
    for (state, _) in restored {
        system.aggregator.rebuild(state).await?;
        if let Some(indexer) = &system.indexer {
            indexer.rebuild(state).await?;
        }
        panjika_reconcile::Restores(registry)
            .mark_mended(state)
            .await?;
    }
    Ok(())
}
