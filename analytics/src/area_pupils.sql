-- The students enrolled now in an area, for its pupil-teacher ratios.
SELECT {part} AS part, '' AS period, 'pupils' AS measure, sum(students)::bigint AS value
FROM enrolment
WHERE NOT closed AND {within}
GROUP BY 1
