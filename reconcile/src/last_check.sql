-- The latest finished run over every state, and what is left of its findings: a later run of one
-- state replaces that state's steps.
SELECT date_part('epoch', now() - whole.finished_at) AS age_seconds, differences, unchecked_steps
FROM (
    SELECT id, finished_at FROM reconciliations
    WHERE only_state IS NULL AND finished_at IS NOT NULL
    ORDER BY id DESC LIMIT 1
) AS whole, LATERAL (
    SELECT coalesce(sum(differences - repaired), 0)::bigint AS differences, count(not_checked) AS unchecked_steps
    FROM (
        SELECT DISTINCT ON (step, state) differences, repaired, not_checked
        FROM reconciliation_steps JOIN reconciliations AS later ON later.id = run
        WHERE run >= whole.id AND later.id >= whole.id AND later.finished_at IS NOT NULL
        ORDER BY step, state, run DESC
    ) AS latest
) AS left_over
