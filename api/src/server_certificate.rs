//! The server's TLS certificate, which is replaced when its files are.
//!
//! Changes are found by content, so it does not matter whether a file was rewritten, renamed over,
//! or reached through a link that now points elsewhere.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, RwLock};

use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

/// What the certificate's file and the key's hold, or why one cannot be read.
type Contents = Result<[Vec<u8>; 2], String>;

struct Files {
    certificate: PathBuf,
    key: PathBuf,
}

impl Files {
    fn read(&self) -> Contents {
        let read = |path: &Path| {
            std::fs::read(path)
                .map_err(|error| format!("tls: cannot read {}: {error}", path.display()))
        };
        Ok([read(&self.certificate)?, read(&self.key)?])
    }

    /// The parser's own errors are dropped, as they may quote a line of the key.
    fn parse(&self, contents: &Contents) -> Result<Arc<CertifiedKey>, String> {
        let [chain, key] = contents.as_ref()?;
        let not_pem = |path: &Path| format!("tls: cannot read PEM from {}", path.display());
        let chain = CertificateDer::pem_slice_iter(chain)
            .collect::<Result<Vec<_>, _>>()
            .ok()
            .filter(|chain| !chain.is_empty())
            .ok_or_else(|| not_pem(&self.certificate))?;
        let key = PrivateKeyDer::from_pem_slice(key).map_err(|_| not_pem(&self.key))?;
        let pair = CertifiedKey::from_der(chain, key, &default_provider()).map_err(|error| {
            format!(
                "tls: the certificate {} and the key {} cannot be used together: {error}",
                self.certificate.display(),
                self.key.display()
            )
        })?;
        Ok(Arc::new(pair))
    }
}

pub struct ServerCertificate {
    files: Files,
    /// Kept whether or not it could be used, so that one mistake is logged once.
    last_read: Mutex<Contents>,
    in_use: RwLock<Arc<CertifiedKey>>,
}

impl ServerCertificate {
    /// Both files are PEM. The first may hold a chain.
    pub fn load(certificate: &Path, key: &Path) -> Result<Self, String> {
        let files = Files {
            certificate: certificate.into(),
            key: key.into(),
        };
        let contents = files.read();
        Ok(Self {
            in_use: files.parse(&contents)?.into(),
            last_read: contents.into(),
            files,
        })
    }

    pub fn in_use(&self) -> Arc<CertifiedKey> {
        self.in_use.read().expect("never poisoned").clone()
    }

    /// Reads the files, and uses them for new connections if they have changed or `on_signal`. A pair
    /// that cannot be used is logged, and the one in use stays.
    pub fn reload(&self, on_signal: bool) {
        let mut last_read = self.last_read.lock().expect("never poisoned");
        let contents = self.files.read();
        if contents == *last_read && !on_signal {
            return;
        }
        match self.files.parse(&contents) {
            Ok(pair) => {
                *self.in_use.write().expect("never poisoned") = pair;
                tracing::info!(on_signal, "loaded the TLS certificate again");
            }
            Err(error) => tracing::warn!(
                error,
                on_signal,
                "the old TLS certificate stays in use until both files are whole, readable and a pair"
            ),
        }
        *last_read = contents;
    }
}

impl ResolvesServerCert for ServerCertificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.in_use())
    }
}

/// Written by hand, to leave out the key.
impl std::fmt::Debug for ServerCertificate {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.files.certificate.fmt(f)
    }
}
