-- An upload whose questions were never answered fails. One that is still to run keeps its file.
WITH expired AS (
    UPDATE uploads
    SET expired = true,
        survey_sealed = NULL,
        status = CASE WHEN status = 'needs_mapping' THEN 'failed' ELSE status END,
        failure = CASE WHEN status <> 'needs_mapping' THEN failure ELSE
            '{"code": "expired", "message": "The mapping was not given in time. Send the file again."}' END,
        finished_at = coalesce(finished_at, now())
    WHERE id IN (
        SELECT id FROM uploads AS old
        WHERE NOT expired AND status NOT IN ('queued', 'running')
          AND created_at < now() - make_interval(secs => $1)
          AND coalesce(finished_at, created_at) < now() - make_interval(secs => $1)
          -- An undo reads its upload's results, and its own tell a second undo that all is done.
          AND NOT EXISTS (SELECT FROM uploads AS undo WHERE undo.undoes = old.id AND undo.status IN ('queued', 'running'))
          AND NOT EXISTS (SELECT FROM uploads AS undone WHERE undone.id = old.undoes AND NOT undone.expired)
        LIMIT 50 FOR UPDATE SKIP LOCKED)
    RETURNING id
), files AS (
    DELETE FROM upload_files WHERE upload_id IN (SELECT id FROM expired)
), results AS (
    DELETE FROM upload_results WHERE upload_id IN (SELECT id FROM expired)
), fixes AS (
    DELETE FROM upload_fixes WHERE upload_id IN (SELECT id FROM expired)
), absences AS (
    DELETE FROM upload_absences WHERE upload_id IN (SELECT id FROM expired)
)
SELECT FROM expired
