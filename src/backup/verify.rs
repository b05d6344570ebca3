//! `panjika backup verify`: a restore into scratch databases, which are compared and dropped.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};
use futures_util::{StreamExt, stream};
use panjika_router::{Database, Error, Shards};

use super::{Backup, say_left_out};
use crate::cli::Installation;
use crate::{exit_code, say, unless_interrupted};

/// It needs neither the key file nor any database in use, so it runs on a spare server too.
pub(super) async fn run(
    installation: &Installation,
    folder: &Path,
    on: Option<&str>,
    jobs: usize,
) -> Result<ExitCode> {
    let shards = &Shards::new(&installation.config()?.shard_map()?)?;
    let backup = &Backup::open(folder)?;
    backup.keys()?;
    let server_of = |database| on.unwrap_or(shards.server_of(database));
    for server in BTreeSet::from_iter(Database::all().map(server_of)) {
        let facts = shards.inspect_server(server).await;
        let facts = facts.context("the backup could not be checked")?;
        ensure!(
            facts.can_create,
            "the backup could not be checked, because the role may not create databases on \"{server}\". Have an administrator run ALTER ROLE {} CREATEDB",
            facts.role
        );
    }
    if let Some(code) = unless_interrupted(check(shards, backup, on, jobs)).await? {
        return Ok(code);
    }
    for old in shards.survey().await.old {
        if old.is_verifying() {
            let _ = shards.drop_old(&old).await;
        }
    }
    bail!("interrupted, so the backup has not been checked")
}

async fn check(
    shards: &Shards,
    backup: &Backup,
    on: Option<&str>,
    jobs: usize,
) -> Result<ExitCode> {
    let mut databases = Vec::from_iter(Database::all());
    backup.sort(&mut databases);
    let verify = |database: Database| async move {
        let verified = async {
            let dump = backup.dump(database)?;
            let is_compared = dump.contents.is_some();
            let server = on.unwrap_or(shards.server_of(database));
            anyhow::Ok((shards.verify(database, server, dump).await?, is_compared))
        };
        (database, verified.await)
    };
    let mut outcomes = stream::iter(databases).map(verify).buffer_unordered(jobs);
    let (mut rows, mut all_compared) = (0, true);
    let (mut failed, mut unreached) = (0, None);
    while let Some((database, outcome)) = outcomes.next().await {
        match outcome {
            Ok((loaded, is_compared)) => {
                say_left_out(database, &loaded.left_out);
                rows += loaded.rows;
                all_compared &= is_compared;
            }
            Err(error) if error.downcast_ref().is_some_and(Error::is_outage) => {
                unreached = Some(error);
            }
            Err(error) => {
                say(format_args!("{database} does not restore: {error:#}"));
                failed += 1;
            }
        }
    }
    if let Some(error) = unreached {
        bail!("the backup could not be checked: {error:#}");
    }
    let taken_at = backup.taken_at().format("%F %T UTC");
    if failed > 0 {
        say(format_args!(
            "{failed} of the 37 databases of {taken_at} cannot be restored as things stand."
        ));
    } else {
        let comparison = match all_compared {
            true => "Every table holds the rows that were backed up.",
            false => "This older backup records nothing to compare them with.",
        };
        say(format_args!(
            "The keys open, and all 37 databases of {taken_at} restore, with {rows} rows. {comparison}"
        ));
    }
    Ok(exit_code(failed > 0))
}
