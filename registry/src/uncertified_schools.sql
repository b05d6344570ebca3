-- The open schools of district $1 that have enrolment in year $2 and have not certified it.
SELECT udise_code AS code
FROM schools
WHERE district_code = $1 AND NOT closed
  AND NOT EXISTS (SELECT FROM certifications WHERE year = $2 AND area = 'school:' || udise_code OFFSET 0)
  AND EXISTS (SELECT FROM enrolments WHERE school_udise_code = udise_code AND academic_year = $2 OFFSET 0)
ORDER BY code
