//! A student's row, as the search reads it.

use chrono::{Datelike, NaiveDate};
use panjika_access::{AadhaarDigest, Vault};
use tokio_postgres::Row;

use super::judge::Person;

pub(super) const COLUMNS: &str =
    "pen, school_udise_code, district_code, full_name, father_name, mother_name,
                                  date_of_birth, gender, aadhaar_digest, udise_pen, apaar_id";
/// The condition on `students` for the records that take part.
pub(super) const COMPARED: &str = "status IN ('active', 'released', 'passed_out', 'left')";

/// A row with [`COLUMNS`].
pub(super) struct Record<'a> {
    row: &'a Row,
    aadhaar: Option<AadhaarDigest>,
}

impl<'a> Record<'a> {
    pub(super) fn new(row: &'a Row, vault: &Vault) -> Self {
        // During a rotation, one number has two stored forms.
        let aadhaar = row
            .get::<_, Option<&[u8]>>("aadhaar_digest")
            .and_then(|stored| vault.unwrap(stored).ok());
        Self { row, aadhaar }
    }

    pub(super) fn person(&self) -> Person<'_> {
        let row = self.row;
        let id = |column| row.get::<_, Option<&str>>(column).map(str::as_bytes);
        let aadhaar = self.aadhaar.as_ref().map(|digest| digest.as_slice());
        Person {
            pen: row.get("pen"),
            school: row.get("school_udise_code"),
            district: row.get("district_code"),
            names: ["full_name", "father_name", "mother_name"].map(|column| row.get(column)),
            born: row.get::<_, NaiveDate>("date_of_birth").num_days_from_ce(),
            gender: row.get("gender"),
            ids: [aadhaar, id("udise_pen"), id("apaar_id")],
            analysed: Default::default(),
        }
    }
}
