//! Time-based codes (RFC 6238), and recovery codes for a lost phone. Each code works once.

use panjika_model::{Caller, Problem, message};
use panjika_router::Database;
use totp_rs::{Builder, Secret, Totp};

use super::attempts::Guess;
use super::{Account, Accounts, Grant};
use crate::Error;

const RECOVERY_CODES: usize = 10;

/// What an authenticator app needs.
pub struct TotpSetup {
    /// In base 32, for typing.
    pub secret: String,
    /// An `otpauth` address, for a QR code.
    pub url: String,
}

fn seal_context(account: &Account) -> String {
    format!("totp {}", account.id)
}

/// 160 random bits, as eight groups of four characters.
fn recovery_code() -> String {
    let code = Secret::new(rand::random::<[u8; 20]>().into()).to_base32();
    std::array::from_fn::<_, 8, _>(|group| &code[4 * group..][..4]).join("-")
}

fn normalised(code: &str) -> String {
    code.replace([' ', '-'], "").to_uppercase()
}

impl Accounts {
    fn totp(&self, account: &Account) -> Result<Option<Totp>, panjika_router::Error> {
        let Some(sealed) = &account.totp_sealed else {
            return Ok(None);
        };
        let secret = Secret::new(self.vault.open(&seal_context(account), sealed)?.into());
        let name = account.email.clone().unwrap_or_default().replace(':', "");
        let totp = Builder::new()
            .with_secret(secret)
            .with_skew(1)
            .with_issuer(Some("Panjika"))
            .with_account_name(name);
        totp.build()
            .map(Some)
            .map_err(|_| panjika_router::Error::Corrupt("a second factor's secret".into()))
    }

    /// The time step that the code is right for.
    fn step(&self, account: &Account, code: &str) -> Result<Option<i64>, Error> {
        Ok(self
            .totp(account)?
            .and_then(|totp| totp.check_current(&normalised(code)))
            .map(|step| step as i64))
    }

    pub(super) async fn spend_code(&self, account: &Account, code: &str) -> Result<bool, Error> {
        self.count_attempt(&[Guess::Code(account.id)]).await?;
        let spend = "UPDATE accounts
                     SET totp_step = greatest(totp_step, $2), recovery_digests = array_remove(recovery_digests, $3)
                     WHERE id = $1 AND ($2 > totp_step OR $3 = ANY(recovery_digests))";
        let step = self.step(account, code)?;
        let digest = self.secret_digest(&normalised(code));
        let spent = self
            .shards
            .interactive(Database::National)
            .await?
            .execute(spend, &[&account.id, &step, &digest])
            .await?
            > 0;
        if spent {
            self.clear_attempts(&[Guess::Code(account.id)]).await?;
        }
        Ok(spent)
    }

    /// Returns a secret, which takes effect once a code from it is confirmed. Asking again returns
    /// the same one.
    pub async fn enrol(&self, caller: &Caller, password: &str) -> Result<TotpSetup, Error> {
        let account = unenrolled(self.confirm_password(caller, password).await?)?;
        let sealed = self
            .vault
            .seal(&seal_context(&account), &rand::random::<[u8; 20]>());
        let account = self
            .change(
                caller,
                "account.enrol",
                &account,
                "totp_sealed = coalesce(totp_sealed, $3)",
                &[&sealed],
            )
            .await?;
        let enrolment = |totp: Totp| {
            Some(TotpSetup {
                secret: totp.secret().to_base32(),
                url: totp.to_url().ok()?,
            })
        };
        self.totp(&account)?
            .and_then(enrolment)
            .ok_or(Error::NotFound)
    }

    /// Revokes the account's tokens. Returns the recovery codes and a new token.
    pub async fn confirm_enrolment(
        &self,
        caller: &Caller,
        code: &str,
    ) -> Result<(Vec<String>, Grant), Error> {
        let account = unenrolled(self.own(caller).await?)?;
        self.count_attempt(&[Guess::Code(account.id)]).await?;
        let message = message!(
            second_factor_setup_code_wrong,
            "The code is wrong. Check that the phone's clock is right, and type the next one."
        );
        let step = self
            .step(&account, code)?
            .ok_or_else(|| Error::Invalid(Problem::error("bad_code", message).on("code")))?;
        self.clear_attempts(&[Guess::Code(account.id)]).await?;
        let codes: Vec<String> = std::iter::repeat_with(recovery_code)
            .take(RECOVERY_CODES)
            .collect();
        let digests: Vec<_> = codes
            .iter()
            .map(|code| self.secret_digest(&normalised(code)))
            .collect();
        let set = "totp_confirmed = true, totp_step = $3, recovery_digests = $4, epoch = epoch + 1";
        let account = self
            .change(
                caller,
                "account.second_factor",
                &account,
                set,
                &[&step, &digests],
            )
            .await?;
        self.mail_warning(
            &account,
            "A second factor was added to your Panjika account",
        );
        Ok((codes, self.grant(&account, account.scope)?))
    }
}

fn unenrolled(account: Account) -> Result<Account, Error> {
    let message = message!(
        second_factor_already_set_up,
        "The account has a second factor. To replace it, ask an administrator to reset it."
    );
    if account.has_second_factor {
        Err(Error::Conflict(Problem::error("already_enrolled", message)))
    } else {
        Ok(account)
    }
}
