-- Each of the children $1 as the school $2 last knew them. A copy that the school kept at their
-- departure has followed it to any new code.
WITH RECURSIVE wanted (child, school) AS (
    SELECT child COLLATE "C", school COLLATE "C" FROM unnest($1::text[], $2::text[]) AS given (child, school)
    UNION
    SELECT child, recoded_to FROM wanted, LATERAL (SELECT recoded_to FROM schools WHERE udise_code = school OFFSET 0) AS old
    WHERE recoded_to IS NOT NULL
)
SELECT DISTINCT ON (pen) {columns}
FROM (
    SELECT departures.* FROM wanted JOIN departures ON (pen, school_udise_code) = (child, school)
    UNION ALL
    SELECT student_versions.* FROM wanted JOIN student_versions ON (pen, school_udise_code) = (child, school)
) AS copies
ORDER BY pen, data_version DESC
