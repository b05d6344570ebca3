-- When each of the children $1 last left each school of this state. An erased child has no such day.
SELECT pen, school, max(left_at) AS left_at
FROM (
    SELECT pen, from_school, updated_at FROM transfers
    WHERE pen = ANY($1) AND status IN ('moving', 'completed')
    UNION ALL
    SELECT pen, school_udise_code, updated_at FROM students
    WHERE pen = ANY($1) AND status IN ('released', 'left', 'passed_out')
) AS left_school (pen, school, left_at)
WHERE NOT EXISTS (SELECT FROM students WHERE students.pen = left_school.pen AND status = 'erased')
GROUP BY pen, school
