-- Dropouts from year $1 in the districts from $2 to $3, at the schools $4 unless that is null.
-- list_dropouts.sql must agree on who is one.
SELECT previous_class, gender, count(*) AS children
FROM students
WHERE status IN ('released', 'left', 'passed_out') AND NOT (status = 'passed_out' AND previous_class = 12)
  AND leaving_reason IS DISTINCT FROM 'died'
  AND previous_year = $1 AND previous_district BETWEEN $2 AND $3 AND ($4::text[] IS NULL OR previous_school = ANY($4))
GROUP BY previous_class, gender
