//! Checking a record against a card's Secure QR, offline, with the certificates that the operator trusts.

use std::path::PathBuf;

use chrono::Datelike;
use panjika_model::{Caller, Identifier, Problem, Purpose, Student, Values, message, today};
use panjika_registry::Registry;
use panjika_services::{Record, Verifications};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::secure_qr::{Holder, SecureQr};
use crate::{Error, Signer, date, gender, not_configured, same_name};

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AadhaarSettings {
    /// UIDAI's signing certificates, past and present. Each file is DER, or PEM with any number of them.
    pub certificates: Vec<PathBuf>,
}

pub struct Aadhaar {
    registry: Registry,
    signers: Vec<Signer>,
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
        let mut signers = Vec::new();
        for path in &settings.certificates {
            signers.extend(Signer::load(path)?);
        }
        Ok(Self { registry, signers })
    }

    /// Keeps and returns the outcome. The code itself is neither stored nor logged.
    pub async fn verify(
        &self,
        caller: &Caller,
        child: Identifier,
        scanned: &str,
    ) -> Result<Record, Error> {
        let student = self.registry.students().get(caller.scope, child).await?;
        if self.signers.is_empty() {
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
            .signers
            .iter()
            .filter(|signer| signer.has_signed(&code));
        let outcome: Values = match signers.max_by_key(|signer| signer.expires_at) {
            None => Values::from_iter([("outcome".into(), "bad_signature".into())]),
            Some(signer) => {
                let holder = code.holder().ok_or_else(unreadable)?;
                let matches = compare(&holder, &student);
                // A card keeps the signature of its day, and outlives its signer's certificate.
                let valid_when_signed = signer.lasts_until(holder.signed_on.unwrap_or_else(today));
                let differs = matches
                    .as_object()
                    .is_some_and(|fields| fields.values().any(|same| *same == false));
                let outcome = match (differs, valid_when_signed) {
                    (true, _) => "mismatch",
                    (false, false) => "certificate_expired",
                    (false, true) => "verified",
                };
                Values::from_iter([
                    ("outcome".into(), outcome.into()),
                    ("matches".into(), matches),
                    (
                        "certificate".into(),
                        json!({
                            "expires_on": signer.expires_at.date_naive(),
                            "expired": signer.has_expired(),
                            "valid_when_signed": valid_when_signed,
                        }),
                    ),
                ])
            }
        };
        Ok(Verifications(&self.registry)
            .save(caller, &student, outcome)
            .await?)
    }
}
