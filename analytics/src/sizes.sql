-- Each school's district and code, whether it is open, and its teachers and pupils.
SELECT district_code, udise_code, sum(open)::bigint AS open, sum(teachers)::bigint AS teachers, sum(pupils)::bigint AS pupils
FROM (
    SELECT district_code, udise_code, 1, 0, 0 FROM schools WHERE NOT closed
    UNION ALL
    SELECT district_code, udise_code, 0, 1, 0
    FROM teachers JOIN schools ON udise_code = school_udise_code WHERE body ->> 'service' = 'serving'
    UNION ALL
    SELECT district_code, school_udise_code, 0, 0, count(*) FROM students WHERE status = 'active'
    GROUP BY district_code, school_udise_code
) AS parts (district_code, udise_code, open, teachers, pupils)
GROUP BY district_code, udise_code
