//! Where a shard holds secrets, for a rotation of the keys.

use panjika_access::Protected;

const fn records(table: &'static str) -> Protected {
    Protected {
        table,
        sealed: &[
            ("mobile_sealed", "pen"),
            ("address_sealed", "pen || ' address'"),
            ("alternate_mobile_sealed", "pen || ' alternate_mobile'"),
            ("email_sealed", "pen || ' email'"),
        ],
        wrapped: &["aadhaar_digest", "mobile_digest"],
        batch: 1000,
    }
}

/// Rows are copied as they are from `students` to the next two, so it comes first.
pub const PROTECTED: [Protected; 4] = [
    records("students"),
    records("student_versions"),
    records("departures"),
    Protected {
        table: "upload_chunks",
        sealed: &[(
            "results_sealed",
            "concat_ws(' ', 'chunk', upload_id, chunk, (SELECT state FROM shard))",
        )],
        wrapped: &[],
        batch: 50,
    },
];

#[cfg(test)]
mod tests {
    use panjika_model::catalogue::STUDENT;

    use super::*;

    #[test]
    fn every_secret_of_a_student_is_rotated() {
        let Protected {
            sealed, wrapped, ..
        } = records("students");
        for field in STUDENT.iter().filter(|field| field.shape.is_secret()) {
            let mut columns = sealed.iter().map(|(column, _)| column).chain(wrapped);
            assert!(
                columns.any(|column| *column == field.column()),
                "{}",
                field.name
            );
        }
    }
}
