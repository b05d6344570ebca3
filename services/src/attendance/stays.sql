-- Each stay of the children $1 at a school of this state. A record that is erased has none.
WITH present AS (
    SELECT pen, school_udise_code AS school, status,
           -- As `Student::enrolled_from`: a date of admission in the year says when it really began.
           CASE WHEN enrollment_date BETWEEN make_date(academic_year, 4, 1) AND make_date(academic_year + 1, 3, 31)
                THEN enrollment_date ELSE started_on END AS started_on,
           CASE WHEN status <> 'active' THEN coalesce(left_on, (updated_at AT TIME ZONE 'Asia/Kolkata')::date) END AS ended_on
    FROM students WHERE pen = ANY($1)
), earlier AS (
    SELECT pen, school_udise_code AS school, academic_year, started_on, ended_on FROM past_enrolments WHERE pen = ANY($1)
    UNION ALL
    SELECT pen, school_udise_code, academic_year, started_on, ended_on FROM ended_enrolments WHERE pen = ANY($1)
), moves AS (
    SELECT pen, from_school AS school, (max(updated_at) AT TIME ZONE 'Asia/Kolkata')::date AS made_on
    FROM transfers WHERE pen = ANY($1) AND status IN ('moving', 'completed')
    GROUP BY pen, from_school
)
SELECT pen, school, started_on, ended_on FROM present WHERE status IN ('active', 'released', 'left', 'passed_out')
UNION ALL
-- A closed year lasts to its end, unless the child went sooner: a school may close it early.
SELECT pen, school, earlier.started_on,
       CASE WHEN earlier.ended_on < make_date(academic_year + 1, 3, 31) THEN earlier.ended_on
            ELSE least(make_date(academic_year + 1, 3, 31), present.ended_on,
                       CASE WHEN earlier.started_on IS NULL OR made_on >= earlier.started_on THEN made_on END) END
FROM earlier LEFT JOIN moves USING (pen, school) LEFT JOIN present USING (pen, school)
WHERE pen NOT IN (SELECT pen FROM present WHERE status IN ('erased', 'archived', 'merged'))
UNION ALL
-- A transfer that left no dated enrolment ended the stay on the day that it was made.
SELECT pen, school, NULL, made_on FROM moves
WHERE (pen, school) NOT IN (SELECT pen, school FROM earlier WHERE ended_on IS NOT NULL)
  AND pen NOT IN (SELECT pen FROM present WHERE status = 'erased')
