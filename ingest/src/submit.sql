-- One statement, so the job, its file and its webhook are durable together. A column list follows.
WITH job AS (
    INSERT INTO uploads (id, kind, uploaded_by, scope, file_name, file_bytes, settings)
    SELECT $1, $2, $3, $4, $5, $6, $7
    WHERE (SELECT count(*) FROM uploads WHERE status IN ('queued', 'running') AND scope = $4) < $10
    RETURNING *
), file AS (
    INSERT INTO upload_files SELECT id, $8 FROM job
), webhook AS (
    INSERT INTO webhooks (upload_id, url) SELECT id, $9 FROM job WHERE $9::text IS NOT NULL
)
