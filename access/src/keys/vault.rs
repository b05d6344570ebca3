//! Authenticated encryption and keyed digests, under keys that may change while the process runs.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex, RwLock};
use std::time::SystemTime;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::cipher::{
    AES_256, DecryptingKey, DecryptionContext, EncryptingKey, UnboundCipherKey,
};
use aws_lc_rs::hmac;
use panjika_model::Aadhaar;
use panjika_router::Transaction;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::file::Secrets;
use super::{KeyError, KeyFile};
use crate::tokens::SigningKey;

const HEADER: usize = 2 + NONCE_LEN;

#[derive(Debug, thiserror::Error)]
#[error("an encrypted value is damaged, or its key is not in the key file")]
pub struct Unsealable;

impl From<Unsealable> for panjika_router::Error {
    fn from(error: Unsealable) -> Self {
        Self::Corrupt(error.to_string())
    }
}

/// 128 bits of HMAC-SHA-256. A plain hash of twelve digits could be searched.
///
/// It is stored wrapped: enciphered as one AES block, so that equal numbers stay equal. That is
/// how the key of a number that we never held can rotate.
pub type AadhaarDigest = [u8; 16];

pub(crate) struct Generation {
    pub(crate) id: u16,
    pub(crate) signing: SigningKey,
    cipher: LessSafeKey,
    wrap: EncryptingKey,
    unwrap: DecryptingKey,
}

impl Generation {
    fn new(secrets: &Secrets) -> Result<Arc<Self>, KeyError> {
        let encryption = secrets.encryption.bytes("encryption")?;
        let aadhaar = secrets.aadhaar.bytes("Aadhaar")?;
        let cipher = UnboundKey::new(&AES_256_GCM, &encryption)
            .map_err(|_| KeyError::Unusable("encryption"))?;
        let block = || UnboundCipherKey::new(&AES_256, &aadhaar);
        let unusable = |_| KeyError::Unusable("Aadhaar");
        Ok(Arc::new(Self {
            id: secrets.id,
            signing: SigningKey::new(&secrets.signing.bytes("signing")?)
                .ok_or(KeyError::Unusable("signing"))?,
            cipher: LessSafeKey::new(cipher),
            wrap: block().and_then(EncryptingKey::ecb).map_err(unusable)?,
            unwrap: block().and_then(DecryptingKey::ecb).map_err(unusable)?,
        }))
    }

    pub(super) fn seal(&self, context: &str, plain: &[u8]) -> Vec<u8> {
        let nonce: [u8; NONCE_LEN] = rand::random();
        let mut sealed = Vec::with_capacity(HEADER + plain.len() + AES_256_GCM.tag_len());
        sealed.extend(self.id.to_be_bytes());
        sealed.extend(nonce);
        sealed.extend(plain);
        let tag = self
            .cipher
            .seal_in_place_separate_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::from(context),
                &mut sealed[HEADER..],
            )
            .expect("fails only past 64 GiB");
        sealed.extend(tag.as_ref());
        sealed
    }

    pub(super) fn wrap(&self, digest: &AadhaarDigest) -> [u8; 18] {
        let mut stored = [0; 18];
        stored[..2].copy_from_slice(&self.id.to_be_bytes());
        stored[2..].copy_from_slice(digest);
        self.wrap
            .encrypt(&mut stored[2..])
            .expect("it is one whole block");
        stored
    }
}

/// The generations that protect a shard's values, with the one to write with last. They are valid
/// for one transaction, which a rotation waits for, so two writers never store a number in two forms.
pub struct ShardKeys(Vec<Arc<Generation>>);

impl ShardKeys {
    fn newest(&self) -> &Generation {
        self.0.last().expect("it holds the generation in use")
    }

    /// The id of the generation to write with.
    pub fn generation(&self) -> u16 {
        self.newest().id
    }

    pub fn seal(&self, context: &str, plain: &[u8]) -> Vec<u8> {
        self.newest().seal(context, plain)
    }

    pub fn wrap(&self, digest: &AadhaarDigest) -> [u8; 18] {
        self.newest().wrap(digest)
    }

    /// Every form in which the shard may hold the digests. They are sorted, as Postgres would
    /// otherwise do that, and far more slowly, before it looks them up.
    pub fn forms(&self, digests: impl IntoIterator<Item = AadhaarDigest>) -> Vec<Vec<u8>> {
        let forms = |digest| self.0.iter().map(move |keys| keys.wrap(&digest));
        let mut forms: Vec<[u8; 18]> = digests.into_iter().flat_map(forms).collect();
        forms.sort_unstable();
        forms.into_iter().map(Vec::from).collect()
    }
}

