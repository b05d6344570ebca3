//! `panjika shard move`. When it fails, it says whether the state serves, or what makes it.

use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Result, bail};
use futures_util::TryFutureExt;
use panjika_access::Entry;
use panjika_model::State;
use panjika_router::{Database, Shards, Trouble};

use crate::backup::say_left_out;
use crate::cli::Installation;
use crate::operate::operator;
use crate::system::System;
use crate::{say, unless_interrupted};

pub(crate) async fn run(installation: &Installation, state: State, to: &str) -> Result<ExitCode> {
    let app = System::new(installation.config()?)?.app;
    let shards = &app.shards;
    let started = Instant::now();
    let lock = format!("panjika move {state}");
    let moved = shards.exclusively(&lock, Box::pin(shards.relocate(state, to)));
    let moved = match unless_interrupted(moved.err_into()).await? {
        Some(Some(moved)) => moved.map_err(|error| error.to_string()),
        Some(None) => bail!("{state} is being moved by another process. Wait for it to finish."),
        None => Err("interrupted".into()),
    };
    let moved = match moved {
        Ok(moved) => moved,
        Err(why) => bail!(
            "{why}\n{}",
            aftermath(installation, shards, state, to).await
        ),
    };
    if let Some(copied) = moved.copied {
        say_left_out(state.into(), &copied.left_out);
        say(format_args!(
            "Copied and verified {} rows. Writes paused for {:.1} s.",
            copied.rows,
            started.elapsed().as_secs_f64()
        ));
    }
    for (server, name) in &moved.set_aside {
        say(format_args!(
            "The old copy on \"{server}\" is read-only, as {name}. Erasure does not reach it, so drop it soon with `panjika old-databases drop`."
        ));
    }
    say(format_args!(
        "{state} is on \"{to}\". Make sure that [shards] in the configuration says so."
    ));
    app.audit
        .record_later(Entry::new(&operator(), "shard.move").about(format!("{state} to {to}")));
    app.audit.flush().await;
    Ok(ExitCode::SUCCESS)
}

async fn aftermath(installation: &Installation, shards: &Shards, state: State, to: &str) -> String {
    let survey = shards.survey().await;
    let on = shards.server_of(state.into());
    let is_silent = |server: &str| survey.silent.iter().any(|(name, _)| name == server);
    let command = |to: &str| installation.command(&format!("shard move {state} --to {to}"));
    let mut troubles = survey.troubles.iter();
    match troubles.find(|(database, _)| *database == state.into()) {
        Some((_, Trouble::Lost(lost))) => lost.cure(),
        Some((_, Trouble::Moving)) => format!(
            "The move is decided, and {state} does not serve until it is finished. Run: {}",
            command(on)
        ),
        Some(_) => format!("{state} takes no writes until you run: {}", command(on)),
        None if is_silent(on) || is_silent(shards.server_of(Database::National)) => format!(
            "{state} may take no writes. When the servers answer, run: {}",
            command(to)
        ),
        None => format!("{state} is serving on \"{on}\"."),
    }
}
