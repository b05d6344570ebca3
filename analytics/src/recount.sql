SELECT district_code, academic_year, outcome IS NOT NULL, current_class, gender, category,
       count(*),
       count(*) FILTER (WHERE cwsn),
       count(*) FILTER (WHERE midday_meal),
       count(*) FILTER (WHERE free_textbooks),
       count(*) FILTER (WHERE uniform_received),
       count(*) FILTER (WHERE has_aadhaar),
       count(*) FILTER (WHERE scholarship_paise > 0),
       sum(scholarship_paise)::bigint,
       count(*) FILTER (WHERE repeater),
       count(*) FILTER (WHERE outcome = 'passed_out')
FROM enrolments
WHERE $1::text IS NULL OR school_udise_code = $1
GROUP BY 1, 2, 3, 4, 5, 6
