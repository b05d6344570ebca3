-- The schools that upload $2 registered as it wrote the students $1, each with one of those
-- students. A school and its first students have the same time, to the microsecond.
SELECT udise_code, min(pen) AS pen
FROM (
    SELECT pen, school_udise_code, updated_at FROM students WHERE pen = ANY($1) AND upload_id = $2
    UNION ALL
    SELECT pen, school_udise_code, updated_at FROM student_versions WHERE pen = ANY($1) AND upload_id = $2
) AS written
JOIN schools ON udise_code = school_udise_code AND schools.created_at = written.updated_at
GROUP BY udise_code
