-- How many of an area's open schools have no pupils, no teacher or one teacher.
SELECT part, '' AS period, measure, value
FROM (
    SELECT {part} AS part,
           count(*) FILTER (WHERE pupils = 0) AS no_pupils,
           count(*) FILTER (WHERE teachers = 0) AS no_teacher,
           count(*) FILTER (WHERE teachers = 1) AS one_teacher
    FROM school_sizes
    WHERE open > 0 AND {within}
    GROUP BY 1
) AS sizes,
LATERAL (VALUES ('no_pupils', no_pupils), ('no_teacher', no_teacher), ('one_teacher', one_teacher)) AS measures (measure, value)
