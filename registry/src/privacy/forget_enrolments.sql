-- Gives a row for each row that it changes.
WITH departed AS (
    DELETE FROM departures WHERE pen = $1 RETURNING 1
), ended AS (
    DELETE FROM ended_enrolments WHERE pen = $1 RETURNING 1
), closed AS (
    UPDATE past_enrolments SET fields = NULL, end_reason = NULL
    WHERE pen = $1 AND (fields IS NOT NULL OR end_reason IS NOT NULL) RETURNING 1
), answers AS (
    DELETE FROM match_answers WHERE pen = $1 RETURNING 1
)
TABLE departed UNION ALL TABLE ended UNION ALL TABLE closed UNION ALL TABLE answers
