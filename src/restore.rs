//! `panjika restore` and `panjika shard recreate`: their order of steps. Run again, each goes on
//! from where it stopped.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, bail, ensure};
use chrono::{DateTime, Utc};
use futures_util::{StreamExt, TryStreamExt, stream};
use panjika_access::{Entry, KeyError};
use panjika_model::State;
use panjika_reconcile::Restores;
use panjika_router::{Database, Presence, fallible_point};
use panjika_stream::Consumer;
use tokio::sync::Mutex;

use crate::backup::{Backup, say_left_out};
use crate::cli::{Installation, quoted};
use crate::operate::operator;
use crate::system::System;
use crate::{reconcile, say};

/// Restores the databases that are missing, and the states in `replaced` whatever they hold.
pub(crate) async fn run(
    installation: &Installation,
    folder: &Path,
    replaced: &[State],
    jobs: usize,
) -> Result<ExitCode> {
    let config = installation.config()?;
    let backup = Backup::open(folder)?;
    let rotated_since = match backup.keys()?.restore_to(&config.key_file) {
        Err(KeyError::Mismatch(_)) => bail!(
            "this backup was written with another set of keys than {} holds. If that file is from an installation with no records yet, move it away and run this again. Otherwise this is another installation's backup.",
            config.key_file.display()
        ),
        outcome => outcome?,
    };
    let system = &System::new(config)?;
    let shards = &system.app.shards;
    let _claim = shards.claim_restores().await?;
    let restorer = &Restorer::new(system, Some(&backup));
    let again = |states: &[State]| {
        let states: String = states.iter().map(|one| format!(" --state {one}")).collect();
        let command = installation.command(&format!("restore {}{states}", quoted(folder)));
        format!("When that is mended, run: {command}")
    };

    // First, since it knows where the shards are.
    let restore_national = async {
        let is_wanted = restorer.is_wanted(Database::National).await?;
        if is_wanted {
            restorer.replace(Database::National).await?;
            restorer.announce(Database::National).await?;
        }
        system.keys.check_against(shards).await?;
        if rotated_since {
            system.keys.reopen_rotation(shards).await?;
        }
        shards.record_backup(backup.taken_at()).await?;
        anyhow::Ok(is_wanted)
    };
    let unfinished = |error| anyhow!("cannot restore: {error:#}\n{}", again(replaced));
    let restored_national = restore_national.await.map_err(unfinished)?;
    let if_wanted = |state: State| async move {
        let is_wanted = replaced.contains(&state) || restorer.is_wanted(state.into()).await?;
        anyhow::Ok(is_wanted.then_some(Database::Shard(state)))
    };
    let wanted = stream::iter(State::all()).map(if_wanted).buffered(jobs);
    let wanted: Vec<_> = wanted.try_collect().await.map_err(unfinished)?;
    let mut wanted = Vec::from_iter(wanted.into_iter().flatten());
    if wanted.is_empty() && !restored_national {
        say("No database is missing. To take a state back to this backup, name it with --state.");
    }

    backup.sort(&mut wanted);
    let restore = |database: Database| async move {
        if let Err(error) = restorer.replace(database).await {
            let why = format!("cannot restore {database}, which is as it was: {error:#}");
            return Some((Some(database), why));
        }
        let error = restorer.announce(database).await.err()?;
        Some((None, format!("{database} is restored, but {error:#}")))
    };
    let failures = stream::iter(wanted).map(restore).buffer_unordered(jobs);
    let mut failures: Vec<_> = failures.filter_map(std::future::ready).collect().await;
    if rotated_since {
        say(
            "The keys have been rotated since this backup. Give every host the key file, and run `panjika keys rotate`.",
        );
    }
    // Whatever has failed, a restored state must not go on showing a child who was erased since.
    if let Err(error) = Box::pin(mend(system)).await
        && failures.is_empty()
    {
        let why = format!("the databases are restored, and do not yet agree: {error:#}");
        failures.push((None, why));
    }
    if failures.is_empty() {
        return check(system).await;
    }
    let (failed, reasons): (Vec<_>, Vec<_>) = failures.into_iter().unzip();
    let mut left = replaced.to_vec();
    left.retain(|state| failed.contains(&Some((*state).into())));
    Err(anyhow!("{}\n{}", reasons.join("\n"), again(&left)))
}

/// The last steps of a restore that was interrupted after its databases were in use.
pub(crate) async fn finish(installation: &Installation) -> Result<ExitCode> {
    let system = &System::new(installation.config()?)?;
    let _claim = system.app.shards.claim_restores().await?;
    system.keys.check_against(&system.app.shards).await?;
    let mended = Box::pin(mend(system)).await;
    match mended
        .context("cannot finish. `panjika status` says whether a database is still missing")?
    {
        0 => say("No restore is unfinished."),
        states => say(format_args!(
            "Finished the restore of {states} of the 36 states."
        )),
    }
    check(system).await
}

