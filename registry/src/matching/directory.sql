-- The children of some schools, with only what a shortlist needs. Those who left long ago are found
-- by an exact row or an id alone.
SELECT pen, school_udise_code, name_spelling, date_of_birth
FROM students
WHERE school_udise_code = ANY($1)
  AND status NOT IN ('merged', 'erased')
  AND undone IS NOT TRUE
  AND (status = 'active' OR academic_year >= $2)
