-- School, district, name, pattern and days, for the district $1 or the school $2, from day $3 to day $4.
SELECT udise_code, district_code, name, pattern, days
FROM schools,
LATERAL (
    SELECT count(*) AS marked, sum(present + absent + leave) AS marks, sum(absent + leave) AS away,
           count(DISTINCT rtrim(marks, '-')) AS different,
           count(*) FILTER (WHERE extract(isodow FROM day) = 7) AS sundays,
           count(*) FILTER (WHERE present < (
               SELECT (body -> 'meals_served')::integer FROM meals
               WHERE key = to_char(day, 'YYYY-MM-DD') || '/' || udise_code)) AS overfed
    FROM attendance_counts
    WHERE school_udise_code = udise_code AND day BETWEEN $3 AND $4 AND marks ~ '[PAL]'
) AS month,
LATERAL (VALUES
    ('always_present', marked, marked >= 10 AND marks >= 100 AND away = 0),
    ('same_every_day', marked, marked >= 10 AND marks >= 100 AND away > 0 AND different = 1),
    ('marked_on_sundays', sundays, sundays >= 3),
    ('meals_over_attendance', overfed, overfed > 0)
) AS patterns (pattern, days, holds)
WHERE holds AND ($1::text IS NULL OR district_code = $1) AND ($2::text IS NULL OR udise_code = $2)
