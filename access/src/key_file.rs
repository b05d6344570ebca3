//! The file that holds an installation's keys. In each list the last key is the one in use.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rsa::{KeyPair, KeySize};
use aws_lc_rs::{digest, hmac};
use base64::prelude::{BASE64_STANDARD, Engine};
use panjika_router::{Database, Shards};
use serde::{Deserialize, Serialize};

#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error("cannot use the key file {path}: {source}")]
    File { path: String, source: io::Error },
    #[error("the key file has no usable {0} key. Restore the file from a backup.")]
    Unusable(&'static str),
    #[error(
        "the stored data was written with another {0}. Use the key file that belongs to these databases."
    )]
    Mismatch(String),
    #[error(transparent)]
    Store(#[from] panjika_router::Error),
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Key {
    pub(crate) id: u16,
    /// Base64: PKCS#8 for a signing key, 32 random bytes for the others.
    secret: String,
}

impl Key {
    fn first(secret: &[u8]) -> Vec<Self> {
        vec![Self {
            id: 1,
            secret: BASE64_STANDARD.encode(secret),
        }]
    }

    pub(crate) fn bytes(&self) -> Option<Vec<u8>> {
        BASE64_STANDARD
            .decode(&self.secret)
            .ok()
            .filter(|bytes| bytes.len() >= 32)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeyFile {
    /// Made by `panjika dev`, and not meant for real records.
    development: bool,
    pub(crate) signing: Vec<Key>,
    pub(crate) encryption: Vec<Key>,
    pub(crate) aadhaar: Vec<Key>,
}

impl KeyFile {
    pub fn generate(development: bool) -> Result<Self, KeyError> {
        let signing = KeyPair::generate(KeySize::Rsa2048)
            .and_then(|pair| pair.as_der())
            .map_err(|_| KeyError::Unusable("signing"))?;
        Ok(Self {
            development,
            signing: Key::first(signing.as_ref()),
            encryption: Key::first(&rand::random::<[u8; 32]>()),
            aadhaar: Key::first(&rand::random::<[u8; 32]>()),
        })
    }

    pub fn load(path: &Path) -> Result<Self, KeyError> {
        let read = || -> io::Result<Self> {
            // The parser's own message could quote a key.
            serde_json::from_slice(&fs::read(path)?).map_err(|error| {
                io::Error::other(format!("it is damaged at line {}", error.line()))
            })
        };
        read().map_err(|source| KeyError::File {
            path: path.display().to_string(),
            source,
        })
    }

    /// Writes the file whole, durably and for its owner only. It never replaces an existing one.
    pub fn save_new(&self, path: &Path) -> Result<(), KeyError> {
        let write = || -> io::Result<()> {
            let path = std::path::absolute(path)?;
            let draft = path.with_extension(uuid::Uuid::new_v4().to_string());
            let mut file = OpenOptions::new()
                .write(true)
                .create_new(true)
                .mode(0o600)
                .open(&draft)?;
            file.write_all(&serde_json::to_vec_pretty(self)?)?;
            file.sync_all()?;
            let linked = fs::hard_link(&draft, &path);
            fs::remove_file(&draft)?;
            linked?;
            File::open(path.parent().unwrap_or(&path))?.sync_all()
        };
        write().map_err(|source| KeyError::File {
            path: path.display().to_string(),
            source,
        })
    }

    /// Refuses keys other than those that the data was written with: under another Aadhaar key
    /// no child would be recognised, and nothing would say so.
    pub async fn check_against(&self, shards: &Shards) -> Result<(), KeyError> {
        let national = shards.patient(Database::National).await?;
        for (purpose, keys) in [("encryption", &self.encryption), ("Aadhaar", &self.aadhaar)] {
            for key in keys {
                let name = format!("{purpose} key {}", key.id);
                let secret = digest::digest(&digest::SHA256, key.secret.as_bytes());
                let fingerprint = hmac::sign(
                    &hmac::Key::new(hmac::HMAC_SHA256, secret.as_ref()),
                    name.as_bytes(),
                );
                let known = "INSERT INTO key_fingerprints VALUES ($1, $2)
                             ON CONFLICT (key) DO UPDATE SET key = $1
                             RETURNING fingerprint = $2";
                let row = national
                    .query_one(known, &[&name, &fingerprint.as_ref()])
                    .await
                    .map_err(panjika_router::Error::from)?;
                if !row.get::<_, bool>(0) {
                    return Err(KeyError::Mismatch(name));
                }
            }
        }
        Ok(())
    }
}