pub struct Vault {
    digests: hmac::Key,
    audit: hmac::Key,
    generations: RwLock<Vec<Arc<Generation>>>,
    in_use: AtomicU16,
    /// With the time at which the version that was last read was written.
    file: Option<(PathBuf, Mutex<Option<SystemTime>>)>,
}

fn generations(keys: &KeyFile) -> Result<Vec<Arc<Generation>>, KeyError> {
    if keys
        .generations
        .iter()
        .all(|secrets| secrets.id != keys.in_use)
    {
        return Err(KeyError::Lacking(keys.in_use));
    }
    keys.generations.iter().map(Generation::new).collect()
}

impl Vault {
    pub fn new(keys: &KeyFile) -> Result<Self, KeyError> {
        Ok(Self {
            digests: hmac::Key::new(hmac::HMAC_SHA256, &keys.digest.bytes("digest")?),
            audit: hmac::Key::new(hmac::HMAC_SHA256, &keys.audit.bytes("audit")?),
            generations: RwLock::new(generations(keys)?),
            in_use: keys.in_use.into(),
            file: None,
        })
    }

    /// A vault that follows the file as keys are added to it and retired from it.
    pub fn watching(path: &Path) -> Result<Self, KeyError> {
        let file = Some((path.to_owned(), Mutex::default()));
        Ok(Self {
            file,
            ..Self::new(&KeyFile::load(path)?)?
        })
    }

    /// Reads the file again if it has changed. One that cannot be used changes nothing.
    pub(crate) fn reread(&self) {
        let Some((path, read)) = &self.file else {
            return;
        };
        let mut read = read.lock().expect("never poisoned");
        let written = std::fs::metadata(path)
            .and_then(|file| file.modified())
            .ok();
        if written == *read {
            return;
        }
        match KeyFile::load(path).and_then(|keys| Ok((generations(&keys)?, keys.in_use))) {
            Ok((generations, in_use)) => {
                *self.generations.write().expect("never poisoned") = generations;
                self.in_use.store(in_use, Ordering::Relaxed);
                *read = written;
            }
            Err(error) => tracing::warn!(%error, "keeping the keys that were read before"),
        }
    }

    pub(crate) fn all(&self) -> Vec<Arc<Generation>> {
        self.generations.read().expect("never poisoned").clone()
    }

    pub(crate) fn generation(&self, id: u16) -> Option<Arc<Generation>> {
        let find = || {
            self.generations
                .read()
                .expect("never poisoned")
                .iter()
                .find(|keys| keys.id == id)
                .cloned()
        };
        find().or_else(|| {
            self.reread();
            find()
        })
    }

    /// Starts to use a generation that the databases name.
    pub(crate) fn adopt(&self, id: u16) -> Result<Arc<Generation>, KeyError> {
        let keys = self.generation(id).ok_or(KeyError::Lacking(id))?;
        self.in_use.fetch_max(id, Ordering::Relaxed);
        Ok(keys)
    }

    pub(crate) fn in_use(&self) -> Arc<Generation> {
        let all = self.generations.read().expect("never poisoned");
        let id = self.in_use.load(Ordering::Relaxed);
        all.iter()
            .find(|keys| keys.id == id)
            .unwrap_or(&all[0])
            .clone()
    }

    /// The generation in use, for values that a rotation does not rewrite, as they can be made again.
    pub fn present_keys(&self) -> ShardKeys {
        ShardKeys(vec![self.in_use()])
    }

    pub async fn of_shard(
        &self,
        transaction: &Transaction<'_>,
    ) -> Result<ShardKeys, panjika_router::Error> {
        let read = transaction
            .prepare_cached("SELECT oldest_key, newest_key FROM shard")
            .await?;
        let row = transaction.query_one(&read, &[]).await?;
        let mut ids = vec![
            row.try_get::<_, i32>("oldest_key")?,
            row.try_get("newest_key")?,
        ];
        ids.dedup();
        let keys: Result<_, _> = ids.into_iter().map(|id| self.adopt(id as u16)).collect();
        keys.map(ShardKeys)
            .map_err(|error| panjika_router::Error::Setup(error.to_string()))
    }

    /// Encrypts with AES-256-GCM. `context` says where the value belongs, and it opens nowhere else.
    pub fn seal(&self, context: &str, plain: &[u8]) -> Vec<u8> {
        self.in_use().seal(context, plain)
    }

