-- The birth dates that $1 or more children of one of the schools $2 have.
SELECT 'shared_birthday' AS kind, district_code,
       format('%s children of school %s were born on %s.', children, school_udise_code, date_of_birth) AS detail
FROM (
    SELECT school_udise_code, date_of_birth, count(*) AS children
    FROM students WHERE status = 'active' AND {of_schools}
    GROUP BY school_udise_code, date_of_birth HAVING count(*) >= $1
) AS shared JOIN schools ON udise_code = school_udise_code AND {schools}
