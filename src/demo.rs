//! The logins that `panjika dev` prints.

use anyhow::Result;
use panjika_access::NewAccount;
use panjika_infra::sample::EXAMPLE_SCHOOL;
use panjika_model::{Role, SchoolCode, Scope};

use crate::operate::operator;
use crate::system::System;

/// Creates those that are missing, and returns lines that list them all.
pub(crate) async fn logins(system: &System) -> Result<String> {
    // Made from the folder's keys, so it is the same at each start and is written down nowhere.
    let digest = system.vault.digest("demo password", &[]);
    let groups: Vec<String> = digest
        .chunks(2)
        .take(4)
        .map(|pair| format!("{:02x}{:02x}", pair[0], pair[1]))
        .collect();
    let password = groups.join("-");
    let school: SchoolCode = EXAMPLE_SCHOOL.parse()?;
    let accounts = &system.app.accounts;
    let by = operator();
    let mut lines = String::new();
    let reach = system.app.registry.areas().reach(by.scope).await?;
    for scope in [
        Scope::School(school),
        Scope::District(school.default_district()),
        Scope::State(school.state()),
        Scope::National,
    ] {
        let email = format!("{}@demo.example", scope.role());
        let account = match accounts.by_email(&email).await? {
            Some(account) => account,
            None => {
                let new = NewAccount {
                    email: Some(email.clone()),
                    name: format!("Demo {}", scope.role()),
                    role: Role::Administrator,
                    scope,
                };
                accounts.create(&by, &reach, new).await?.0
            }
        };
        if !account.has_password() {
            accounts.set_password(&by, &account, &password).await?;
        }
        lines += &format!("  {email:<22} {password}  {scope}\n");
    }
    Ok(lines)
}
