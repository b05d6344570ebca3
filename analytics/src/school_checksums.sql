-- Stores the checksums of the schools $1, and gives their districts. They are of the topic $2 and the
-- period $3, or of everything if $2 is null. A period that is a month runs from day $4 to day $5.
-- $6 is what the state's codes begin with. Each `name` must be as in rollup_checksums.sql.
WITH counts (school_udise_code, district_code, topic, period, name, value) AS (
    SELECT school_udise_code, district_code, 'enrolment', academic_year::text,
           concat_ws(' ', closed, current_class, gender, category), {weighted_counts}
    FROM (
        SELECT school_udise_code, district_code, academic_year, outcome IS NOT NULL AS closed, current_class, gender,
               coalesce(category, '') AS category, 1 AS students, cwsn::integer, midday_meal::integer,
               free_textbooks::integer, uniform_received::integer, has_aadhaar::integer AS with_aadhaar,
               (scholarship_paise > 0)::integer AS with_scholarship, scholarship_paise, repeater::integer AS repeaters,
               (outcome IS NOT DISTINCT FROM 'passed_out')::integer AS passed_out
        FROM enrolments
        WHERE {of_schools}
          AND CASE WHEN $2::text = 'enrolment' THEN academic_year = $3::text::smallint ELSE $2 IS NULL END
    ) AS enrolment
    UNION ALL
    SELECT udise_code, district_code, topic, CASE WHEN topic IN ('attendance', 'meals') THEN left(period, 7) ELSE '' END,
           period || ' ' || measure, value
    FROM shares JOIN schools ON udise_code = school_udise_code
    WHERE {of_schools} AND {schools} AND ($2 IS NULL OR topic = $2)
      AND ($4::date IS NULL OR day BETWEEN $4 AND $5::date OR (key >= $3 AND key < $3 || '~'))
    UNION ALL
    SELECT udise_code, district_code, 'sizes', '', udise_code || ' ' || measure, value
    FROM (
        SELECT udise_code, district_code, 'open', 1 FROM schools WHERE {schools} AND NOT closed
        UNION ALL
        SELECT udise_code, district_code, 'teachers', 1 FROM teachers JOIN schools ON udise_code = school_udise_code
        WHERE {of_schools} AND {schools} AND body ->> 'service' = 'serving'
        UNION ALL
        SELECT school_udise_code, district_code, 'pupils', count(*) FROM students
        WHERE {of_schools} AND status = 'active' GROUP BY school_udise_code, district_code
    ) AS sizes (udise_code, district_code, measure, value)
    WHERE $2 IS NULL OR $2 = 'sizes'
), stored AS (
    INSERT INTO school_checksums (school_udise_code, district_code, topic, period, checksum)
    SELECT school_udise_code, district_code, topic, period,
           coalesce(sum(hashtext(name) * (value % {prime}) % {prime}) % {prime}, 0)
    FROM counts
    -- A record on the wrong shard is not this state's to count.
    WHERE left(district_code, 2) = ANY($6)
    GROUP BY school_udise_code, district_code, topic, period
    RETURNING district_code
)
SELECT DISTINCT district_code FROM stored
