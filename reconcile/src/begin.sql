-- A run by hand resumes only while it is the latest and under a day old, so that steps done long
-- ago are never passed off as fresh.
WITH resumed AS (
    SELECT id FROM reconciliations
    WHERE finished_at IS NULL
      AND (night = $3 OR ($3 IS NULL AND night IS NULL
                          AND id = (SELECT max(id) FROM reconciliations)
                          AND only_state IS NOT DISTINCT FROM $1::text AND repair = $2
                          AND full_check_nights IS NOT DISTINCT FROM $4::integer
                          AND started_at > now() - interval '1 day'))
), started AS (
    INSERT INTO reconciliations (only_state, repair, night, full_check_nights)
    SELECT $1, $2, $3, $4 WHERE NOT EXISTS (SELECT FROM resumed)
    ON CONFLICT DO NOTHING
    RETURNING id
)
SELECT id FROM resumed UNION ALL SELECT id FROM started
