-- Queues upload $1 afresh, if its settings are still $2. If this confirms a preview ($5), its results
-- become the plan. Otherwise they go, with what was decided on them. A column list follows.
WITH job AS (
    UPDATE uploads
    SET status = 'queued', settings = $3, sender = $4, queued_at = now(), due_at = now(), attempts = 0, finished_at = NULL,
        created = 0, updated = 0, unchanged = 0, rejected = 0, warned = 0, held = 0, erased = 0, begun = $5
    WHERE id = $1 AND settings @> $2 AND NOT expired
      AND (status = 'needs_mapping' OR (status = 'done' AND settings @> '{"dry_run": true}'))
    RETURNING *
), plan AS (
    UPDATE upload_results SET planned = true WHERE $5 AND upload_id IN (SELECT id FROM job)
), results AS (
    DELETE FROM upload_results WHERE NOT $5 AND upload_id IN (SELECT id FROM job)
), absences AS (
    DELETE FROM upload_absences WHERE NOT $5 AND upload_id IN (SELECT id FROM job)
), webhook AS (
    UPDATE webhooks SET status = 'pending', attempts = 0, due_at = now() WHERE upload_id IN (SELECT id FROM job)
)
