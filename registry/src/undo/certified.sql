-- Schools that have certified the year of a row: $1 has the rows' PENs, and $2 their years. A row
-- with no year is of its child's present one. $3 is the state. A condition on the school follows.
WITH written AS MATERIALIZED (
    SELECT DISTINCT coalesce(past.school_udise_code, students.school_udise_code) AS school,
                    coalesce(given.year, students.academic_year) AS year
    FROM unnest($1::text[], $2::smallint[]) AS given (pen, year)
    JOIN students ON students.pen = given.pen
    LEFT JOIN past_enrolments AS past ON (past.pen, past.academic_year) = (given.pen, given.year)
    WHERE EXISTS (SELECT FROM certifications WHERE year = ANY($2) OR array_position($2, NULL) IS NOT NULL)
)
SELECT udise_code, written.year
FROM written JOIN schools ON udise_code = school
WHERE EXISTS (
    SELECT FROM certifications
    WHERE certifications.year = written.year
      AND area IN ('school:' || udise_code, 'district:' || district_code, 'state:' || $3::text))
