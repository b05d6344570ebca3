-- Each pattern that a school shows from day $1 to day $2.
SELECT udise_code, district_code, block_code, cluster_code, name, pattern, days
FROM schools,
LATERAL (
    SELECT count(*) AS marked, sum(present + absent + leave) AS marks, sum(absent + leave) AS away,
           count(DISTINCT rtrim(marks, '-')) AS different,
           count(*) FILTER (WHERE extract(isodow FROM day) = 7) AS sundays,
           count(*) FILTER (WHERE present < (
               SELECT (body -> 'meals_served')::integer FROM meals
               WHERE key = to_char(day, 'YYYY-MM-DD') || '/' || udise_code)) AS overfed
    FROM attendance_counts
    WHERE school_udise_code = udise_code AND day BETWEEN $1 AND $2 AND marks ~ '[PAL]'
) AS month,
LATERAL (VALUES
    ('always_present', marked, marked >= 10 AND marks >= 100 AND away = 0),
    ('same_every_day', marked, marked >= 10 AND marks >= 100 AND away > 0 AND different = 1),
    ('marked_on_sundays', sundays, sundays >= 3),
    ('meals_over_attendance', overfed, overfed > 0)
) AS patterns (pattern, days, holds)
WHERE holds
