//! Bearer tokens: RS256 JWTs that carry a role and its scope.

use std::collections::HashMap;
use std::sync::{Arc, RwLock};

use aws_lc_rs::signature::{KeyPair, RsaKeyPair};
use base64::prelude::{BASE64_STANDARD, Engine};
use chrono::{DateTime, TimeDelta, Utc};
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use panjika_model::{Caller, Role, Scope};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{KeyError, Vault};

pub const TOKEN_LIFETIME: TimeDelta = TimeDelta::hours(8);
const ISSUER: &str = "panjika";
/// About 20 MB of tokens.
const CACHED_TOKENS: usize = 16_384;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum TokenError {
    #[error("The token has expired. Get a new one.")]
    Expired,
    #[error("The token is not valid. Send a whole token from this installation.")]
    Invalid,
}

/// What a token says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Session {
    pub caller: Caller,
    /// The holder may do nothing but set up a second factor.
    pub must_enrol: bool,
    /// The holder has a second factor.
    pub second_factor: bool,
    pub(crate) id: Uuid,
    /// The account's epoch when the token was issued. Raising it revokes all its tokens.
    pub(crate) epoch: i32,
}

#[derive(Serialize, Deserialize)]
struct Claims {
    iss: String,
    aud: String,
    sub: String,
    jti: Uuid,
    iat: i64,
    exp: i64,
    role: Role,
    scope: Scope,
    account: Option<Uuid>,
    epoch: i32,
    second_factor: bool,
    must_enrol: bool,
}

pub(crate) struct SigningKey {
    private: EncodingKey,
    public: DecodingKey,
    published: Jwk,
}

impl SigningKey {
    pub(crate) fn new(pkcs8: &[u8]) -> Option<Self> {
        let pem = format!(
            "-----BEGIN PRIVATE KEY-----\n{}\n-----END PRIVATE KEY-----\n",
            BASE64_STANDARD.encode(pkcs8)
        );
        let private = EncodingKey::from_rsa_pem(pem.as_bytes()).ok()?;
        Some(Self {
            public: DecodingKey::from_rsa_der(
                RsaKeyPair::from_pkcs8(pkcs8).ok()?.public_key().as_ref(),
            ),
            published: Jwk::from_encoding_key(&private, Algorithm::RS256).ok()?,
            private,
        })
    }
}

/// A token whose signature has been checked.
#[derive(Clone)]
struct Checked {
    session: Session,
    key: u16,
    expires: i64,
}

#[derive(Clone)]
pub struct Tokens {
    vault: Arc<Vault>,
    validation: Validation,
    /// Checking an RSA signature costs as much as the lookup that it guards.
    checked: Arc<RwLock<HashMap<String, Checked>>>,
}

impl Tokens {
    pub fn new(vault: Arc<Vault>) -> Self {
        let mut validation = Validation::new(Algorithm::RS256);
        validation.set_issuer(&[ISSUER]);
        validation.set_audience(&[ISSUER]);
        validation.leeway = 0;
        Self {
            vault,
            validation,
            checked: Arc::default(),
        }
    }

    /// A token for a caller with no account.
    pub fn issue(&self, caller: &Caller, now: DateTime<Utc>) -> Result<String, KeyError> {
        self.sign(caller, 0, [false; 2], now)
    }

    pub(crate) fn sign(
        &self,
        caller: &Caller,
        epoch: i32,
        [second_factor, must_enrol]: [bool; 2],
        now: DateTime<Utc>,
    ) -> Result<String, KeyError> {
        let claims = Claims {
            iss: ISSUER.into(),
            aud: ISSUER.into(),
            sub: caller.name.clone(),
            jti: Uuid::new_v4(),
            iat: now.timestamp(),
            exp: (now + TOKEN_LIFETIME).timestamp(),
            role: caller.role,
            scope: caller.scope,
            account: caller.account,
            epoch,
            second_factor,
            must_enrol,
        };
        let keys = self.vault.in_use();
        let mut header = Header::new(Algorithm::RS256);
        header.kid = Some(keys.id.to_string());
        jsonwebtoken::encode(&header, &claims, &keys.signing.private)
            .map_err(|_| KeyError::Unusable("signing"))
    }

