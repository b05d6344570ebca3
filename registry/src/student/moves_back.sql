-- The children $1 are back at the schools $2, so their last moves from there did not happen.
WITH back AS (
    SELECT * FROM unnest($1::text[], $2::text[]) AS back (pen, school)
), departed AS (
    DELETE FROM departures USING back WHERE departures.pen = back.pen AND school_udise_code = back.school
)
UPDATE transfers SET status = 'cancelled', updated_at = now()
FROM back
WHERE id = (
    SELECT id FROM transfers
    WHERE pen = back.pen AND from_school = back.school AND status = 'completed'
    ORDER BY data_version DESC LIMIT 1
)
