-- A page of the dropouts from year $1 in district $2, at the schools $5 unless that is null.
-- count_dropouts.sql must agree on who is one.
SELECT pen, full_name, gender, status, previous_school, previous_class, left_on, leaving_reason
FROM students
WHERE status IN ('released', 'left', 'passed_out') AND NOT (status = 'passed_out' AND previous_class = 12)
  AND leaving_reason IS DISTINCT FROM 'died'
  AND previous_year = $1 AND previous_district = $2 AND pen > $3 AND ($5::text[] IS NULL OR previous_school = ANY($5))
ORDER BY pen
LIMIT $4