    /// Checks the signature and the time. Whether it was revoked is for [`crate::Revocations`] to say.
    pub fn verify(&self, token: &str) -> Result<Session, TokenError> {
        let known = self
            .checked
            .read()
            .expect("never poisoned")
            .get(token)
            .cloned();
        let checked = match known {
            Some(checked) => checked,
            None => {
                let checked = self.check(token)?;
                let mut all = self.checked.write().expect("never poisoned");
                if all.len() >= CACHED_TOKENS {
                    all.clear();
                }
                all.insert(token.into(), checked.clone());
                checked
            }
        };
        self.vault
            .generation(checked.key)
            .ok_or(TokenError::Invalid)?;
        if checked.expires < Utc::now().timestamp() {
            return Err(TokenError::Expired);
        }
        Ok(checked.session)
    }

    fn check(&self, token: &str) -> Result<Checked, TokenError> {
        let id = jsonwebtoken::decode_header(token)
            .ok()
            .and_then(|header| header.kid?.parse().ok());
        let keys = id
            .and_then(|id| self.vault.generation(id))
            .ok_or(TokenError::Invalid)?;
        let claims =
            match jsonwebtoken::decode::<Claims>(token, &keys.signing.public, &self.validation) {
                Ok(data) => data.claims,
                Err(error) if matches!(error.kind(), ErrorKind::ExpiredSignature) => {
                    return Err(TokenError::Expired);
                }
                Err(_) => return Err(TokenError::Invalid),
            };
        let session = Session {
            caller: Caller {
                name: claims.sub,
                scope: claims.scope,
                role: claims.role,
                account: claims.account,
                address: None,
            },
            must_enrol: claims.must_enrol,
            second_factor: claims.second_factor,
            id: claims.jti,
            epoch: claims.epoch,
        };
        Ok(Checked {
            session,
            key: keys.id,
            expires: claims.exp,
        })
    }

    /// The public keys, as a JWK set.
    pub fn published(&self) -> serde_json::Value {
        let keys = self.vault.all().into_iter().map(|keys| {
            let mut key = keys.signing.published.clone();
            key.common.key_id = Some(keys.id.to_string());
            key.common.public_key_use = Some(PublicKeyUse::Signature);
            key
        });
        serde_json::json!({"keys": keys.collect::<Vec<_>>()})
    }
}

#[cfg(test)]
mod tests {
    use base64::prelude::BASE64_URL_SAFE_NO_PAD;

    use super::*;
    use crate::KeyFile;

    fn tokens() -> Tokens {
        Tokens::new(
            Vault::new(&KeyFile::generate(true).unwrap())
                .unwrap()
                .into(),
        )
    }

    #[test]
    fn a_token_holds_for_eight_hours_and_only_as_signed() {
        let stranger = tokens();
        let tokens = tokens();
        let caller = Caller::operator("clerk", "district:0925".parse().unwrap());
        let aged = |minutes| {
            tokens
                .issue(&caller, Utc::now() - TimeDelta::minutes(minutes))
                .unwrap()
        };
        assert_eq!(tokens.verify(&aged(479)).unwrap().caller, caller);
        assert_eq!(tokens.verify(&aged(481)), Err(TokenError::Expired));
        assert_eq!(stranger.verify(&aged(0)), Err(TokenError::Invalid));

        let header = BASE64_URL_SAFE_NO_PAD.encode(r#"{"alg":"none","kid":"1"}"#);
        let unsigned = format!("{header}.{}.", aged(0).split('.').nth(1).unwrap());
        assert_eq!(tokens.verify(&unsigned), Err(TokenError::Invalid));
    }

    #[test]
    fn a_remembered_token_still_expires_and_still_needs_its_key() {
        let tokens = tokens();
        let token = tokens
            .issue(&Caller::operator("clerk", Scope::National), Utc::now())
            .unwrap();
        tokens.verify(&token).unwrap();
        let after = |change: fn(&mut Checked)| {
            change(tokens.checked.write().unwrap().get_mut(&token).unwrap());
            tokens.verify(&token)
        };
        assert_eq!(
            after(|checked| checked.expires -= 8 * 3600 + 1),
            Err(TokenError::Expired)
        );
        assert_eq!(after(|checked| checked.key = 2), Err(TokenError::Invalid));
    }

    #[test]
    fn the_published_key_verifies_a_token() {
        let tokens = tokens();
        let token = tokens
            .issue(&Caller::operator("clerk", Scope::National), Utc::now())
            .unwrap();
        let set: jsonwebtoken::jwk::JwkSet = serde_json::from_value(tokens.published()).unwrap();
        let key = DecodingKey::from_jwk(set.find("1").unwrap()).unwrap();
        assert_eq!(
            jsonwebtoken::decode::<Claims>(&token, &key, &tokens.validation)
                .unwrap()
                .claims
                .sub,
            "clerk"
        );
    }
}
