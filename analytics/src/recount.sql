-- Counts the students of school $1, or of the whole shard if it is null, in the `enrolment` table's columns.
SELECT district_code, academic_year, outcome IS NOT NULL AS closed, current_class AS class, gender,
       coalesce(category, '') AS category,
       count(*) AS students,
       count(*) FILTER (WHERE cwsn) AS cwsn,
       count(*) FILTER (WHERE midday_meal) AS midday_meal,
       count(*) FILTER (WHERE free_textbooks) AS free_textbooks,
       count(*) FILTER (WHERE uniform_received) AS uniform_received,
       count(*) FILTER (WHERE has_aadhaar) AS with_aadhaar,
       count(*) FILTER (WHERE scholarship_paise > 0) AS with_scholarship,
       sum(scholarship_paise)::bigint AS scholarship_paise,
       count(*) FILTER (WHERE repeater) AS repeaters,
       count(*) FILTER (WHERE outcome = 'passed_out') AS passed_out
FROM enrolments
WHERE $1::text IS NULL OR school_udise_code = $1
GROUP BY 1, 2, 3, 4, 5, 6
