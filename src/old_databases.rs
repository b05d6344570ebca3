//! `panjika old-databases`: the copies that restores and moves leave, which erasure does not reach.

use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use panjika_access::Entry;
use panjika_router::OldDatabase;

use crate::cli::OldDatabases;
use crate::operate::operator;
use crate::system::System;
use crate::{exit_code, say};

pub(crate) async fn run(command: &OldDatabases) -> Result<ExitCode> {
    let (OldDatabases::List { installation } | OldDatabases::Drop { installation, .. }) = command;
    let app = System::new(installation.config()?)?.app;
    let survey = app.shards.survey().await;
    for (_, why) in &survey.silent {
        say(format_args!("Not looked at: {why}"));
    }
    let mut failed = !survey.silent.is_empty();
    if survey.old.is_empty() && !failed {
        say("There are no old databases.");
    }
    let OldDatabases::Drop { names, all, .. } = command else {
        survey.old.iter().map(describe).for_each(say);
        return Ok(exit_code(failed));
    };
    let is_listed = |name: &&String| survey.old.iter().any(|old| old.name == **name);
    if let Some(name) = names.iter().find(|name| !is_listed(name)) {
        bail!("{name} is not one that `panjika old-databases list` shows, so nothing was dropped.");
    }
    for old in survey
        .old
        .iter()
        .filter(|old| *all || names.contains(&old.name))
    {
        let dropped = app.shards.drop_old(old).await;
        match dropped.with_context(|| format!("Kept {}", describe(old))) {
            Ok(()) => {
                say(format_args!("Dropped {}", describe(old)));
                let subject = format!("{} on {}", old.name, old.server);
                app.audit
                    .record_later(Entry::new(&operator(), "database.drop").about(subject));
                app.audit.flush().await;
            }
            Err(error) => {
                say(format_args!("{error:#}"));
                failed = true;
            }
        }
    }
    Ok(exit_code(failed))
}

pub(crate) fn describe(old: &OldDatabase) -> String {
    let mut text = format!("{} on \"{}\"", old.name, old.server);
    if let Some(bytes) = old.bytes {
        text += &format!(", {:.0} MB", bytes as f64 / 1e6);
    }
    if old.is_scratch {
        text += ", a working copy";
    }
    text
}
