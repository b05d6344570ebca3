//! `panjika accounts`: the first administrator, and a way back in for one who is locked out.

use std::process::ExitCode;

use anyhow::{Context, Result};
use panjika_access::{Handover, NewAccount};

use crate::cli::Accounts;
use crate::operate::operator;
use crate::say;
use crate::system::System;

pub(crate) async fn run(command: Accounts) -> Result<ExitCode> {
    let (Accounts::Create {
        installation,
        email,
        ..
    }
    | Accounts::Reset {
        installation,
        email,
        ..
    }) = &command;
    let system = System::new(installation.config()?)?;
    system.keys.check_against(&system.app.shards).await?;
    let accounts = &system.app.accounts;
    let by = operator();
    let reach = system.app.registry.areas().reach(by.scope).await?;
    let (_, unsent) = match &command {
        Accounts::Create {
            name, role, scope, ..
        } => {
            let new = NewAccount {
                email: Some(email.clone()),
                name: name.clone(),
                role: *role,
                scope: *scope,
            };
            accounts.create(&by, &reach, new).await?
        }
        Accounts::Reset { second_factor, .. } => {
            let account = accounts
                .by_email(email)
                .await?
                .with_context(|| format!("no account has the address {email}"))?;
            accounts.set_active(&by, &reach, account.id, true).await?;
            accounts
                .reset(&by, &reach, account.id, *second_factor)
                .await?
        }
    };
    match unsent {
        Some(Handover { secret, mail_error }) => {
            if let Some(error) = mail_error {
                eprintln!(
                    "panjika: the link was not mailed. {error}\n{}",
                    error.cure()
                );
            }
            say(format_args!(
                "Give {email} this link, at which to choose a password. It works once, for 72 hours.\n{secret}"
            ));
        }
        None => say(format_args!(
            "A link at which to choose a password was mailed to {email}."
        )),
    }
    Ok(ExitCode::SUCCESS)
}
