-- What has enrolment in year $2 and has not certified it: the open schools of district $1, or with
-- a null $1 the state's districts.
SELECT DISTINCT CASE WHEN $1::text IS NULL THEN district_code ELSE udise_code END AS code
FROM schools
WHERE NOT closed
  AND ($1 IS NULL OR district_code = $1)
  AND NOT EXISTS (
      SELECT FROM certifications
      WHERE year = $2 AND area = CASE WHEN $1 IS NULL THEN 'district:' || district_code ELSE 'school:' || udise_code END
      OFFSET 0)
  AND EXISTS (SELECT FROM enrolments WHERE school_udise_code = udise_code AND academic_year = $2 OFFSET 0)
ORDER BY code
