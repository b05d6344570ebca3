-- The checksums of the rollups of the districts $1 of state $4. They are of the topic $2 and the
-- period $3, or of everything if $2 is null. Each `name` must be as in school_checksums.sql.
SELECT district_code, topic, period, (sum(hashtext(name) * (value % {prime}) % {prime}) % {prime})::bigint AS checksum
FROM (
    SELECT district_code, 'enrolment', academic_year::text, concat_ws(' ', closed, class, gender, category), {weighted_counts}
    FROM enrolment
    WHERE state = $4 AND district_code = ANY($1)
      AND CASE WHEN $2::text = 'enrolment' THEN academic_year = $3::text::smallint ELSE $2 IS NULL END
    UNION ALL
    SELECT district_code, topic, CASE WHEN topic IN ('attendance', 'meals') THEN left(period, 7) ELSE '' END,
           period || ' ' || measure, value
    FROM figures
    WHERE state = $4 AND district_code = ANY($1) AND ($2 IS NULL OR (topic = $2 AND period >= $3 AND period < $3 || '~'))
    UNION ALL
    SELECT district_code, 'sizes', '', udise_code || ' ' || measure, value
    FROM school_sizes, LATERAL (VALUES ('open', open), ('teachers', teachers), ('pupils', pupils)) AS sizes (measure, value)
    WHERE state = $4 AND district_code = ANY($1) AND ($2 IS NULL OR $2 = 'sizes')
) AS counts (district_code, topic, period, name, value)
GROUP BY district_code, topic, period
