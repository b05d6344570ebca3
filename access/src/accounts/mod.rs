//! Accounts of people and of programs. A change and its audit entry commit together.

mod attempts;
mod manage;
mod passwords;
mod second_factor;
mod sign_in;

use std::net::IpAddr;
use std::sync::Arc;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use chrono::{DateTime, Utc};
use panjika_model::{Caller, Invalid, Problem, Role, Scope, message};
use panjika_router::{Columns, Database, Shards};
use tokio_postgres::Row;
use tokio_postgres::types::ToSql;
use uuid::Uuid;

use crate::revocations::revoke_and_commit;
use crate::{Audit, Entry, Error, Mailer, Protected, Tokens, Vault};
pub use manage::{Handover, NewAccount, follow_school};
pub use second_factor::TotpSetup;
pub use sign_in::Grant;

type Values<'a> = &'a [&'a (dyn ToSql + Sync)];

pub struct Account {
    pub id: Uuid,
    /// `None` for a program, which signs in with its id and a secret.
    pub email: Option<String>,
    pub name: String,
    pub role: Role,
    pub scope: Scope,
    pub active: bool,
    pub has_second_factor: bool,
    pub created_at: DateTime<Utc>,
    pub last_login_at: Option<DateTime<Utc>>,
    epoch: i32,
    password_hash: Option<String>,
    totp_sealed: Option<Vec<u8>>,
}

impl Account {
    fn from_row(row: &Row) -> Result<Self, Error> {
        Ok(Self {
            id: row.try_get("id")?,
            email: row.try_get("email")?,
            name: row.try_get("name")?,
            role: row.parsed("role")?,
            scope: row.parsed("scope")?,
            active: row.try_get("active")?,
            has_second_factor: row.try_get("totp_confirmed")?,
            created_at: row.try_get("created_at")?,
            last_login_at: row.try_get("last_login_at")?,
            epoch: row.try_get("epoch")?,
            password_hash: row.try_get("password_hash")?,
            totp_sealed: row.try_get("totp_sealed")?,
        })
    }

    /// An email address in the one form that is stored.
    pub fn parse_email(text: &str) -> Result<String, Invalid> {
        let email = text.trim().to_lowercase();
        let plain = email.len() <= 254
            && email
                .bytes()
                .all(|byte| byte.is_ascii_graphic() && !b"\"<>".contains(&byte));
        let valid = plain && email.parse::<lettre::Address>().is_ok();
        valid.then_some(email).ok_or(Invalid::new(
            "not_an_email_address",
            "is not an email address. Write it as name@example.org.",
        ))
    }

    pub fn has_password(&self) -> bool {
        self.password_hash.is_some()
    }

    fn caller(&self, address: Option<IpAddr>) -> Caller {
        Caller {
            name: self
                .email
                .clone()
                .unwrap_or_else(|| format!("{} (client)", self.name)),
            scope: self.scope,
            role: self.role,
            account: Some(self.id),
            address,
        }
    }
}

#[derive(Clone)]
pub struct Accounts {
    shards: Shards,
    vault: Arc<Vault>,
    tokens: Tokens,
    audit: Audit,
    mailer: Mailer,
    /// Whether administrators of any area wider than a school must have a second factor.
    require_second_factor: bool,
}

/// 256 random bits. Such a secret needs no slow hash.
fn random_secret() -> String {
    BASE64_URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>())
}

impl Accounts {
    pub const PROTECTED: Protected = Protected {
        table: "accounts",
        sealed: &[("totp_sealed", "'totp ' || id")],
        wrapped: &[],
        batch: 1000,
    };

    pub fn new(
        shards: Shards,
        vault: Arc<Vault>,
        audit: Audit,
        mailer: Mailer,
        require_second_factor: bool,
    ) -> Self {
        Self {
            tokens: Tokens::new(vault.clone()),
            shards,
            vault,
            audit,
            mailer,
            require_second_factor,
        }
    }

    fn secret_digest(&self, secret: &str) -> Vec<u8> {
        self.vault
            .digest("account secret", secret.as_bytes())
            .to_vec()
    }

    async fn find(&self, condition: &str, values: Values<'_>) -> Result<Option<Account>, Error> {
        let national = self.shards.interactive(Database::National).await?;
        let row = national
            .query_opt(&format!("SELECT * FROM accounts WHERE {condition}"), values)
            .await?;
        row.as_ref().map(Account::from_row).transpose()
    }

    pub async fn by_email(&self, email: &str) -> Result<Option<Account>, Error> {
        self.find("email = $1", &[&Account::parse_email(email).ok()])
            .await
    }

    /// The account of the person who is calling.
    pub async fn own(&self, caller: &Caller) -> Result<Account, Error> {
        let message = message!(
            token_not_a_persons,
            "This token is not a person's. Sign in with an email address."
        );
        let account = self
            .find("id = $1 AND email IS NOT NULL", &[&caller.account])
            .await?;
        account.ok_or_else(|| Error::Forbidden(Problem::error("no_account", message)))
    }

    /// Sets columns of an account that is still as it was read. In `set`, values start at `$3`.
    /// If that raises the epoch, every process refuses its tokens by the time this returns.
    async fn change(
        &self,
        by: &Caller,
        action: &str,
        account: &Account,
        set: &str,
        more: Values<'_>,
    ) -> Result<Account, Error> {
        let mut national = self.shards.interactive(Database::National).await?;
        let transaction = national.transaction().await?;
        let update = format!("UPDATE accounts SET {set} WHERE id = $1 AND epoch = $2 RETURNING *");
        let values = [&[&account.id as &(dyn ToSql + Sync), &account.epoch], more].concat();
        let Some(row) = transaction.query_opt(&update, &values).await? else {
            return Err(Error::Conflict(Problem::error(
                "just_changed",
                message!(
                    account_just_changed,
                    "The account has just changed. Try again."
                ),
            )));
        };
        let changed = Account::from_row(&row)?;
        self.audit
            .record(
                &transaction,
                Entry::new(by, action).about(changed.caller(None).name),
            )
            .await?;
        if changed.epoch == account.epoch {
            transaction.commit().await?;
        } else {
            let propagation = revoke_and_commit(transaction, changed.id, changed.epoch).await?;
            drop(national);
            propagation.wait().await;
        }
        Ok(changed)
    }
}
