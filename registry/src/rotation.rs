//! Where a shard holds secrets, for a rotation of the keys.

use panjika_access::Protected;

const fn records(table: &'static str) -> Protected {
    Protected {
        table,
        sealed: &[("mobile_sealed", "pen")],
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
