-- A day of meals whose upload was undone counts only its revisions, so that the daily export is sent again.
CREATE OR REPLACE VIEW shares (topic, period, school_udise_code, measure, value) AS
SELECT 'schools', '', udise_code, measure, 1::bigint
FROM schools, LATERAL (
    SELECT 'schools'
    UNION ALL
    SELECT 'located' WHERE profile ? 'latitude'
    UNION ALL
    SELECT key || '.' || value FROM jsonb_each_text(profile) WHERE key IN ('management', 'school_category', 'location')
    UNION ALL
    SELECT CASE WHEN value IN ('0', 'false') THEN 'lacks.' ELSE 'has.' END || key FROM jsonb_each_text(profile)
    WHERE key IN ('classrooms', 'girls_toilets', 'boys_toilets', 'drinking_water', 'electricity', 'library',
                  'laboratories', 'computers', 'internet', 'ramps')
      AND (key, coalesce(profile ->> 'school_type', '')) NOT IN (('girls_toilets', 'boys'), ('boys_toilets', 'girls'))
) AS measures (measure)
WHERE NOT closed
UNION ALL
SELECT 'teachers', '', school_udise_code, measure, 1::bigint
FROM teachers, unnest(ARRAY[
    'teachers', 'gender.' || (body ->> 'gender'), 'level.' || (body ->> 'level'), 'appointment.' || (body ->> 'appointment'),
    CASE WHEN body @? '$.qualifications[*].verified_by' THEN 'verified' END,
    CASE WHEN body @? '$.training[*]' THEN 'trained' END
]) AS measure
WHERE body ->> 'service' = 'serving' AND measure IS NOT NULL
UNION ALL
SELECT 'attendance', to_char(day, 'YYYY-MM-DD'), school_udise_code, measure, value::bigint
FROM attendance_counts,
     LATERAL (VALUES ('present', present), ('absent', absent), ('leave', leave),
                     ('school_days', (marks ~ '[PAL]')::integer)) AS measures (measure, value)
UNION ALL
SELECT 'meals', body ->> 'date', school_udise_code, measure, value
FROM meals,
     LATERAL (VALUES ('meals_served', (body -> 'meals_served')::bigint), ('school_days', 1),
                     ('revisions', data_version)) AS measures (measure, value)
WHERE measure = 'revisions' OR NOT body ? 'undone'
UNION ALL
SELECT 'scholarships', (body ->> 'scheme') || '/' || (body ->> 'period'), school_udise_code, (body ->> 'status') || unit, value
FROM payments, LATERAL (VALUES ('', 1), ('_paise', ((body ->> 'amount')::numeric * 100)::bigint)) AS measures (unit, value)
UNION ALL
SELECT 'verifications', '', school_udise_code, body ->> 'outcome', 1::bigint FROM verifications;
