//! The file that holds an installation's keys.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::Path;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::hmac;
use aws_lc_rs::rsa::{KeyPair, KeySize};
use base64::prelude::{BASE64_STANDARD, Engine};
use panjika_router::{Database, Shards};
use serde::{Deserialize, Serialize};

use super::KeyError;

/// Base64: PKCS#8 for a signing key, 32 random bytes for the others.
#[derive(Serialize, Deserialize)]
pub(super) struct Secret(pub(super) String);

impl Secret {
    fn random() -> Self {
        Self(BASE64_STANDARD.encode(rand::random::<[u8; 32]>()))
    }

    pub(super) fn bytes(&self, purpose: &'static str) -> Result<Vec<u8>, KeyError> {
        let bytes = BASE64_STANDARD.decode(&self.0).ok();
        bytes
            .filter(|bytes| bytes.len() >= 32)
            .ok_or(KeyError::Unusable(purpose))
    }
}

/// The keys that rotate together.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Secrets {
    pub(super) id: u16,
    pub(super) signing: Secret,
    pub(super) encryption: Secret,
    pub(super) aadhaar: Secret,
}

impl Secrets {
    pub(super) fn generate(id: u16) -> Result<Self, KeyError> {
        let signing = KeyPair::generate(KeySize::Rsa2048)
            .and_then(|pair| pair.as_der())
            .map_err(|_| KeyError::Unusable("signing"))?;
        Ok(Self {
            id,
            signing: Secret(BASE64_STANDARD.encode(signing.as_ref())),
            encryption: Secret::random(),
            aadhaar: Secret::random(),
        })
    }

    /// Records these keys' fingerprint under their id. Returns false if other keys have that id.
    pub(super) async fn register(&self, shards: &Shards) -> Result<bool, KeyError> {
        register(
            shards,
            &format!("generation {}", self.id),
            [&self.encryption, &self.aadhaar],
        )
        .await
    }
}

async fn register(shards: &Shards, name: &str, secrets: [&Secret; 2]) -> Result<bool, KeyError> {
    let both = secrets.map(|secret| secret.0.as_str()).concat();
    let fingerprint = hmac::sign(
        &hmac::Key::new(hmac::HMAC_SHA256, both.as_bytes()),
        name.as_bytes(),
    );
    let known = "INSERT INTO key_fingerprints VALUES ($1, $2)
                 ON CONFLICT (key) DO UPDATE SET key = $1 RETURNING fingerprint = $2 AS matches";
    let national = shards.background(Database::National).await?;
    Ok(national
        .query_one(known, &[&name, &fingerprint.as_ref()])
        .await?
        .try_get("matches")?)
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeyFile {
    /// Made by `panjika dev`, and not meant for real records.
    development: bool,
    /// These two last as long as the installation.
    pub(super) digest: Secret,
    pub(super) audit: Secret,
    /// A later generation is only prepared: it opens values, and protects none yet.
    pub(super) in_use: u16,
    /// Oldest first.
    pub(super) generations: Vec<Secrets>,
}

impl KeyFile {
    pub fn generate(development: bool) -> Result<Self, KeyError> {
        Ok(Self {
            development,
            digest: Secret::random(),
            audit: Secret::random(),
            in_use: 1,
            generations: vec![Secrets::generate(1)?],
        })
    }

    pub fn is_for_development(&self) -> bool {
        self.development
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
        self.save(path, |_, draft, path| fs::hard_link(draft, path))
    }

    /// Replaces the file in one step. Its owner and mode stay, so that the servers can still read it.
    pub(super) fn replace(&self, path: &Path) -> Result<(), KeyError> {
        self.save(path, |file, draft, path| {
            let old = fs::metadata(path)?;
            fchown(file, Some(old.uid()), Some(old.gid()))?;
            file.set_permissions(old.permissions())?;
            fs::rename(draft, path)
        })
    }

    fn save(
        &self,
        path: &Path,
        install: fn(&File, &Path, &Path) -> io::Result<()>,
    ) -> Result<(), KeyError> {
        let write = || -> io::Result<()> {
            let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
            let draft = path.with_extension(uuid::Uuid::new_v4().to_string());
            let mut file = OpenOptions::new()
                .write(true)
                .create_new(true)
                .mode(0o600)
                .open(&draft)?;
            file.write_all(&serde_json::to_vec_pretty(self)?)?;
            file.sync_all()?;
            let installed = install(&file, &draft, &path);
            let _ = fs::remove_file(&draft);
            installed?;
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
        if !register(shards, "lasting keys", [&self.digest, &self.audit]).await? {
            return Err(KeyError::Mismatch("set of keys".into()));
        }
        for secrets in &self.generations {
            if !secrets.register(shards).await? {
                return Err(KeyError::Mismatch(format!("key generation {}", secrets.id)));
            }
        }
        let (in_use, _) = super::rotation::state(shards).await?;
        let held = self.generations.iter().any(|secrets| secrets.id == in_use);
        if held {
            Ok(())
        } else {
            Err(KeyError::Lacking(in_use))
        }
    }
}
