-- Ends the erasures of records $1, and deletes what the national database says about them.
WITH pairs AS (
    DELETE FROM duplicates WHERE first_pen = ANY($1) OR second_pen = ANY($1)
), found AS (
    DELETE FROM findings
    WHERE EXISTS (SELECT FROM unnest($1::text[]) AS pen
                  WHERE finding ->> 'subject' = pen OR strpos(finding ->> 'detail', pen) > 0)
), absences AS (
    DELETE FROM upload_absences WHERE pen = ANY($1)
), progress AS (
    DELETE FROM erasure_uploads WHERE erasure_id IN (SELECT id FROM erasures WHERE pen = ANY($1))
)
UPDATE erasures
SET status = CASE WHEN status = 'rejected' THEN status ELSE 'done' END, updated_at = now(),
    reason = NULL, trace_sealed = NULL, traced_at = NULL, erased_at = NULL, undone_pens = '{}'
WHERE pen = ANY($1)
