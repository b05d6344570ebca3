-- The open schools of an area that have enrolment in year $1 and have not certified it.
SELECT udise_code AS code
FROM schools
WHERE {within} AND NOT closed
  AND NOT EXISTS (SELECT FROM certifications WHERE year = $1 AND area = 'school:' || udise_code OFFSET 0)
  AND EXISTS (SELECT FROM enrolments WHERE school_udise_code = udise_code AND academic_year = $1 OFFSET 0)
ORDER BY code
