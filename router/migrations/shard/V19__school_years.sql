-- A school's report for a year: its profile's yearly fields, by the names that the API gives them.
-- `schools.profile` repeats the latest. A year with no row shows the school's row before it.
-- A school's rows are copied to its new code, and stay under the old one too, as certified enrolments do.
CREATE TABLE school_years (
    udise_code    text COLLATE "C" NOT NULL REFERENCES schools ON DELETE CASCADE,
    academic_year smallint NOT NULL,
    profile       jsonb NOT NULL,
    PRIMARY KEY (udise_code, academic_year)
);

-- A stored profile becomes the report of the year in which its school was last written.
INSERT INTO school_years
SELECT udise_code, extract(year FROM (updated_at AT TIME ZONE INTERVAL '05:30') - interval '3 months'), yearly
FROM schools, LATERAL (SELECT profile - 'latitude' - 'longitude') AS report (yearly)
WHERE yearly <> '{}';

CALL refuse_old_writers_on('school_years');

-- The view gains `also_teaches`: each level of a teacher's classes taught, other than their `level`.
CREATE OR REPLACE VIEW shares (topic, period, school_udise_code, measure, value, day, key) AS
SELECT 'schools', '', udise_code, measure, 1::bigint, NULL::date, NULL::text COLLATE "C"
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
SELECT 'teachers', '', school_udise_code, measure, 1::bigint, NULL::date, NULL::text COLLATE "C"
FROM teachers, unnest(ARRAY[
    'teachers', 'gender.' || (body ->> 'gender'), 'level.' || (body ->> 'level'), 'appointment.' || (body ->> 'appointment'),
    CASE WHEN body @? '$.qualifications[*].verified_by' THEN 'verified' END,
    CASE WHEN body @? '$.training[*]' THEN 'trained' END,
    'also_teaches.' || nullif(nullif(split_part(body ->> 'classes_taught', '_and_', 1), ''), body ->> 'level'),
    'also_teaches.' || nullif(nullif(split_part(body ->> 'classes_taught', '_and_', 2), ''), body ->> 'level')
]) AS measure
WHERE body ->> 'service' = 'serving' AND measure IS NOT NULL
UNION ALL
SELECT 'attendance', to_char(day, 'YYYY-MM-DD'), school_udise_code, measure, value::bigint, day, NULL::text COLLATE "C"
FROM attendance_counts,
     LATERAL (VALUES ('present', present), ('absent', absent), ('leave', leave),
                     ('school_days', (marks ~ '[PAL]')::integer)) AS measures (measure, value)
UNION ALL
SELECT 'meals', body ->> 'date', school_udise_code, measure, value, NULL::date, key
FROM meals,
     LATERAL (VALUES ('meals_served', (body -> 'meals_served')::bigint), ('school_days', 1),
                     ('revisions', data_version)) AS measures (measure, value)
WHERE measure = 'revisions' OR NOT body ? 'undone'
UNION ALL
SELECT 'scholarships', (body ->> 'scheme') || '/' || (body ->> 'period'), school_udise_code, (body ->> 'status') || unit, value,
       NULL::date, NULL::text COLLATE "C"
FROM payments, LATERAL (VALUES ('', 1), ('_paise', ((body ->> 'amount')::numeric * 100)::bigint)) AS measures (unit, value)
UNION ALL
SELECT 'verifications', '', school_udise_code, body ->> 'outcome', 1::bigint, NULL::date, NULL::text COLLATE "C"
FROM verifications;
