//! What is kept of an upload: for how long, and where a rotation of the keys finds it.

use std::time::Duration;

use panjika_access::Protected;
use panjika_router::Database;

use crate::{Error, Uploads};

impl Uploads {
    pub const PROTECTED: [Protected; 3] = [
        Protected {
            table: "uploads",
            sealed: &[("survey_sealed", "'upload ' || id || ' survey'")],
            wrapped: &[],
            batch: 100,
        },
        Protected {
            table: "upload_files",
            sealed: &[(
                "piece_sealed",
                "format('upload %s piece %s of %s bytes', upload_id, piece, (SELECT file_bytes FROM uploads WHERE id = upload_id))",
            )],
            wrapped: &[],
            batch: 16,
        },
        Protected {
            table: "upload_results",
            sealed: &[("rows_sealed", "concat_ws(' ', 'upload', upload_id, chunk)")],
            wrapped: &[],
            batch: 50,
        },
    ];

    /// Deletes the files, results and sample values of uploads older than `age`. Their counts stay.
    pub async fn expire(&self, age: Duration) -> Result<(), Error> {
        loop {
            let national = self.shards.patient(Database::National).await?;
            if national
                .query(include_str!("expire.sql"), &[&age.as_secs_f64()])
                .await?
                .is_empty()
            {
                return Ok(());
            }
        }
    }
}