    pub fn open(&self, context: &str, sealed: &[u8]) -> Result<Vec<u8>, Unsealable> {
        let ([high, low, nonce @ ..], body) =
            sealed.split_first_chunk::<HEADER>().ok_or(Unsealable)?;
        let keys = self
            .generation(u16::from_be_bytes([*high, *low]))
            .ok_or(Unsealable)?;
        let mut plain = body.to_vec();
        let opened = keys.cipher.open_in_place(
            Nonce::assume_unique_for_key(*nonce),
            Aad::from(context),
            &mut plain,
        );
        let length = opened.map_err(|_| Unsealable)?.len();
        plain.truncate(length);
        Ok(plain)
    }

    pub fn seal_json(&self, context: &str, value: &impl Serialize) -> Vec<u8> {
        self.seal(
            context,
            &serde_json::to_vec(value).expect("our types have only text keys"),
        )
    }

    pub fn open_json<T: DeserializeOwned>(
        &self,
        context: &str,
        sealed: &[u8],
    ) -> Result<T, Unsealable> {
        serde_json::from_slice(&self.open(context, sealed)?).map_err(|_| Unsealable)
    }

    /// The digest that a stored form holds.
    pub fn unwrap(&self, stored: &[u8]) -> Result<AadhaarDigest, Unsealable> {
        let [high, low, mut digest @ ..] = <[u8; 18]>::try_from(stored).map_err(|_| Unsealable)?;
        let keys = self
            .generation(u16::from_be_bytes([high, low]))
            .ok_or(Unsealable)?;
        keys.unwrap
            .decrypt(&mut digest, DecryptionContext::None)
            .map_err(|_| Unsealable)?;
        Ok(digest)
    }

    pub fn aadhaar(&self, aadhaar: &Aadhaar) -> AadhaarDigest {
        self.digest("aadhaar", aadhaar.expose().as_bytes())
    }

    /// A keyed digest of anything that may hold a secret. Purposes never collide.
    pub fn digest(&self, purpose: &str, value: &[u8]) -> [u8; 16] {
        mac(&self.digests, purpose, value)
    }

    /// A keyed digest under the audit log's key.
    pub(crate) fn audit_mac(&self, purpose: &str, value: &[u8]) -> [u8; 16] {
        mac(&self.audit, purpose, value)
    }
}

fn mac(key: &hmac::Key, purpose: &str, value: &[u8]) -> [u8; 16] {
    let tag = hmac::sign(key, &[purpose.as_bytes(), &[0], value].concat());
    *tag.as_ref().first_chunk().expect("a tag has 32 bytes")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_opens_only_unchanged_and_in_its_own_context() {
        let vault = Vault::new(&KeyFile::generate(true).unwrap()).unwrap();
        let sealed = vault.seal("here", b"9000000000");
        assert_eq!(vault.open("here", &sealed).unwrap(), b"9000000000");
        assert_ne!(vault.seal("here", b"9000000000"), sealed);
        assert!(vault.open("there", &sealed).is_err());
        for at in 0..sealed.len() {
            let mut changed = sealed.clone();
            changed[at] ^= 1;
            assert!(vault.open("here", &changed).is_err());
            assert!(vault.open("here", &sealed[..at]).is_err());
        }
    }

    #[test]
    fn a_generation_added_to_the_file_is_used_only_once_adopted() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("keys.json");
        let mut keys = KeyFile::generate(true).unwrap();
        keys.save_new(&path).unwrap();
        let vault = Vault::watching(&path).unwrap();
        let digest = vault.aadhaar(&"999900000016".parse().unwrap());
        let sealed = vault.seal("x", b"old");
        let wrapped = vault.in_use().wrap(&digest);

        keys.generations.push(Secrets::generate(2).unwrap());
        keys.replace(&path).unwrap();
        vault.reread();
        assert_eq!(vault.seal("x", b"")[..2], [0, 1]);
        let rewrapped = vault.adopt(2).unwrap().wrap(&digest);
        assert_eq!(vault.seal("x", b"")[..2], [0, 2]);
        assert_eq!(vault.open("x", &sealed).unwrap(), b"old");
        assert!(wrapped[2..] != rewrapped[2..] && wrapped[2..] != digest);
        assert_eq!(
            [wrapped, rewrapped].map(|form| vault.unwrap(&form).unwrap()),
            [digest; 2]
        );
        assert!(vault.adopt(3).is_err());
    }
}
