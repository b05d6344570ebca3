//! Choosing, checking, changing and resetting passwords.

use std::net::IpAddr;
use std::sync::LazyLock;

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use chrono::{TimeDelta, Utc};
use panjika_model::{Caller, Message, Problem, message};
use panjika_router::Database;
use tokio::sync::Semaphore;
use zxcvbn::{Score, zxcvbn};

use super::attempts::Guess;
use super::{Account, Accounts, Grant, Handover, random_secret};
use crate::Error;

const LINK_LIFETIME: TimeDelta = TimeDelta::hours(1);

/// A hash takes 19 MiB and a core, so a flood of sign-ins must not start many at once.
static HASHING: Semaphore = Semaphore::const_new(4);
/// Checked in place of a hash that does not exist, so that the reply takes as long.
static DUMMY_HASH: LazyLock<String> = LazyLock::new(|| hash(&random_secret()));

/// Argon2id with 19 MiB and two passes.
fn hash(password: &str) -> String {
    Argon2::default()
        .hash_password(password.as_bytes())
        .expect("the default parameters are valid")
        .to_string()
}

async fn run_hashing<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Error> {
    let permit = HASHING.acquire().await;
    let done = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        work()
    });
    Ok(done
        .await
        .map_err(|error| panjika_router::Error::Setup(error.to_string()))?)
}

pub(super) async fn is_correct(account: Option<&Account>, password: &str) -> Result<bool, Error> {
    let stored = account.and_then(|account| account.password_hash.clone());
    let password = password.to_owned();
    run_hashing(move || {
        let hash = PasswordHash::new(stored.as_ref().unwrap_or(&DUMMY_HASH));
        hash.is_ok_and(|hash| {
            Argon2::default()
                .verify_password(password.as_bytes(), &hash)
                .is_ok()
        })
    })
    .await
}

fn weakness(password: &str, known: &[&str]) -> Option<Message> {
    match password.chars().count() {
        ..12 => Some(message!(
            password_too_short,
            "The password is too short. Use at least 12 characters, such as four unrelated words."
        )),
        129.. => Some(message!(
            password_too_long,
            "The password is too long. Use at most 128 characters."
        )),
        _ if zxcvbn(password, known).score() < Score::Three => Some(message!(
            password_easy_to_guess,
            "The password is easy to guess. Avoid common passwords, patterns and your own name."
        )),
        _ => None,
    }
}

impl Accounts {
    /// Revokes the account's tokens and any reset link.
    pub async fn set_password(
        &self,
        by: &Caller,
        account: &Account,
        password: &str,
    ) -> Result<Account, Error> {
        let password = password.to_owned();
        let name = account.name.clone();
        let email = account.email.clone().unwrap_or_default();
        let hashed = run_hashing(move || {
            let known: Vec<&str> = name
                .split(' ')
                .chain(email.split('@'))
                .chain([email.as_str(), "panjika"])
                .collect();
            weakness(&password, &known).map_or_else(|| Ok(hash(&password)), Err)
        });
        let hash = hashed.await?.map_err(|why| {
            Error::Invalid(Problem::error("weak_password", why).on("new_password"))
        })?;
        // A secret that was never confirmed may be known to whoever had the old password.
        let set = "password_hash = $3, link_digest = NULL, epoch = epoch + 1,
                   totp_sealed = CASE WHEN totp_confirmed THEN totp_sealed END";
        let changed = self
            .change(by, "account.password", account, set, &[&hash])
            .await?;
        self.clear_attempts(&Guess::of_password(
            changed.email.as_deref().unwrap_or_default(),
            by.address,
        ))
        .await?;
        if account.has_password() {
            self.mail_warning(account, "Your Panjika password was changed");
        }
        Ok(changed)
    }

    /// Warns the holder of a change, in case it was not theirs.
    pub(super) fn mail_warning(&self, account: &Account, what: &'static str) {
        let mailer = self.mailer.clone();
        let to = account.email.clone().unwrap_or_default();
        let text = format!("{what}. If this was not you, tell your administrator at once.\n");
        tokio::spawn(async move { mailer.send(&to, what, text).await });
    }

