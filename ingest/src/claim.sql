-- Takes the job that has been due longest, among those of at most $3 bytes. A running job is due
-- when its worker has let the lease run out. A column list follows.
UPDATE uploads
SET status = 'running', worker = $1, due_at = now() + make_interval(secs => $2), attempts = attempts + 1
WHERE id = (
    SELECT id FROM uploads
    WHERE status IN ('queued', 'running') AND due_at <= now() AND file_bytes <= $3
    ORDER BY due_at
    LIMIT 1
    FOR UPDATE SKIP LOCKED
)
RETURNING
