//! Checking a record against a card's Secure QR, offline, with the certificates that the operator trusts.

use std::path::{Path, PathBuf};

use aws_lc_rs::signature::{RSA_PKCS1_2048_8192_SHA256, UnparsedPublicKey};
use chrono::{DateTime, Datelike, Utc};
use panjika_model::{Caller, Identifier, Problem, Purpose, Student, Values, message};
use panjika_registry::Registry;
use panjika_services::{Record, Verifications};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde::Deserialize;
use serde_json::{Value, json};
use x509_cert::der::Decode;

use crate::secure_qr::{Holder, SecureQr};
use crate::{Error, date, gender, not_configured, same_name};

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AadhaarSettings {
    /// UIDAI's signing certificates, each a PEM or DER file.
    pub certificates: Vec<PathBuf>,
}

struct Certificate {
    key: Vec<u8>,
    expires_at: DateTime<Utc>,
}

impl Certificate {
    fn load(path: &Path) -> Result<Self, String> {
        let fault = |why: &dyn std::fmt::Display| {
            format!("aadhaar.certificates: {}: {why}", path.display())
        };
        let bytes = std::fs::read(path).map_err(|error| fault(&error))?;
        let der = CertificateDer::from_pem_slice(&bytes).unwrap_or_else(|_| bytes.clone().into());
        let signed = x509_cert::Certificate::from_der(&der)
            .map_err(|_| fault(&"it is not a certificate. Give UIDAI's .cer file."))?
            .tbs_certificate;
        Ok(Self {
            key: signed
                .subject_public_key_info
                .subject_public_key
                .raw_bytes()
                .into(),
            expires_at: DateTime::UNIX_EPOCH + signed.validity.not_after.to_unix_duration(),
        })
    }

    fn has_signed(&self, code: &SecureQr) -> bool {
        let (message, signature) = code.parts();
        let key = UnparsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, &self.key);
        key.verify(message, signature).is_ok()
    }
}

pub struct Aadhaar {
    registry: Registry,
    certificates: Vec<Certificate>,
}

/// For each field whether the two agree, or null where the record has nothing to compare.
fn compare(holder: &Holder, student: &Student) -> Value {
    // Some cards give only the year.
    let born = date(&holder.born) == Some(student.date_of_birth)
        || holder.born == student.date_of_birth.year().to_string();
    json!({
        "full_name": same_name(&holder.name, &student.full_name),
        "date_of_birth": born,
        "gender": gender(&holder.gender) == Some(student.gender),
        "aadhaar": student.aadhaar.map(|stored| stored.last_four == holder.last_four),
    })
}

impl Aadhaar {
    pub fn new(settings: &AadhaarSettings, registry: Registry) -> Result<Self, String> {
        let certificates = settings
            .certificates
            .iter()
            .map(|path| Certificate::load(path));
        Ok(Self {
            registry,
            certificates: certificates.collect::<Result<_, _>>()?,
        })
    }

    /// Keeps and returns the outcome. The code itself is neither stored nor logged.
    pub async fn verify(
        &self,
        caller: &Caller,
        child: Identifier,
        scanned: &str,
    ) -> Result<Record, Error> {
        let student = self.registry.students().get(caller.scope, child).await?;
        if self.certificates.is_empty() {
            return Err(not_configured(message!(
                aadhaar_check_not_configured,
                "The Aadhaar check is not set up here. Ask the operator to add [aadhaar] to the settings."
            )));
        }
        if student.has_withdrawn(Purpose::Aadhaar) {
            let message = message!(
                aadhaar_check_without_consent,
                "Consent to the use of Aadhaar has been withdrawn for this child. Record a new consent first."
            );
            return Err(panjika_registry::Error::Conflict(Problem::error(
                "consent_withdrawn",
                message,
            ))
            .into());
        }
        let unreadable = || {
            let message = message!(
                not_a_secure_qr,
                "This is not a Secure QR. Scan the card's large code again, and send all its digits."
            );
            panjika_registry::Error::invalid("bad_qr", "qr", message)
        };
        let code = SecureQr::unpack(scanned).ok_or_else(unreadable)?;
        let signers = self
            .certificates
            .iter()
            .filter(|certificate| certificate.has_signed(&code));
        let outcome: Values = match signers.max_by_key(|certificate| certificate.expires_at) {
            None => Values::from_iter([("outcome".into(), "bad_signature".into())]),
            Some(signer) => {
                let matches = compare(&code.holder().ok_or_else(unreadable)?, &student);
                let expired = signer.expires_at < Utc::now();
                let differs = matches
                    .as_object()
                    .is_some_and(|fields| fields.values().any(|same| *same == false));
                let outcome = match (differs, expired) {
                    (true, _) => "mismatch",
                    (false, true) => "certificate_expired",
                    (false, false) => "verified",
                };
                Values::from_iter([
                    ("outcome".into(), outcome.into()),
                    ("matches".into(), matches),
                    (
                        "certificate".into(),
                        json!({"expires_on": signer.expires_at.date_naive(), "expired": expired}),
                    ),
                ])
            }
        };
        Ok(Verifications(&self.registry)
            .save(caller, &student, outcome)
            .await?)
    }
}
