-- The doubts about the districts $3. $1 is today, and $2 how many are too many.
SELECT 'provisional_schools' AS kind, district_code, format('Provisional schools: %s, such as %s.', count(*), min(udise_code)) AS detail
FROM schools
WHERE provisional AND NOT closed AND {districts}
GROUP BY district_code
UNION ALL
-- The rule of an upload's warning: over 2 years younger or 5 older than is usual for the class.
SELECT 'implausible_ages', district_code, format('Children of an unusual age for their class: %s, such as %s.', count(*), min(pen))
FROM students
WHERE status = 'active' AND {their_students}
  AND ($1::date - date_of_birth) * 4 / 1461 - current_class - CASE WHEN current_class < 0 THEN 6 ELSE 5 END NOT BETWEEN -2 AND 5
GROUP BY district_code
UNION ALL
SELECT 'shared_mobile', district_code, format('%s children have one mobile number, %s among them.', count(*), min(pen))
FROM students
WHERE status = 'active' AND mobile_digest IS NOT NULL AND {their_students}
GROUP BY district_code, mobile_digest HAVING count(*) >= $2
