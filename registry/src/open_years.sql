-- For each of the schools $1, the year that most of its enrolled children are in, and its last closed year.
SELECT code,
       (SELECT academic_year FROM students WHERE school_udise_code = code AND status = 'active'
        GROUP BY academic_year ORDER BY count(*) DESC, academic_year DESC LIMIT 1) AS busiest,
       -- An erasure closes its child's year, and not the school's.
       (SELECT academic_year FROM past_enrolments AS closed WHERE school_udise_code = code
          AND NOT (outcome = 'left' AND EXISTS (SELECT FROM students WHERE pen = closed.pen AND status = 'erased' OFFSET 0))
        ORDER BY academic_year DESC LIMIT 1) AS last_closed
FROM unnest($1::text[]) AS code
