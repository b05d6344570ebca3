-- When the children $1 left schools of other states, from the history that came with them.
SELECT pen, old.school_udise_code AS school, old.started_on,
       coalesce(old.left_on, least((old.updated_at AT TIME ZONE 'Asia/Kolkata')::date, arrival.started_on)) AS ended_on
FROM student_versions AS old, LATERAL (
    SELECT started_on FROM student_versions WHERE pen = old.pen AND data_version = old.data_version + 1
    UNION ALL
    SELECT started_on FROM students WHERE pen = old.pen AND data_version = old.data_version + 1
) AS arrival
WHERE pen = ANY($1) AND status = 'moving'
