-- Columns of a query on `enrolments`: the five that make a group, and then its counts.
academic_year, outcome IS NOT NULL AS closed, current_class AS class, gender,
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
