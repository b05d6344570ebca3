//! Tokens and keys. Every secret that is stored names the key that protects it.

mod key_file;
mod tokens;
mod vault;

pub use key_file::{KeyError, KeyFile};
pub use tokens::{TOKEN_LIFETIME, TokenError, Tokens};
pub use vault::{AadhaarDigest, Unsealable, Vault};
