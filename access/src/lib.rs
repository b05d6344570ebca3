//! Accounts, tokens, rate limits, keys and the audit log.

mod accounts;
mod audit;
mod error;
mod keys;
mod limits;
mod mail;
mod revocations;
mod tokens;

pub use accounts::{Account, Accounts, Grant, Handover, NewAccount, TotpSetup, follow_school};
pub use audit::{Audit, ChainReport, Entry, EntryFilter};
pub use error::Error;
pub use keys::{
    AadhaarDigest, KeyError, KeyFile, Protected, Rotation, ShardKeys, Unsealable, Vault,
};
pub use limits::{Limiter, Limits, OverLimit};
pub use mail::{MailError, MailSettings, Mailer};
pub use revocations::Revocations;
pub use tokens::{Session, TOKEN_LIFETIME, TokenError, Tokens};
