-- Those of the schools $1 that one of the registry's own records names. A student who was undone does not count.
SELECT code FROM unnest($1::text[]) AS code
WHERE EXISTS (SELECT FROM students WHERE school_udise_code = code AND undone IS NOT TRUE OFFSET 0)
   OR EXISTS (SELECT FROM past_enrolments WHERE school_udise_code = code OFFSET 0)
   OR EXISTS (SELECT FROM departures WHERE school_udise_code = code OFFSET 0)
   OR EXISTS (SELECT FROM certifications WHERE area = 'school:' || code OFFSET 0)
   OR code IN (SELECT school_udise_code FROM ended_enrolments WHERE school_udise_code = ANY($1))
   OR code IN (SELECT recoded_to FROM schools WHERE recoded_to IS NOT NULL)
   OR code IN (SELECT to_school FROM transfers WHERE status IN ('requested', 'released', 'moving') AND to_school = ANY($1))
