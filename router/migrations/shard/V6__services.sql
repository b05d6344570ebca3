-- Management, coordinates, facilities and the like, by the names that the API gives them.
ALTER TABLE schools ADD profile jsonb NOT NULL DEFAULT '{}';
CREATE INDEX schools_by_position ON schools
    USING gist (point((profile -> 'longitude')::float8, (profile -> 'latitude')::float8))
    WHERE profile ? 'latitude';

-- Full stops are read both ways, for "Govt.High School" and for "K.V. Agra".
CREATE FUNCTION school_words(name text) RETURNS tsvector LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT array_to_tsvector(array_remove(
        regexp_split_to_array(lower(name || ' ' || replace(name, '.', '')) COLLATE "C", '[ -/:-@\[-`{-~]+'), ''))
$$;
CREATE INDEX schools_by_word ON schools USING gin (school_words(name));

-- Every kind of record but students, schools and attendance has this shape, and one history.
-- A record's district is its school's. A write locks that school first.
CREATE TABLE record_versions (
    updated_at        timestamptz NOT NULL,
    data_version      integer NOT NULL,
    upload_id         uuid,
    key               text COLLATE "C" NOT NULL,
    school_udise_code text COLLATE "C" NOT NULL,
    updated_by        text NOT NULL,
    body              jsonb NOT NULL,
    PRIMARY KEY (key, data_version)
);

-- By the teacher's id. One who has gone to another state leaves a row whose `moved_to` says where.
CREATE TABLE teachers (LIKE record_versions, PRIMARY KEY (key));
CREATE INDEX teachers_by_school ON teachers (school_udise_code);
CREATE INDEX teachers_by_person ON teachers (lower((body ->> 'full_name') || (body ->> 'date_of_birth')));
CREATE INDEX teachers_moving ON teachers (key) WHERE body ->> 'service' = 'moving';

-- By DATE/SCHOOL.
CREATE TABLE meals (LIKE record_versions, PRIMARY KEY (key));
CREATE INDEX meals_by_school ON meals (school_udise_code, key);

-- By RUN/LINE.
CREATE TABLE payments (LIKE record_versions, PRIMARY KEY (key));
CREATE INDEX payments_by_school ON payments (school_udise_code);
CREATE INDEX payments_by_pen ON payments ((body ->> 'pen'));

-- The outcome of a child's last Aadhaar check, by PEN.
CREATE TABLE verifications (LIKE record_versions, PRIMARY KEY (key));
CREATE INDEX verifications_by_school ON verifications (school_udise_code);

-- The children whom a school has marked in a month: their PENs end to end, 16 characters each.
-- A roll only grows, and an erased child's place holds spaces.
CREATE TABLE attendance_rolls (
    month             date NOT NULL,
    school_udise_code text COLLATE "C" NOT NULL,
    pens              text COLLATE "C" NOT NULL,
    PRIMARY KEY (school_udise_code, month)
) PARTITION BY RANGE (month);

-- A school's day, in the order of its month's roll. A mark is P, A, L or a dash. Its time is four
-- bytes, big-endian: 64ths of a second since the day began in India.
CREATE TABLE attendance_days (
    day               date NOT NULL,
    school_udise_code text COLLATE "C" NOT NULL,
    marks             text COLLATE "C" NOT NULL,
    times             bytea NOT NULL,
    PRIMARY KEY (school_udise_code, day)
) PARTITION BY RANGE (day);

-- Makes a month's partitions. Attaching them, unlike creating them in place, holds up no reader or writer.
CREATE FUNCTION open_attendance(month date) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    suffix text := to_char(month, '_YYYY_MM');
    parent text;
BEGIN
    IF to_regclass('attendance_days' || suffix) IS NOT NULL THEN
        RETURN;
    END IF;
    PERFORM pg_advisory_xact_lock(hashtext('panjika attendance'));
    IF EXISTS (SELECT FROM pg_class WHERE relname = 'attendance_days' || suffix) THEN
        RETURN;
    END IF;
    FOREACH parent IN ARRAY ARRAY['attendance_rolls', 'attendance_days'] LOOP
        EXECUTE format('CREATE TABLE %I (LIKE %I)', parent || suffix, parent);
        EXECUTE format('ALTER TABLE %I ATTACH PARTITION %I FOR VALUES FROM (%L) TO (%L)',
                       parent, parent || suffix, month, (month + interval '1 month')::date);
    END LOOP;
END $$;

CREATE VIEW attendance_counts AS
SELECT day, school_udise_code, marks,
       octet_length(marks) - octet_length(replace(marks, 'P', '')) AS present,
       octet_length(marks) - octet_length(replace(marks, 'A', '')) AS absent,
       octet_length(marks) - octet_length(replace(marks, 'L', '')) AS leave
FROM attendance_days;

-- An area is a school or a district, as a scope in text. The scheme is kept as it was at the preview.
CREATE TABLE scholarship_runs (
    id          text COLLATE "C" PRIMARY KEY,
    scheme      jsonb NOT NULL,
    period      text NOT NULL,
    area        text NOT NULL,
    -- preview, approving or approved.
    status      text NOT NULL DEFAULT 'preview',
    prepared_by jsonb NOT NULL,
    approved_by text,
    created_at  timestamptz NOT NULL DEFAULT now()
);

-- Each child whom a run considered, with the rules that they do not meet.
CREATE TABLE scholarship_lines (
    run               text COLLATE "C" NOT NULL REFERENCES scholarship_runs ON DELETE CASCADE,
    line              integer NOT NULL,
    pen               text COLLATE "C" NOT NULL,
    school_udise_code text COLLATE "C" NOT NULL,
    reasons           text[] NOT NULL,
    attendance        smallint,
    PRIMARY KEY (run, line)
);
CREATE INDEX scholarship_lines_by_pen ON scholarship_lines (pen);

-- On a PEN's own shard, wherever the child is: the one run that may pay it.
CREATE TABLE scholarship_claims (
    pen    text COLLATE "C" NOT NULL,
    scheme text COLLATE "C" NOT NULL,
    period text COLLATE "C" NOT NULL,
    run    text COLLATE "C" NOT NULL,
    PRIMARY KEY (pen, scheme, period)
);

-- What each record adds to the figures. Change events say the same, worked out apart from this, and
-- reconciliation compares the two.
CREATE VIEW shares (topic, period, school_udise_code, measure, value) AS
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
UNION ALL
SELECT 'scholarships', (body ->> 'scheme') || '/' || (body ->> 'period'), school_udise_code, (body ->> 'status') || unit, value
FROM payments, LATERAL (VALUES ('', 1), ('_paise', ((body ->> 'amount')::numeric * 100)::bigint)) AS measures (unit, value)
UNION ALL
SELECT 'verifications', '', school_udise_code, body ->> 'outcome', 1::bigint FROM verifications;
