-- Records how upload $1 will be read, and remembers the layouts $5.
WITH job AS (
    UPDATE uploads SET survey_sealed = $3, estimated_rows = $4, begun = true
    WHERE id = $1 AND worker = $2
    RETURNING *
), remembered AS (
    INSERT INTO confirmed_layouts AS known (scope, kind, fingerprint, upload_id, layout, used_at)
    SELECT scope, kind, layout->>'fingerprint', id, layout, now() FROM job, jsonb_array_elements($5) AS layout
    ON CONFLICT (scope, kind, fingerprint, upload_id)
    DO UPDATE SET layout = excluded.layout, used_at = coalesce(known.used_at, excluded.used_at)
)
SELECT FROM job
