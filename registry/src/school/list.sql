-- Up to $2 schools after the code $1: those that have or have not ($3) a student of the year $4,
-- whose names have the words $5, and whose profiles hold $6.
SELECT * FROM schools
WHERE udise_code > $1 AND recoded_to IS NULL
    AND ($3::boolean IS NULL OR (NOT closed AND $3 = EXISTS (
        SELECT FROM students
        WHERE school_udise_code = udise_code AND status = 'active' AND academic_year >= $4 OFFSET 0)))
    AND ($5::text IS NULL OR school_words(name) @@ lower($5)::tsquery)
    AND ($6::jsonb = '{}' OR profile @> $6)
ORDER BY udise_code LIMIT $2
