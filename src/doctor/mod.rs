//! `panjika doctor`: checks a configuration against its real services, and names each cure.
//!
//! It changes nothing. Each check builds its own client from the settings, so that one part's
//! mistake does not hide the others'.

mod certificates;
mod jobs;
mod kafka;
mod loopback;
mod mail;
mod postgres;
mod redis;
mod report;
mod search;
mod variables;

use std::process::ExitCode;

use anyhow::Result;
use futures_util::FutureExt;
use futures_util::future::join_all;
use serde_json::json;

use crate::cli::Installation;
use crate::{exit_code, say};
use report::{Finding, Level};

pub(crate) async fn run(installation: &Installation, as_json: bool) -> Result<ExitCode> {
    let config = &installation.config()?;
    let checks = [
        variables::check(config).boxed_local(),
        postgres::check(installation, config).boxed_local(),
        jobs::check(config).boxed_local(),
        redis::check(config).boxed_local(),
        kafka::check(config).boxed_local(),
        search::check(config).boxed_local(),
        mail::check(config).boxed_local(),
        certificates::check(config).boxed_local(),
    ];
    let findings: Vec<Finding> = join_all(checks).await.into_iter().flatten().collect();
    let count = |level| findings.iter().filter(|one| one.level == level).count();
    let faults = count(Level::Fault);
    if as_json {
        say(format_args!("{:#}", json!({"findings": findings})));
    } else {
        findings.iter().for_each(say);
        say(format_args!(
            "Faults: {faults}. Warnings: {}.",
            count(Level::Warning)
        ));
    }
    Ok(exit_code(faults > 0))
}
