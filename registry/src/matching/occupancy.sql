-- Those of the schools $1 that have no student, or only students whom the run $2 wrote.
SELECT code, mark.run IS NOT NULL AS own
FROM unnest($1::text[]) AS code
LEFT JOIN LATERAL (
    SELECT run FROM sole_writers WHERE school_udise_code = code AND run = $2 LIMIT 1
) AS mark ON true
WHERE mark.run IS NOT NULL
   OR (SELECT true FROM students WHERE school_udise_code = code LIMIT 1) IS NULL
