-- The children of the schools $1, with those who have left since the year $2.
SELECT school_udise_code, pen, udise_pen, ltrim(state_student_id, '0') AS state_id,
       upper(ltrim(admission_number, '0')) AS admission, name_spelling,
       current_class::bigint, has_left, closed_years, closed_classes
FROM (
    SELECT school_udise_code, pen, udise_pen, state_student_id, admission_number, name_spelling, current_class, status <> 'active' AS has_left
    FROM students
    WHERE school_udise_code = ANY($1)
      AND (status = 'active' OR status IN ('released', 'left', 'passed_out') AND academic_year >= $2)
    UNION ALL
    SELECT school_udise_code, pen, udise_pen, state_student_id, admission_number, name_spelling, current_class, true
    FROM departures
    WHERE school_udise_code = ANY($1) AND academic_year >= $2
) AS pupil, LATERAL (
    SELECT array_agg(academic_year) AS closed_years, array_agg(closed.current_class) AS closed_classes
    FROM past_enrolments AS closed
    WHERE closed.pen = pupil.pen AND closed.school_udise_code = pupil.school_udise_code AND academic_year >= $2
) AS closed
