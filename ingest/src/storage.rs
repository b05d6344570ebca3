//! Expiring uploads, and the list of their encrypted columns that a key rotation rewrites.

use std::time::Duration;

use panjika_access::Protected;
use panjika_model::State;
use panjika_router::Database;
use uuid::Uuid;

use crate::{Error, Uploads};

impl Uploads {
    pub const PROTECTED: [Protected; 5] = [
        Protected {
            table: "draft_pieces",
            sealed: &[(
                "piece_sealed",
                "concat_ws(' ', 'draft', owner, draft, start)",
            )],
            wrapped: &[],
            batch: 16,
        },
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
            table: "upload_fixes",
            sealed: &[(
                "fix_sealed",
                "concat_ws(' ', 'upload', upload_id, 'fix', row_number, sheet)",
            )],
            wrapped: &[],
            batch: 100,
        },
        Protected {
            table: "upload_results",
            sealed: &[("rows_sealed", "concat_ws(' ', 'upload', upload_id, chunk)")],
            wrapped: &[],
            batch: 50,
        },
    ];

    /// Deletes the files, results and sample values of uploads older than `age`. Their counts stay.
    /// Drafts last two days.
    pub async fn expire(&self, age: Duration) -> Result<(), Error> {
        self.finish_abandoned_fixes().await?;
        let drafts = "DELETE FROM draft_pieces WHERE (owner, draft) IN (
                          SELECT owner, draft FROM draft_pieces GROUP BY 1, 2 HAVING max(created_at) < now() - interval '2 days')";
        self.shards
            .background(Database::National)
            .await?
            .execute(drafts, &[])
            .await?;
        loop {
            let national = self.shards.background(Database::National).await?;
            if national
                .query(include_str!("expire.sql"), &[&age.as_secs_f64()])
                .await?
                .is_empty()
            {
                return Ok(());
            }
        }
    }

    /// Deletes what a shard keeps of uploads that have expired. Until then an undo needs it. No
    /// upload expires before `age`.
    pub async fn forget_chunks(&self, state: State, age: Duration) -> Result<(), Error> {
        let old = self.registry.undo().uploads_older_than(state, age).await?;
        if old.is_empty() {
            return Ok(());
        }
        let expired = "SELECT old FROM unnest($1::uuid[]) AS old
                       WHERE NOT EXISTS (SELECT FROM uploads WHERE id = old AND NOT expired)";
        let national = self.shards.background(Database::National).await?;
        let rows = national.query(expired, &[&old]).await?;
        drop(national);
        let expired = rows.iter().map(|row| row.try_get("old"));
        let expired: Vec<Uuid> = expired.collect::<Result<_, _>>()?;
        self.registry.undo().forget(state, &expired).await
    }
}
