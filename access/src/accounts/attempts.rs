//! Throttling guesses at passwords and codes. An attempt is counted before it is checked, so
//! concurrent guesses cannot get round the limit.

use std::net::IpAddr;

use panjika_router::Database;
use uuid::Uuid;

use super::Accounts;
use crate::Error;
use crate::limits::network;

#[derive(Clone, Copy)]
pub(super) enum Guess<'a> {
    /// The password of an email address, whether or not an account has it, from one network.
    Password(&'a str, Option<IpAddr>),
    /// That password from any network. The limit is higher, so that one attacker cannot easily lock
    /// the holder out.
    PasswordFromAnywhere(&'a str),
    /// A second factor. Only a right code clears its count: otherwise a password reset would.
    Code(Uuid),
}

impl<'a> Guess<'a> {
    pub(super) fn of_password(email: &'a str, address: Option<IpAddr>) -> [Self; 2] {
        [
            Self::Password(email, address),
            Self::PasswordFromAnywhere(email),
        ]
    }
}

impl Accounts {
    /// People sometimes type a password as their email address, so only a digest is stored.
    fn key(&self, guess: &Guess<'_>) -> Vec<u8> {
        let key = match guess {
            Guess::Password(email, address) => {
                format!("from {} {}", network(*address), email.trim())
            }
            Guess::PasswordFromAnywhere(email) => format!("password {}", email.trim()),
            Guess::Code(account) => format!("code {account}"),
        };
        self.vault
            .digest("sign-in", key.to_lowercase().as_bytes())
            .to_vec()
    }

    pub(super) async fn count_attempt(&self, guesses: &[Guess<'_>]) -> Result<(), Error> {
        let national = self.shards.interactive(Database::National).await?;
        for guess in guesses {
            let key = self.key(guess);
            let free = if matches!(guess, Guess::PasswordFromAnywhere(_)) {
                100
            } else {
                5
            };
            if national
                .execute(include_str!("attempt.sql"), &[&key, &free])
                .await?
                == 0
            {
                let left = "SELECT ceil(extract(epoch FROM not_before - now()))::bigint AS seconds FROM sign_in_attempts WHERE key = $1";
                let left = national
                    .query_opt(left, &[&key])
                    .await?
                    .map_or(1, |row| row.get::<_, i64>("seconds"));
                return Err(Error::Throttled(left.max(1) as u64));
            }
        }
        Ok(())
    }

    pub(super) async fn clear_attempts(&self, guesses: &[Guess<'_>]) -> Result<(), Error> {
        let forget = "DELETE FROM sign_in_attempts WHERE key = ANY($1) OR not_before < now() - interval '1 day'";
        let keys: Vec<_> = guesses.iter().map(|guess| self.key(guess)).collect();
        self.shards
            .interactive(Database::National)
            .await?
            .execute(forget, &[&keys])
            .await?;
        Ok(())
    }
}
