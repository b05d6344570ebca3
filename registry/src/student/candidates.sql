-- A condition for every record that some row of a chunk could be about, found as a set.
-- The limits bound the work when a school gives very many children one number or one name. A row whose
-- namesakes reach the limit is held, not created.
 ctid = ANY (ARRAY(
    SELECT ctid FROM students WHERE pen = ANY($1)
    UNION ALL
    SELECT ctid FROM students WHERE udise_pen = ANY($2)
    UNION ALL
    SELECT ctid FROM students WHERE aadhaar_digest = ANY($3)
    UNION ALL
    SELECT ctid FROM students WHERE state_student_id = ANY($8) AND state_student_id ~ '[1-9]'
    UNION ALL
    SELECT found.ctid
    FROM unnest($4::text[]) AS wanted (admission), LATERAL (
        SELECT ctid FROM students
        WHERE school_udise_code || upper(ltrim(admission_number, '0')) = wanted.admission
          AND admission_number IS NOT NULL
        LIMIT 20
    ) AS found
    UNION ALL
    SELECT found.ctid
    FROM unnest($5::text[], $6::text[], $7::date[]) AS wanted (school, spelling, born), LATERAL (
        SELECT ctid FROM students
        WHERE school_udise_code = wanted.school
          AND name_spelling = wanted.spelling
          AND date_of_birth BETWEEN coalesce(wanted.born, '-infinity') AND coalesce(wanted.born, 'infinity')
        LIMIT {namesakes}
    ) AS found
))
