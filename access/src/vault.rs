//! Authenticated encryption and keyed digests. Each value starts with its key's two-byte id.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::hmac;
use panjika_model::Aadhaar;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{KeyError, KeyFile};

const HEADER: usize = 2 + NONCE_LEN;

#[derive(Debug, thiserror::Error)]
#[error("an encrypted value is damaged, or its key is not in the key file")]
pub struct Unsealable;

impl From<Unsealable> for panjika_router::Error {
    fn from(error: Unsealable) -> Self {
        Self::Corrupt(error.to_string())
    }
}

/// The key's id and 128 bits of HMAC-SHA-256. A plain hash of twelve digits could be searched.
pub type AadhaarDigest = [u8; 18];

pub struct Vault {
    /// Never empty; the last one encrypts.
    ciphers: Vec<(u16, LessSafeKey)>,
    digests: (u16, hmac::Key),
}

impl Vault {
    pub fn new(keys: &KeyFile) -> Result<Self, KeyError> {
        let ciphers = keys
            .encryption
            .iter()
            .map(|key| {
                Some((
                    key.id,
                    LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &key.bytes()?).ok()?),
                ))
            })
            .collect::<Option<Vec<_>>>()
            .filter(|ciphers| !ciphers.is_empty())
            .ok_or(KeyError::Unusable("encryption"))?;
        // A second key would stop stored digests from matching, as nothing converts them.
        let digests = match keys.aadhaar.as_slice() {
            [key] => key
                .bytes()
                .map(|bytes| (key.id, hmac::Key::new(hmac::HMAC_SHA256, &bytes))),
            _ => None,
        };
        Ok(Self {
            ciphers,
            digests: digests.ok_or(KeyError::Unusable("single Aadhaar"))?,
        })
    }

    /// Encrypts with AES-256-GCM. `place` says where the value belongs, and it opens nowhere else.
    pub fn seal(&self, place: &str, plain: &[u8]) -> Vec<u8> {
        let (id, cipher) = self.ciphers.last().expect("checked when loaded");
        let nonce: [u8; NONCE_LEN] = rand::random();
        let mut sealed = Vec::with_capacity(HEADER + plain.len() + AES_256_GCM.tag_len());
        sealed.extend(id.to_be_bytes());
        sealed.extend(nonce);
        sealed.extend(plain);
        let tag = cipher
            .seal_in_place_separate_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::from(place),
                &mut sealed[HEADER..],
            )
            .expect("fails only past 64 GiB");
        sealed.extend(tag.as_ref());
        sealed
    }

    pub fn open(&self, place: &str, sealed: &[u8]) -> Result<Vec<u8>, Unsealable> {
        let ([high, low, nonce @ ..], body) =
            sealed.split_first_chunk::<HEADER>().ok_or(Unsealable)?;
        let wanted = u16::from_be_bytes([*high, *low]);
        let (_, cipher) = self
            .ciphers
            .iter()
            .find(|(id, _)| *id == wanted)
            .ok_or(Unsealable)?;
        let mut plain = body.to_vec();
        let opened = cipher.open_in_place(
            Nonce::assume_unique_for_key(*nonce),
            Aad::from(place),
            &mut plain,
        );
        let length = opened.map_err(|_| Unsealable)?.len();
        plain.truncate(length);
        Ok(plain)
    }

    pub fn seal_json(&self, place: &str, value: &impl Serialize) -> Vec<u8> {
        self.seal(
            place,
            &serde_json::to_vec(value).expect("our types have only text keys"),
        )
    }

    pub fn open_json<T: DeserializeOwned>(
        &self,
        place: &str,
        sealed: &[u8],
    ) -> Result<T, Unsealable> {
        serde_json::from_slice(&self.open(place, sealed)?).map_err(|_| Unsealable)
    }

    pub fn aadhaar(&self, aadhaar: &Aadhaar) -> AadhaarDigest {
        self.digest("aadhaar", aadhaar.expose().as_bytes())
    }

    /// A keyed digest of anything that may hold a secret. Purposes never collide.
    pub fn digest(&self, purpose: &str, value: &[u8]) -> [u8; 18] {
        let (id, key) = &self.digests;
        let tag = hmac::sign(key, &[purpose.as_bytes(), &[0], value].concat());
        let mut digest = [0; 18];
        digest[..2].copy_from_slice(&id.to_be_bytes());
        digest[2..].copy_from_slice(&tag.as_ref()[..16]);
        digest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_opens_only_unchanged_and_in_its_own_place() {
        let vault = Vault::new(&KeyFile::generate(true).unwrap()).unwrap();
        let sealed = vault.seal("here", b"9000000000");
        assert_eq!(vault.open("here", &sealed).unwrap(), b"9000000000");
        assert_ne!(vault.seal("here", b"9000000000"), sealed);
        assert!(vault.open("there", &sealed).is_err());
        for place in 0..sealed.len() {
            let mut changed = sealed.clone();
            changed[place] ^= 1;
            assert!(vault.open("here", &changed).is_err());
            assert!(vault.open("here", &sealed[..place]).is_err());
        }
    }

    #[test]
    fn a_new_key_seals_while_the_old_one_still_opens() {
        let (mut keys, mut other) = (
            KeyFile::generate(true).unwrap(),
            KeyFile::generate(true).unwrap(),
        );
        let (before, stranger) = (Vault::new(&keys).unwrap(), Vault::new(&other).unwrap());
        other.encryption[0].id = 2;
        keys.encryption.append(&mut other.encryption);
        let after = Vault::new(&keys).unwrap();
        assert_eq!(after.open("x", &before.seal("x", b"old")).unwrap(), b"old");
        assert_eq!(after.seal("x", b"new")[..2], [0, 2]);

        let aadhaar = "999900000016".parse().unwrap();
        assert_eq!(after.aadhaar(&aadhaar), before.aadhaar(&aadhaar));
        assert_ne!(after.aadhaar(&aadhaar), stranger.aadhaar(&aadhaar));
    }
}
