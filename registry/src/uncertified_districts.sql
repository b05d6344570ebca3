-- The districts that have enrolment in year $1 at an open school, and have not certified it. Each
-- district's search ends at the first such school.
WITH RECURSIVE known (code) AS (
    SELECT min(district_code) FROM schools
    UNION ALL
    SELECT (SELECT min(district_code) FROM schools WHERE district_code > code) FROM known WHERE code IS NOT NULL)
SELECT code
FROM known
WHERE NOT EXISTS (SELECT FROM certifications WHERE year = $1 AND area = 'district:' || code OFFSET 0)
  AND EXISTS (
      SELECT FROM schools
      WHERE district_code = code AND NOT closed
        AND EXISTS (SELECT FROM enrolments WHERE school_udise_code = udise_code AND academic_year = $1 OFFSET 0)
      ORDER BY udise_code OFFSET 0)
ORDER BY code
