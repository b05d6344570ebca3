//! The key file under a passphrase, so that a backup can hold the keys beside what they protect.
//!
//! The stored form is a salt, a nonce, and the file under AES-256-GCM with a key from Argon2id.

use std::path::Path;

use argon2::{Algorithm, Argon2, Params, Version};
use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use panjika_router::{Database, Shards};

use super::{KeyError, KeyFile};

const SALT_LEN: usize = 16;

fn cipher(passphrase: &str, salt: &[u8; SALT_LEN]) -> LessSafeKey {
    let params = Params::new(64 * 1024, 3, 1, Some(32)).expect("these are valid");
    let mut key = [0; 32];
    Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
        .hash_password_into(passphrase.as_bytes(), salt, &mut key)
        .expect("the lengths are valid");
    LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &key).expect("it has 32 bytes"))
}

impl KeyFile {
    pub fn lock(&self, passphrase: &str) -> Vec<u8> {
        let (salt, nonce): ([u8; SALT_LEN], [u8; NONCE_LEN]) = rand::random();
        let mut body = serde_json::to_vec(self).expect("it has only text keys");
        cipher(passphrase, &salt)
            .seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut body)
            .expect("fails only past 64 GiB");
        [&salt[..], &nonce, &body].concat()
    }

    /// `None` if the passphrase is wrong, or the bytes are damaged.
    pub fn unlock(locked: &[u8], passphrase: &str) -> Option<Self> {
        let (salt, rest) = locked.split_first_chunk()?;
        let (nonce, body) = rest.split_first_chunk()?;
        let nonce = Nonce::assume_unique_for_key(*nonce);
        let mut body = body.to_vec();
        let plain = cipher(passphrase, salt).open_in_place(nonce, Aad::empty(), &mut body);
        serde_json::from_slice(plain.ok()?).ok()
    }

    /// Writes a backup's keys to `path`, or adds those that the file there has retired since.
    /// Returns whether that file has been rotated since.
    pub fn restore_to(self, path: &Path) -> Result<bool, KeyError> {
        if !path.exists() {
            return self.save_new(path).map(|()| false);
        }
        let mut present = Self::load(path)?;
        if (&present.digest.0, &present.audit.0) != (&self.digest.0, &self.audit.0) {
            return Err(KeyError::Mismatch("set of keys".into()));
        }
        let held: Vec<u16> = present.generations.iter().map(|keys| keys.id).collect();
        let lacking = self.generations.into_iter();
        present
            .generations
            .extend(lacking.filter(|keys| !held.contains(&keys.id)));
        if present.generations.len() > held.len() {
            present.generations.sort_by_key(|keys| keys.id);
            present.replace(path)?;
        }
        Ok(present.in_use > self.in_use)
    }

    /// Makes the last rotation unfinished again, for restored data that is under earlier keys.
    pub async fn reopen_rotation(&self, shards: &Shards) -> Result<(), KeyError> {
        let reopen = "UPDATE key_state SET in_use = greatest(in_use, $1), finished = false";
        let national = shards.background(Database::National).await?;
        national.execute(reopen, &[&i32::from(self.in_use)]).await?;
        Ok(())
    }
}
