//! Comparing a child's record with what others hold: an Aadhaar card, and a DigiLocker account.

mod aadhaar;
mod birth_certificate;
mod digilocker;
mod document;
mod secure_qr;
mod signer;

use chrono::NaiveDate;
use panjika_model::name::{Likeness, Name};
use panjika_model::{Gender, Message, Problem};

pub use aadhaar::{Aadhaar, AadhaarSettings};
pub use birth_certificate::BirthCertificate;
pub use digilocker::{DigiLocker, DigiLockerSettings, Fetched};
pub use document::{Document, NotRead};
pub use signer::Signer;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Record(#[from] panjika_registry::Error),
    /// The operator has not set this up.
    #[error("{}", .0.message)]
    NotConfigured(Problem),
    /// The other side failed, or sent an invalid answer.
    #[error("{}", .0.message)]
    Failed(Problem),
    #[error("{}", .0.message)]
    TimedOut(Problem),
}

fn not_configured(message: Message) -> Error {
    Error::NotConfigured(Problem::error("not_configured", message))
}

/// Spelling, word order and script may differ.
fn same_name(one: &str, other: &str) -> bool {
    Name::new(one).likeness(&Name::new(other)) == Likeness::Same
}

fn date(text: &str) -> Option<NaiveDate> {
    let order = if text.find(['-', '/']) == Some(4) {
        "%Y-%m-%d"
    } else {
        "%d-%m-%Y"
    };
    NaiveDate::parse_from_str(&text.replace('/', "-"), order)
        .ok()
        .filter(|_| text.len() == 10)
}

fn gender(text: &str) -> Option<Gender> {
    match text.to_ascii_uppercase().as_str() {
        "M" | "MALE" => Some(Gender::Male),
        "F" | "FEMALE" => Some(Gender::Female),
        "T" | "O" | "TRANSGENDER" => Some(Gender::Other),
        _ => None,
    }
}
