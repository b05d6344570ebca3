-- A job that waits for shards is tried again after a tenth of its age: from 2 seconds to a minute.
WITH job AS (
    UPDATE uploads
    SET status = $3,
        survey_sealed = coalesce($4, survey_sealed),
        failure = $5,
        waiting_for = $6,
        worker = NULL,
        attempts = 0,
        due_at = now() + CASE WHEN cardinality($6::text[]) = 0 THEN interval '0'
                              ELSE least(greatest((now() - created_at) / 10, interval '2 s'), interval '60 s')
                         END,
        finished_at = CASE WHEN $3 IN ('done', 'failed') THEN now() END
    WHERE id = $1 AND worker = $2
    RETURNING id
), plan AS (
    DELETE FROM upload_results WHERE planned AND $3 IN ('done', 'failed') AND upload_id IN (SELECT id FROM job)
)
SELECT FROM job
