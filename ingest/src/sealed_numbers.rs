//! A result workbook shows Aadhaar and mobile numbers masked. A refused row also carries them
//! encrypted, so that they are not lost when the row is corrected and uploaded again.

use base64::prelude::{BASE64_STANDARD, Engine};
use panjika_access::Vault;
use panjika_model::{Aadhaar, Mobile, Problem, message};
use panjika_sheets::{Record, Row};

/// Bound into the ciphertext, so it must never change.
const SEAL_CONTEXT: &str = "result workbook";

pub(crate) fn seal(vault: &Vault, aadhaar: Option<Aadhaar>, mobile: Option<Mobile>) -> String {
    let numbers = [
        aadhaar.as_ref().map(Aadhaar::expose),
        mobile.as_ref().map(Mobile::expose),
    ];
    BASE64_STANDARD.encode(vault.seal_json(SEAL_CONTEXT, &numbers))
}

/// Puts the numbers back where the clerk has not replaced their masks.
pub(crate) fn restore(vault: &Vault, row: &mut Row) {
    let (Some(kept), Some(Record::Student(student))) = (&row.sealed_numbers, &mut row.record)
    else {
        return;
    };
    let sealed = BASE64_STANDARD.decode(&kept.token).unwrap_or_default();
    let Ok([aadhaar, mobile]) = vault.open_json::<[Option<String>; 2]>(SEAL_CONTEXT, &sealed)
    else {
        let message = message!(
            sealed_numbers_unreadable,
            "Row {row}: the sealed numbers cannot be read, so they are left empty. Type the Aadhaar and mobile numbers again.",
            row = row.row
        );
        return row
            .problems
            .push(Problem::warning("bad_sealed_numbers", message));
    };
    student.aadhaar = student.aadhaar.or(aadhaar
        .filter(|_| kept.aadhaar)
        .and_then(|text| text.parse().ok()));
    student.mobile = student.mobile.or(mobile
        .filter(|_| kept.mobile)
        .and_then(|text| text.parse().ok()));
}
