-- What the nightly job keeps so that it need not read every record. Only the job adds rows here.

-- A student's blocking keys for the duplicate search. Each is a keyed digest whose low three bits
-- are its kind. `facts` is a digest of all that the search compares.
CREATE TABLE blocking_keys (
    facts     bigint NOT NULL,
    aadhaar   bigint,
    udise_pen bigint,
    apaar_id  bigint,
    child     bigint,
    father    bigint,
    mother    bigint,
    family    bigint,
    parents   bigint,
    pen       text COLLATE "C" PRIMARY KEY
);
CREATE INDEX blocking_keys_by_aadhaar ON blocking_keys (aadhaar) WHERE aadhaar IS NOT NULL;
CREATE INDEX blocking_keys_by_udise_pen ON blocking_keys (udise_pen) WHERE udise_pen IS NOT NULL;
CREATE INDEX blocking_keys_by_apaar_id ON blocking_keys (apaar_id) WHERE apaar_id IS NOT NULL;
CREATE INDEX blocking_keys_by_child ON blocking_keys (child) WHERE child IS NOT NULL;
CREATE INDEX blocking_keys_by_father ON blocking_keys (father) WHERE father IS NOT NULL;
CREATE INDEX blocking_keys_by_mother ON blocking_keys (mother) WHERE mother IS NOT NULL;
CREATE INDEX blocking_keys_by_family ON blocking_keys (family) WHERE family IS NOT NULL;
CREATE INDEX blocking_keys_by_parents ON blocking_keys (parents) WHERE parents IS NOT NULL;
CALL refuse_old_writers_on('blocking_keys');

CREATE VIEW blocking_key_list (kind, key, pen) AS
SELECT 0, aadhaar, pen FROM blocking_keys
UNION ALL SELECT 1, udise_pen, pen FROM blocking_keys
UNION ALL SELECT 2, apaar_id, pen FROM blocking_keys
UNION ALL SELECT 3, child, pen FROM blocking_keys
UNION ALL SELECT 4, father, pen FROM blocking_keys
UNION ALL SELECT 5, mother, pen FROM blocking_keys
UNION ALL SELECT 6, family, pen FROM blocking_keys
UNION ALL SELECT 7, parents, pen FROM blocking_keys;

-- Students whose keys have changed or gone, and have not yet been looked up in every state.
CREATE TABLE unsearched_students (pen text COLLATE "C" PRIMARY KEY);
CALL refuse_old_writers_on('unsearched_students');

-- A checksum of what a school added to the rollups when it was last recounted. A district's
-- checksums add up to the checksum of its rollups. A period is a year, a month or empty.
CREATE TABLE school_checksums (
    checksum          integer NOT NULL,
    school_udise_code text COLLATE "C" NOT NULL,
    district_code     text COLLATE "C" NOT NULL,
    topic             text COLLATE "C" NOT NULL,
    period            text COLLATE "C" NOT NULL,
    PRIMARY KEY (school_udise_code, topic, period, district_code)
);
CREATE INDEX school_checksums_by_district ON school_checksums (district_code, topic, period);
CALL refuse_old_writers_on('school_checksums');

-- The view gains `day` for attendance and `key` for meals, by which one month is read through an index.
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
    CASE WHEN body @? '$.training[*]' THEN 'trained' END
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
