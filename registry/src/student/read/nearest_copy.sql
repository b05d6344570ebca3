-- Each of the children $1 at version $2, or else at the first later one that this shard has.
SELECT DISTINCT ON (pen) {columns}
FROM (
    SELECT copies.*
    FROM unnest($1::text[], $2::integer[]) AS wanted (child, version), LATERAL (
        SELECT * FROM student_versions WHERE pen = child COLLATE "C"
        UNION ALL
        SELECT * FROM students WHERE pen = child COLLATE "C"
        UNION ALL
        SELECT * FROM departures WHERE pen = child COLLATE "C"
    ) AS copies
    WHERE data_version >= version
) AS copies
ORDER BY pen, data_version
