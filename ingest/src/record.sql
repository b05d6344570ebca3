-- Stores chunk $3's results in place of its plan, and counts them, unless that has been done.
WITH job AS (
    UPDATE uploads
    SET created = created + $5, updated = updated + $6, unchanged = unchanged + $7,
        rejected = rejected + $8, warned = warned + $9, held = held + $10, erased = erased + $11,
        attempts = 1
    WHERE id = $1 AND worker = $2
      AND NOT EXISTS (SELECT FROM upload_results WHERE upload_id = $1 AND chunk = $3 AND NOT planned)
    RETURNING id
)
INSERT INTO upload_results (upload_id, chunk, rows_sealed)
SELECT id, $3, $4 FROM job, set_config('synchronous_commit', 'off', true) WHERE set_config = 'off'
ON CONFLICT (upload_id, chunk) DO UPDATE SET rows_sealed = excluded.rows_sealed, planned = false
