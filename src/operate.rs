//! The operator's short commands.

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use panjika_access::{KeyFile, Tokens, Vault};
use panjika_model::{Caller, Scope, State, text};
use panjika_stream::Consumer;

use crate::cli::{Installation, Token};
use crate::system::System;
use crate::{exit_code, say};

const SECOND_TRY_AFTER: Duration = Duration::from_secs(2);

pub(crate) fn issue(tokens: &Tokens, scope: Scope, name: Option<&str>) -> Result<String> {
    let name = match name {
        Some(name) => text::person(name).map_err(|why| anyhow!("--name {why}"))?,
        None => format!("administrator ({scope})"),
    };
    Ok(tokens.issue(&Caller::operator(name, scope), chrono::Utc::now())?)
}

pub(crate) fn tokens(installation: &Installation) -> Result<Tokens> {
    Ok(Tokens::new(
        Vault::new(&KeyFile::load(&installation.config()?.key_file)?)?.into(),
    ))
}

pub(crate) fn token(arguments: &Token) -> Result<ExitCode> {
    let scope = Scope::new(&arguments.role, arguments.scope.as_deref())
        .map_err(|why| anyhow!("--role with --scope {why}"))?;
    say(issue(
        &tokens(&arguments.installation)?,
        scope,
        arguments.name.as_deref(),
    )?);
    Ok(ExitCode::SUCCESS)
}

/// Who the audit log says has run a command.
pub(crate) fn operator() -> Caller {
    Caller::operator("command line", Scope::National)
}

/// Migrates every database that can be reached, and fails if any cannot.
pub(crate) async fn prepare(system: &System, create: bool) -> Result<()> {
    let mut failures = system.app.shards.prepare(create).await;
    // Making 37 databases can stall a slow disk for longer than a connection is waited for.
    if failures.iter().any(|(_, error)| error.is_outage()) {
        tokio::time::sleep(SECOND_TRY_AFTER).await;
        failures = system.app.shards.prepare(create).await;
    }
    if let Some((_, first)) = failures.first() {
        let names: Vec<String> = failures
            .iter()
            .map(|(database, _)| database.to_string())
            .collect();
        bail!(
            "not up to date: {}. The first error: {first}. It is safe to run this again, and `panjika doctor` names the cure.",
            names.join(", ")
        );
    }
    Ok(system.keys.check_against(&system.app.shards).await?)
}

pub(crate) async fn migrate(installation: &Installation, create: bool) -> Result<ExitCode> {
    prepare(&System::new(installation.config()?)?, create).await?;
    say("The national database and all 36 shards are up to date.");
    Ok(ExitCode::SUCCESS)
}

pub(crate) async fn reindex(installation: &Installation) -> Result<ExitCode> {
    let system = System::new(installation.config()?)?;
    let indexer = system.indexer.context("there is no search engine here: searches use the shards' own index, which needs no rebuilding")?;
    let students = indexer
        .reindex()
        .await?
        .context("another process is building the index. Wait for it to finish.")?;
    say(format_args!(
        "The new index is live, with {students} students."
    ));
    Ok(ExitCode::SUCCESS)
}

pub(crate) async fn recount(installation: &Installation, state: Option<State>) -> Result<ExitCode> {
    let system = System::new(installation.config()?)?;
    let mut failed = false;
    for state in state.map_or(Scope::National, Scope::State).states() {
        match system.aggregator.rebuild(state).await {
            Ok(()) => say(format_args!("{state} recounted")),
            Err(error) => {
                failed = true;
                say(format_args!("{state} not recounted: {error}"));
            }
        }
    }
    Ok(exit_code(failed))
}
