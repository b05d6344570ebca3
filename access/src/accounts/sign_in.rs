//! Signing in and out. Nothing in a reply shows whether an account exists.

use std::net::IpAddr;

use chrono::Utc;
use panjika_model::{AreaLevel, Caller, Message, Problem, Role, Scope, message};
use panjika_router::Database;
use uuid::Uuid;

use super::attempts::Guess;
use super::{Account, Accounts, passwords};
use crate::revocations::revoke_and_commit;
use crate::{Entry, Error, Session};

pub struct Grant {
    pub token: String,
    pub role: Role,
    pub scope: Scope,
    /// The token is good only for setting up a second factor.
    pub must_enrol: bool,
}

impl Accounts {
    pub(super) fn grant(&self, account: &Account, scope: Scope) -> Result<Grant, Error> {
        let needs_factor = self.require_second_factor
            && account.role == Role::Administrator
            && account.scope.level() > AreaLevel::School;
        let must_enrol = needs_factor && !account.has_second_factor;
        let token = self.tokens.sign(
            &Caller {
                scope,
                ..account.caller(None)
            },
            account.epoch,
            [account.has_second_factor, must_enrol],
            Utc::now(),
        )?;
        Ok(Grant {
            token,
            role: account.role,
            scope,
            must_enrol,
        })
    }

    /// `code` is from the authenticator, or a recovery code.
    pub async fn login(
        &self,
        email: &str,
        password: &str,
        code: Option<&str>,
        address: Option<IpAddr>,
    ) -> Result<Grant, Error> {
        let guesses = Guess::of_password(email, address);
        self.count_attempt(&guesses).await?;
        let account = self.by_email(email).await?.filter(|account| account.active);
        let right = passwords::is_correct(account.as_ref(), password).await?;
        let refuse = |code: &str, message: Message| {
            if let Some(account) = &account {
                self.audit
                    .record_later(Entry::new(&account.caller(address), "login.failed").about(code));
            }
            Error::Unauthenticated(Problem::error(code, message))
        };
        let Some(account) = account.as_ref().filter(|_| right) else {
            return Err(refuse(
                "bad_credentials",
                message!(
                    email_or_password_wrong,
                    "The email address or the password is wrong. Check both, or reset the password."
                ),
            ));
        };
        self.clear_attempts(&guesses).await?;
        match code {
            _ if !account.has_second_factor => {}
            None => {
                return Err(refuse(
                    "code_required",
                    message!(
                        second_factor_code_required,
                        "Give the code from your authenticator app, or a recovery code."
                    ),
                ));
            }
            Some(code) if self.spend_code(account, code).await? => {}
            Some(_) => {
                return Err(refuse(
                    "bad_code",
                    message!(
                        second_factor_code_wrong,
                        "The code is wrong or has been used. Wait for the next one."
                    ),
                ));
            }
        }
        self.record_login(account, account.scope, address).await
    }

    async fn record_login(
        &self,
        account: &Account,
        scope: Scope,
        address: Option<IpAddr>,
    ) -> Result<Grant, Error> {
        self.grant(
            &self
                .change(
                    &account.caller(address),
                    "login",
                    account,
                    "last_login_at = now()",
                    &[],
                )
                .await?,
            scope,
        )
    }

    /// The program's account, if that is its secret.
    pub async fn client(&self, id: &str, secret: &str) -> Result<Account, Error> {
        let values: super::Values<'_> = &[&id.parse::<Uuid>().ok(), &self.secret_digest(secret)];
        let wrong = Problem::error(
            "invalid_client",
            message!(
                client_id_or_secret_wrong,
                "The client id or the secret is wrong."
            ),
        );
        self.find("id = $1 AND secret_digest = $2 AND active", values)
            .await?
            .ok_or(Error::Unauthenticated(wrong))
    }

    /// A token for a program, for `scope` if its own `reach` holds that.
    pub async fn client_login(
        &self,
        client: &Account,
        reach: &panjika_model::Reach,
        scope: Scope,
        address: Option<IpAddr>,
    ) -> Result<Grant, Error> {
        if !reach.holds(scope) {
            return Err(Error::Invalid(Problem::error(
                "invalid_scope",
                message!(
                    scope_beyond_clients,
                    "Ask for the client's own scope, or one inside it."
                ),
            )));
        }
        self.record_login(client, scope, address).await
    }

    /// Checks the password again, before a change that a stolen token alone must not allow.
    pub(super) async fn confirm_password(
        &self,
        caller: &Caller,
        password: &str,
    ) -> Result<Account, Error> {
        let account = self.own(caller).await?;
        let guesses = Guess::of_password(&caller.name, caller.address);
        self.count_attempt(&guesses).await?;
        if !passwords::is_correct(Some(&account), password).await? {
            let message = message!(
                present_password_wrong,
                "This is not your present password. Type it again."
            );
            return Err(Error::Invalid(
                Problem::error("wrong_password", message).on("password"),
            ));
        }
        self.clear_attempts(&guesses).await?;
        Ok(account)
    }

    /// Ends one token, on every process.
    pub async fn logout(&self, session: &Session) -> Result<(), Error> {
        let mut national = self.shards.interactive(Database::National).await?;
        let transaction = national.transaction().await?;
        self.audit
            .record(&transaction, Entry::new(&session.caller, "logout"))
            .await?;
        let propagation = revoke_and_commit(transaction, session.id, i32::MAX).await?;
        drop(national);
        propagation.wait().await;
        Ok(())
    }
}
