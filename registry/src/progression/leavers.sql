-- The next schools after $2 that have uncounted leavers of an uncertified year before $1.
SELECT DISTINCT school_udise_code
FROM students
WHERE left_on >= make_date(academic_year, 4, 1) AND status IN ('released', 'left', 'passed_out')
  AND previous_year IS DISTINCT FROM academic_year
  AND academic_year < $1 AND school_udise_code > $2
  AND NOT EXISTS (
      SELECT FROM certifications
      WHERE year = academic_year
        AND area IN ('school:' || school_udise_code, 'district:' || district_code, 'state:' || $3))
ORDER BY school_udise_code
LIMIT 1000
