//! `panjika keys` and `panjika audit verify`: each visits every database in turn.

use std::collections::BTreeMap;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use panjika_access::{Accounts, Entry, KeyFile, Protected, Rotation};
use panjika_ingest::Uploads;
use panjika_router::Database;
use serde_json::json;

use crate::cli::{Installation, Keys};
use crate::operate::operator;
use crate::system::System;
use crate::{exit_code, say};

pub(crate) async fn run(command: Keys) -> Result<ExitCode> {
    let installation = match &command {
        Keys::New { file } => {
            KeyFile::generate(false)?.save_new(file)?;
            say(format_args!(
                "Wrote {}. Back it up: without it, the encrypted data cannot be read.",
                file.display()
            ));
            return Ok(ExitCode::SUCCESS);
        }
        Keys::Rotate { installation, .. } | Keys::Retire { installation } => installation,
    };
    let system = System::new(installation.config()?)?;
    let done = system
        .app
        .shards
        .exclusively("panjika keys", Box::pin(change(&system, &command)))
        .await?;
    let (action, generation) =
        done.context("the keys are being changed by another command. Wait for it to finish.")??;
    system
        .app
        .audit
        .record_later(Entry::new(&operator(), action).about(format!("generation {generation}")));
    system.app.audit.flush().await;
    Ok(ExitCode::SUCCESS)
}

async fn change(system: &System, command: &Keys) -> Result<(&'static str, u16)> {
    let shards = &system.app.shards;
    let path = &system.config.key_file;
    let file = path.display();
    match command {
        Keys::Rotate { prepare: true, .. } => {
            let id = Rotation::prepare(shards, path).await?;
            say(format_args!(
                "Generation {id} is in {file}. Back it up and copy it to every host, then run `panjika keys rotate`."
            ));
            Ok(("keys.prepare", id))
        }
        Keys::Rotate { .. } => {
            let rotation = Rotation::begin(shards, &system.vault, path).await?;
            let id = rotation.generation();
            rewrite(&rotation).await?;
            rotation.finish().await?;
            say(format_args!(
                "Everything is under generation {id}. Back up {file}. `panjika keys retire` removes the earlier keys."
            ));
            Ok(("keys.rotate", id))
        }
        _ => {
            system.keys.check_against(shards).await?;
            let rotation = Rotation::last(shards, &system.vault).await?;
            let id = rotation.generation();
            rewrite(&rotation).await?;
            say(format_args!(
                "Removed {} earlier generation(s) from {file}. Copy it to every host.",
                rotation.retire(path)?
            ));
            Ok(("keys.retire", id))
        }
    }
}

/// A database that is down holds up no other.
async fn rewrite(rotation: &Rotation) -> Result<()> {
    let national: Vec<Protected> = Uploads::PROTECTED
        .into_iter()
        .chain([Accounts::PROTECTED, Uploads::PROTECTED_BY_ERASURES])
        .collect();
    let mut failed = Vec::new();
    for database in Database::all() {
        let tables = if database == Database::National {
            &national[..]
        } else {
            &panjika_registry::PROTECTED
        };
        match rotation.rewrite(database, tables).await {
            Ok(0) => {}
            Ok(rows) => say(format_args!("{database}: {rows} rows rewritten")),
            Err(error) => failed.push(format!("{database} ({error})")),
        }
    }
    ensure!(
        failed.is_empty(),
        "not finished: {}. Run this again to resume.",
        failed.join(", ")
    );
    Ok(())
}

pub(crate) async fn verify_audit(installation: &Installation, as_json: bool) -> Result<ExitCode> {
    let system = System::new(installation.config()?)?;
    system.keys.check_against(&system.app.shards).await?;
    let mut verdicts = BTreeMap::new();
    for database in Database::all() {
        let verdict = system
            .app
            .audit
            .verify(database)
            .await
            .unwrap_or_else(|error| panjika_access::ChainReport {
                faults: vec![format!("not checked: {error}")],
                ..Default::default()
            });
        verdicts.insert(database.to_string(), verdict);
    }
    let faults: Vec<String> = verdicts
        .iter()
        .flat_map(|(database, verdict)| {
            verdict
                .faults
                .iter()
                .map(move |fault| format!("{database}: {fault}"))
        })
        .collect();
    if as_json {
        say(format_args!(
            "{:#}",
            json!({"intact": faults.is_empty(), "databases": verdicts})
        ));
    } else {
        faults.iter().for_each(say);
        let entries: i64 = verdicts.values().map(|verdict| verdict.entries).sum();
        say(format_args!(
            "{entries} entries checked, {} faults.",
            faults.len()
        ));
    }
    Ok(exit_code(!faults.is_empty()))
}
