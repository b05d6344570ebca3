SELECT district_code, current_class, gender, category,
       count(*),
       count(*) FILTER (WHERE cwsn),
       count(*) FILTER (WHERE midday_meal),
       count(*) FILTER (WHERE free_textbooks),
       count(*) FILTER (WHERE uniform_received),
       count(aadhaar_digest),
       count(*) FILTER (WHERE scholarship_paise > 0),
       coalesce(sum(scholarship_paise), 0)::bigint
FROM students
WHERE status = 'active' AND ($1::text IS NULL OR school_udise_code = $1)
GROUP BY district_code, current_class, gender, category
