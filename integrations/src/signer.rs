//! The certificates with which UIDAI has signed Aadhaar cards.

use std::path::Path;

use aws_lc_rs::signature::{RSA_PKCS1_2048_8192_SHA256, UnparsedPublicKey};
use chrono::{DateTime, NaiveDate, Utc};
use panjika_model::day_of;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use x509_cert::der::Decode;
use x509_cert::{Certificate, TbsCertificate};

use crate::secure_qr::SecureQr;

pub struct Signer {
    key: Vec<u8>,
    pub expires_at: DateTime<Utc>,
}

/// Every certificate of a PEM file, or the one of a DER file. `None` if any is damaged.
fn certificates(bytes: &[u8]) -> Option<Vec<TbsCertificate>> {
    let parse = |der: &[u8]| Some(Certificate::from_der(der).ok()?.tbs_certificate);
    if let Some(only) = parse(bytes) {
        return Some(vec![only]);
    }
    let all: Option<Vec<_>> = CertificateDer::pem_slice_iter(bytes)
        .map(|der| parse(&der.ok()?))
        .collect();
    all.filter(|all| !all.is_empty())
}

impl Signer {
    /// The file's signers. An authority that issued another of its certificates is none: it signs
    /// what strangers send it.
    pub fn load(path: &Path) -> Result<Vec<Self>, String> {
        let fault = |why: &dyn std::fmt::Display| {
            format!("aadhaar.certificates: {}: {why}", path.display())
        };
        let bytes = std::fs::read(path).map_err(|error| fault(&error))?;
        let all = certificates(&bytes).ok_or_else(|| {
            fault(&"it is not a certificate, or holds a damaged one. Give UIDAI's .cer file.")
        })?;
        let is_authority = |one: &TbsCertificate| {
            all.iter()
                .any(|other| other.issuer == one.subject && other.subject != one.subject)
        };
        let signer = |one: &TbsCertificate| Self {
            key: one
                .subject_public_key_info
                .subject_public_key
                .raw_bytes()
                .into(),
            expires_at: DateTime::UNIX_EPOCH + one.validity.not_after.to_unix_duration(),
        };
        Ok(all
            .iter()
            .filter(|one| !is_authority(one))
            .map(signer)
            .collect())
    }

    pub fn has_expired(&self) -> bool {
        self.expires_at < Utc::now()
    }

    /// Whether it had not expired before this day in India. Its start is not judged: a key may
    /// have signed under an earlier certificate.
    pub(crate) fn lasts_until(&self, day: NaiveDate) -> bool {
        day <= day_of(self.expires_at)
    }

    pub(crate) fn has_signed(&self, code: &SecureQr) -> bool {
        let (message, signature) = code.parts();
        let key = UnparsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, &self.key);
        key.verify(message, signature).is_ok()
    }
}
