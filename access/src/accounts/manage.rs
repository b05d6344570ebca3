//! What administrators do to the accounts within their own scope.

use chrono::TimeDelta;
use panjika_model::{Caller, Problem, Reach, Role, Scope, State, message};
use panjika_router::Database;
use uuid::Uuid;

use super::{Account, Accounts, random_secret};
use crate::{Entry, Error, MailError};

/// The holder is not expecting an invitation, so it lasts over a weekend.
const INVITATION_LIFETIME: TimeDelta = TimeDelta::hours(72);

pub struct NewAccount {
    /// `None` makes an account for a program.
    pub email: Option<String>,
    pub name: String,
    pub role: Role,
    pub scope: Scope,
}

/// What the administrator must pass on. It is shown once.
pub struct Handover {
    /// A program's secret, or a link that was not mailed.
    pub secret: String,
    /// Why the link was not mailed. `None` where no mail server is set.
    pub mail_error: Option<MailError>,
}

impl Accounts {
    /// Also returns what the administrator must pass on, if anything.
    pub async fn create(
        &self,
        by: &Caller,
        reach: &Reach,
        new: NewAccount,
    ) -> Result<(Account, Option<Handover>), Error> {
        let NewAccount {
            email,
            name,
            role,
            scope,
        } = new;
        if !reach.holds(scope) || role > by.role {
            let message = message!(
                grant_beyond_own_scope,
                "You can grant only what you hold. Give your own scope, or a registered one inside it."
            );
            return Err(Error::Forbidden(
                Problem::error("out_of_scope", message).on("scope"),
            ));
        }
        let refusal = match (role, &email) {
            (Role::Administrator, None) => Some(message!(
                program_cannot_administer,
                "A program has no second factor, so it cannot administer. Give data_entry or viewer."
            )),
            (Role::Device, Some(_)) => Some(message!(
                device_has_email,
                "A device is a program. Give null for its email."
            )),
            _ => None,
        };
        if let Some(message) = refusal {
            return Err(Error::Invalid(
                Problem::error("bad_value", message).on("role"),
            ));
        }
        let mut national = self.shards.interactive(Database::National).await?;
        let transaction = national.transaction().await?;
        let insert = "INSERT INTO accounts (id, email, name, role, scope, state) VALUES ($1, $2, $3, $4, $5, $6)
                      ON CONFLICT DO NOTHING RETURNING *";
        let id = Uuid::now_v7();
        let state = scope.state().map(State::as_str);
        let row = transaction
            .query_opt(
                insert,
                &[
                    &id,
                    &email,
                    &name,
                    &role.as_str(),
                    &scope.to_string(),
                    &state,
                ],
            )
            .await?;
        let taken = Problem::error(
            "already_exists",
            message!(
                email_has_account,
                "This address has an account. Reset that one, or give another address."
            ),
        );
        let account = Account::from_row(&row.ok_or(Error::Conflict(taken.on("email")))?)?;
        let subject = format!("{} as {role} of {scope}", account.caller(None).name);
        self.audit
            .record(
                &transaction,
                Entry::new(by, "account.create").about(subject),
            )
            .await?;
        transaction.commit().await?;
        drop(national);
        self.issue_secret(by, account).await
    }

    async fn issue_secret(
        &self,
        by: &Caller,
        account: Account,
    ) -> Result<(Account, Option<Handover>), Error> {
        if account.email.is_some() {
            let unsent = self.send_link(by, &account, INVITATION_LIFETIME).await?;
            return Ok((account, unsent));
        }
        let secret = random_secret();
        let account = self
            .change(
                by,
                "account.secret",
                &account,
                "secret_digest = $3",
                &[&self.secret_digest(&secret)],
            )
            .await?;
        let handover = Handover {
            secret,
            mail_error: None,
        };
        Ok((account, Some(handover)))
    }

    /// Up to `limit` accounts that follow `after`, oldest first.
    pub async fn list(
        &self,
        reach: &Reach,
        after: Uuid,
        limit: i64,
    ) -> Result<Vec<Account>, Error> {
        let list = &format!(
            "SELECT * FROM accounts
             WHERE id > $1 AND ($2::text IS NULL OR state = $2) AND ($3::text[] IS NULL OR scope = ANY($3))
             {} LIMIT $4",
            panjika_router::AreaColumns::id_order(reach.scope)
        );
        let (state, scopes) = reach.filter();
        let national = self.shards.interactive(Database::National).await?;
        national
            .query(list, &[&after, &state, &scopes, &limit])
            .await?
            .iter()
            .map(Account::from_row)
            .collect()
    }

    pub async fn account(&self, reach: &Reach, id: Uuid) -> Result<Account, Error> {
        self.find("id = $1", &[&id])
            .await?
            .filter(|account| reach.holds(account.scope))
            .ok_or(Error::NotFound)
    }

    /// Refuses the caller's own account, so that a stolen token cannot take it over, and an
    /// administrator cannot lock themselves out.
    async fn other_account(&self, by: &Caller, reach: &Reach, id: Uuid) -> Result<Account, Error> {
        if by.account == Some(id) {
            return Err(Error::Conflict(Problem::error(
                "own_account",
                message!(
                    own_account_not_managed,
                    "This is your own account. Ask another administrator."
                ),
            )));
        }
        self.account(reach, id).await
    }

    pub async fn set_active(
        &self,
        by: &Caller,
        reach: &Reach,
        id: Uuid,
        active: bool,
    ) -> Result<Account, Error> {
        let account = self.other_account(by, reach, id).await?;
        if active {
            self.change(by, "account.activate", &account, "active = true", &[])
                .await
        } else {
            self.change(
                by,
                "account.deactivate",
                &account,
                "active = false, link_digest = NULL, epoch = epoch + 1",
                &[],
            )
            .await
        }
    }

    /// Ends the account's password or secret, its tokens and, if asked, its second factor. Returns
    /// what [`Self::create`] does.
    pub async fn reset(
        &self,
        by: &Caller,
        reach: &Reach,
        id: Uuid,
        second_factor: bool,
    ) -> Result<(Account, Option<Handover>), Error> {
        let account = self.other_account(by, reach, id).await?;
        let set = "password_hash = NULL, secret_digest = NULL, epoch = epoch + 1,
                   totp_confirmed = totp_confirmed AND NOT $3, totp_sealed = CASE WHEN NOT $3 THEN totp_sealed END";
        let account = self
            .change(by, "account.reset", &account, set, &[&second_factor])
            .await?;
        self.issue_secret(by, account).await
    }
}

/// Gives a school's accounts its new code. Their tokens keep the old one until they sign in again.
pub async fn follow_school(
    national: &tokio_postgres::Client,
    from: panjika_model::SchoolCode,
    to: panjika_model::SchoolCode,
) -> Result<(), tokio_postgres::Error> {
    let follow = "UPDATE accounts SET scope = $2, state = $3 WHERE scope = $1";
    let [old, new] = [from, to].map(|code| panjika_model::Scope::School(code).to_string());
    national
        .execute(follow, &[&old, &new, &to.state().as_str()])
        .await?;
    Ok(())
}
