//! Bearer tokens: RS256 JWTs that carry a role and its scope.

use aws_lc_rs::signature::{KeyPair, RsaKeyPair};
use base64::prelude::{BASE64_STANDARD, Engine};
use chrono::{DateTime, TimeDelta, Utc};
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use panjika_model::{Caller, Scope};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::key_file::Key;
use crate::{KeyError, KeyFile};

pub const TOKEN_LIFETIME: TimeDelta = TimeDelta::hours(8);
const ISSUER: &str = "panjika";

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum TokenError {
    #[error("The token has expired. Get a new one.")]
    Expired,
    #[error("The token is not valid. Send a whole token from this installation.")]
    Invalid,
}

#[derive(Serialize, Deserialize)]
struct Claims {
    iss: String,
    aud: String,
    sub: String,
    jti: Uuid,
    iat: i64,
    exp: i64,
    role: String,
    scope: Option<String>,
}

struct SigningKey {
    id: String,
    private: EncodingKey,
    public: DecodingKey,
}

pub struct Tokens {
    /// Never empty; the last one signs.
    keys: Vec<SigningKey>,
    validation: Validation,
}

fn signing_key(key: &Key) -> Option<SigningKey> {
    let pkcs8 = key.bytes()?;
    let pem = format!(
        "-----BEGIN PRIVATE KEY-----\n{}\n-----END PRIVATE KEY-----\n",
        BASE64_STANDARD.encode(&pkcs8)
    );
    Some(SigningKey {
        id: key.id.to_string(),
        private: EncodingKey::from_rsa_pem(pem.as_bytes()).ok()?,
        public: DecodingKey::from_rsa_der(
            RsaKeyPair::from_pkcs8(&pkcs8).ok()?.public_key().as_ref(),
        ),
    })
}

impl Tokens {
    pub fn new(keys: &KeyFile) -> Result<Self, KeyError> {
        let keys: Option<Vec<SigningKey>> = keys.signing.iter().map(signing_key).collect();
        let keys = keys
            .filter(|keys| !keys.is_empty())
            .ok_or(KeyError::Unusable("signing"))?;
        let mut validation = Validation::new(Algorithm::RS256);
        validation.set_issuer(&[ISSUER]);
        validation.set_audience(&[ISSUER]);
        validation.leeway = 0;
        Ok(Self { keys, validation })
    }

    pub fn issue(&self, caller: &Caller, now: DateTime<Utc>) -> Result<String, KeyError> {
        let key = self.keys.last().expect("checked when loaded");
        let claims = Claims {
            iss: ISSUER.into(),
            aud: ISSUER.into(),
            sub: caller.name.clone(),
            jti: Uuid::new_v4(),
            iat: now.timestamp(),
            exp: (now + TOKEN_LIFETIME).timestamp(),
            role: caller.scope.role().into(),
            scope: caller.scope.code().map(str::to_owned),
        };
        let mut header = Header::new(Algorithm::RS256);
        header.kid = Some(key.id.clone());
        jsonwebtoken::encode(&header, &claims, &key.private)
            .map_err(|_| KeyError::Unusable("signing"))
    }

    pub fn verify(&self, token: &str) -> Result<Caller, TokenError> {
        let id = jsonwebtoken::decode_header(token)
            .map_err(|_| TokenError::Invalid)?
            .kid;
        let key = self
            .keys
            .iter()
            .find(|key| id.as_ref() == Some(&key.id))
            .ok_or(TokenError::Invalid)?;
        let claims = match jsonwebtoken::decode::<Claims>(token, &key.public, &self.validation) {
            Ok(data) => data.claims,
            Err(error) if matches!(error.kind(), ErrorKind::ExpiredSignature) => {
                return Err(TokenError::Expired);
            }
            Err(_) => return Err(TokenError::Invalid),
        };
        let scope =
            Scope::new(&claims.role, claims.scope.as_deref()).map_err(|_| TokenError::Invalid)?;
        Ok(Caller {
            name: claims.sub,
            scope,
        })
    }
}

#[cfg(test)]
mod tests {
    use base64::prelude::BASE64_URL_SAFE_NO_PAD;

    use super::*;

    #[test]
    fn a_token_holds_for_eight_hours_and_only_as_signed() {
        let tokens = Tokens::new(&KeyFile::generate(true).unwrap()).unwrap();
        let caller = Caller {
            name: "clerk".into(),
            scope: "district:0925".parse().unwrap(),
        };
        let aged = |minutes| {
            tokens
                .issue(&caller, Utc::now() - TimeDelta::minutes(minutes))
                .unwrap()
        };
        assert_eq!(tokens.verify(&aged(479)), Ok(caller.clone()));
        assert_eq!(tokens.verify(&aged(481)), Err(TokenError::Expired));

        let stranger = Tokens::new(&KeyFile::generate(true).unwrap()).unwrap();
        assert_eq!(stranger.verify(&aged(0)), Err(TokenError::Invalid));

        let header = BASE64_URL_SAFE_NO_PAD.encode(r#"{"alg":"none","kid":"1"}"#);
        let unsigned = format!("{header}.{}.", aged(0).split('.').nth(1).unwrap());
        assert_eq!(tokens.verify(&unsigned), Err(TokenError::Invalid));
    }
}