/// Starts a lost state again with no records. Its PENs are not issued again.
pub(crate) async fn recreate(installation: &Installation, state: State) -> Result<ExitCode> {
    let system = &System::new(installation.config()?)?;
    let shards = &system.app.shards;
    let _claim = shards.claim_restores().await?;
    system.keys.check_against(shards).await?;
    let presence = shards
        .presence(state.into(), &Utc::now().to_rfc3339())
        .await?;
    ensure!(
        presence == Presence::Missing,
        "{state} is not lost, so nothing was changed."
    );
    let restorer = Restorer::new(system, None);
    restorer.replace(state.into()).await?;
    let mended = async {
        restorer.announce(state.into()).await?;
        Box::pin(mend(system)).await
    };
    mended.await.map_err(|error| {
        let finish = installation.command("restore --finish");
        anyhow!("{state} is made, and the other stores do not yet agree with it: {error:#}\nWhen that is mended, run: {finish}")
    })?;
    check(system).await
}

async fn check(system: &System) -> Result<ExitCode> {
    reconcile::repair_all(system).await.context(
        "the restore is complete, but its closing check did not run. Run `panjika reconcile --repair` later",
    )
}

struct Restorer<'a> {
    system: &'a System,
    /// `None` to start with no records.
    backup: Option<&'a Backup>,
    /// One database is switched at a time, since requests for it wait meanwhile.
    switching: Mutex<()>,
}

impl<'a> Restorer<'a> {
    fn new(system: &'a System, backup: Option<&'a Backup>) -> Self {
        Self {
            system,
            backup,
            switching: Mutex::default(),
        }
    }

    fn taken_at(&self) -> DateTime<Utc> {
        self.backup.map_or(DateTime::UNIX_EPOCH, Backup::taken_at)
    }

    /// An empty database that is newer than the backup was made in place of a lost one.
    async fn is_wanted(&self, database: Database) -> Result<bool> {
        let shards = &self.system.app.shards;
        let presence = shards
            .presence(database, &self.taken_at().to_rfc3339())
            .await?;
        if presence == Presence::NewAndUsed {
            let cure = match database {
                Database::National => "restore under a new database_prefix".into(),
                Database::Shard(state) => format!("add --state {state}"),
            };
            say(format_args!(
                "{database} was made anew after this backup, and has been used since, so it is left alone. To have the backup's, {cure}."
            ));
        }
        Ok(matches!(
            presence,
            Presence::Missing | Presence::NewAndEmpty
        ))
    }

    /// If this fails, the database is as it was.
    async fn replace(&self, database: Database) -> Result<()> {
        let app = &self.system.app;
        let taken_at = self.taken_at();
        let dump = self.backup.map(|backup| backup.dump(database));
        let copy = app.shards.restore(database, dump.transpose()?).await?;
        say_left_out(database, &copy.loaded.left_out);
        let mut subject = match self.backup {
            Some(_) => format!("{database} to {}", taken_at.format("%F %T UTC")),
            None => format!("{database} with no records"),
        };
        let _switching = self.switching.lock().await;
        // The old database issues no more PENs, positions or audit entries when this runs.
        let old = copy.put_in_use(async |client| {
            if let Database::Shard(state) = database {
                Restores(&app.registry)
                    .prepare(client, state, taken_at)
                    .await?;
                panjika_stream::advance_position(client).await?;
            }
            if let Some(reached) = app.audit.forget_position(database).await? {
                subject += &format!("; its audit log had reached entry {reached}");
            }
            anyhow::Ok(())
        });
        if let Some(name) = old.await? {
            say(format_args!(
                "{database}: what it held is kept, read-only, as the database {name}"
            ));
        }
        say(format_args!("Restored {subject}"));
        app.audit
            .record_later(Entry::new(&operator(), "restore").about(subject));
        Ok(())
    }

    /// Waits until the database answers, and writes the audit entry.
    async fn announce(&self, database: Database) -> Result<()> {
        let app = &self.system.app;
        fallible_point("restore.in-use")?;
        app.shards.wait_for(database).await?;
        app.audit.flush().await;
        Ok(())
    }
}

/// Repeats what has happened to the restored states' children since, and rebuilds what is derived.
/// Returns the number of those states.
async fn mend(system: &System) -> Result<usize> {
    let restores = Restores(&system.app.registry);
    let restored = restores.unmended().await?;
    restores.mend(&restored).await?;
    fallible_point("restore.mended")?;
    if let (Some(engine), Some(indexer)) = (&system.app.engine, &system.indexer)
        && !engine.is_ready().await
    {
        indexer.reindex().await?;
    }
    for &(state, _) in &restored {
        system.aggregator.rebuild(state).await?;
        if let Some(indexer) = &system.indexer {
            indexer.rebuild(state).await?;
        }
        restores.mark_mended(state).await?;
    }
    Ok(restored.len())
}
