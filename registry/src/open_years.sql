-- For each of the schools $1, the year that most of its enrolled children are in, and its last closed year.
SELECT code,
       (SELECT academic_year FROM students WHERE school_udise_code = code AND status = 'active'
        GROUP BY academic_year ORDER BY count(*) DESC, academic_year DESC LIMIT 1) AS busiest,
       (SELECT max(academic_year) FROM past_enrolments WHERE school_udise_code = code) AS last_closed
FROM unnest($1::text[]) AS code
