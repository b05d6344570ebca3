-- A column list follows.
WITH job AS (
    INSERT INTO uploads (id, kind, sender, scope, file_name, file_bytes, settings)
    SELECT $1, $2, $3, $4, $5, $6, $7
    WHERE (SELECT count(*) FROM uploads WHERE status IN ('queued', 'running') AND scope = $4) < $9
    RETURNING *
), webhook AS (
    INSERT INTO webhooks (upload_id, url) SELECT id, $8 FROM job WHERE $8::text IS NOT NULL
)
