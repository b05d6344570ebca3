-- Up to $3 runs, from the id $1 down, that covered the state $2, or any if that is null.
-- What a run covered is judged by that state's steps, and by those over the nation.
SELECT id, only_state, repair, night IS NOT NULL AS scheduled, started_at, finished_at, full_check_nights,
       finished_at IS NOT NULL AND all_whole IS TRUE AS is_full,
       CASE WHEN finished_at IS NOT NULL AND all_known THEN oldest END AS checked_since
FROM reconciliations, LATERAL (
    SELECT bool_and(is_whole) AS all_whole, bool_and(since IS NOT NULL) AS all_known, min(since) AS oldest
    FROM reconciliation_steps,
         LATERAL (SELECT not_checked IS NULL AND NOT partial AS is_whole) AS whole,
         LATERAL (SELECT CASE WHEN is_whole THEN started_at ELSE checked_since END AS since) AS checked
    WHERE run = id AND ($2::text IS NULL OR state IN ($2, 'all'))
) AS covered
WHERE id <= $1 AND (only_state = $2) IS NOT FALSE
ORDER BY id DESC LIMIT $3
