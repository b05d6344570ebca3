-- The newest of each layout that a scope had confirmed by the time $3, and not undone. For an
-- upload of the first release ($4), a preview counts as confirming.
SELECT DISTINCT ON (fingerprint) layout
FROM confirmed_layouts, LATERAL (SELECT CASE WHEN $4 THEN confirmed_at ELSE used_at END AS since) AS known
WHERE scope = $1 AND kind = $2 AND since <= $3
  AND NOT EXISTS (SELECT FROM uploads AS undo WHERE undo.id = undo_of(upload_id) AND undo.finished_at <= $3)
ORDER BY fingerprint, since DESC
