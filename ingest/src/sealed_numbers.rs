//! A result workbook shows Aadhaar numbers and contacts masked. A refused row also carries them
//! encrypted, so that they are not lost when the row is corrected and uploaded again.

use base64::prelude::{BASE64_STANDARD, Engine};
use panjika_access::Vault;
use panjika_model::catalogue::STUDENT;
use panjika_model::{Field, FieldValue, Problem, StudentFields, message};
use panjika_sheets::{Record, Row, SealedNumbers};

/// Bound into the ciphertext, so it must never change.
const SEAL_CONTEXT: &str = "result workbook";

/// A token lists their values in this order. The first release's has only the first two.
fn secrets() -> impl Iterator<Item = &'static Field> {
    STUDENT.iter().filter(|field| field.shape.is_secret())
}

pub(crate) fn seal(
    vault: &Vault,
    student: &StudentFields,
    earlier: Option<&SealedNumbers>,
) -> String {
    let mut student = student.clone();
    // Left as it is, a token that cannot be read is warned of again.
    if let Some(earlier) = earlier
        && unseal(vault, earlier, &mut student).is_none()
        && student
            .built_in()
            .all(|(field, value)| !field.shape.is_secret() || value.is_none())
    {
        return earlier.token.clone();
    }
    let whole = |value: FieldValue<'_>| match &value {
        FieldValue::Aadhaar(number) => Some(number.expose().to_owned()),
        other => other.exposed().map(str::to_owned),
    };
    let values = student
        .built_in()
        .filter(|(field, _)| field.shape.is_secret());
    let values = Vec::from_iter(values.map(|(_, value)| value.and_then(whole)));
    BASE64_STANDARD.encode(vault.seal_json(SEAL_CONTEXT, &values))
}

/// Puts the values back where the clerk has not replaced their masks.
fn unseal(vault: &Vault, kept: &SealedNumbers, student: &mut StudentFields) -> Option<()> {
    let sealed = BASE64_STANDARD.decode(&kept.token).ok()?;
    let values: Vec<Option<String>> = vault.open_json(SEAL_CONTEXT, &sealed).ok()?;
    for (field, text) in secrets().zip(values) {
        if let Some(text) = text.filter(|_| kept.masked.contains(&field.name)) {
            student.set(field, field.shape.parse(&text).ok()).ok()?;
        }
    }
    Some(())
}

pub(crate) fn restore(vault: &Vault, row: &mut Row) {
    if let (Some(kept), Some(Record::Student(student))) = (&row.sealed_numbers, &mut row.record)
        && unseal(vault, kept, student).is_none()
    {
        let message = message!(
            sealed_numbers_unreadable,
            "Row {row}: the sealed numbers cannot be read, so they are left empty. Type the Aadhaar and mobile numbers again.",
            row = row.row
        );
        row.problems
            .push(Problem::warning("bad_sealed_numbers", message));
    }
}
