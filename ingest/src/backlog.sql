-- Reads only the unfinished uploads, through the index uploads_due. A running one whose lease has
-- run out has no live worker.
SELECT CASE WHEN abandoned THEN 'abandoned' ELSE status END AS stage,
       count(*) AS uploads,
       date_part('epoch', now() - min(CASE WHEN abandoned THEN due_at ELSE queued_at END)) AS oldest_seconds
FROM uploads, LATERAL (SELECT status = 'running' AND due_at < now() AS abandoned) AS lease
WHERE status IN ('queued', 'running')
GROUP BY stage