    /// Revokes the account's tokens, and returns a new one.
    pub async fn change_password(
        &self,
        caller: &Caller,
        password: &str,
        new_password: &str,
    ) -> Result<Grant, Error> {
        let account = self.confirm_password(caller, password).await?;
        self.grant(
            &self.set_password(caller, &account, new_password).await?,
            account.scope,
        )
    }

    /// Replaces any earlier link. Returns the new one if it could not be mailed.
    pub(super) async fn send_link(
        &self,
        by: &Caller,
        account: &Account,
        lifetime: TimeDelta,
    ) -> Result<Option<Handover>, Error> {
        let token = random_secret();
        let set = "link_digest = $3, link_expires_at = $4";
        self.change(
            by,
            "account.link",
            account,
            set,
            &[&self.secret_digest(&token), &(Utc::now() + lifetime)],
        )
        .await?;
        let link = format!("{}/reset?token={token}", self.mailer.public_url);
        let text = format!(
            "Choose a password for your Panjika account here:\n\n{link}\n\n\
             The link works once, for {}. If you did not expect it, do nothing.\n",
            match lifetime.num_hours() {
                1 => "an hour".into(),
                hours => format!("{hours} hours"),
            }
        );
        let sent = self
            .mailer
            .send(
                account.email.as_deref().unwrap_or_default(),
                "Choose your Panjika password",
                text,
            )
            .await;
        Ok(match sent {
            Ok(true) => None,
            unsent => Some(Handover {
                secret: link,
                mail_error: unsent.err(),
            }),
        })
    }

    /// Mails a link, at most once a minute. It returns at once, so that not even the time taken
    /// shows whether the account exists.
    pub fn forgot_password(&self, email: String, address: Option<IpAddr>) {
        let accounts = self.clone();
        let send = async move {
            let due = "UPDATE accounts SET link_asked_at = now()
                       WHERE email = $1 AND active AND link_asked_at < now() - interval '1 minute' RETURNING *";
            let row = accounts
                .shards
                .interactive(Database::National)
                .await?
                .query_opt(due, &[&email])
                .await?;
            match row.as_ref().map(Account::from_row).transpose()? {
                Some(account) if accounts.mailer.is_on() => {
                    accounts
                        .send_link(&account.caller(address), &account, LINK_LIFETIME)
                        .await
                }
                _ => Ok(None),
            }
        };
        tokio::spawn(async move {
            if let Err(error) = send.await {
                tracing::warn!(%error, "cannot send a link");
            }
        });
    }

    /// A link sets the password and no more: the second factor is still asked for.
    pub async fn use_link(
        &self,
        token: &str,
        new_password: &str,
        address: Option<IpAddr>,
    ) -> Result<(), Error> {
        let found = self
            .find(
                "link_digest = $1 AND link_expires_at > now() AND active",
                &[&self.secret_digest(token)],
            )
            .await?;
        let gone = Problem::error(
            "bad_link",
            message!(
                password_link_expired,
                "This link has expired or has been used. Ask for a new one."
            ),
        );
        let account = found.ok_or(Error::Invalid(gone.on("token")))?;
        self.set_password(&account.caller(address), &account, new_password)
            .await
            .map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_common_and_personal_passwords_are_refused() {
        for weak in [
            "x7#kq2",
            "password1234",
            "qwertyuiop123",
            "aaaaaaaaaaaaaaaa",
            "zubeidakhatun",
        ] {
            assert!(weakness(weak, &["zubeida", "khatun"]).is_some(), "{weak}");
        }
        for strong in ["tamarind kite monsoon ledger", "नीम पतंग बारिश किताब"]
        {
            assert_eq!(weakness(strong, &[]), None);
        }
        assert!(hash("x").starts_with("$argon2id$v=19$m=19456,t=2,p=1$"));
    }
}
